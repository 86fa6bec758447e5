"""Sizing of arrays and generators, and backup, on sites that can be worked out by hand."""

import json

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.bench.weak_grids import generator_benches
from hessmpc.runs.buying import trials
from hessmpc.runs.offers import yearly_cost
from hessmpc_plant.investment import backup
from hessmpc_plant.investment.finance import present_values
from hessmpc_plant.investment.powers import SitePowers
from tests.hessmpc.baselines.test_purchase import BATTERY, LOSSLESS, evening_house

approx = pytest.approx
PLANNED = {"controller": "hierarchical", "objective": "cost"}


def steady_site(**keys):
    """2 kW of load all day, no sun and a flat price, so that a battery saves nothing."""
    house = evening_house()
    house["data"] = house["data"].assign(pv_kw=0.0, load_kw=2.0)
    return house | keys


def test_a_planner_is_given_the_battery_that_holds_the_evening_load_in_few_runs():
    found = hessmpc.size_by_money(**evening_house() | PLANNED)
    assert found.best.sizes == {"battery": (4, 1)}
    assert found.saving_with_foresight_per_year == approx(4 * 0.2 * 365, rel=1e-3)
    assert 3 <= len(found.offers) <= 5


def test_a_rule_misses_what_foresight_saves_on_cheap_nights():
    """At noon, PV fills 4 kWh that would earn 0.1. At night the grid could, for 0.02."""
    keys = evening_house()
    keys["data"]["import_price"] = np.where(keys["data"].index.hour < 4, 0.02, 0.3)
    keys["data"]["export_price"] = np.where(keys["data"].index.hour.isin(range(10, 14)), 0.1, 0)
    del keys["import_price"], keys["export_price"]
    found = hessmpc.size_by_money(**keys)
    assert found.best.sizes == {"battery": (4, 1)}
    assert found.best.saving_per_year == approx(4 * 0.2 * 365)
    assert found.saving_with_foresight_per_year == approx(4 * 0.28 * 365)


@pytest.mark.parametrize("controller", [{}, PLANNED])
def test_the_array_covers_the_load_at_noon_and_no_more(controller):
    """A kW makes 1,460 kWh a year and costs 200. That pays at 0.3, but not at 0.1 for export."""
    keys = evening_house() | {"costs": {"pv": {"price_per_kw": 2000, "life_years": 10}}}
    keys["data"]["load_kw"] = 3.0
    best = hessmpc.size_by_money(**keys | controller).best
    assert (best.pv_kw, best.saving_per_year) == (3, approx(3 * 1460 * 0.3))


def test_off_the_grid_the_generator_meets_the_peak_and_its_hours_cost_in_proportion():
    keys = steady_site(controller="load_following", unserved_cost_per_kwh=10, import_price=None)
    keys["plant"] |= {"grid": {"max_import_kw": 0, "max_export_kw": 0, "inverter_efficiency": 1}}
    keys["plant"]["generator"] = {"rated_kw": 10, "cost_per_kwh": 0.5, "cost_per_hour": 1}
    best = hessmpc.size_by_money(**keys | {"costs": {"generator": {"price_per_kw": 500}}}).best
    assert (best.generator_kw, best.bill_per_year) == (2, approx(8760 * (2 * 0.5 + 0.2)))


@pytest.mark.parametrize("controller", [{}, PLANNED])
def test_if_nothing_pays_it_gives_the_price_at_which_it_would(controller):
    """A kWh saves 73 a year, so over ten years it is worth 730."""
    keys = evening_house(price_per_kwh=1000, price_per_kw=0) | controller
    found = hessmpc.size_by_money(**keys)
    assert not found.best.price
    assert found.result.scenario.controller == keys["controller"]
    assert found.break_even.price_share == approx(0.73, rel=1e-3)
    assert "730 a kWh" in found.conclusion


@pytest.mark.parametrize(
    ("latitude", "had", "lacked"), [(48, "summer", "winter"), (-34, "winter", "summer")]
)
def test_the_missing_seasons_are_named(latitude, had, lacked):
    warnings = hessmpc.size_by_money(**evening_house(), latitude=latitude, longitude=16).warnings
    (text,) = (each for each in warnings if "The data have" in each)
    assert f"nothing of {lacked} (December to February), " in text
    assert f"under half of {had} (June to August)." in text


def test_backup_follows_the_soc_that_the_controller_had(tmp_path):
    """The battery is full from 14:00 to 18:00, and the evening empties it by 22:00."""
    found = hessmpc.size_by_money(**evening_house())
    by_hour = found.backup.hours.iloc[:24].to_numpy()
    assert (by_hour == 72).all(), "the sun refills it before each evening"
    dark = hessmpc.size_by_money(**evening_house(max_kwh=2))
    # Its 0.5 kW cannot carry the evening's 1 kW, so every outage ends at 18:00 at the latest.
    assert dark.backup.hours.iloc[[0, 17, 18, 21, 22]].tolist() == [18, 1, 0, 0, 20]
    dark.save(tmp_path)
    assert pd.read_csv(tmp_path / "backup.csv")["backup_h"].tolist() == dark.backup.hours.tolist()


