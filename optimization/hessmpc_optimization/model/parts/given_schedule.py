"""The scheduled devices' summed power, where another plan has decided it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import MAIN_BUS, METER_BUS, Dispatch, Rank, Ranks, Review

_CUTS = {"cut_up_kw": -1, "cut_down_kw": 1}


@dataclass(frozen=True)
class GivenSchedule(Part):
    """The sum on one side of the inverter. It is cut toward zero only to spare load or a limit."""

    gives_way: bool
    name: str

    @property
    def bus(self) -> str:
        return METER_BUS if self.name.startswith("meter") else MAIN_BUS

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(setting.relax is Relax.ALL, n.removesuffix("_kw")) for n in problem.scheduled_kw
        ]

    def build(self, equations: Equations) -> None:
        equations.data("power_kw")
        equations.variables(*_CUTS)
        equations.inject(self.given_kw, self.bus)

    def given_kw(self, site: Site, step: int) -> Expr:
        own = site.component(self.name)
        return own.power_kw[step] + own.cut_up_kw[step] - own.cut_down_kw[step]

    def slacks(self) -> Mapping[str, Rank]:
        return {f"{self.name}.{cut}": Ranks.STORES_CUT for cut in _CUTS if self.gives_way}

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        given_kw = problem.scheduled_kw[f"{self.name}_kw"]
        bounds.fix(f"{self.name}.power_kw", given_kw)
        for cut, sign in _CUTS.items():
            bounds.limit(
                f"{self.name}.{cut}", high=np.maximum(sign * given_kw, 0.0) * self.gives_way
            )

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        name = self.name
        cut_kw = solution[f"{name}.cut_up_kw"] - solution[f"{name}.cut_down_kw"]
        return {f"{name}_kw": solution[f"{name}.power_kw"] + cut_kw}

    def check(self, problem: Problem, review: Review) -> None:
        given_kw, power_kw = (
            problem.scheduled_kw[f"{self.name}_kw"],
            review.powers[f"{self.name}_kw"],
        )
        review.inject(power_kw, self.bus)
        low_kw, high_kw = np.minimum(given_kw, 0.0), np.maximum(given_kw, 0.0)
        review.require("the scheduled devices' power", power_kw, low_kw, high_kw)
        what = "The scheduled devices fall short of their schedule"
        review.concede(Ranks.STORES_CUT, "stores_overridden", what, np.abs(power_kw - given_kw))
