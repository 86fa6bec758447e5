"""Unified MPC: the battery keeps its power over each slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.store import store_kw


@dataclass(frozen=True)
class Slots(Part):
    """Within a slot, battery power stays within `ramp_kw` of its value at the slot's start."""

    order = 43
    ramp_kw: float

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        if problem.same_slot is None or problem.schedule_kw is not None:
            return []
        return [cls(problem.options.battery_ramp_kw)]

    def build(self, equations: Equations) -> None:
        if self.ramp_kw:
            equations.variables("level_kw", signed=True)
            equations.rows(self.same_level, over=equations.steps[1:])
            equations.rows(self.level_at_start, self.near_level)
        else:
            equations.rows(self.same_charge, self.same_discharge, over=equations.steps[1:])

    def same_charge(self, site: Site, step: int) -> Expr:
        """Charging is constant within a slot (30g with limits of zero)."""
        return site.battery.charge_kw[step] == site.battery.charge_kw[step - 1]

    def same_discharge(self, site: Site, step: int) -> Expr:
        """Discharging is constant within a slot (30f with limits of zero)."""
        return site.battery.discharge_kw[step] == site.battery.discharge_kw[step - 1]

    def same_level(self, site: Site, step: int) -> Expr:
        """A slot has one level."""
        return site.slots.level_kw[step] == site.slots.level_kw[step - 1]

    def level_at_start(self, site: Site, step: int) -> Expr:
        """That level is the power in the slot's first step."""
        return site.slots.level_kw[step] == store_kw(site.battery, step)

    def near_level(self, site: Site, step: int) -> Expr:
        """Power stays near the slot's level (30f, 30g)."""
        return -self.ramp_kw, store_kw(site.battery, step) - site.slots.level_kw[step], self.ramp_kw

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        assert problem.same_slot is not None
        if self.ramp_kw:
            bounds.only_at("slots.same_level", problem.same_slot)
            bounds.only_at("slots.level_at_start", ~problem.same_slot)
            powers = ("battery.charge_kw", "battery.discharge_kw")
            swing_kw = sum(float(bounds.highest(name).max()) for name in powers)
            bounds.limit("slots.level_kw", -swing_kw, swing_kw)
        else:
            bounds.only_at("slots.same_charge", problem.same_slot)
            bounds.only_at("slots.same_discharge", problem.same_slot)

    def in_low_case(self) -> None:
        return None
