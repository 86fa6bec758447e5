"""Import and export that cancel within each quarter hour or hour.

An interval's net energy is priced at the export price, and what it has of net import pays the rest
of the import price on top. Both are the means over the interval's steps. An interval in which
export earns more than import costs would not be convex, so it keeps the prices of its steps.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.parts.grid import FREE_EXPORT_TIE, meter_kw
from hessmpc_optimization.model.problem import Mask, Problem
from hessmpc_optimization.model.review import Review
from hessmpc_plant.units import HOUR_S, Array

NEEDLESS_TRADE_TIE = 0.5


class _Intervals(NamedTuple):
    """Each field has a value for each step."""

    begins: Mask
    netted: Mask
    more_for_import: Array
    """What turns the step's own price, which the grid's part has stated, into the interval's."""
    more_for_export: Array
    spread: Array
    """At an interval's last step, its import price less its export price. Otherwise 0."""
    before_kwh: Array
    """In the interval that has begun, its import less its export before the plan."""


class Netting(Part):
    """Energy counts in kW x steps, as stored energy does."""

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        length_s, _, so_far_kwh = problem.netting
        joins = length_s > problem.step_s or (length_s == problem.step_s and so_far_kwh)
        return [cls()] if joins and problem.import_price is not None else []

    def build(self, equations: Equations) -> None:
        equations.data("before")
        equations.variables("so_far", signed=True)
        equations.variables("bought")
        equations.rows(self.interval_begins, self.net_import)
        equations.rows(self.interval_goes_on, over=equations.steps[1:])

    def interval_begins(self, site: Site, step: int) -> Expr:
        """Sums an interval's import less its export, from its first step on."""
        return site.netting.so_far[step] == meter_kw(site, step)

    def interval_goes_on(self, site: Site, step: int) -> Expr:
        return site.netting.so_far[step] == site.netting.so_far[step - 1] + meter_kw(site, step)

    def net_import(self, site: Site, step: int) -> Expr:
        """Measures the import that the interval's export has not cancelled."""
        return site.netting.bought[step] >= site.netting.so_far[step] + site.netting.before[step]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        intervals = _intervals(problem)
        bounds.fix("netting.before", intervals.before_kwh * HOUR_S / problem.step_s)
        bounds.only_at("netting.interval_begins", intervals.begins)
        bounds.only_at("netting.interval_goes_on", ~intervals.begins)
        if (share := problem.duration_h.item(0) * HOUR_S / problem.step_s) < 1:
            for variable in ("grid.import_kw", "grid.export_kw"):
                bounds.scale("netting.interval_begins", 0, variable, share)

    def price(self, problem: Problem, costs: Costs) -> None:
        intervals, hours = _intervals(problem), problem.duration_h
        costs.stated.add(intervals.more_for_import * hours, "grid.import_kw")
        costs.stated.add(-intervals.more_for_export * hours, "grid.export_kw")
        costs.stated.add(intervals.spread * problem.step_s / HOUR_S, "netting.bought")
        # Import that is exported again costs nothing here, so no tie-break may reward it.
        tie = NEEDLESS_TRADE_TIE + FREE_EXPORT_TIE * (problem.export_price == 0)
        costs.ties.add(np.where(intervals.netted, tie, 0.0), "grid.import_kw")

    def in_low_case(self) -> None:
        return None

    def check(self, problem: Problem, review: Review) -> None:
        intervals, kwh = _intervals(problem), review.powers["grid_kw"] * problem.duration_h
        more = np.where(kwh > 0, intervals.more_for_import, intervals.more_for_export)
        net_kwh = intervals.before_kwh + _sums(kwh, intervals.begins)
        bought_kwh = np.maximum(net_kwh, 0.0) - np.maximum(intervals.before_kwh, 0.0)
        review.objective += float(more @ kwh + intervals.spread @ bought_kwh)


def _intervals(problem: Problem) -> _Intervals:
    """A step belongs to the interval in which it starts."""
    (length_s, start_s, so_far_kwh), hours = problem.netting, problem.duration_h
    assert problem.import_price is not None
    assert problem.export_price is not None
    number = (problem.starts_s - start_s) // length_s
    begins = np.append(True, number[1:] != number[:-1])
    buy, sell = (
        _sums(price * hours, begins) / _sums(hours, begins)
        for price in (problem.import_price, problem.export_price)
    )
    netted = buy >= sell
    return _Intervals(
        begins,
        netted,
        (sell - problem.import_price) * netted,
        (sell - problem.export_price) * netted,
        (buy - sell) * (netted & np.append(begins[1:], True)),
        so_far_kwh * (number == 0),
    )


def _sums(values: Array, begins: Mask) -> Array:
    """For each step, the sum over its interval."""
    return np.asarray(np.add.reduceat(values, np.flatnonzero(begins))[begins.cumsum() - 1])
