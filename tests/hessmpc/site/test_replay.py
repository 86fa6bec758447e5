"""`hessmpc simulate SITE.toml` replays the site's own log, under its settings or others."""

import json

import pytest

from hessmpc import InputError
from tests.hessmpc.site.rig import NOON_S
from tests.hessmpc.site.test_commands import run

TARIFF = '[tariff]\nimport_price = { "00:00" = 0.2, "12:00" = 0.4 }\n'
CAR = """
[plant.stores.car]
capacity_kwh = 60
max_charge_kw = 11
max_discharge_kw = 0
[stores.car]
min_soc = { file = "gone.csv" }
trips = [{ leave = "07:00", back = "18:00", kwh = 12 }]
"""


@pytest.fixture
def site(rig):
    """Two days with a net load of 18 kW. The log gains its prices after six hours."""
    site = rig(sun_kw=12.0, load_kw=30.0)
    for more, minutes in (("", range(0, 360, 45)), (TARIFF, [*range(360, 2880, 45), 2879])):
        site.start(control=False, more=more)
        for minute in minutes:
            site.plant.time_s = NOON_S - 12 * 3600 + 60 * minute
            site.run(1)
        site.running.close()
    with (site.path.parent / "SITE.state/log/2026-06-01.csv").open("a") as file:
        file.write("2026-06-01T23:59:00+00:00,12,3")  # A power cut.
    return site


def kpis(site, *flags, more=TARIFF):
    out = site.path.parent / "out"
    run("simulate", site.write_site(more=more), "--out", out, "--step-s", 300, *flags)
    return json.loads((out / "kpis.json").read_text())


@pytest.mark.slow
def test_the_log_is_replayed_with_its_prices_or_with_others(site, tmp_path):
    own = kpis(site, "--day", "2026-06-02")
    assert own["bill_without_storage"] == pytest.approx(18 * 24 * 0.3, rel=0.01)
    assert own["bill"] < own["bill_without_storage"]
    both_days = "--days", 2, "--controller", "rules"
    edited = kpis(site, *both_days, more="[tariff]\nimport_price = 0.5\n")
    assert (edited["load_kwh"], edited["bill_without_storage"]) == pytest.approx((1440, 432))
    (tmp_path / "flat.toml").write_text("[[import]]\nper_kwh = 0.1\n")
    other = kpis(site, *both_days, "--tariff", tmp_path / "flat.toml")
    assert other["bill_without_storage"] == pytest.approx(86.4)


def test_a_store_that_the_site_does_not_have_yet_is_tried_with_its_trips(site):
    flags = "--day", "2026-06-02", "--controller", "rules"
    assert kpis(site, *flags, more=TARIFF + CAR)["bill"] != kpis(site, *flags)["bill"]


def test_a_site_with_no_log_is_told_so(rig):
    with pytest.raises(InputError, match=r"there is no daily log in .*SITE.state"):
        run("simulate", rig().write_site())
