"""The PMU wears nothing out, erases nobody's settings, and tells of what it cannot do."""

import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from hessmpc import InputError, Planner
from hessmpc.site.devices.probe import probe
from hessmpc.site.emulator.image import Image
from hessmpc.site.emulator.server import Server
from hessmpc.site.program import commissioning
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.checking import check
from hessmpc.site.program.settings import load_site
from hessmpc_plant.errors import PlannerUnavailableError
from tests.hessmpc.site.rig import FULL, WIRINGS, Sparse, crash, settings_of, stand, warnings
from tests.hessmpc.site.test_commands import ROOT, process
from tests.hessmpc.site.test_faults import address_of, spy_on
from tests.hessmpc.site.test_site_file import register_map


def key(line, unit=1):
    return {f"unit = {unit}\n": f"unit = {unit}\n{line}\n"}


def test_an_sma_s_switch_is_never_written_and_100_percent_lifts_its_limit(rig):
    site = rig(sun_kw=90.0)
    site.plant.inverter.misbehave("sma")
    assert "flash" in probe(site.server.address, 1, None)[1]
    with pytest.raises(InputError, match=r"accept_no_watchdog.*flash"):
        site.start()
    site.start(edit=key("accept_no_watchdog = true\ntoggle_enable = true")).run(25)
    assert site.plant.limit_kw == pytest.approx(70, abs=0.1)
    assert not site.program.alarms.active
    crash(site)
    site.start(edit=key("accept_no_watchdog = true"))
    assert (site.plant.limit_kw, site.plant.inverter.flash_writes) == (100, 0)


def test_an_sma_whose_switch_is_off_is_named_and_left_alone(rig):
    site = rig(sun_kw=90.0)
    site.plant.inverter.misbehave("sma")
    site.plant.inverter.set(123, "WMaxLim_Ena", 0)
    spy = spy_on(site, 1)
    site.start(edit=key("accept_no_watchdog = true")).run(3)
    assert "external setpoint" in site.program.alarms.active["inverter (commands)"]
    assert spy.written == []


@pytest.mark.parametrize("percent", [40, 100])  # Kostal ships with the switch on.
@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_standing_limit_is_kept_to_and_left(rig, wiring, percent):
    site = rig(sun_kw=90.0, soc=FULL, wiring=wiring)
    most_kw, found = stand(site, percent), settings_of(site)
    site.start(smooth_s=0).run(3)
    assert site.plant.limit_kw == pytest.approx(20, abs=0.1)
    site.load_kw = 95.0
    for _ in range(30):
        site.run(1)
        assert site.plant.limit_kw <= most_kw
    assert site.plant.limit_kw == most_kw
    site.running.close()
    assert settings_of(site) == found


@pytest.mark.parametrize(("before", "after"), [(None, 10), (None, 60), (60, 30), (60, 100)])
@pytest.mark.parametrize("wiring", ["ac", "der"])
def test_a_limit_that_another_party_changes_meanwhile_is_the_one_left(rig, wiring, before, after):
    site = rig(sun_kw=90.0, soc=FULL, wiring=wiring)
    stand(site, before)
    site.start().run(3)
    stand(site, after)
    site.run(15)
    assert site.plant.limit_kw == pytest.approx(min(after, 20), abs=0.1)
    site.running.close()
    site.plant.advance(60)
    assert site.plant.limit_kw == pytest.approx(after)


def test_a_limit_set_while_the_pmu_was_down_is_not_taken_for_its_own(rig):
    site = rig(sun_kw=90.0).start()
    site.run(2)
    crash(site)
    stand(site, 60)
    site.plant.inverter.set(123, "WMaxLimPct_RvrtTms", 0)
    site.start().running.close()
    assert site.plant.limit_kw == 60


def test_a_battery_s_standing_limit_is_kept_to_and_left(rig):
    site = rig()
    site.plant.battery.set(124, "StorCtl_Mod", 2)
    site.plant.battery.set(124, "OutWRte", 30)
    found = settings_of(site)
    site.start().run(2)
    assert site.plant.battery_kw == pytest.approx(15)
    site.running.close()
    assert settings_of(site) == found


