"""Runs with several buses. Ye et al. (2016) print no figures, so these are identities."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.data.joining import load_profile
from hessmpc.link.steps import steps_of
from hessmpc.runs.simulation import run_on
from hessmpc.runs.study.task import fingerprint
from hessmpc.scenario import load_scenario

EXAMPLES = Path(__file__).parents[2] / "examples"
THREE = EXAMPLES / "ye2016_buses.toml"
LOSSLESS = dict.fromkeys(("charge_efficiency", "discharge_efficiency", "converter_efficiency"), 1)


def run(path=None, hours=(0, 24), **keys):
    scenario = load_scenario(path).updated(keys) if path else load_scenario(**keys)
    profile = load_profile(scenario, scenario.sited_plant)
    first, stop = (profile.first + round(hour * 3600) // profile.step_s for hour in hours)

    def cut(whole):
        buses = {name: cut(bus) for name, bus in whole.buses.items()}
        return type(whole)(**vars(whole) | {"first": first, "stop": stop, "buses": buses})

    return run_on(scenario, cut(profile))


TIGHT = {
    "battery": {"capacity_kwh": 8},
    "supercap": {"capacity_kwh": 0.2},
    "grid": {"max_import_kw": 15, "max_export_kw": 5},
    "buses": {"two": {"link": {"rated_kw": 12}, "supercap": {"capacity_kwh": 0.1}}},
}


@pytest.mark.parametrize(
    "keys",
    [
        {"controller": "filter"},
        {"controller": "filter", "plant": TIGHT, "load": 5.0},
        {"controller": "filter", "plant": TIGHT, "plant_model": "electrical"},
        {"controller": "battery_only", "plant": TIGHT},
        {"controller": "hierarchical", "forecast": "adaptive", "battery_assist_kw": 20.0},
        {"controller": "hierarchical", "forecast": "persistence", "plant": TIGHT, "horizon_min": 5},
    ],
)
def test_every_bus_balances_within_its_limits_in_every_step(keys):
    result = run(THREE, (11, 12), **keys)
    series, plant = result.series, result.scenario.plant

    def surplus_kw(bus):
        given_kw = sum(series[f"{bus}.{key}_kw"] for key in ("pv_supply", "supercap", "unserved"))
        return given_kw - series[f"{bus}.load_kw"]

    central_kw = surplus_kw("central") + series["battery_kw"]
    central_kw += np.minimum(series["grid_kw"] * 0.97, series["grid_kw"] / 0.97)
    for name, bus in plant.buses.items():
        link_kw, own = series[f"{name}.link_kw"], series.filter(like=f"{name}.")
        central_kw -= link_kw
        assert (surplus_kw(name) + np.minimum(link_kw * 0.98, link_kw / 0.98)).abs().max() < 1e-8
        assert link_kw.abs().max() <= bus.link.rated_kw + 1e-9
        assert own[f"{name}.supercap_soc"].between(0.25 - 1e-3, 1 + 1e-9).all()
        assert own[f"{name}.pv_supply_kw"].between(0, own[f"{name}.pv_kw"] * 0.98 + 1e-9).all()
        assert own[f"{name}.unserved_kw"].between(0, own[f"{name}.load_kw"] + 1e-9).all()
    assert central_kw.abs().max() < 1e-8
    sources_kw = series[["pv_supply_kw", "battery_kw", "supercap_kw", "unserved_kw"]].sum(axis=1)
    grid_kw = np.minimum(series["grid_kw"] * 0.97, series["grid_kw"] / 0.97)
    assert (sources_kw + grid_kw - series["load_kw"] - series["link_loss_kw"]).abs().max() < 1e-8
    assert (result.kpis["unserved_kwh"] > 0) == ("plant" in keys)


@pytest.mark.parametrize("controller", ["filter", "battery_only", "hierarchical"])
def test_one_bus_behind_a_lossless_link_runs_as_one_bus_does(controller):
    data = EXAMPLES / "data" / "generated_80kw.csv"
    own = {"pv": {"rated_kw": 80}, "supercap": {"capacity_kwh": 0.5}}
    plant = {"preset": "plain", "battery": {"capacity_kwh": 20}}
    keys = {"controller": controller, "filter": {"time_constant_s": 60, "grid_reference_kw": 5}}
    keys["hours"] = (0, 24) if controller == "filter" else (11, 13)
    one = run(data=data, plant=plant | own, **keys)
    buses = {"roof": own | {"link": {"efficiency": 1}}}
    network = run(buses={"roof": {"data": data}}, plant=plant | {"buses": buses}, **keys)
    if controller == "filter":  # Over this day both stores meet both of their limits.
        columns = one.series.columns.drop("source")
        assert network.series[columns].to_numpy() == pytest.approx(one.series[columns], abs=1e-6)
    for key in ("import_kwh", "export_kwh", "pv_supplied_kwh", "grid_held_pct", "pv_transients"):
        assert network.kpis[key] == pytest.approx(one.kpis[key], abs=0.05)


def load_step(split_s=30, step_kw=24.0):
    """Two lossless buses. After a minute the load of `a` rises by `step_kw`."""
    times = pd.date_range("2026-06-01", periods=1440, freq="min", tz="UTC")
    load_kw = pd.Series(10 + step_kw * (times > times[0]), times, name="load_kw")
    bus = {"supercap": LOSSLESS | {"capacity_kwh": 2}, "link": {"efficiency": 1}}
    return run(
        hours=(0, 0.25),
        step_s=1,
        interpolation="hold",
        controller="filter",
        filter={"time_constant_s": split_s, "grid_reference_kw": 0, "recharge": False},
        initial_battery_soc=0.9,
        initial_supercap_soc=0.9,
        buses={"a": {"load": load_kw}, "b": {"load": 5.0}},
        plant={"preset": "plain", "battery": {"capacity_kwh": 99}, "buses": {"a": bus, "b": bus}},
    )


def test_a_step_stays_on_its_bus_and_reaches_the_battery_through_the_low_pass():
    result = load_step()
    series = result.series
    at_t_kw = series["a.link_kw"].iloc[89:91].mean()
    assert at_t_kw == pytest.approx(10 + 24 * (1 - 1 / math.e), rel=1e-3)
    assert series["a.supercap_kw"].sum() == pytest.approx(24 * 30)
    assert series["b.supercap_kw"].abs().max() < 1e-9
    assert series["battery_kw"].to_numpy() == pytest.approx(series["a.link_kw"] + 5)
    needs = result.bus_table()[["link_needed_kw", "supercap_needed_kwh"]].to_numpy()
    assert needs == pytest.approx(np.array([[34, 24 * 30 / 3600 / 0.75], [5, 0]]))


def test_a_longer_time_constant_calms_the_battery_and_needs_more_supercapacitor():
    large = {name: {"supercap": {"capacity_kwh": 20}} for name in ("one", "two", "three")}
    results = [
        run(
            THREE,
            (9, 13),
            filter={"time_constant_s": t, "grid_reference_kw": 20},
            plant={"buses": large},
        )
        for t in (15, 60, 240)
    ]
    assert (np.diff([result.kpis["battery_movement_kw"] for result in results]) < 0).all()
    needed_kwh = [result.bus_table()["supercap_needed_kwh"] for result in results]
    assert (np.diff(needed_kwh, axis=0) > 0).all()


def test_with_foresight_the_mpc_holds_the_grid_with_the_local_supercapacitors():
    assert run(THREE, (11, 13), controller="hierarchical").kpis["grid_held_pct"] == 100
    assert run(THREE, (11, 13), controller="battery_only").kpis["grid_held_pct"] < 50


def test_the_saved_run_shows_each_bus_and_the_link_check_refuses_it(tmp_path):
    result = load_step()
    result.save(tmp_path)
    assert "How large each must be" in (tmp_path / "report.html").read_text()
    saved = pd.read_csv(tmp_path / "series.csv")
    assert saved["a.link_kw"].to_numpy() == pytest.approx(result.series["a.link_kw"])
    saved.to_csv(tmp_path / "resaved.csv", sep=";", decimal=",", index=False)
    for source in (result, tmp_path, tmp_path / "resaved.csv"):
        with pytest.raises(hessmpc.InputError, match="several buses"):
            steps_of(source)


def test_the_link_check_counts_other_stores_as_load_and_refuses_what_hides_the_inverter():
    def plan(plant=(), state=(), **layer):
        plant = {"preset": "plain", "grid": {"inverter_efficiency": 1}, **dict(plant)}
        request = {"start": "2026-06-01T00:00:00Z", "plant": plant, "state": dict(state)}
        request["options"] = {"deadline_ms": 60_000}
        return hessmpc.plan(request | {"upper": {"pv_kw": [0, 0], "load_kw": 3, **layer}})

    car = {"stores": {"car": LOSSLESS | {"capacity_kwh": 10}}}
    charging = plan(car, {"store_soc": {"car": 0.5}}, stores={"car": {"min_soc": 0.7}})
    assert steps_of(charging).table["load_kw"].tolist() == pytest.approx([3 + 4, 3])
    with pytest.raises(hessmpc.InputError, match="meter's side"):
        steps_of(plan(meter_load_kw=2))
    with pytest.raises(hessmpc.InputError, match="several buses"):
        steps_of(plan({"buses": {"a": {}}}, buses={"a": {"pv_kw": 0, "load_kw": 1}}))


@pytest.mark.parametrize("name", ["rules", "ramp_rate", "fuzzy", "stochastic", "paper_baseline"])
def test_a_controller_of_one_bus_refuses_a_network_by_name(name):
    with pytest.raises(hessmpc.InputError, match=f"controller {name} cannot run several buses"):
        run(THREE, controller=name)


def test_a_pmu_a_search_for_a_size_and_a_bus_with_no_data_are_refused():
    with pytest.raises(hessmpc.InputError, match=r"a Pmu cannot run plant.buses"):
        hessmpc.Pmu(hessmpc.Planner(), plant=load_scenario(THREE).plant)
    with pytest.raises(hessmpc.InputError, match="is for one bus"):
        hessmpc.size(THREE, min_held_pct=90)
    with pytest.raises(hessmpc.InputError, match=r"no table \[buses.four\]"):
        run(THREE, plant={"buses": {"four": {}}})


def test_a_study_reruns_when_the_data_of_a_bus_change():
    scenario = load_scenario(THREE)
    profile = load_profile(scenario, scenario.plant)
    before = fingerprint(scenario, profile)
    profile.buses["two"].pv_kw[4000] += 1
    assert fingerprint(scenario, profile) != before
