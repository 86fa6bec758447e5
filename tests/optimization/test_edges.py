"""Edges of single parts, worked out by hand."""

import numpy as np
from pytest import approx  # noqa: PT013

from hessmpc_optimization.compile.instance import Instance
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.model.from_request import lower_problem
from hessmpc_optimization.model.part import Relax
from hessmpc_optimization.model.site import shape_of
from hessmpc_optimization.solvers.program import BASIC
from hessmpc_plant.devices.parameters import Plant
from tests.optimization.cases import planned


def test_with_a_band_the_supercapacitor_rests_higher_by_five_minutes_of_sun_to_curtail():
    layer = {"pv_kw": [10] * 180, "load_kw": 380, "pv_low_kw": 10}
    plan = planned({"state": {"supercap_soc": 1}, "lower": layer})
    assert plan.lower.supercap_soc[30] == approx(0.7 + 9 / 12 * 0.68 / 5.74)


def test_a_shortened_first_step_can_still_empty_the_battery():
    layer = {"pv_kw": [0, 0], "load_kw": 380, "import_price": [0.3, 0.29]}
    layer["start"] = "2026-06-01T11:40:00+02:00"
    plan = planned({"state": {"battery_soc": 0.51}, "upper": layer}, objective="cost")
    assert plan.upper.battery_kw == approx([14.64 * 0.85 * 6, 0])


def test_the_final_soc_binds_only_the_last_step():
    layer = {"pv_kw": [0, 0, 0], "load_kw": 380, "import_price": [0.3, 1, 0.31]}
    request = {"state": {"battery_soc": 0.7}, "upper": layer}
    socs = planned(request, objective="cost", final_battery_soc=0.75).upper.battery_soc
    assert socs[2:] == approx([0.7 + (106.25 - 125) / 1464, 0.75])


def test_a_ramp_limit_of_zero_keeps_the_grid_where_it_is():
    request = {
        "state": {"grid_kw": 100},
        "lower": {"pv_kw": [1000] * 3, "load_kw": 380},
        "plant": {"supercap": {"capacity_kwh": 0}, "grid": {"max_ramp_kw_per_min": 0}},
    }
    assert planned(request, block_s=10).lower.grid_kw == approx([100] * 3)


def test_an_ordinary_schedule_gets_the_small_model_and_a_whole_starting_basis():
    layer = {"pv_kw": [500] * 60, "load_kw": 380, "battery_kw": [-100] * 30 + [100] * 30}
    state = {"battery_soc": 0.7, "supercap_soc": 0.6}
    request, plant = admit({"start": "2026-06-01T12:00Z", "state": state, "lower": layer}, Plant())
    problem = lower_problem(request, request.lower, plant)
    shape = shape_of(problem, Relax.NOTHING)
    assert all(part.can_be_kept(problem) for part in shape.parts)
    instance = Instance(problem, shape)
    assert "battery.charge_kw" not in instance.layout.columns
    assert (np.concatenate(instance.program.basis) == BASIC).sum() == len(instance.program.row_low)
