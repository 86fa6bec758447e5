"""A floor for the battery at the horizon's end."""

from collections.abc import Mapping, Sequence
from typing import Self

from hessmpc_optimization.messages.answer import PlanWarning
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE, Rank, Ranks, Review
from hessmpc_optimization.model.store import stored_at


class FinalSoc(Part):
    """It is approached as closely as the load and the grid's rules allow."""

    order = 45

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [] if problem.final_soc is None else [cls()]

    def build(self, equations: Equations) -> None:
        last = equations.steps[-1:]
        equations.data("target", over=last)
        equations.variables("short", over=last)
        equations.rows(self.reach_target, over=last)

    def reach_target(self, site: Site, step: int) -> Expr:
        """The horizon ends at or above the target, less a shortfall that is minimised first."""
        own = site.final_soc
        return site.battery.stored[step] + own.short[step] >= own.target[step]

    def slacks(self) -> Mapping[str, Rank]:
        return {"final_soc.short": Ranks.FINAL_SOC}

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        assert problem.final_soc is not None
        bounds.fix("final_soc.target", stored_at(problem, "battery", problem.final_soc))

    def in_low_case(self) -> None:
        return None

    def check(self, problem: Problem, review: Review) -> None:
        target, socs = problem.final_soc, review.socs.get("battery")
        if target is not None and socs is not None and socs[-1] < target - 10 * TOLERANCE:
            message = f"The battery ends at {socs[-1]:.4f}, short of {target:.4f}."
            review.warnings.append(PlanWarning(code="final_soc_missed", message=message))
