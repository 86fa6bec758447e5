"""The battery. Its schedule, slots, reserve and final SoC are parts of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations
from hessmpc_optimization.model.layout import Solution, Value
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch
from hessmpc_optimization.model.store import StorePart, store_reach
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import Array


@dataclass(frozen=True)
class Battery(StorePart):
    """A store. Where another layer has scheduled it, that layer has counted its wear and losses."""

    order = 40
    fixed: bool
    """It has no variables: the part `schedule` injects its power."""
    low_case: bool = False

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        store = problem.plant.battery
        return [cls(store.stored_per_charged, store.delivered_per_drawn, setting.battery_fixed)]

    @staticmethod
    def step_limits(plant: Plant, rules: Mapping[str, Array]) -> Mapping[str, Value]:
        """Its permissions and its floor. What standby drains below `min_soc` is put back."""
        battery = plant.battery
        limits: dict[str, Value] = {}
        if not battery.present:
            return limits
        if not battery.charge_from_grid:
            limits["charge_from_grid"] = 0.0
        if not battery.discharge_to_grid:
            limits["discharge_to_grid"] = 0.0
        if battery.standby_kw or "min_battery_soc" in rules:
            held_soc = battery.min_soc if battery.standby_kw else 0.0
            limits["min_battery_soc"] = np.maximum(rules.get("min_battery_soc", 0.0), held_soc)
        return limits

    def build(self, equations: Equations) -> None:
        if not self.fixed:
            super().build(equations)

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        if self.fixed:
            return
        bounds.limit("battery.charge_kw", high=bounds.limits.get("max_charge_kw"))
        bounds.limit("battery.discharge_kw", high=bounds.limits.get("max_discharge_kw"))
        if self.low_case and problem.schedule_kw is not None:
            self._bound_to_assist(problem, bounds, problem.schedule_kw)
        else:
            super().bound(problem, bounds)

    def _bound_to_assist(self, problem: Problem, bounds: Bounds, schedule_kw: Array) -> None:
        """In the low case only assist may differ from the schedule, whatever else gives way."""
        reach = store_reach(problem, self.name, bounds.tighten)
        most_kw = schedule_kw + problem.options.battery_assist_kw
        bounds.limit("battery.discharge_kw", high=np.clip(most_kw, 0.0, reach.discharge_kw))
        # A charging schedule that assist cannot undo is a load; the battery's room is no concern.
        limit_kw = np.minimum(reach.charge_kw, bounds.limits.get("max_charge_kw", np.inf))
        bounds.fix("battery.charge_kw", np.clip(-most_kw, 0.0, limit_kw))
        bounds.limit("battery.stored", low=reach.floor)

    def price(self, problem: Problem, costs: Costs) -> None:
        if problem.schedule_kw is None:
            super().price(problem, costs)

    def in_low_case(self) -> Part:
        return replace(self, low_case=True)

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        return {} if self.fixed else super().powers(problem, solution)

    def stated_cost(self, problem: Problem, power_kw: Array) -> float:
        return super().stated_cost(problem, power_kw) if problem.schedule_kw is None else 0.0
