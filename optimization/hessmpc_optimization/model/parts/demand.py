"""The load on the bus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch, Rank, Ranks, Review


@dataclass(frozen=True)
class Demand(Part):
    """The load (28) is served, and is the last thing to give way."""

    order = 20
    sheds: bool
    low_case: bool = False
    """There, `unserved_kw` is whatever cannot be covered, the battery's charging included."""

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [cls(sheds=setting.relax is Relax.ALL)]

    def build(self, equations: Equations) -> None:
        equations.data("demand_kw")
        equations.inject(lambda site, step: -site.demand.demand_kw[step])
        if self.sheds:
            equations.variables("unserved_kw")
            equations.inject(lambda site, step: site.demand.unserved_kw[step])

    def slacks(self) -> Mapping[str, Rank]:
        return {"demand.unserved_kw": Ranks.LOAD} if self.sheds else {}

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        bounds.fix("demand.demand_kw", problem.demand_kw)
        if self.sheds and not self.low_case:
            bounds.limit("demand.unserved_kw", high=problem.demand_kw)

    def in_low_case(self) -> Part:
        return replace(self, sheds=True, low_case=True)

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        shed_kw = solution["demand.unserved_kw"] if self.sheds else np.zeros(problem.steps)
        return {"unserved_kw": shed_kw}

    def check(self, problem: Problem, review: Review) -> None:
        unserved_kw = review.powers["unserved_kw"]
        review.inject(unserved_kw - problem.demand_kw)
        if np.count_nonzero(unserved_kw):
            review.require("unserved load", unserved_kw, 0.0, problem.demand_kw)
            review.concede(Ranks.LOAD, "load_unserved", "Load is shed", unserved_kw)
