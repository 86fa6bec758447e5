"""Minimise one cost over a program: the relaxation first, and the pairs only where they clash."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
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

PLAIN_NODES = 200
"""How far a search with no limit goes before it takes up heuristics."""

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

    def until_s(self, deadline_s: float) -> float:
        """When a search that begins now must end."""
        now_s = time.perf_counter()
        return now_s + self.time_share * (deadline_s - now_s)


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
    """The best point with whole integers and no clash. `start` is such a point, if one is known."""
    scale = LARGEST_COST / (max(cost.item(cost.argmax()), -cost.item(cost.argmin())) or 1.0)
    cost = cost * scale
    relaxation = Relaxation(program, cost, deadline_s)
    relaxed = relaxation.solve()
    if relaxed is None:
        return Outcome(start, np.inf if relaxation.infeasible and start is None else -np.inf)
    bound = float(cost @ relaxed)
    if program.integers.size:
        search = _Integers(
            program, cost, solver, deadline_s, lambda x: scale * tolerance(x), effort
        )
        best, bound = search.run(relaxed, start)
        return Outcome(best, bound / scale)
    if solver == "auto" and not program.clashes(relaxed).size:
        return Outcome(relaxed, bound / scale)

    cheapest = partial(_cheapest, cost)

    def polished(x: Array | None) -> Array | None:
        """The LP's optimum with each pair flowing as in `x`, so that the zeros are exact."""
        return None if x is None else relaxation.solve(program.smaller_sides(x))

    if solver == "nlp":
        point = polished(solve_with_products(program, cost, relaxed, effort.until_s(deadline_s)))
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
        until_s = effort.until_s(deadline_s)
        found, proven = solve_with_binaries(
            searched, cost, best, gap, until_s, effort.nodes, effort.heuristics
        )
        best = cheapest(polished(found), best)
        if best is None or proven < np.inf:
            bound = max(bound, proven)
    return Outcome(best, bound / scale)


class _Integers(NamedTuple):
    """The search over a model's own integers: first without the pairs, as these seldom clash."""

    program: Program
    cost: Array
    solver: Solver
    deadline_s: float
    tolerance: Callable[[Array], float]
    effort: Effort

    def run(self, relaxed: Array, best: Array | None) -> Outcome:
        """`relaxed` is the optimum of the LP, and `best` a point that is known."""
        program, cost = self.program, self.cost
        bound, gap = float(cost @ relaxed), self.tolerance(relaxed)
        found: Array | None = relaxed
        if not program.is_whole(relaxed):
            if best is not None and cost @ best - bound <= gap:
                return Outcome(best, bound)
            found, proven = self._search(replace(program, pairs=program.pairs[:, :0]), best, gap)
            if found is None:
                return Outcome(best, max(bound, proven) if best is None else bound)
            bound = max(bound, proven)
        assert found is not None
        completed = self._completed(found)
        best = _cheapest(cost, completed, best)
        if completed is not None and self.effort.pairs is not None:
            return Outcome(best, bound)
        if best is not None:
            # The relaxation can lie far below every plan, and its tolerance is then too wide.
            wide, gap = gap > 2 * self.tolerance(best), min(gap, self.tolerance(best))
            if cost @ best - (bound if wide else cost @ found) <= gap:
                return Outcome(best, bound)
        found, proven = self._search(program, best, gap)
        best = _cheapest(cost, None if found is None else self._completed(found, True), best)
        return Outcome(best, max(bound, proven) if best is None or proven < np.inf else bound)

    def _search(
        self, program: Program, start: Array | None, gap: float
    ) -> tuple[Array | None, float]:
        """Branching alone settles most programs, in a seventh of the time that heuristics take."""
        effort, search = self.effort, partial(solve_with_binaries, program, self.cost)
        until_s = effort.until_s(self.deadline_s)
        found, proven = search(start, gap, until_s, effort.nodes or PLAIN_NODES, False)
        if proven == np.inf:
            return found, proven
        if effort.heuristics and (found is None or self.cost @ found - proven > gap):
            start = start if found is None else found
            # Heuristics find their points at the root, so a bounded search goes no further.
            better, bound = search(start, gap, until_s, effort.nodes and 1, True)
            if better is not None or found is None:
                found, proven = _cheapest(self.cost, better, found), max(proven, bound)
        if found is None and proven < np.inf and effort.nodes:
            # Any plan is better than none, so go on until the first.
            return search(start, np.inf, until_s, None, True)
        return found, proven

    def _completed(self, x: Array, same_ways: bool = False) -> Array | None:
        """The best point with the integers as in `x`, and perhaps each pair's direction too."""
        program = self.program.settled(x)
        if same_ways:
            program = program.without(program.smaller_sides(x))
        solver: Solver = "nlp" if self.solver == "nlp" else "auto"
        dive_alone = self.effort._replace(pairs=0, nodes=BRIEF.nodes, heuristics=False)
        return minimise(
            program, self.cost, solver, self.deadline_s, self.tolerance, None, dive_alone
        ).x


def _cheapest(cost: Array, *points: Array | None) -> Array | None:
    return min((x for x in points if x is not None), key=lambda x: cost @ x, default=None)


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