def test_no_command_goes_out_while_the_settings_cannot_be_kept(rig):
    site = rig(sun_kw=90.0).start()
    (site.path.parent / "SITE.state/found.json.part").mkdir()
    site.run(3)
    assert site.server.writes == 0
    assert "cannot be kept" in site.program.alarms.active["battery (commands)"]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("")])
def test_with_no_ledger_a_command_is_known_by_its_revert_time(rig, damage):
    site = rig(sun_kw=90.0).start()
    site.run(2)
    crash(site)
    damage(site.path.parent / "SITE.state/found.json")
    assert not site.is_free
    assert site.start().is_free


def test_a_dry_run_that_keeps_a_command_alive_says_so_and_release_ends_it(rig):
    site = rig(sun_kw=90.0, wiring="hybrid")
    site.plant.inverter.misbehave("timer_restarts_on_reads")
    found = settings_of(site)
    site.start().run(2)
    crash(site)
    writes = site.server.writes
    site.start(control=False).run(40)
    assert (site.is_free, site.server.writes) == (False, writes)
    assert "--release" in site.program.alarms.active["a command of an earlier run"]
    site.running.close()
    assert "a command of an earlier run" in next(check(site.site))
    assert "are released" in commissioning.release(site.site)
    assert settings_of(site) == found
    assert commissioning.release(site.site) == "No command is left over."


@pytest.mark.parametrize("fault", [{'"inverter"': '"inverter"\nindex = 2'}, {}])
def test_a_start_that_fails_has_released_the_battery_first(rig, fault):
    site = rig().start()
    site.run(2)
    crash(site)
    with pytest.raises(InputError, match="inverter number 2" if fault else "cannot listen"):
        site.start(edit=fault, metrics=None if fault else site.server.address)
    assert site.is_free


def test_a_release_that_is_ignored_is_an_alarm_and_is_tried_again(rig):
    site = rig().start(revert_s=600)
    site.run(2)
    site.plant.battery.misbehave("ignores_release")
    del site.server.units[3]
    site.run(10)
    assert "kept StorCtl_Mod" in site.program.alarms.active["battery (release)"]
    site.plant.battery.quirks.clear()
    site.run(10)
    assert site.is_free
    assert "battery (release)" not in site.program.alarms.active


def test_a_register_map_s_release_is_read_back_too(rig):
    with Server({1: Sparse({40151: [0, 802]})}) as server:
        site = rig().start(edit=key("read_only = true", 2), more=register_map(server))
        site.run(1)
        site.running.close()
    assert "kept register 40151" in site.program.alarms.active["maker (release)"]


@pytest.mark.parametrize(
    ("line", "export_kw"), [("min_limit_pct = 10", 0.7), ("read_only = true", 80.7)]
)
def test_a_limit_that_cannot_be_enforced_is_named_and_its_breach_is_an_alarm(
    rig, caplog, line, export_kw
):
    site = rig(sun_kw=90.0, load_kw=9.3, soc=FULL).start(edit=key(line))
    assert "the export limit of 0 kW cannot be enforced" in warnings(caplog)[0]
    site.run(25)
    assert "the export limit" not in site.program.alarms.active
    site.run(10)
    assert f"exports {export_kw:.2f} kW" in site.program.alarms.active["the export limit"]
    site.sun_kw = 0.0
    site.run(35)
    assert "the export limit" not in site.program.alarms.active


def test_a_breach_that_flickers_is_an_alarm_even_in_a_dry_run(rig):
    site = rig().start(control=False)
    for second in range(70):
        site.load_kw = 205.0 + second / 10 if second % 5 else 199.0
        site.run(1)
    assert "may import 200 kW" in site.program.alarms.active["the import limit"]


