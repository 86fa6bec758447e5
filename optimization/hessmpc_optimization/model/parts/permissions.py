"""A store that may not charge from the grid, or may not discharge to it.

The first means charge * import = 0, and the second discharge * export = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Review
from hessmpc_optimization.model.store import StoreRule, store_label


@dataclass(frozen=True)
class Permission(StoreRule):
    """The store never charges while the meter imports, or never discharges while it exports."""

    order = 200
    bounds_search = True
    charging: bool
    helpers: tuple[tuple[str, float], ...]
    """Variables by which the store's power can exceed the site's own surplus or deficit."""

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(f"{name}_{key}", name, charging, _helpers(problem, setting, name, charging))
            for name, (store, _) in problem.stores.items()
            if not (store.charge_from_grid and store.discharge_to_grid) and store.present
            for key, charging in (("charge_from_grid", True), ("discharge_to_grid", False))
            if not getattr(store, key)
        ]

    def build(self, equations: Equations) -> None:
        equations.data("room_kw")
        equations.rows(self.apart, self.within_room)

    def apart(self, site: Site, step: int) -> Expr:
        """The rule itself."""
        grid_kw = site.grid.import_kw if self.charging else site.grid.export_kw
        return self._power_kw(site)[step] * grid_kw[step] == 0

    def within_room(self, site: Site, step: int) -> Expr:
        """It follows from `apart` and the balance, and nearly always spares the search."""
        helped_kw = sum(weight * site.find_component(name)[step] for name, weight in self.helpers)
        return self._power_kw(site)[step] - helped_kw <= site.component(self.name).room_kw[step]

    def _power_kw(self, site: Site) -> Expr:
        store = site.component(self.store)
        return store.charge_kw if self.charging else store.discharge_kw

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        need_kw = problem.need_kw
        if (given_kw := problem.scheduled_kw.get("scheduled_kw")) is not None:
            need_kw = need_kw - (np.maximum if self.charging else np.minimum)(given_kw, 0)
        bounds.fix(f"{self.name}.room_kw", np.maximum(-need_kw if self.charging else need_kw, 0.0))
        if any(
            map(np.any, problem.meter_range_kw)
        ):  # The room is known only for devices on the bus.
            bounds.only_at(f"{self.name}.within_room", np.zeros(problem.steps, bool))

    def check(self, problem: Problem, review: Review) -> None:
        sign, powers = 1 if self.charging else -1, review.powers
        traded_kw = np.minimum(sign * powers["grid_kw"], -sign * powers[f"{self.store}_kw"])
        what = f"trade between {store_label(problem, self.store)} and the grid"
        review.require(what, traded_kw, high=0.0)


def _helpers(
    problem: Problem, setting: Setting, store: str, charging: bool
) -> tuple[tuple[str, float], ...]:
    """Stores and links help either way. Shed load feeds charging; curtailing allows discharge."""
    power = "discharge_kw" if charging else "charge_kw"
    terms = {f"{name}.{power}": 1.0 for name in problem.stores if name != store}
    terms |= {f"{bus}_link.{'received' if charging else 'sent'}_kw": 1.0 for bus in problem.buses}
    most_at_bus = 1 / problem.plant.grid.inverter_efficiency
    if charging and setting.relax is Relax.ALL:
        terms["demand.unserved_kw"] = 1.0
        if problem.meter:
            terms["meter_side.unserved_kw"] = most_at_bus
    if not charging:
        terms |= {"pv.available_kw": 1.0, "pv.supply_kw": -1.0}
        if problem.meter:
            terms |= {"meter_side.available_kw": most_at_bus, "meter_side.supply_kw": -most_at_bus}
    return tuple(terms.items())
