"""The parts that make sizes into variables. They join a site whose equipment is at its largest.

They lie outside `model/parts`, so that no plan ever meets them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part
from hessmpc_optimization.model.problem import Problem
from hessmpc_plant.units import HOUR_S, Array


class Sizes(NamedTuple):
    """A number for each size, such as the size itself or its price."""

    battery_kwh: float = 0.0
    battery_kw: float = 0.0
    pv_kw: float = 0.0
    generator_kw: float = 0.0


class SizeVariables(Part):
    """Each size, and the energy that the battery keeps back for outages."""

    name = "size"

    def build(self, equations: Equations) -> None:
        for name in (*Sizes._fields, "reserve_kwh"):
            equations.scalar(name)


@dataclass(frozen=True, eq=False)
class SizedBattery(Part):
    """`battery.stored` counts from the lowest floor plus the reserve, and ends as it began."""

    name = "sized_battery"
    problem: Problem
    floors: Array
    """The lowest SoC allowed in each step."""
    hours: tuple[float, float] | None
    """How long its capacity lasts at its rating, at least and at most."""

    def build(self, equations: Equations) -> None:
        first = equations.site.battery.energy[0]
        left, right = first.expr.args
        first.set_value(left == right + equations.site.battery.stored[equations.steps[-1]])
        equations.rows(self.within_rating, self.below_ceiling)
        raised = np.flatnonzero(self.floors > self._lowest_soc).tolist()
        equations.rows(self.above_floor, over=raised)
        if self.hours:
            equations.rows(self.lasts_long_enough, self.empties_soon_enough, over=[0])

    def within_rating(self, site: Site, step: int) -> Expr:
        """One row serves both ways, as the battery never charges and discharges at once."""
        own, efficiency = site.battery, self.problem.plant.battery.converter_efficiency
        cells_kw = efficiency * own.charge_kw[step] + 1 / efficiency * own.discharge_kw[step]
        return cells_kw - site.size.battery_kw <= 0

    def below_ceiling(self, site: Site, step: int) -> Expr:
        return self._above(site, step, self.problem.plant.battery.max_soc) <= 0

    def above_floor(self, site: Site, step: int) -> Expr:
        return self._above(site, step, self.floors.item(step)) >= 0

    def lasts_long_enough(self, site: Site, _: int) -> Expr:
        assert self.hours
        return site.size.battery_kwh >= self.hours[0] * site.size.battery_kw

    def empties_soon_enough(self, site: Site, _: int) -> Expr:
        assert self.hours
        return site.size.battery_kwh <= self.hours[1] * site.size.battery_kw

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        bounds.limit("battery.stored", low=0.0)

    @cached_property
    def _lowest_soc(self) -> float:
        return float(self.floors.min())

    def _above(self, site: Site, step: int, soc: float) -> Expr:
        """The kWh by which the battery is above `soc`."""
        share, size = self._lowest_soc - soc, site.size
        stored_kwh = self.problem.step_s / HOUR_S * site.battery.stored[step]
        return stored_kwh + size.reserve_kwh + share * size.battery_kwh


@dataclass(frozen=True, eq=False)
class SizedPv(Part):
    """The PV of the part `side` supplies at most its rating times `per_kw`."""

    name: str
    side: str
    per_kw: Array

    def build(self, equations: Equations) -> None:
        equations.rows(self.within_sun, over=np.flatnonzero(self.per_kw).tolist())

    def within_sun(self, site: Site, step: int) -> Expr:
        supply_kw = site.component(self.side).supply_kw[step]
        return supply_kw - self.per_kw.item(step) * site.size.pv_kw <= 0


@dataclass(frozen=True)
class SizedGenerator(Part):
    """`on` may be a fraction, and is then the share of the largest generator that runs."""

    name = "sized_generator"
    generator: str
    largest_kw: float

    def build(self, equations: Equations) -> None:
        equations.rows(self.within_rating)

    def within_rating(self, site: Site, step: int) -> Expr:
        running_kw = self.largest_kw * site.component(self.generator).on[step]
        return running_kw - site.size.generator_kw <= 0


class Survivor(NamedTuple):
    """Sizes that just carry the outage, if the battery keeps `reserve_kwh` back."""

    sizes: Sizes
    reserve_kwh: float


@dataclass(frozen=True, eq=False)
class Survival(Part):
    """The sizes and the reserve are at least some mix of those that carry the outage.

    The weights of the mix add up to `required`, which is 1, or 0 to lift the condition.
    """

    name = "survival"
    survivors: Sequence[Survivor]

    def build(self, equations: Equations) -> None:
        equations.scalar("required")
        equations.variables("weight", over=range(len(self.survivors)))
        equations.rows(self.is_a_mix, self.keeps_the_reserve, over=[0])
        equations.rows(self.large_enough, over=Sizes._fields)

    def is_a_mix(self, site: Site, _: int) -> Expr:
        return self._mix(site, [1.0] * len(self.survivors)) == site.survival.required

    def keeps_the_reserve(self, site: Site, _: int) -> Expr:
        reserves_kwh = [each.reserve_kwh for each in self.survivors]
        return site.size.reserve_kwh >= self._mix(site, reserves_kwh)

    def large_enough(self, site: Site, name: str) -> Expr:
        sizes = [getattr(each.sizes, name) for each in self.survivors]
        return site.size.component(name) >= self._mix(site, sizes)

    def _mix(self, site: Site, values: Sequence[float]) -> Expr:
        return sum(value * site.survival.weight[n] for n, value in enumerate(values))
