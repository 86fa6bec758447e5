"""Random requests with the site rules drawn at random too."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hessmpc_optimization.fallback.plan import fallback_plan
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.planner import Planner
from hessmpc_plant.devices.parameters import Plant
from tests.optimization.cases import codes
from tests.optimization.physics import assert_physical
from tests.optimization.reference import optimum
from tests.optimization.strategies import extreme_requests, requests, with_site_rules, with_tariff


@settings(max_examples=300)
@given(with_site_rules(requests(["upper"]) | requests(["lower"])), st.booleans())
def test_a_plan_obeys_the_rules_or_warns_and_costs_what_the_milp_finds(problem, unified):
    if unified and "lower" in problem:
        problem["options"] |= {"unified": True, "slot_s": 30}
    assert_as_good_as_the_milp(problem)


@settings(max_examples=160)
@given(
    with_tariff(with_site_rules(requests(["upper"])) | requests(["upper"]) | requests(["lower"]))
)
def test_a_plan_under_several_demand_charges_costs_what_the_milp_finds(problem):
    best = assert_as_good_as_the_milp(problem)
    by_rule = fallback_plan(*admit(problem, Plant()), "a test")
    assert_physical(problem, by_rule)
    if best is not None and set(codes(by_rule)) == {"solver_failed"}:
        assert (by_rule.upper or by_rule.lower).objective >= best - 1e-3 * abs(best) - 5e-3


def assert_as_good_as_the_milp(problem):
    plan, best = Planner().plan(problem), optimum(problem)
    assert_physical(problem, plan)
    assert plan.status != "fallback", plan.warnings
    layer, plant = plan.upper or plan.lower, problem["plant"]
    if best is None:
        # With a floor of 0, cells that stand empty miss no floor.
        stores = [plant["battery"], plant["supercap"], *plant.get("stores", {}).values()]
        emptied = any(store.get("standby_kw") and not store["min_soc"] for store in stores)
        assert (
            plan.status == "relaxed"
            or {"min_soc_missed", "draw_unmet"} & set(codes(plan))
            or emptied
        )
    else:
        assert plan.status == "optimal"
        tiny = 5e-3 * min(plant["pv"]["rated_kw"] / 1000, 1)
        assert layer.objective == pytest.approx(best, rel=1e-3, abs=tiny)
    return best


@settings(max_examples=200)
@given(with_site_rules(extreme_requests()))
def test_the_solver_and_the_fallback_obey_the_rules_or_warn_in_any_request(problem):
    assert_physical(problem, fallback_plan(*admit(problem, Plant()), "a test"))
    plan = Planner().plan(problem)
    assert_physical(problem, plan)
    assert plan.status != "fallback", plan.warnings
