"""A user's own solves with highspy, in the process that plans."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

from hessmpc_optimization.planner import Planner

NIGHT = {
    "start": "2026-06-01T00:00:00Z",
    "state": {"battery_soc": 0.5},
    "upper": {"pv_kw": [0, 0], "load_kw": 95},
}


def plan(solver="auto"):
    return Planner().plan(NIGHT | {"options": {"solver": solver, "deadline_ms": 60_000}})


def own_solve():
    """The least x with 2 x >= 3, on two threads."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 2)
    x = highs.addVariable(obj=1)
    highs.addConstr(2 * x >= 3)
    assert highs.run() == highspy.HighsStatus.kOk
    return highs.val(x)


@pytest.mark.parametrize("solver", ["auto", "milp"])
@pytest.mark.parametrize("order", ["own plan own plan", "plan own plan own"])
def test_plans_and_a_users_solves_on_two_threads_work_in_either_order(order, solver):
    steps = {"own": own_solve, "plan": lambda: plan(solver).status}
    with ThreadPoolExecutor(1) as unused_by_highs:
        found = [unused_by_highs.submit(steps[step]).result() for step in order.split()]
    assert found == [{"own": 1.5, "plan": "optimal"}[step] for step in order.split()]


def test_a_run_that_highs_refuses_is_not_blamed_on_the_deadline(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    answer = plan()
    assert answer.status == "fallback"
    assert "HiGHS failed" in " ".join(warning.message for warning in answer.warnings)
