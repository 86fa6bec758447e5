"""What leaves a store other than through the site: its standby loss, and its draw.

Its energy also falls by that power times the step, until it is 0. It is held at `min_soc`, from the
grid if need be. Where that is not allowed it sinks, with the warning `min_soc_missed`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.messages.answer import PlanWarning
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE, Rank, Ranks, Review
from hessmpc_optimization.model.store import StoreRule, store_label, stored_at, window
from hessmpc_plant.units import HOUR_S


@dataclass(frozen=True)
class Drain(StoreRule):
    """It is drawn from the cells at all times, and stops only when they are empty."""

    can_empty: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(f"{name}_drain", name, window(problem, name)[0] == 0)
            for name in problem.drains_kw
            if problem.stores[name].soc is not None
        ]

    def build(self, equations: Equations) -> None:
        equations.data("drawn")
        rows = f"{self.store}.energy"
        equations.add_to(rows, lambda site, step: -site.component(self.name).drawn[step])
        if self.can_empty:
            equations.data("empty")
            equations.variables("unfed", "content")
            equations.add_to(rows, lambda site, step: site.component(self.name).unfed[step])
            equations.rows(self.above_empty, self.fed_unless_empty)

    def above_empty(self, site: Site, step: int) -> Expr:
        """Measures the energy in the cells."""
        own = site.component(self.name)
        return own.content[step] == site.component(self.store).stored[step] - own.empty[step]

    def fed_unless_empty(self, site: Site, step: int) -> Expr:
        """The drain goes unfed only in a step that ends with empty cells."""
        own = site.component(self.name)
        return own.unfed[step] * own.content[step] == 0

    def slacks(self) -> Mapping[str, Rank]:
        return {f"{self.name}.unfed": Ranks.OTHER_GOAL} if self.can_empty else {}

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        drawn = problem.drains_kw[self.store] * problem.duration_h * (HOUR_S / problem.step_s)
        bounds.fix(f"{self.name}.drawn", drawn)
        if self.can_empty:
            empty, full = (stored_at(problem, self.store, soc) for soc in (0.0, 1.0))
            bounds.fix(f"{self.name}.empty", empty)
            bounds.limit(f"{self.name}.unfed", high=drawn)
            bounds.limit(f"{self.name}.content", high=full - empty)

    def check(self, problem: Problem, review: Review) -> None:
        store, socs = problem.stores[self.store].device, review.socs[self.store]
        if self.store not in problem.devices or socs.min() > 10 * TOLERANCE:
            return
        hours, power_kw = problem.duration_h, review.powers[f"{self.store}_kw"]
        fed_kw = -np.minimum(power_kw, 0.0) * store.stored_per_charged
        left_kwh = (
            socs[:-1] * store.capacity_kwh
            + (fed_kw + store.standby_kw - problem.drains_kw[self.store]) * hours
        )
        if (unmet := left_kwh < -100 * TOLERANCE * store.capacity_kwh).any():
            what = store_label(problem, self.store)
            message = f"T{what[1:]} is too empty for its draw, first at {review.step(unmet)}."
            review.warnings.append(PlanWarning(code="draw_unmet", message=message))
