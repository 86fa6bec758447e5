"""A store that is outside its SoC window: one that starts there, or that is drained.

It still discharges only down to `min_soc` and charges only up to `max_soc`. So it is never driven
further out, nor out again once it is inside.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE, Review
from hessmpc_optimization.model.store import StoreRule, store_label, store_reach, stored_at

DEPTH_TIE = 0.01
"""Keeps the distance from the window at its true value, so that it clashes with no power."""


@dataclass(frozen=True)
class OutsideWindow(StoreRule):
    """It still discharges only down to `min_soc`, and charges only up to `max_soc`."""

    bounds_search = True
    below: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        found = []
        for name, (store, soc) in problem.stores.items():
            if soc is None:
                continue
            low = name in problem.drains_kw or soc < store.min_soc - 10 * TOLERANCE
            if low and store.bus_discharge_limit_kw:
                found.append(cls(f"{name}_below", name, below=True))
            if soc > store.max_soc + 10 * TOLERANCE and store.bus_charge_limit_kw:
                found.append(cls(f"{name}_above", name, below=False))
        return found

    def build(self, equations: Equations) -> None:
        equations.data("edge")
        equations.variables("beyond")
        equations.rows(self.distance, self.not_outward)

    def distance(self, site: Site, step: int) -> Expr:
        """Measures how far the step ends outside the window."""
        own, stored = site.component(self.name), site.component(self.store).stored[step]
        return own.beyond[step] >= (own.edge[step] - stored) * (1 if self.below else -1)

    def not_outward(self, site: Site, step: int) -> Expr:
        """A step that ends outside the window has no power that leads further out."""
        store = site.component(self.store)
        outward_kw = store.discharge_kw if self.below else store.charge_kw
        return outward_kw[step] * site.component(self.name).beyond[step] == 0

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        store = problem.stores[self.store].device
        edge = stored_at(problem, self.store, store.min_soc if self.below else store.max_soc)
        reach = store_reach(problem, self.store, tighten=False)
        bounds.fix(f"{self.name}.edge", edge)
        furthest = reach.floor if self.below else reach.ceiling
        bounds.limit(f"{self.name}.beyond", high=abs(furthest - edge))

    def price(self, problem: Problem, costs: Costs) -> None:
        costs.ties.add(DEPTH_TIE, f"{self.name}.beyond")

    def check(self, problem: Problem, review: Review) -> None:
        store, socs = problem.stores[self.store].device, review.socs[self.store][1:]
        beyond = store.min_soc - socs if self.below else socs - store.max_soc
        outward_kw = review.powers[f"{self.store}_kw"] * (1 if self.below else -1)
        what = f"{store_label(problem, self.store)}'s power outside its window"
        review.require(what, outward_kw * (beyond > 10 * TOLERANCE), high=0.0)
