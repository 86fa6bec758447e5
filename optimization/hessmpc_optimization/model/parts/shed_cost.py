"""The price of shed load. It never makes a plan shed load that could be served."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Review


@dataclass(frozen=True)
class ShedCost(Part):
    """Load that must be shed adds `unserved_cost_per_kwh` to the bill."""

    sheds: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        priced = problem.options.unserved_cost_per_kwh and problem.import_price is not None
        return [cls(setting.relax is Relax.ALL)] if priced else []

    def price(self, problem: Problem, costs: Costs) -> None:
        if self.sheds:
            names = ["demand.unserved_kw", *["meter_side.unserved_kw"] * bool(problem.meter)]
            names += [f"{name}.unserved_kw" for name in problem.buses]
            per_kwh = problem.options.unserved_cost_per_kwh or 0.0
            costs.stated.add(per_kwh * problem.duration_h, *names)

    def in_low_case(self) -> None:
        return None

    def check(self, problem: Problem, review: Review) -> None:
        shed_kw = (kw for name, kw in review.powers.items() if name.endswith("unserved_kw"))
        shed_kwh = sum(float(kw @ problem.duration_h) for kw in shed_kw)
        review.objective += (problem.options.unserved_cost_per_kwh or 0.0) * shed_kwh
