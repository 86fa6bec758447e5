"""The battery's schedule, which the upper layer hands to the lower.

Assist costs more than the supercapacitor, so the battery leaves its schedule only for what that
cannot do. A kWh above the schedule costs (`refill` + 1) / delivered, with the `refill` of `band.py`
and the supercapacitor's efficiency, and one below it costs 1.5. Both cost up to 0.1 % more early in
the horizon.

Beyond assist, the schedule is first cut toward zero. It is reversed or exceeded only to serve load,
or to keep a grid limit or `min_battery_soc`. Where the lower horizon outlasts the upper, the
battery is idle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE, Dispatch, Rank, Ranks, Review
from hessmpc_optimization.model.store import refill_kwh, store_kw, window
from hessmpc_plant.devices.storage import soc_path

ASSIST_DOWN_PRICE = 1.5
"""In kWh for each kWh below the schedule."""

LATE_DISCOUNT = 0.001
"""Assist costs this share more at the start than at the end, as only the start is applied."""

_ASSIST = ("assist_up_kw", "assist_down_kw")
_CUT = ("cut_up_kw", "cut_down_kw")
_BEYOND = ("beyond_up_kw", "beyond_down_kw")


@dataclass(frozen=True)
class Schedule(Part):
    """The battery may leave it by the assist, and further only when nothing else is left."""

    order = 41
    battery_fixed: bool
    gives_way: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        if problem.schedule_kw is None:
            return []
        return [cls(setting.battery_fixed, setting.relax is Relax.ALL)]

    def build(self, equations: Equations) -> None:
        equations.data("battery_kw")
        if self.battery_fixed:
            equations.inject(lambda site, step: site.schedule.battery_kw[step])
        else:
            equations.variables(*_ASSIST, *(_CUT + _BEYOND if self.gives_way else ()))
            equations.rows(self.follow)

    def follow(self, site: Site, step: int) -> Expr:
        """The battery is on its schedule (34a), but for assist, a cut toward zero, and more."""
        own = site.schedule
        off_kw = own.assist_up_kw[step] - own.assist_down_kw[step]
        if self.gives_way:
            off_kw += own.cut_up_kw[step] - own.cut_down_kw[step]
            off_kw += own.beyond_up_kw[step] - own.beyond_down_kw[step]
        return store_kw(site.battery, step) == own.battery_kw[step] + off_kw

    def slacks(self) -> Mapping[str, Rank]:
        if not self.gives_way:
            return {}
        cut = {f"schedule.{name}": Ranks.SCHEDULE_CUT for name in _CUT}
        return cut | {f"schedule.{name}": Ranks.SCHEDULE_EXCEEDED for name in _BEYOND}

    def can_be_kept(self, problem: Problem) -> bool:
        """A battery with no variables has no bounds, so its limits are checked here."""
        battery, schedule_kw = problem.plant.battery, problem.schedule_kw
        if schedule_kw is None or not self.battery_fixed:
            return True
        if not np.count_nonzero(schedule_kw):
            return True
        tolerance_kw = TOLERANCE * problem.scale_kw
        if schedule_kw.min() < -battery.bus_charge_limit_kw - tolerance_kw:
            return False
        if schedule_kw.max() > battery.bus_discharge_limit_kw + tolerance_kw:
            return False
        if problem.battery_soc is None:
            return True
        path = soc_path(battery, problem.battery_soc, schedule_kw, problem.duration_h)
        low, high = window(problem, "battery")
        return bool(low - TOLERANCE <= path.min() and path.max() <= high + TOLERANCE)

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        schedule_kw, assist_kw = problem.schedule_kw, problem.options.battery_assist_kw
        assert schedule_kw is not None
        bounds.fix("schedule.battery_kw", schedule_kw)
        if self.battery_fixed:
            return
        for name in _ASSIST:
            bounds.limit(f"schedule.{name}", high=assist_kw)
        if self.gives_way:
            bounds.limit("schedule.cut_up_kw", high=np.maximum(-schedule_kw - assist_kw, 0.0))
            bounds.limit("schedule.cut_down_kw", high=np.maximum(schedule_kw - assist_kw, 0.0))
        elif bounds.tighten:
            for name, wanted_kw in (("charge_kw", -schedule_kw), ("discharge_kw", schedule_kw)):
                bounds.limit(f"battery.{name}", high=np.maximum(wanted_kw + assist_kw, 0.0))
                bounds.implied_low[f"battery.{name}"] = np.maximum(wanted_kw - assist_kw, 0.0)

    def price(self, problem: Problem, costs: Costs) -> None:
        """Assist costs more than the same energy from the supercapacitor, which so goes first."""
        if not self.battery_fixed:
            hours = problem.duration_h * (1 + LATE_DISCOUNT * problem.share_left)
            up_price = (refill_kwh(problem) + 1) / problem.plant.supercap.delivered_per_drawn
            costs.penalties.add(up_price * hours, "schedule.assist_up_kw")
            costs.penalties.add(ASSIST_DOWN_PRICE * hours, "schedule.assist_down_kw")

    def in_low_case(self) -> Part | None:
        return self if self.battery_fixed else None

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        """Where the battery follows its schedule, it does so to the last digit."""
        schedule_kw = solution["schedule.battery_kw"]
        if not problem.plant.battery.present:
            return {"battery_kw": np.zeros(problem.steps)}
        if self.battery_fixed:
            return {"battery_kw": schedule_kw}
        battery_kw = solution["battery.discharge_kw"] - solution["battery.charge_kw"]
        on_schedule = np.abs(battery_kw - schedule_kw) < solution.zero_kw / 100
        return {"battery_kw": np.where(on_schedule, schedule_kw, battery_kw)}

    def check(self, problem: Problem, review: Review) -> None:
        assert problem.schedule_kw is not None
        off_kw = np.abs(review.powers["battery_kw"] - problem.schedule_kw)
        excess_kw = off_kw - problem.options.battery_assist_kw
        what = "The battery leaves its schedule"
        review.concede(Ranks.SCHEDULE_CUT, "battery_overridden", what, excess_kw)
