"""A charge on the highest mean import of an interval, within a window and a month.

Each interval's mean import is at most the peak that is paid for plus an excess, which has a price.
Where a step is longer than an interval, the step's mean stands for the interval's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Mask, Problem
from hessmpc_optimization.model.review import Review
from hessmpc_plant.tariff.marginal import DemandTerm
from hessmpc_plant.units import HOUR_S, Array
from hessmpc_plant.validation import MAX_KW


@dataclass(frozen=True)
class DemandCharge(Part):
    """The term `problem.demand[number]`. Import counts in kW x steps, as stored energy does."""

    number: int
    rises: int
    """At how many higher peaks the price rises."""
    sums_steps: bool
    """Whether an interval has several steps."""
    name: str

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(number, len(term.rises), term.interval_s > problem.step_s, f"demand_charge{number}")
            for number, term in enumerate(problem.demand if problem.schedule_kw is None else ())
        ]

    def build(self, equations: Equations) -> None:
        equations.data("paid")
        equations.scalar("excess")
        if self.sums_steps:
            equations.variables("so_far")
            equations.rows(self.interval_begins)
            equations.rows(self.interval_goes_on, over=equations.steps[1:])
        equations.rows(self.within_peak)
        if self.rises:
            equations.data("rise_at", over=range(self.rises))
            equations.variables("beyond", over=range(self.rises))
            equations.rows(self.beyond_rise, over=range(self.rises))

    def interval_begins(self, site: Site, step: int) -> Expr:
        """Sums the import of an interval, from its first step on."""
        return site.component(self.name).so_far[step] == site.grid.import_kw[step]

    def interval_goes_on(self, site: Site, step: int) -> Expr:
        own = site.component(self.name)
        return own.so_far[step] == own.so_far[step - 1] + site.grid.import_kw[step]

    def within_peak(self, site: Site, step: int) -> Expr:
        """No interval imports more than the paid peak and the excess allow."""
        own = site.component(self.name)
        imported = own.so_far[step] if self.sums_steps else site.grid.import_kw[step]
        return imported <= own.paid[step] + own.excess

    def beyond_rise(self, site: Site, rise: int) -> Expr:
        """Measures how far the excess reaches into a dearer tier."""
        own = site.component(self.name)
        return own.beyond[rise] >= own.excess - own.rise_at[rise]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        name, term = self.name, problem.demand[self.number]
        begins, steps = interval_begins(problem, term), _steps_in_an_interval(problem, term)
        paid = np.where(term.steps, term.paid_kw * steps, MAX_KW)
        paid[begins.cumsum() == 1] -= _before_kwh(problem, term) * HOUR_S / problem.step_s
        bounds.fix(f"{name}.paid", paid)
        if self.rises:
            bounds.fix(f"{name}.rise_at", (np.array(term.rises)[:, 0] - term.paid_kw) * steps)
        if self.sums_steps:
            bounds.only_at(f"{name}.interval_begins", begins)
            bounds.only_at(f"{name}.interval_goes_on", ~begins)
        if (share := _counted_h(problem, term).item(0) * HOUR_S / problem.step_s) < 1:
            rows = "interval_begins" if self.sums_steps else "within_peak"
            bounds.scale(f"{name}.{rows}", 0, "grid.import_kw", share)

    def price(self, problem: Problem, costs: Costs) -> None:
        term = problem.demand[self.number]
        steps = _steps_in_an_interval(problem, term)
        costs.stated.add(term.price_per_kw / steps, f"{self.name}.excess")
        if self.rises:
            costs.stated.add(np.array(term.rises)[:, 1] / steps, f"{self.name}.beyond")

    def in_low_case(self) -> None:
        return None

    def check(self, problem: Problem, review: Review) -> None:
        term = problem.demand[self.number]
        peak_kw = planned_peak_kw(problem, term, review.powers["grid_kw"])
        for from_kw, price in ((term.paid_kw, term.price_per_kw), *term.rises):
            review.objective += price * max(peak_kw - from_kw, 0.0)


def interval_begins(problem: Problem, term: DemandTerm) -> Mask:
    """The steps that are the first of their interval in the horizon."""
    intervals = (problem.starts_s - term.interval_start_s) // term.interval_s
    return np.append(True, intervals[1:] != intervals[:-1])


def planned_peak_kw(problem: Problem, term: DemandTerm, grid_kw: Array) -> float:
    """The peak that is paid for, or that `grid_kw` sets."""
    import_kwh = np.maximum(grid_kw, 0.0) * _counted_h(problem, term)
    import_kwh[0] += _before_kwh(problem, term)
    firsts = np.flatnonzero(interval_begins(problem, term))
    means_kw = np.add.reduceat(import_kwh, firsts) * HOUR_S / max(term.interval_s, problem.step_s)
    inside = np.logical_or.reduceat(term.steps, firsts)
    return float(means_kw.max(initial=term.paid_kw, where=inside))


def step_peaks_kw(problem: Problem, peaks_kw: Sequence[float]) -> Array:
    """For each step, the lowest of the terms' `peaks_kw` that counts in it, or else infinity."""
    found_kw = np.full(problem.steps, np.inf)
    for term, peak_kw in zip(problem.demand, peaks_kw, strict=True):
        np.minimum(found_kw, peak_kw, out=found_kw, where=term.steps)
    return found_kw


def _steps_in_an_interval(problem: Problem, term: DemandTerm) -> float:
    return max(term.interval_s / problem.step_s, 1.0)


def _joins_the_interval(problem: Problem, term: DemandTerm) -> bool:
    """Whether the first step lies within the interval that has begun."""
    first_end_s = problem.start.timestamp() + problem.duration_h.item(0) * HOUR_S
    ends_within = first_end_s <= term.interval_start_s + term.interval_s + 1e-3
    return term.interval_s > problem.step_s or (term.interval_s == problem.step_s and ends_within)


def _before_kwh(problem: Problem, term: DemandTerm) -> float:
    return term.interval_kwh if _joins_the_interval(problem, term) else 0.0


def _counted_h(problem: Problem, term: DemandTerm) -> Array:
    """How long each step's import counts. Beyond an interval, only a step's mean power does."""
    if _joins_the_interval(problem, term):
        return problem.duration_h
    return np.full(problem.steps, problem.step_s / HOUR_S)
