"""What holds on any site with a generator and outages, whoever controls it."""

from datetime import UTC

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hessmpc
from hessmpc.runs.simulation import run_on
from hessmpc_plant.simulation.profile import Profile

STEPS, START_S, TINY_KW = 8, 1_780_272_000, 1e-4
POWERS = st.lists(st.integers(0, 40).map(float), min_size=STEPS, max_size=STEPS).map(np.array)
SIDES = st.one_of(st.just(np.zeros(STEPS)), POWERS)
FLAGS = st.lists(st.sampled_from([0.0, 1.0]), min_size=STEPS, max_size=STEPS).map(np.array)


def some(*values):
    return st.sampled_from(values)


def table(**keys):
    return st.fixed_dictionaries(keys)


def store(capacity_kwh, kw):
    return table(capacity_kwh=capacity_kwh, max_charge_kw=kw, max_discharge_kw=kw)


@st.composite
def plants(draw, step_s):
    hours = step_s / 3600
    generator = table(
        rated_kw=some(20.0, 50.0),
        min_kw=some(0.0, 8.0, 20.0),
        cost_per_kwh=some(0.05, 0.6),
        cost_per_hour=some(0.0, 8.0),
        cost_per_start=some(0.0, 3.0),
        min_run_min=some(0.0, 1.5, 3.0).map(lambda steps: steps * step_s / 60),
        start_delay_s=some(0.0, 10.0, 25.0),
    )
    grid = table(
        max_import_kw=some(0.0, 15.0, 200.0),
        max_export_kw=some(0.0, 200.0),
        inverter_efficiency=some(1.0, 0.9),
        inverter_kw=some(None, None, 25.0),
    )
    battery = draw(store(some(0.0, 20 * hours, 100 * hours), some(10.0, 40.0)))
    found = {"preset": "plain", "pv": {"rated_kw": 40.0, "converter_efficiency": 1.0}}
    found |= {"generator": draw(generator), "grid": draw(grid)}
    found["battery"] = battery | {"charge_from_grid": draw(st.booleans())}
    if step_s == 10:
        found["supercap"] = draw(store(some(0.0, 0.2), some(50.0)))
    if draw(some(False, False, True)):
        found["stores"] = {"car": draw(store(some(40 * hours), some(10.0)))}
    return found


@st.composite
def runs(draw, controllers):
    """The forecast `persistence` has no past to go by, so every change is a surprise."""
    step_s = draw(some(10, 3600))
    plant = draw(plants(step_s))
    scenario = hessmpc.Scenario(
        plant=plant,
        controller=draw(some(*controllers)),
        forecast=draw(some("perfect", "persistence")),
        step_s=step_s,
        slot_s=3600,
        horizon_min=1,
        initial_battery_soc=draw(some(0.1, 0.5, 0.9)),
        outages_announced=draw(st.booleans()),
        critical_share=draw(some(1.0, 0.5)),
        unserved_cost_per_kwh=draw(some(None, 0.01, 10.0)),
        stores={"car": {"initial_soc": 0.2, "min_soc": 0.8}} if "stores" in plant else {},
    )
    profile = Profile(
        START_S, step_s, UTC, 0, STEPS, draw(SIDES), draw(SIDES), "generated",
        meter_pv_kw=draw(SIDES), meter_load_kw=draw(SIDES),
        inputs={"grid_available": draw(FLAGS), "import_price": np.full(STEPS, 0.2)},
    )  # fmt: skip
    return scenario, profile


def check(scenario, profile):
    series, plant = run_on(scenario, profile).series, scenario.plant
    keys, grid, step_s = plant.generator, plant.grid, scenario.step_s
    made_kw, dumped_kw = series["generator_kw"], series["generator_dumped_kw"]
    gives, runs = made_kw > 0, series["generator_run_s"] > 0

    assert made_kw[gives].between(keys.min_kw - TINY_KW, keys.rated_kw + TINY_KW).all()
    assert (dumped_kw <= max(keys.min_kw, 1e-4 * keys.rated_kw) + TINY_KW).all()
    edges = np.flatnonzero(np.diff(gives.to_numpy(int), prepend=0))
    assert (np.diff(edges)[::2] * step_s >= 60 * keys.min_run_min - 1e-6).all()
    for start in np.flatnonzero(np.diff(runs.to_numpy(int), prepend=0) > 0):
        waited = int(keys.start_delay_s // step_s)
        assert (
            gives.iloc[start : start + waited + 1].tolist()
            == (([False] * waited + [True])[: STEPS - start])
        )

    assert (series["grid_kw"][series["grid_available"] == 0] == 0).all()
    assert (series["grid_kw"][gives] >= 0).all()

    # The bus and the meter's side each balance, with the shed load shared between them somehow.
    bus_kw = series[["pv_supply_kw", "battery_kw", "supercap_kw"]].sum(axis=1) - series["load_kw"]
    bus_kw += series.get("car_kw", 0.0)
    ac_kw = series["grid_kw"] + series["meter_pv_supply_kw"] - series["meter_load_kw"]
    ac_kw += made_kw - dumped_kw
    sent_kw = np.maximum(np.maximum(bus_kw, 0), np.maximum(ac_kw, 0))
    lost_kw = (1 - grid.inverter_efficiency) * sent_kw
    assert (bus_kw + ac_kw - lost_kw + series["unserved_kw"]).tolist() == pytest.approx(
        [0] * STEPS, abs=TINY_KW
    )

    inverter_kw = np.where(ac_kw > 0, ac_kw, bus_kw * grid.inverter_efficiency)
    dark = (series["unserved_kw"] > TINY_KW) & (inverter_kw < (grid.inverter_kw or 1e9) - TINY_KW)
    assert ((made_kw >= keys.rated_kw - TINY_KW) | (runs & ~gives))[dark].all()
    assert (series["grid_kw"] >= grid.max_import_kw * series["grid_available"] - TINY_KW)[
        dark
    ].all()
    if plant.battery.present:
        empty = series["battery_soc"] <= plant.battery.min_soc + 1e-6
        at_its_rating = series["battery_kw"] >= plant.battery.bus_discharge_limit_kw - TINY_KW
        assert (empty | at_its_rating)[dark].all()
    return series


@settings(max_examples=60, deadline=None, derandomize=True)
@given(runs(["load_following", "cycle_charging", "rules", "filter"]))
def test_under_a_rule(run):
    check(*run)


@pytest.mark.slow
@settings(max_examples=20, deadline=None, derandomize=True)
@given(runs(["stochastic", "hierarchical"]))
def test_under_a_plan(run):
    assert not check(*run)["source"].isin(["fallback", "local_rule"]).any()
