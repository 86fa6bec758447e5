"""Solve one layer: in full if that can be done, else giving way in a fixed order.

The planner tries the model as it stands, then one in which the hold and the ramp limit can give
way, then one in which all can. The shortfalls are minimised in the order of `Ranks`, each with
those before it fixed, and the objective last. Each is measured as energy, summed over the steps for
an SoC floor. The hold and the ramp limit are measured in kW instead: the steps within blocks, plus
each pair of steps' excess over the limit. What must be given up is given up as late as possible.

That the first model has no plan is proven, unless the warning `unproven` says otherwise. In the
other two the search over binaries is capped, at 64 pairs and 50 nodes, so that the answer is prompt
and repeatable. In a large case where wasting energy would help, a plan that gives up a little less
may exist.

Under negative prices, with integers and with the products of site rules, countless plans can have
nearly equal cost. `auto` and `nlp` then bound the search over binaries by work, not by the clock,
so that a run repeats. A plan that is then not proven is `feasible`, and its `bound` shows the gap.

- A layer of up to 16 steps is searched to the end.
- A lower or unified layer of more than 60 steps is searched only if the dive found no plan.
- Any other gets at most 200 nodes, and with no site rule only on the pairs that clashed.

HiGHS settles a model's integers under every solver. `nlp` then has IPOPT settle the products.
"""

import time
from functools import partial

import numpy as np

from hessmpc_optimization.compile.instance import Instance
from hessmpc_optimization.layers import Proposal
from hessmpc_optimization.messages.answer import PlanWarning
from hessmpc_optimization.model.costs import RELATIVE_GAP
from hessmpc_optimization.model.part import Relax
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.site import shape_of
from hessmpc_optimization.solvers.program import ZERO
from hessmpc_optimization.solvers.search import BRIEF, FULL, Effort, minimise
from hessmpc_plant.units import Array

SEARCH_GAP_SHARE = 0.45
"""The part of the tolerance of `optimal` that is left to the search over binaries."""

EXACT_STEPS = 16
"""A layer this short is always searched to the end."""

SEARCHED_LOWER_STEPS = 60
"""In a bounded search, a longer lower layer gets the dive alone."""

BOUNDED_NODES = 200

UNPROVEN = PlanWarning(
    code="unproven", message="The search was cut short; a longer deadline may give up less."
)


def solve_layer(problem: Problem, deadline_s: float) -> Proposal | None:
    """The layer's plan, or None if the solver found nothing in time."""
    proven, tried = True, None
    for relax in Relax:
        if time.perf_counter() >= deadline_s:
            break
        shape = shape_of(problem, relax)
        if relax is not Relax.ALL and (
            shape.parts == tried or not all(part.can_be_kept(problem) for part in shape.parts)
        ):
            continue
        tried = shape.parts
        instance = Instance(problem, shape)
        proposal, impossible = _solve(instance, deadline_s, _effort(instance, relax))
        if proposal:
            return proposal if proven else proposal._replace(warning=UNPROVEN)
        proven &= impossible
    return None


def _effort(instance: Instance, relax: Relax) -> Effort:
    """Bound the search where there are countless plans that are nearly equally good.

    So it is when a negative price pays for burning energy, with some site rules, and with integers.
    """
    problem, shape = instance.problem, instance.shape
    effort = BRIEF if relax else FULL
    if problem.options.solver == "milp" or problem.steps <= EXACT_STEPS:
        return effort
    prices = (problem.import_price, problem.export_price)
    negative = any(price is not None and price.min() < 0 for price in prices)
    ruled = instance.program.integers.size or any(part.bounds_search for part in shape.parts)
    if not (negative or ruled):
        return effort
    if problem.supercap_soc is not None and problem.steps > SEARCHED_LOWER_STEPS:
        return BRIEF._replace(pairs=0)
    if relax:
        return BRIEF
    return Effort(BOUNDED_NODES) if ruled else Effort(BOUNDED_NODES, BRIEF.pairs, heuristics=False)


def _solve(instance: Instance, deadline_s: float, effort: Effort) -> tuple[Proposal | None, bool]:
    """The proposal if there is one, and whether it is proven that there is none."""
    program, objective = instance.program, instance.objective
    solver = instance.problem.options.solver
    x = None
    for cost in instance.slack_costs():
        if x is None or cost @ x > ZERO:
            enough = partial(_near_least, cost)
            x, bound = minimise(program, cost, "auto", deadline_s, enough, x, effort)
            if x is None:
                return None, bound == np.inf
        program = program.capped(cost, x)

    def tolerance(x: Array) -> float:
        stated = abs(float(objective.stated @ instance.solution(x).values))
        return SEARCH_GAP_SHARE * max(RELATIVE_GAP * stated, objective.absolute_gap)

    cost = instance.cost(objective.total)
    x, bound = minimise(program, cost, solver, deadline_s, tolerance, x, effort)
    if x is None:
        return None, bound == np.inf
    solution = instance.solution(x)
    if trickles := instance.trickles(solution):
        closed = program.without(np.concatenate(trickles))
        gathered = minimise(closed, cost, "auto", deadline_s, tolerance, None, effort).x
        if gathered is not None and cost @ gathered - bound <= tolerance(gathered):
            x, solution = gathered, instance.solution(gathered)
    gap = objective.gap(solution.values, float(cost @ x) - bound) if bound > -np.inf else None
    return Proposal(instance.powers(solution), gap, shape=instance.shape), False


def _near_least(cost: Array, x: Array) -> float:
    return ZERO + 1e-4 * float(cost @ x)
