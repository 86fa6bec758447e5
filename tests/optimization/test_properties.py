import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hessmpc_optimization.fallback.plan import fallback_plan
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.planner import Planner
from hessmpc_plant.devices.parameters import Plant
from tests.optimization.physics import assert_physical
from tests.optimization.reference import optimum
from tests.optimization.strategies import (
    extreme_requests,
    requests,
    requests_with_assist_band_or_slots,
)


@settings(max_examples=400)
@given(requests(["upper"]) | requests(["lower"]), st.sampled_from(["auto", "auto", "milp"]))
def test_plan_matches_the_milp_with_all_binaries_and_is_relaxed_only_if_that_is_infeasible(
    problem, solver
):
    problem["options"]["solver"] = solver
    plan, best = Planner().plan(problem), optimum(problem)
    assert_physical(problem, plan)
    if best is None:
        assert plan.status == "relaxed"
        return
    layer = plan.upper or plan.lower
    tiny = 5e-3 * min(problem["plant"]["pv"]["rated_kw"] / 1000, 1)
    assert plan.status == "optimal"
    assert layer.objective == pytest.approx(best, rel=5e-4, abs=tiny)
    assert layer.bound <= best + 1e-5 * abs(best) + tiny / 10


@settings(max_examples=200)
@given(requests_with_assist_band_or_slots())
def test_with_assist_a_band_or_slots_the_milp_finds_no_plan_that_costs_less(problem):
    plan, best = Planner().plan(problem), optimum(problem)
    assert_physical(problem, plan)
    assert plan.status == ("relaxed" if best is None else "optimal")
    if best is not None:
        tiny = 5e-3 * problem["plant"]["pv"]["rated_kw"] / 1000
        allowed = max(5e-4 * abs((plan.upper or plan.lower).objective), tiny)
        assert optimum(problem, plan) == pytest.approx(best, abs=allowed)


@settings(max_examples=400)
@given(extreme_requests())
def test_every_valid_request_gets_a_sound_plan_from_the_solver(problem):
    plan = Planner().plan(problem)
    assert_physical(problem, plan)
    assert plan.status != "fallback", plan.warnings


@settings(max_examples=300)
@given(extreme_requests())
def test_the_rule_based_fallback_obeys_the_physics(problem):
    plan = fallback_plan(*admit(problem, Plant()), "a test")
    assert plan.status == "fallback"
    assert_physical(problem, plan)
