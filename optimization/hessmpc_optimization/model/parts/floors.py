"""A floor under a store's state of charge that changes by the step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.messages.answer import PlanWarning
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Value
from hessmpc_optimization.model.part import Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE, Rank, Ranks, Review
from hessmpc_optimization.model.store import StoreRule, store_label, stored_at


@dataclass(frozen=True)
class StepFloor(StoreRule):
    """A floor at each step's end, approached as closely as possible.

    A scheduled battery leaves its schedule for it, as it would in tracking.
    """

    rank: Rank | None
    """None while the floor may not give way."""

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        found = []
        for name, (store, soc) in problem.stores.items():
            asked = name in problem.devices and problem.devices[name].terms.min_soc is not None
            asked |= name == "battery" and "min_battery_soc" in problem.rules
            if (asked or name in problem.drains_kw) and store.present and soc is not None:
                rank: Rank | None = Ranks.GOAL if name == "battery" else Ranks.OTHER_GOAL
                if name == "battery" and problem.schedule_kw is not None:
                    rank = Ranks.FLOOR_UNDER_SCHEDULE if setting.relax is Relax.ALL else None
                found.append(cls(f"{name}_floor", name, rank))
        return found

    def build(self, equations: Equations) -> None:
        equations.data("least")
        equations.variables("short")
        equations.rows(self.reach_floor)

    def reach_floor(self, site: Site, step: int) -> Expr:
        """Each step ends at or above its floor, less a shortfall that is minimised first."""
        own = site.component(self.name)
        return site.component(self.store).stored[step] + own.short[step] >= own.least[step]

    def slacks(self) -> Mapping[str, Rank]:
        return {} if self.rank is None else {f"{self.name}.short": self.rank}

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        socs = bounds.limits["min_battery_soc"] if self.store == "battery" else self._socs(problem)
        least = stored_at(problem, self.store, np.broadcast_to(socs, problem.steps))
        bounds.fix(f"{self.name}.least", least)
        if self.rank is None:
            bounds.limit(f"{self.name}.short", high=0.0)

    def check(self, problem: Problem, review: Review) -> None:
        """The battery's floor is a step limit, and is checked with those."""
        missed = review.socs[self.store][1:] < self._socs(problem) - 10 * TOLERANCE
        if self.store != "battery" and missed.any():
            what = store_label(problem, self.store)
            message = f"T{what[1:]} is below its floor, first at {review.step(missed)}."
            review.warnings.append(PlanWarning(code="min_soc_missed", message=message))

    def _socs(self, problem: Problem) -> Value:
        store, own = problem.stores[self.store].device, problem.devices.get(self.store)
        held = store.min_soc if self.store in problem.drains_kw else 0.0
        return held if own is None else np.maximum(own.inputs["min_soc"], held)
