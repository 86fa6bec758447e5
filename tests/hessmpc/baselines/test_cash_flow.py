"""The money of a sizing, from the files that it saves."""

import json

import numpy_financial as npf
import pandas as pd
import pytest

import hessmpc
from hessmpc.runs.offers import offer_of
from tests.hessmpc.baselines.test_purchase import evening_house

TERMS = {"discount_rate": 0.05, "escalation": 0.02, "incentive_share": 0.3, "upkeep_share": 0.01}


def aged_house(chemistry, **cost):
    keys = evening_house(**cost)
    keys["plant"]["battery"] |= {"chemistry": chemistry, "capacity_kwh": 4, "max_discharge_kw": 1}
    return keys


def test_npv_and_irr_follow_from_the_file_and_a_battery_has_one_life(tmp_path):
    keys = aged_house("nmc", life_years=30)
    keys["plant"]["battery"]["min_soc"] = keys["initial_battery_soc"] = 0.2
    keys["costs"] |= TERMS | {"years": 20}
    found = hessmpc.size_by_money(**keys)
    found.save(tmp_path)
    answer = json.loads((tmp_path / "sizing.json").read_text())
    flows = pd.read_csv(tmp_path / "cash_flow.csv", index_col="year")
    assert list(flows.index) == list(range(21))
    assert answer["npv"] == pytest.approx(npf.npv(0.05, flows["cash_flow"]))
    assert answer["irr"] == pytest.approx(npf.irr(flows["cash_flow"]))
    assert flows["cash_flow"][0] == pytest.approx(-0.7 * answer["price"])
    assert flows["cash_flow"][1] == pytest.approx(answer["saving_per_year"] - answer["price"] / 100)
    life_years = hessmpc.simulate(found.result.scenario).kpis["battery_life_years"]
    replaced_in = flows.index[flows["replacement"] < 0][0]
    assert replaced_in - 1 < life_years <= replaced_in < 20
    assert 0.17 < -flows["fade"][replaced_in] / flows["saving"][replaced_in] <= 0.2
    assert not any("wear estimate" in text for text in found.warnings)


def test_a_stated_life_that_is_shorter_holds_in_the_run_too():
    assert hessmpc.simulate(**aged_house("lfp", life_years=6)).kpis["battery_life_years"] == 6


@pytest.mark.parametrize(
    ("price_per_kwh", "own", "cycles"),
    [(50, {}, True), (100, {}, False), (100, {"wear_cost_per_kwh": 0}, True)],
)
def test_a_plan_cycles_lead_acid_only_if_that_pays_for_its_427_cycles(price_per_kwh, own, cycles):
    """Each kWh that is shifted saves 0.2, so cells that cost over 85 a kWh should rest."""
    keys = aged_house("lead_acid", price_per_kwh=price_per_kwh)
    keys["plant"]["battery"] |= {"min_soc": 0.5} | own
    keys |= {"controller": "battery_only", "objective": "cost", "forecast": "perfect", "days": 1}
    run = hessmpc.simulate(**keys, initial_battery_soc=0.5)
    assert (run.series["battery_kw"].max() > 0.1) == cycles


def test_an_islands_kwh_costs_its_equipment_and_its_fuel():
    keys = evening_house() | {"import_price": None, "export_price": None}
    keys |= {"controller": "load_following", "costs": {"generator": {"price_per_kw": 1095}}}
    keys["plant"]["grid"] |= {"max_import_kw": 0, "max_export_kw": 0}
    keys["plant"]["generator"] = {"rated_kw": 2, "cost_per_kwh": 0.4}
    offer = offer_of({}, hessmpc.simulate(**keys), 0, generator_kw=2)
    assert offer.cost_per_kwh == pytest.approx(0.4 + 2 * 1095 / 15 / (4 * 365))