@pytest.mark.parametrize(("capacity_wh", "kinds"), [(0, []), (13_600, ["battery"])])
def test_model_713_with_an_soc_of_0_is_a_battery_only_with_a_capacity(capacity_wh, kinds):
    image = Image("it", (701, 702, 704, 713))
    image.measure(713, "WHRtg", capacity_wh)
    with Server({1: image}) as server:
        assert [each.kind for each in probe(server.address, 1, None)[0]] == ["inverter", *kinds]


@pytest.mark.parametrize("percent", [None, 100])
def test_a_fronius_gets_only_its_limit_toggled_and_charges_in_steps(rig, percent):
    site = rig(sun_kw=32.345, wiring="hybrid")
    site.plant.inverter.misbehave("needs_toggle", "charges_in_steps", maker="Fronius")
    spy, most_kw = spy_on(site, 1), stand(site, percent)
    site.start(edit=key("toggle_enable = true"), smooth_s=0).run(2)
    assert site.plant.battery_kw == pytest.approx(-12.34)
    for site.load_kw in (20.0, 10.0):
        site.sun_kw = 90.0
        assert site.run(3)[-1] == pytest.approx(0, abs=0.1)
    assert (address_of(site.plant.battery, 124, "StorCtl_Mod"), [0]) not in spy.written
    site.running.close()
    assert site.plant.limit_kw == (most_kw if percent is None else 150)


def test_a_key_that_does_nothing_is_named(rig):
    lines = list(check(load_site(rig().write_site(key("toggle_enable = true", 2)))))
    assert lines[-1] == "Note: battery: toggle_enable has no effect on this device."


@pytest.mark.parametrize("name", ["PV", '"the planner"', '"a\\n2026 INFO in control"'])
def test_names_are_only_names(rig, caplog, name):
    site = rig().start(edit={"[sunspec.inverter]": f"[sunspec.{name}]"})
    del site.server.units[1]
    site.run(5)
    assert len(site.program.fleet.lost) == site.program.state["alarms"] == 1
    assert len(warnings(caplog)) == 1
    assert all(record.getMessage().isprintable() for record in caplog.records)


def test_a_lost_planner_is_one_alarm_and_its_return_is_logged(rig, caplog, monkeypatch):
    def down(*_):
        raise PlannerUnavailableError("it is down")

    site = rig().start(interval_s=10)
    with monkeypatch.context() as patch:
        patch.setattr(Planner, "plan", down)
        site.run(700)
    assert site.program.state["alarms"] == 1
    site.run(1800)
    assert "the planner: in order again" in caplog.text
    assert len(warnings(caplog)) == 2


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_copy_of_the_file_may_watch_but_not_control(rig, host):
    site = rig().start()
    site.run(1)
    with pytest.raises(InputError, match="another PMU is in control of"):
        site.start(edit={"127.0.0.1": host}, state_dir="copy")
    assert site.plant.forced_kw == pytest.approx(20)
    site.start(control=False, state_dir="copy").run(1)


def test_an_alarm_that_comes_and_goes_does_not_flood_the_log(caplog):
    caplog.set_level("INFO", "hessmpc.pmu")
    alarms = Alarms()
    for _ in range(500):
        alarms.clear("it")
        alarms.sound("it", "again")
    assert (len(caplog.records), alarms.active) == (21, {"it": "again"})


@pytest.mark.slow
def test_systemd_hears_of_the_start_and_of_each_turn(rig, monkeypatch):
    with (
        tempfile.TemporaryDirectory() as folder,  # A socket's path must be short.
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{folder}/notify")
        systemd.settimeout(50)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{folder}/notify")
        with process("pmu", rig().write_site(interval_s=0.2)):
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    text, unit = (ROOT / "examples/hessmpc-pmu.service").read_text(), tmp_path / "pmu.service"
    unit.write_text(text.replace("/opt/hessmpc/bin/hessmpc", shutil.which("true")))
    said = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (said.returncode, "pmu.service" in said.stderr) == (0, False)
