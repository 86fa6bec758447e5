import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hessmpc.baselines import RULE_CONTROLLERS
from hessmpc_plant.devices.parameters import Plant
from tests.optimization.rule_based.rig import drive

each_controller = pytest.mark.parametrize("name", RULE_CONTROLLERS)
SAMPLES = np.random.default_rng(1).uniform(0, 1, (2, 20)).repeat(4, axis=1)


def scaled(scale, battery=1.0, supercap=1.0, imports=1.0, exports=1.0):
    def store(kwh, kw):
        return {
            "capacity_kwh": kwh * scale,
            "max_charge_kw": kw * scale,
            "max_discharge_kw": kw * scale,
        }

    grid = {"max_import_kw": 1200 * scale * imports, "max_export_kw": 1200 * scale * exports}
    stores = {"battery": store(30 * battery, 250), "supercap": store(5.74 * supercap, 4857)}
    return Plant().updated({"pv": {"rated_kw": 1000 * scale}, "grid": grid} | stores)


@each_controller
@settings(max_examples=40)
@given(
    scale=st.sampled_from([0.003, 1.0, 100.0]),
    shares=st.tuples(*[st.sampled_from([1.0, 0.0, 0.1])] * 4),
    socs=st.tuples(*[st.floats(0, 1)] * 2),
    step_s=st.sampled_from([1, 2, 5, 10]),
)
def test_setpoints_balance_and_stand_as_asked(name, scale, shares, socs, step_s):
    plant = scaled(scale, *shares)
    pv_kw, load_kw = 1000 * scale * SAMPLES
    run = drive(name, plant, pv_kw, load_kw, socs, step_s)
    near = {"abs": 1e-6 * scale}
    for flow in ("grid_kw", "battery_kw", "supercap_kw"):
        assert [getattr(asked, flow) for asked in run["setpoint"]] == pytest.approx(
            run[flow], **near
        )
    supplied_kw = run[["pv_supply_kw", "battery_kw", "supercap_kw", "unserved_kw"]].sum(axis=1)
    assert (supplied_kw + run["grid_kw"].map(plant.grid.to_bus_kw)).tolist() == pytest.approx(
        load_kw, **near
    )
    assert set(run["source"]) == {"rule"}

    shedding = run[run["unserved_kw"] > 0]
    assert (shedding[["battery_kw", "supercap_kw", "grid_kw"]] >= 0).all(axis=None)
    dumping = run[run["pv_supply_kw"] < 0.9 * pv_kw - near["abs"]]
    assert (dumping[["battery_kw", "supercap_kw"]] <= near["abs"]).all(axis=None)


@each_controller
def test_default_tuning_scales_with_the_plant(name):
    small, large = (
        drive(name, scaled(scale), *(1000 * scale * SAMPLES), socs=(0.7, 0.6))["supercap_kw"]
        / scale
        for scale in (0.003, 100.0)
    )
    assert small.tolist() == pytest.approx(large.tolist(), abs=1e-6)
    assert small.abs().max() > 50


@each_controller
@pytest.mark.parametrize("step_s", [900, 1800, 3600])
@pytest.mark.parametrize(("pv_kw", "soc"), [(0, 0.5), (0, 0.7), (700, 0.85)])
def test_under_steady_powers_the_battery_never_turns_round(name, step_s, pv_kw, soc):
    plant = Plant().updated({"battery": {"capacity_kwh": 300}, "supercap": {"capacity_kwh": 0}})
    settings = {"cap_kw": 400} if name == "peak_shaving" else {}
    run = drive(name, plant, pv_kw, [300] * 16, (soc, 0.5), step_s, **settings)
    battery_kw = run["battery_kw"].to_numpy()
    assert battery_kw.min() > -1e-6 or battery_kw.max() < 1e-6
    assert battery_kw[-1] == pytest.approx(0, abs=1)
