"""`hessmpc pmu --commission` against devices that are right, and wrong in each way."""

import json

import pytest
from typer.testing import CliRunner

from hessmpc import InputError
from hessmpc.cli import build_app
from hessmpc.site.program import commissioning
from tests.hessmpc.site.rig import WIRINGS, settings_of, stand
from tests.hessmpc.site.test_no_harm import key


@pytest.fixture
def commission(monkeypatch):
    def run(site, edit=None, answer="y\n"):
        """Returns what was printed. `site.powers_kw` gains the battery's power in each pause."""
        site.powers_kw = []

        def sleep(time_s):
            with site.server.lock:
                site.plant.advance(time_s)
                site.powers_kw.append(site.plant.battery_kw)

        monkeypatch.setattr(commissioning, "sleeper", lambda _: sleep)
        arguments = ["pmu", str(site.write_site(edit)), "--commission"]
        return CliRunner().invoke(build_app(), arguments, answer, catch_exceptions=False).stdout

    return run


@pytest.mark.parametrize("answer", ["", "\n", "no\n"])
def test_nothing_is_written_unless_the_user_agrees(rig, commission, answer):
    site = rig()
    with pytest.raises(InputError, match="nothing was written"):
        commission(site, answer=answer)
    assert site.server.writes == 0


@pytest.mark.parametrize("wiring", WIRINGS)
def test_sound_devices_pass_with_a_small_command_and_are_left_as_found(rig, commission, wiring):
    site = rig(sun_kw=40.0, load_kw=60.0, wiring=wiring)
    site.plant.battery.misbehave("timer_restarts_on_reads")
    found = settings_of(site)
    assert "told 5.00 kW, it showed 5.00 kW" in commission(site)
    assert max(map(abs, site.powers_kw)) == pytest.approx(5)
    assert settings_of(site) == found
    proofs = json.loads((site.path.parent / "SITE.state/commissioned.json").read_text())
    assert [(p["setting"], p["sign"], p["scale"], p["watchdog"]) for p in proofs] == [
        ("battery_kw", True, True, True),
        ("pv_limit_kw", True, True, True),
    ]
    site.start()


def test_a_franklin_s_sign_and_its_timer_that_never_ends_are_found(rig, commission):
    site = rig(wiring="der")
    site.plant.battery.misbehave("charge_positive", "timer_never_ends")
    with pytest.raises(InputError, match="battery failed"):
        commission(site)
    with pytest.raises(InputError, match="sign of its reading or its command is reversed"):
        site.start()
    sign = 'sign = "charge_positive"'
    with pytest.raises(InputError, match="battery failed"):
        commission(site, key(sign, 2))
    assert site.is_free
    with pytest.raises(InputError, match="its watchdog did not end battery_kw"):
        site.start(edit=key(f"{sign}\nmin_write_s = 1", 2))
    site.start(edit=key(f"{sign}\naccept_no_watchdog = true", 2))
    assert site.run(5) == pytest.approx([0] * 5, abs=0.1)


def test_a_reversed_meter_is_found(rig, commission):
    site, edit = rig(), {"import_positive": "export_positive"}
    site.load_kw, site.sun_kw = 20.0, 30.0
    site.plant.advance(1)
    with pytest.raises(InputError, match="failed"):
        commission(site, edit)
    with pytest.raises(InputError, match="the meter's sign"):
        site.start(edit=edit)
    site.start()  # The corrected file is not held to the old result.


def test_a_meter_of_the_wrong_scale_is_found(rig, commission):
    site = rig()
    own = site.write_site().read_text()
    meter = own[own.index("[sunspec.meter]") : own.index("[sunspec.battery]")]
    read = 'read.grid_kw = { at = 40088, type = "int16", scale = 0.0001, scale_factor_at = 40092 }'
    edit = {meter: f'[registers.meter]\naddress = "{site.server.address}"\nunit = 3\n{read}\n'}
    site.load_kw = 100.0
    site.plant.advance(1)
    with pytest.raises(InputError, match="battery failed"):
        commission(site, edit)
    with pytest.raises(InputError, match=r"saw 0.50 kW of a change of 5.00 kW, so a scale"):
        site.start(edit=edit)


def test_what_cannot_be_tried_is_said_and_not_failed(rig, commission):
    site = rig(soc=0.9, load_kw=1.0)  # A full battery that may not export, at night.
    assert commission(site).count("not tried") == 2
    assert site.server.writes == 0
    site.sun_kw = 90.0
    stand(site, 60)
    site.plant.advance(1)
    assert "not tried under a standing limit" in commission(site)
    assert site.plant.limit_kw == 60


def test_a_cloud_that_hides_the_command_from_the_meter_proves_no_sign(rig, commission):
    site = rig(sun_kw=8.0)
    site.plant.weather = lambda _: (8.0 - (site.plant.forced_kw or 0.0), 20.0)
    assert "PV hid that change from the meter" in commission(site)
    (proof,) = json.loads((site.path.parent / "SITE.state/commissioned.json").read_text())
    assert (proof["sign"], proof["watchdog"]) == (None, True)


def test_a_signal_ends_it_with_the_device_released(rig):
    site = rig().start(control=False)
    site.running.close()

    def sleep(_time_s):
        commissioning.sleeper(lambda: not site.is_free)(0)

    with pytest.raises(InputError, match="was stopped"):
        list(commissioning.commission(site.site, sleep))
    assert site.is_free
