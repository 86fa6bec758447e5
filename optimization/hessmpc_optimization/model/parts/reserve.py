"""The energy and the room that the upper layer keeps in the battery for assist.

With `pv_low_kw` and assist, the upper layer keeps `battery_reserve_kwh` above the battery's floor,
in and just before the slots whose sun is in doubt. With `pv_high_kw` it keeps as much room below
the ceiling. Each is at most half of the window. A kWh that is lacking costs 4 kWh for each hour,
and gives no warning.
"""

from collections.abc import Sequence
from typing import Self

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Value
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.store import store_reach, stored_at
from hessmpc_plant.units import HOUR_S

PRICE_PER_H = 4.0
"""In kWh for each kWh that is lacking for an hour."""


class Reserve(Part):
    """A lack has a price, and gives no warning."""

    order = 44

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [] if problem.reserve_kwh is None and problem.headroom_kwh is None else [cls()]

    def build(self, equations: Equations) -> None:
        equations.data("least", "most")
        equations.variables("short", "excess")
        equations.rows(self.keep_energy, self.keep_room)

    def keep_energy(self, site: Site, step: int) -> Expr:
        """Energy is kept back for assist, or the shortfall is paid for."""
        return site.battery.stored[step] + site.reserve.short[step] >= site.reserve.least[step]

    def keep_room(self, site: Site, step: int) -> Expr:
        """Room is kept for assist, or the excess is paid for."""
        return site.battery.stored[step] - site.reserve.excess[step] <= site.reserve.most[step]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        battery, per_kwh = problem.plant.battery, HOUR_S / problem.step_s
        reach = store_reach(problem, "battery", bounds.tighten)
        least: Value = reach.floor
        most: Value = reach.ceiling
        if problem.reserve_kwh is not None:
            least = stored_at(problem, "battery", battery.min_soc) + problem.reserve_kwh * per_kwh
        if problem.headroom_kwh is not None:
            most = stored_at(problem, "battery", battery.max_soc) - problem.headroom_kwh * per_kwh
        bounds.fix("reserve.least", least)
        bounds.fix("reserve.most", most)

    def price(self, problem: Problem, costs: Costs) -> None:
        step_h = problem.step_s / HOUR_S
        costs.penalties.add(PRICE_PER_H * step_h * step_h, "reserve.short", "reserve.excess")

    def in_low_case(self) -> None:
        return None
