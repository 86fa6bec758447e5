"""Demand charges over many months, with their windows, tiers, contracts and ratchets.

The model's steps may be longer than the intervals over which demand is measured. The battery is
then taken to follow the load within a step, so a peak is at least each step's mean import, and at
least each interval's load less what the equipment can give at its rating.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Indices
from hessmpc_optimization.model.part import Part
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.sizing.calendar import MonthSteps, convex_rises, months_of
from hessmpc_plant.investment.powers import SitePowers
from hessmpc_plant.tariff.schedule import Schedule
from hessmpc_plant.units import DAY_S, Array

MONTH_DAYS = 365 / 12
Key = tuple[int, int]
"""The numbers of a demand charge and of a month."""


class _Window(NamedTuple):
    """One charge in one month, in the data's own steps."""

    steps: Indices
    firsts: Indices
    """The places in `steps` at which an interval begins."""
    days: float
    """The days of that month that the data cover."""

    def means(self, values: Array) -> Array:
        counts = np.diff(self.firsts, append=len(self.steps))
        return np.asarray(np.add.reduceat(values[self.steps], self.firsts) / counts)


@dataclass(frozen=True, eq=False)
class Peaks(Part):
    """A month counts by its days in the data, so that a year has twelve of them."""

    name = "peaks"
    problem: Problem
    schedule: Schedule
    fine: SitePowers
    """In the data's own steps, with the PV of a rating of 1 kW."""
    usual_kw: Array
    """The import in those steps if nothing is bought."""
    most_kw: Array
    """The most that can be imported in them."""

    def build(self, equations: Equations) -> None:
        windows = self._windows
        equations.variables("measured_kw", "billed_kw", over=windows)
        equations.variables("beyond_kw", over=self._tiers)
        equations.rows(self.above_import, over=self._intervals)
        equations.rows(self.above_bare_load, over=self._bare_loads)
        equations.rows(self.above_measured, self.above_contract, over=windows)
        equations.rows(self.above_ratchet, over=list(self._ratchets()))
        equations.rows(self.beyond_tier, over=self._tiers)

    def above_import(self, site: Site, charge: int, month: int, first: int) -> Expr:
        """No interval's mean import is above the peak."""
        steps = self._intervals[charge, month, first]
        summed_kw = sum(site.grid.import_kw[step] for step in steps)
        return summed_kw - len(steps) * site.peaks.measured_kw[charge, month] <= 0

    def above_bare_load(self, site: Site, charge: int, month: int, number: int) -> Expr:
        """Nor is what is left of a short interval's load with all equipment at its rating."""
        load_kw, per_pv_kw, per_battery_kw = self._bare_loads[charge, month, number]
        size = site.size
        given_kw = per_pv_kw * size.pv_kw + per_battery_kw * size.battery_kw + size.generator_kw
        return site.peaks.measured_kw[charge, month] + given_kw >= load_kw

    def above_measured(self, site: Site, *key: int) -> Expr:
        return site.peaks.billed_kw[key] >= site.peaks.measured_kw[key]

    def above_contract(self, site: Site, charge: int, month: int) -> Expr:
        return (
            site.peaks.billed_kw[charge, month] >= self.schedule.tariff.demand[charge].contract_kw
        )

    def above_ratchet(self, site: Site, charge: int, month: int, earlier: int) -> Expr:
        """A share of an earlier month's peak is billed again."""
        earlier_kw = site.peaks.measured_kw[self.schedule.ratchet_basis[charge], earlier]
        share = self.schedule.tariff.demand[charge].ratchet
        return site.peaks.billed_kw[charge, month] >= share * earlier_kw

    def beyond_tier(self, site: Site, charge: int, month: int, tier: int) -> Expr:
        from_kw = self.schedule.tariff.demand[charge].blocks[tier][0]
        own = site.peaks
        return own.beyond_kw[charge, month, tier] >= own.billed_kw[charge, month] - from_kw

    def price(self, problem: Problem, costs: Costs) -> None:
        for place, price in enumerate(self._tiers.values()):
            costs.stated.add_at(place, price, "peaks.beyond_kw")

    @cached_property
    def _months(self) -> list[MonthSteps]:
        return months_of(self.schedule, self.fine)

    @cached_property
    def _windows(self) -> dict[Key, _Window]:
        found = {}
        for number, own in enumerate(self._months):
            for place, charge in enumerate(self.schedule.tariff.demand):
                if (inside := own.in_demand[place]).any():
                    since_s = own.starts_s[inside] - own.month.start_s * (charge.clock == "site")
                    firsts = np.flatnonzero(np.diff(since_s // charge.interval_s, prepend=-1))
                    days = len(own.steps) * self.fine.step_s / DAY_S
                    found[place, number] = _Window(own.steps[inside], firsts, days)
        return found

    @cached_property
    def _intervals(self) -> dict[tuple[int, int, int], range]:
        """The model's steps that each interval reaches into."""
        found, width = {}, self.problem.step_s // self.fine.step_s
        for key, window in self._windows.items():
            steps = window.steps // width
            lasts = np.append(window.firsts[1:], len(steps)) - 1
            for first, last in zip(
                steps[window.firsts].tolist(), steps[lasts].tolist(), strict=True
            ):
                found[*key, first] = range(first, last + 1)
        return found

    @cached_property
    def _bare_loads(self) -> dict[tuple[int, int, int], tuple[float, float, float]]:
        """At the meter: an interval's load, and what a kW of PV and of battery take off it."""
        found: dict[tuple[int, int, int], tuple[float, float, float]] = {}
        fine, plant = self.fine, self.problem.plant
        inward = plant.grid.inverter_efficiency
        for key, window in self._windows.items():
            interval_s = self.schedule.tariff.demand[key[0]].interval_s
            if max(interval_s, fine.step_s) >= self.problem.step_s:
                continue
            rows = []
            for factor in {inward, 1 / inward}:  # The inverter may work either way.
                load_kw = np.minimum(fine.meter_load_kw + factor * fine.load_kw, self.most_kw)
                loads_kw = window.means(load_kw)
                suns = window.means(fine.meter_pv_kw + factor * fine.pv_kw)
                per_battery_kw = factor * plant.battery.converter_efficiency
                # An interval cannot set the peak if another has more load and less sun.
                order = np.argsort(-loads_kw)
                darkest = np.minimum.accumulate(np.append(np.inf, suns[order]))
                counted = order[suns[order] < darkest[:-1]]
                rows += [(loads_kw.item(n), suns.item(n), per_battery_kw) for n in counted]
            found |= {(*key, number): row for number, row in enumerate(rows)}
        return found

    @cached_property
    def _tiers(self) -> dict[tuple[int, int, int], float]:
        """The price of each kW beyond the start of each tier, on top of the lower tiers'."""
        tariff, found = self.schedule.tariff, {}
        for key, window in self._windows.items():
            charge = tariff.demand[key[0]]
            times = window.days / (1 if charge.price_period == "day" else MONTH_DAYS)
            limits_kw, prices = zip(*charge.blocks, strict=True)
            rises = convex_rises(limits_kw, prices, window.means(self.usual_kw).max())
            for tier, rise in enumerate(rises):
                found[*key, tier] = max(rise, 0.0) * times * (1 + tariff.tax)
        return found

    def _ratchets(self) -> Iterator[tuple[int, int, int]]:
        for number, month in self._windows:
            charge, basis = self.schedule.tariff.demand[number], self.schedule.ratchet_basis[number]
            for earlier in range(max(month - charge.ratchet_months, 0), month):
                name = self._months[earlier].month.number
                counts = charge.ratchet_from is None or name in charge.ratchet_from
                if charge.ratchet and counts and (basis, earlier) in self._windows:
                    yield number, month, earlier
