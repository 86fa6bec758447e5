from typing import get_args

import numpy as np
import pytest

from hessmpc.data.joining import load_profile
from hessmpc.runs.simulation import run_on
from hessmpc.scenario import ControllerName, load_scenario
from tests.hessmpc.baselines.command_line import EXAMPLES
from tests.marks import slow_among

PAPERS = sorted(EXAMPLES.glob("*[0-9][0-9][0-9][0-9].toml"))


def run(path=None, **keys):
    scenario = load_scenario(path, **keys)
    return run_on(scenario, load_profile(scenario, scenario.sited_plant))


def assert_within_limits(result):
    plant, series = result.scenario.plant, result.series
    near_kw = 1e-9 * plant.pv.rated_kw
    given_kw = series[["pv_supply_kw", "battery_kw", "supercap_kw", "unserved_kw"]].sum(axis=1)
    given_kw += series["grid_kw"].map(plant.grid.to_bus_kw)
    assert np.abs(given_kw - series["load_kw"]).max() < near_kw
    assert series["grid_kw"].between(-plant.grid.max_export_kw, plant.grid.max_import_kw).all()
    assert (series["pv_supply_kw"] <= series["pv_kw"] * plant.pv.converter_efficiency).all()
    for name, store in (("battery", plant.battery), ("supercap", plant.supercap)):
        low_kw, high_kw = -store.bus_charge_limit_kw, store.bus_discharge_limit_kw
        assert series[f"{name}_kw"].between(low_kw - near_kw, high_kw + near_kw).all()
        assert series[f"{name}_soc"].between(store.min_soc - 1e-9, store.max_soc + 1e-9).all()


def test_each_of_the_five_papers_has_an_example():
    assert len(PAPERS) == 5


@pytest.mark.parametrize("path", PAPERS, ids=lambda path: path.stem)
def test_example_serves_its_load_within_every_limit(path):
    result = run(path)
    assert_within_limits(result)
    assert result.kpis["unserved_kwh"] == 0
    assert result.series["supercap_kw"].any()


@pytest.mark.parametrize(
    "controller", slow_among(get_args(ControllerName), "unified", "hierarchical")
)
def test_every_controller_runs_on_the_electrical_plant(controller):
    quick = {"replan_min": 720, "block_s": 3600} if controller == "unified" else {}
    result = run(
        EXAMPLES / "kumar2022.toml", controller=controller, plant_model="electrical", **quick
    )
    assert_within_limits(result)
    assert any("single-diode" in note for note in result.notes)


@pytest.mark.slow
def test_electrical_plant_runs_in_steps_of_one_second():
    result = run(EXAMPLES / "javed2019.toml", step_s=1)
    assert len(result.series) == 86_400
    assert_within_limits(result)


def test_hot_air_lowers_the_arrays_power_by_about_half_a_percent_a_kelvin(one_cloud):
    cool, hot = (
        run(controller="rules", plant_model="electrical", temperature=air_c, **one_cloud).kpis
        for air_c in (10, 30)
    )
    assert hot["pv_generated_kwh"] / cool["pv_generated_kwh"] == pytest.approx(0.9, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("day", ["2018-09-06", "2018-09-20", "2018-09-24"])
def test_mpc_breaks_no_limit_of_the_electrical_plant_under_broken_cloud(measured, day):
    result = run(data=measured / "sites/golden_2018_09.csv", day=day, plant_model="electrical")
    assert_within_limits(result)
    assert result.kpis["unserved_kwh"] == 0
