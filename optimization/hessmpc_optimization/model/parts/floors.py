"""Floors under a store's state of charge, beyond the bounds of its window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.answer import PlanWarning
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Value
from hessmpc_optimization.model.part import Relax, Setting
from hessmpc_optimization.model.review import TOLERANCE, Rank, Ranks, Review
from hessmpc_optimization.model.store import (
    StoreRule,
    store_label,
    store_reach,
    stored_at,
)
from hessmpc_optimization.problem import Problem

DEPTH_TIE = 0.01
"""Keeps the depth below the floor at its true value, so that it clashes with no discharge."""


@dataclass(frozen=True)
class NoDischargeBelow(StoreRule):
    """A store that starts below `min_soc`, or that standby drains, discharges only down to it."""

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(f"{name}_low", name)
            for name, (store, soc) in problem.stores.items()
            if soc is not None
            and (store.standby_kw or soc < store.min_soc - 10 * TOLERANCE)
            and store.bus_discharge_limit_kw
        ]

    def build(self, equations: Equations) -> None:
        equations.data("floor")
        equations.variables("below")
        equations.rows(self.depth, self.rests_below)

    def depth(self, site: Site, step: int) -> Expr:
        """Measures how far the step ends below the floor."""
        own = site.component(self.name)
        return site.component(self.store).stored[step] + own.below[step] >= own.floor[step]

    def rests_below(self, site: Site, step: int) -> Expr:
        """A step that ends below the floor has no discharge."""
        below = site.component(self.name).below[step]
        return site.component(self.store).discharge_kw[step] * below == 0

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        floor = stored_at(problem, self.store, problem.stores[self.store].device.min_soc)
        lowest = store_reach(problem, self.store, tighten=False).floor
        bounds.fix(f"{self.name}.floor", floor)
        bounds.limit(f"{self.name}.below", high=floor - lowest)

    def price(self, problem: Problem, costs: Costs) -> None:
        costs.ties.add(DEPTH_TIE, f"{self.name}.below")

    def check(self, problem: Problem, review: Review) -> None:
        socs, power_kw = review.socs[self.store][1:], review.powers[f"{self.store}_kw"]
        below = socs < problem.stores[self.store].device.min_soc - 10 * TOLERANCE
        what = f"{store_label(problem, self.store)}'s discharge below its floor"
        review.require(what, power_kw * below, high=0.0)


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
            other = problem.others.get(name)
            asked = other.min_soc is not None if other else False
            asked |= name == "battery" and "min_battery_soc" in problem.rules
            if (asked or store.standby_kw) and store.present and soc is not None:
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
        store, other = problem.stores[self.store].device, problem.others.get(self.store)
        held = store.min_soc if store.standby_kw else 0.0
        return held if other is None or other.min_soc is None else np.maximum(other.min_soc, held)
