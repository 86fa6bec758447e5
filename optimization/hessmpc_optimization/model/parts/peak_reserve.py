"""The energy that a plan with futures keeps in the battery against a new peak."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.store import stored_at
from hessmpc_plant.units import HOUR_S


@dataclass(frozen=True)
class PeakReserve(Part):
    """The layers of `problem.peak_reserve`, one upon another. A lack in each has its own price."""

    layers: int

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [cls(len(problem.peak_reserve))] if problem.peak_reserve else []

    def build(self, equations: Equations) -> None:
        equations.data("top")
        equations.variables(*(f"short{layer}" for layer in range(self.layers)))
        equations.rows(self.up_to_the_top)

    def up_to_the_top(self, site: Site, step: int) -> Expr:
        """What the battery lacks is shared among the layers, and the cheapest go first."""
        own = site.peak_reserve
        short = sum(own.component(f"short{layer}")[step] for layer in range(self.layers))
        return site.battery.stored[step] + short >= own.top[step]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        tops = [stored_at(problem, "battery", soc) for soc, _ in problem.peak_reserve]
        bounds.fix("peak_reserve.top", tops[-1])
        for layer in range(1, self.layers):
            bounds.limit(f"peak_reserve.short{layer}", high=tops[layer] - tops[layer - 1])

    def price(self, problem: Problem, costs: Costs) -> None:
        per_stored = problem.duration_h * problem.step_s / HOUR_S / costs.kwh_worth
        for layer, (_, price) in enumerate(problem.peak_reserve):
            costs.penalties.add(price * per_stored, f"peak_reserve.short{layer}")

    def in_low_case(self) -> None:
        return None
