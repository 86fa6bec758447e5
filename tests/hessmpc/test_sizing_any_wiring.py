"""Sizing counts PV and load wherever they are: on local buses, or on the meter's side."""

import pandas as pd
import pytest

import hessmpc

HOURS = pd.date_range("2026-06-01", periods=48, freq="h", tz="UTC")


def test_with_buses_the_search_covers_their_days_up_to_a_day_of_all_their_pv():
    sun_kw = pd.Series([5.0 * (8 <= time.hour < 16) for time in HOURS], HOURS)
    bus = {"pv": {"rated_kw": 5}, "link": {"rated_kw": 10}}
    purchase = hessmpc.size_by_money(
        plant={"preset": "plain", "buses": {"hall": bus, "shed": bus}},
        buses={"hall": {"pv": sun_kw, "load": 1}, "shed": {"pv": 1.1 * sun_kw, "load": 1}},
        controller="filter",
        step_s=1800,
        import_price=0.3,
        costs={"battery": {"price_per_kwh": 200, "life_years": 15}},
    )
    # The arrays give 40 and 44 kWh a day, and the round size below their sum is 80.
    assert max(offer.sizes["battery"].capacity_kwh for offer in purchase.offers) == 80
    assert purchase.result.scenario.days == 2
    assert any("one value every 1 h" in warning for warning in purchase.warnings)


@pytest.mark.parametrize(
    ("key", "bus_kw"), [("pv", 9.0), ("load", 10.0), ("meter_pv", 8.0), ("meter_load", 12.5)]
)
def test_the_quick_estimates_see_a_step_of_10_kw_on_any_side(key, bus_kw):
    step_kw = pd.Series([10.0 * (10 <= time.hour < 14) for time in HOURS], HOURS)
    lossless = {"discharge_efficiency": 1, "converter_efficiency": 1, "min_soc": 0, "max_soc": 1}
    plant = {
        "preset": "plain",
        "pv": {"rated_kw": 10, "converter_efficiency": 0.9},
        "grid": {"inverter_efficiency": 0.8},
        "supercap": {"capacity_kwh": 1, **lossless},
    }
    data = {"pv": 0 * step_kw, "load": 0, key: step_kw}
    sizing = hessmpc.size(
        plant=plant, controller="rules", interpolation="hold", max_dumped_pct=100, **data
    )
    assert sizing.estimates_kwh["Argyrou, 20 s pulse"] == pytest.approx(bus_kw * 20 / 3600)
    assert sizing.estimates_kwh["Ye, 150 s filter"] == pytest.approx(bus_kw * 150 / 3600)
