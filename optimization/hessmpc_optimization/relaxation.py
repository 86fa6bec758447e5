"""Solve one layer: in full if that can be done, else giving way in a fixed order."""

import time
from functools import partial

import numpy as np

from hessmpc_optimization.answer import PlanWarning
from hessmpc_optimization.dispatch import TOLERANCE, soc_window
from hessmpc_optimization.instance import Instance
from hessmpc_optimization.layers import RELATIVE_GAP, Proposal
from hessmpc_optimization.model.costs import priority_costs
from hessmpc_optimization.model.shape import Give
from hessmpc_optimization.problem import Problem
from hessmpc_optimization.solvers.program import ZERO
from hessmpc_optimization.solvers.search import minimise
from hessmpc_plant.profile import Array
from hessmpc_plant.storage import soc_path

SEARCH_GAP_SHARE = 0.45
"""The part of the tolerance of `optimal` that is left to the search over binaries."""

UNPROVEN = PlanWarning(
    code="unproven", message="The search was cut short; a longer deadline may give up less."
)


def solve_layer(problem: Problem, deadline_s: float) -> Proposal | None:
    """The layer's plan, or None if the solver found nothing in time."""
    levels = [Give.ALL]
    if _schedule_can_be_kept(problem):
        steady = problem.same_block is not None or problem.ramp_lags
        levels = list(Give) if steady else [Give.NOTHING, Give.ALL]
    proven = True
    for give in levels:
        if time.perf_counter() >= deadline_s:
            break
        proposal, impossible = _solve(Instance(problem, give), deadline_s)
        if proposal:
            return proposal if proven else proposal._replace(warning=UNPROVEN)
        proven &= impossible
    return None


def _solve(instance: Instance, deadline_s: float) -> tuple[Proposal | None, bool]:
    """The proposal if there is one, and whether it is proven that there is none."""
    program, costs, elastic = instance.program, instance.costs, bool(instance.shape.give)
    solver = instance.problem.options.solver
    x = None
    for vector in priority_costs(instance.problem, instance.model):
        cost = instance.cost(vector) / instance.unit_kw
        if x is None or cost @ x > ZERO:
            enough = partial(_near_least, cost)
            x, bound = minimise(program, cost, "auto", deadline_s, enough, x, brief=elastic)
            if x is None:
                return None, bound == np.inf
        program = program.capped(cost, x)

    def tolerance(x: Array) -> float:
        stated = abs(float(costs.stated @ instance.values(x)))
        return SEARCH_GAP_SHARE * max(RELATIVE_GAP * stated, costs.absolute_gap)

    cost = instance.cost(costs.total)
    x, bound = minimise(program, cost, solver, deadline_s, tolerance, x, brief=elastic)
    if x is None:
        return None, bound == np.inf
    if (trickles := instance.trickles(x)).size:
        # Smoothing spreads a last crumb of energy over hours; gathered, it often costs the same.
        gathered = minimise(program.without(trickles), cost, "auto", deadline_s, tolerance).x
        if gathered is not None and cost @ gathered - bound <= tolerance(gathered):
            x = gathered
    values = instance.values(x)
    gap = costs.gap(values, float(cost @ x) - bound) if bound > -np.inf else None
    return Proposal(instance.powers(values), gap), False


def _near_least(cost: Array, x: Array) -> float:
    return ZERO + 1e-4 * float(cost @ x)


def _schedule_can_be_kept(problem: Problem) -> bool:
    """Without assist the common model has no battery in it, so its limits are checked here."""
    battery, schedule_kw = problem.plant.battery, problem.schedule_kw
    if schedule_kw is None or problem.options.battery_assist_kw:
        return True
    slack_kw = TOLERANCE * problem.scale_kw
    if schedule_kw.min() < -battery.bus_charge_limit_kw - slack_kw:
        return False
    if schedule_kw.max() > battery.bus_discharge_limit_kw + slack_kw:
        return False
    if problem.battery_soc is None:
        return True
    path = soc_path(battery, problem.battery_soc, schedule_kw, problem.duration_h)
    low, high = soc_window(battery, problem.battery_soc)
    return bool(low - TOLERANCE <= path.min() and path.max() <= high + TOLERANCE)
