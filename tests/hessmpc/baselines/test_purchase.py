"""Sizing by money, on sites whose best size can be worked out by hand."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.report.purchase import verdict
from hessmpc.runs.buying.ladder import climb
from hessmpc.runs.data_adequacy import money_doubts, over_whole_data
from hessmpc_plant.investment.costs import annuity
from hessmpc_plant.investment.sizing import cost_per_year
from hessmpc_plant.simulation.money import Billed
from hessmpc_plant.tariff.definition import tariff_of_prices
from hessmpc_plant.tariff.ledger import monthly_bills

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "converter_efficiency": 1}
BATTERY = {"price_per_kwh": 100, "price_per_kw": 50, "life_years": 10}


def evening_house(days=2, **cost):
    """8 kWh of PV at noon, and 1 kW of load for 4 h at night. Each kWh shifted saves 0.2."""
    times = pd.date_range("2026-06-01", periods=24 * days, freq="h", tz="UTC", name="time")
    pv_kw, load_kw = 2.0 * times.hour.isin(range(10, 14)), 1.0 * times.hour.isin(range(18, 22))
    return {
        "data": pd.DataFrame({"pv_kw": pv_kw, "load_kw": load_kw}, times),
        "interpolation": "hold",
        "step_s": 1800,
        "controller": "rules",
        "import_price": 0.3,
        "export_price": 0.1,
        "costs": {"battery": BATTERY | cost},
        "plant": {
            "preset": "plain",
            "pv": {"rated_kw": 2, "converter_efficiency": 1},
            "battery": LOSSLESS | {"min_soc": 0},
            "grid": {"inverter_efficiency": 1},
        },
    }


def test_the_best_battery_holds_the_evening_load_and_no_more():
    found = hessmpc.size_by_money(**evening_house())
    assert found.best.sizes == {"battery": (4, 1)}
    assert found.best.saving_per_year == pytest.approx(4 * 0.2 * 365)
    assert found.best.gain_per_year == pytest.approx(292 - 450 / 10)
    assert found.best.payback_years == pytest.approx(450 / 292)
    assert verdict(found).startswith("Buy a battery of 4 kWh and 1 kW. That costs 450, saves 292")
    assert "scaled up from 2 days" in found.warnings[0]
    assert "one value every 1 h" in found.warnings[1]


@pytest.mark.parametrize(
    "cost", [{"price_per_kwh": 740}, {"fixed_price": 2500}, {"life_cycles": 365}]
)
def test_it_says_to_buy_nothing_if_owning_costs_more_than_the_73_a_kwh_saves(cost, tmp_path):
    hessmpc.size_by_money(**evening_house(**cost)).save(tmp_path)
    saved = json.loads((tmp_path / "sizing.json").read_text())
    assert (saved["buy"], saved["battery_capacity_kwh"], saved["payback_years"]) == (False, 0, None)
    assert saved["conclusion"].startswith("Buy nothing")


def test_energy_that_the_battery_starts_with_is_no_saving():
    keys = evening_house() | {"initial_battery_soc": 1.0, "export_price": 0.3}
    offers = hessmpc.size_by_money(**keys).offers
    assert max(offer.saving_per_year for offer in offers) == pytest.approx(0, abs=1e-6)


def test_it_warns_if_the_largest_size_is_the_best():
    found = hessmpc.size_by_money(**evening_house(max_kwh=2))
    assert found.best.sizes == {"battery": (2, 0.5)}
    assert "raise costs.battery.max_kwh" in found.warnings[-1]


@pytest.mark.slow
def test_a_supercapacitor_is_bought_to_save_a_ramp_penalty(one_cloud):
    """The one drop of 300 kW breaks the limit for a minute a day, unless a store bridges it."""
    costs = {"supercap": {"price_per_kwh": 100, "price_per_kw": 1, "life_years": 10, "max_kwh": 40}}
    found = hessmpc.size_by_money(
        controller="ramp_rate", import_price=0, ramp_violation_cost=10, costs=costs, **one_cloud
    )
    assert found.best.saving_per_year == pytest.approx(10 * 365)
    assert 200 <= found.best.sizes["supercap"].power_kw <= 400


def test_the_climb_finds_a_peak_away_from_the_ladder():
    seen = {}

    def gain(energy, power):
        return seen.setdefault((energy, power), -((energy - 4) ** 2) - (power - 9) ** 2)

    climb(gain, top=12, lead=-3)
    assert max(seen, key=seen.get) == (4, 9)


def test_ownership_is_the_payment_on_a_loan():
    assert annuity(1000, 2, 0.1) == pytest.approx(1000 * 1.21 / 2.1)
    assert annuity(1000, 8, 0) == 125


def test_a_peak_is_charged_twelve_times_a_year_however_short_the_run():
    times = pd.date_range("2026-01-31", periods=96, freq="30min", tz="UTC")
    series = pd.DataFrame({"grid_kw": np.repeat([10.0, 20.0], 48), "pv_kw": 0.0}, times)
    kpis = {"bill": 7 + 5 * 30, "stored_change_kwh": 0, "ramp_violations": 0, "grid_held_pct": 100}
    rates = {"broken_block_cost": 0, "ramp_violation_cost": 0}
    tariff = tariff_of_prices(False, False, 5)
    months = monthly_bills(tariff, times.tz, times[0].timestamp(), 1800, series["grid_kw"])
    billed = Billed(tariff, months, months)
    cost = cost_per_year(series, kpis, hessmpc.Plant(), billed, years=2 / 365, **rates)
    assert cost == pytest.approx(3.5 * 365 + 12 * 5 * 15)


@pytest.mark.parametrize(
    ("keys", "day", "days"), [({}, 4, 7), ({"day": "2026-06-01"}, 1, 2), ({"days": 1}, None, 1)]
)
def test_the_run_is_the_longest_stretch_unless_it_is_named(keys, day, days):
    data = evening_house(days=10)["data"]
    scenario = over_whole_data(hessmpc.load_scenario(data=data[data.index.day != 3], **keys))
    assert (scenario.day, scenario.days) == (day and date(2026, 6, day), days)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"costs": {}}, "no store has a price"),
        ({"import_price": None, "export_price": None}, "needs a tariff"),
        ({"costs": {"supercap": BATTERY}}, "step_s of at most 10"),
        ({"costs": {"battery": {"price_per_kwh": 100}}}, "life_years"),
    ],
)
def test_a_search_by_money_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(hessmpc.InputError, match=cause):
        hessmpc.size_by_money(**evening_house() | keys)


def test_hourly_pv_cannot_show_that_no_supercapacitor_is_needed():
    keys = evening_house() | {"step_s": 10}
    keys["plant"]["supercap"] = {"capacity_kwh": 0.01}
    sizing = hessmpc.size(max_dumped_pct=100, **keys)
    assert sizing.capacity_kwh == 0
    assert "cannot show whether a supercapacitor is needed" in sizing.warnings[0]


def test_paired_data_that_begin_an_hour_late_are_used_in_full():
    data = evening_house(days=5)["data"]
    load = {"file": data["load_kw"].shift(-100, freq="D").iloc[1:], "day": "2026-02-21"}
    scenario = over_whole_data(hessmpc.load_scenario(pv=data["pv_kw"], load=load))
    assert (scenario.day, scenario.days) == (date(2026, 6, 1), 5)


def test_the_days_that_a_gap_costs_are_counted_and_the_advice_wins_them_back():
    data = evening_house(days=10)["data"]
    holed = data.drop(data.loc["2026-06-03 18:00":"2026-06-03 20:00"].index)
    scenario = hessmpc.load_scenario(data=holed)
    advice = " ".join(money_doubts(over_whole_data(scenario)))
    assert "3 of the data's 10 days were left out" in advice
    assert "give --max-gap-min 180" in advice
    whole = over_whole_data(scenario.updated({"max_gap_min": 180}))
    assert whole.days == 10
    assert "left out" not in " ".join(money_doubts(whole))


@pytest.mark.parametrize(
    ("life", "warned"), [({}, True), ({"life_years": 5}, False), ({"life_cycles": 6000}, False)]
)
def test_ten_years_of_daily_cycles_are_doubted_unless_the_cycle_life_is_given(life, warned):
    found = hessmpc.size_by_money(**evening_house(**life))
    assert any("wear estimate" in text for text in found.warnings) == warned