@pytest.mark.parametrize("controller", [{}, PLANNED])
def test_surviving_costs_the_battery_that_holds_the_critical_load(controller, tmp_path):
    """Half of 2 kW for 6 h takes 6 kWh and 1 kW, which cost 650 and save nothing."""
    found = hessmpc.size_by_money(
        **steady_site(survive_outage_h=6, critical_share=0.5) | controller
    )
    assert found.best.sizes == {"battery": (6, 1)}
    assert (found.backup.reserve_soc, found.backup.npv_lost) == (1, approx(650))
    assert found.backup.hours.to_numpy() == approx(6)
    found.save(tmp_path)
    saved = json.loads((tmp_path / "sizing.json").read_text())
    assert (saved["reserve_soc"], saved["survival_price"]) == (1, approx(650))
    assert "outage of 6 h" in (tmp_path / "report.html").read_text()


def test_a_long_outage_is_cheaper_to_survive_with_a_generator():
    costs = {"battery": BATTERY, "generator": {"price_per_kw": 500, "life_years": 10}}
    keys = steady_site(survive_outage_h=48, costs=costs, controller="load_following")
    keys["plant"]["generator"] = {"rated_kw": 5, "cost_per_kwh": 0.6}
    best = hessmpc.size_by_money(**keys).best
    assert (best.generator_kw, best.sizes["battery"], best.npv) == (2, (0, 0), approx(-1000))


@pytest.mark.parametrize("seed", range(5))
def test_the_reserve_found_backwards_is_the_least_that_lasts_forwards(seed):
    random = np.random.default_rng(seed)
    powers = SitePowers(0, 1800, *(random.uniform(0, top, 200) for top in (3, 2, 1, 2)))
    plant = hessmpc.Plant(preset="plain", battery={"capacity_kwh": 12, "standby_kw": 0.02})
    soc = backup.reserve_soc(plant, powers, 7.25, 0.95)

    def share(soc):
        return np.mean(backup.carried_h(plant, powers, np.full(100, soc), 24) >= 7.25 - 1e-6)

    assert share(soc + 1e-6) >= 0.95 > share(soc - 1e-3)


def test_a_battery_runs_out_part_way_through_a_step():
    plant = hessmpc.Plant(preset="plain", battery=LOSSLESS | {"capacity_kwh": 10})
    none = np.zeros(3)
    powers = SitePowers(0, 3600, none, np.array([1.0, 2.0, 4.0]), none, none)
    # With 4 kWh above the floor: 1 + 2 + a quarter of 4; 2 + half of 4; all of 4.
    assert backup.carried_h(plant, powers, np.full(3, 0.5), 24) == approx([2.25, 1.5, 1])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"survive_outage_h": 6, "costs": {"battery": BATTERY | {"max_kwh": 5}}},
            r"no allowed size survives an outage of 6 h.*for 2\.5 h.*costs\.battery\.max_kwh",
        ),
        ({"survive_outage_h": -1}, "survive_outage_h"),
        ({"costs": {"pv": {"price_per_kw": 900}}}, "needs data of the sun"),
        ({"costs": {"generator": {"price_per_kw": 900}}}, r"needs \[plant.generator\]"),
        ({"survive_outage_h": 2, "max_import_kw": 1}, "give unserved_cost_per_kwh"),
        (
            {
                "survive_outage_h": 2,
                "plant": {"preset": "plain", "buses": {"hall": {}}},
                "buses": {"hall": {"load": 1}},
            },
            "survive_outage_h does not go with plant.buses",
        ),
    ],
)
def test_what_cannot_be_sized_is_refused_by_name(keys, cause):
    with pytest.raises(hessmpc.InputError, match=cause):
        hessmpc.size_by_money(**steady_site(**keys))


@pytest.mark.slow
def test_runs_in_other_processes_give_the_same_offers(monkeypatch):
    keys, told = evening_house() | PLANNED, []
    alone = hessmpc.size_by_money(**keys)
    monkeypatch.setattr(trials, "SLOW_PLANNED_DAYS", 0)
    monkeypatch.setattr(trials, "usable_cores", lambda: 2)
    monkeypatch.setattr(trials.Trials, "_run_here", None)
    apart = hessmpc.size_by_money(**keys, progress=lambda *of: told.append(of))
    assert [each.npv for each in apart.offers] == approx([each.npv for each in alone.offers])
    assert told[-1][0] > told[0][0]


@pytest.mark.slow
def test_the_island_gets_sizes_that_cost_less_than_its_present_ones(measured):
    costs = {"battery": {"price_per_kwh": 300, "price_per_kw": 200, "life_years": 12}}
    costs |= {"pv": {"price_per_kw": 1200}, "generator": {"price_per_kw": 500}}
    keys = generator_benches()["island"].keys | {"data": measured / "sites/pymgrid_2.csv"}
    keys |= {"controller": "cycle_charging", "days": 14, "costs": costs}
    (present,) = hessmpc.compare(controllers="cycle_charging", **keys).results.values()
    values = present_values(present.scenario.costs)
    owning = 151.21 * values.per_kwh["battery"] + 37.8 * values.per_kw["battery"]
    owning += 200 * values.per_kw["pv"] + 100 * values.per_kw["generator"]
    best = hessmpc.size_by_money(**keys).best
    cost = (best.saving_per_year + best.bill_per_year) * values.of_saving - best.npv
    assert cost < owning + yearly_cost(present) * values.of_saving
    assert min(best.pv_kw, *best.sizes["battery"]) > 0
