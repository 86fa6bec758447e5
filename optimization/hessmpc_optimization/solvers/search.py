"""Minimise one cost over a program: the relaxation first, and the pairs only where they clash."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_optimization.messages.options import Solver
from hessmpc_optimization.solvers.highs import Relaxation, solve_with_binaries
from hessmpc_optimization.solvers.ipopt import solve_with_products
from hessmpc_optimization.solvers.program import Program
from hessmpc_plant.units import Array

LARGEST_COST = 1e4
"""Costs are scaled up to this, which lifts the tie-breaks above the solver's tolerance."""

SEARCH_SHARE = 0.85
"""Of the time left, what a search may use; the rest is for overrun and the last LP."""


class Effort(NamedTuple):
    """How much a search over binaries may do. These are counts, so that a run repeats."""

    nodes: int | None = None
    """None for as many as the deadline allows."""
    pairs: int | None = None
    """Once a point is known, larger programs get binaries for at most this many clashing pairs."""
    time_share: float = SEARCH_SHARE
    heuristics: bool = True
    """Whether HiGHS looks for good points by its own means, which takes long."""


FULL = Effort()
BRIEF = Effort(nodes=50, pairs=64, time_share=SEARCH_SHARE / 2, heuristics=False)
"""For a plan that must give way anyhow. There the dive nearly always finds the optimum and the
proof takes seconds. It is one of several searches, and leaves time for those that follow."""


class Outcome(NamedTuple):
    x: Array | None
    bound: float
    """No point costs less. Infinite if it is proven that there is no point."""


def minimise(
    program: Program,
    cost: Array,
    solver: Solver,
    deadline_s: float,
    tolerance: Callable[[Array], float],
    start: Array | None = None,
    effort: Effort = FULL,
) -> Outcome:
    """The best point at which no pair clashes. `start` is such a point, if one is known."""
    scale = LARGEST_COST / (max(cost.item(cost.argmax()), -cost.item(cost.argmin())) or 1.0)
    cost = cost * scale
    relaxation = Relaxation(program, cost, deadline_s)
    relaxed = relaxation.solve()
    if relaxed is None:
        return Outcome(start, np.inf if relaxation.infeasible and start is None else -np.inf)
    bound = float(cost @ relaxed)
    if solver == "auto" and not program.clashes(relaxed).size:
        return Outcome(relaxed, bound / scale)

    def cheapest(*points: Array | None) -> Array | None:
        return min((x for x in points if x is not None), key=lambda x: cost @ x, default=None)

    def polished(x: Array | None) -> Array | None:
        """The LP's optimum with each pair flowing as in `x`, so that the zeros are exact."""
        return None if x is None else relaxation.solve(program.smaller_sides(x))

    def search_until_s() -> float:
        now_s = time.perf_counter()
        return now_s + effort.time_share * (deadline_s - now_s)

    if solver == "nlp":
        point = polished(solve_with_products(program, cost, relaxed, search_until_s()))
        if point is not None:
            return Outcome(cheapest(point, start), bound / scale)

    dived, clashed = _dive(relaxation, program, relaxed)
    best = cheapest(polished(start) if dived is None else dived, start)
    gap = scale * min(tolerance(x) for x in (relaxed, best) if x is not None)
    if solver == "milp" or best is None or cost @ best - bound > gap:
        searched = program
        if best is not None and effort.pairs == 0:
            return Outcome(best, bound / scale)
        if best is not None and effort.pairs and program.open_pairs().shape[1] > effort.pairs:
            searched = replace(program, pairs=program.pairs[:, clashed[: effort.pairs]])
        until_s = search_until_s()
        found, proven = solve_with_binaries(
            searched, cost, best, gap, until_s, effort.nodes, effort.heuristics
        )
        best = cheapest(polished(found), best)
        if best is None or proven < np.inf:
            bound = max(bound, proven)
    return Outcome(best, bound / scale)


def _dive(
    relaxation: Relaxation, program: Program, x: Array | None
) -> tuple[Array | None, NDArray[np.intp]]:
    """Close the smaller side of each clashing pair until none clashes; also gives those pairs."""
    clashed = closed = np.empty(0, dtype=np.intp)
    while x is not None and (clashes := program.clashes(x)).size:
        clashed = np.append(clashed, clashes)
        closed = np.append(closed, program.smaller_sides(x)[clashes])
        x = relaxation.solve(closed)
    return x, clashed
