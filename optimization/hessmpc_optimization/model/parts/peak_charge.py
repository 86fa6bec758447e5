"""A charge on the highest mean import of a slot.

Each slot's mean import is at most `state.peak_kw` plus an excess, which costs `peak_price_per_kw`.
Between plans, the predictive controllers also let the battery give what would lift the slot's mean
import above the planned peak.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from hessmpc_optimization.messages.request import State
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Mask, Problem
from hessmpc_optimization.model.review import Review
from hessmpc_plant.units import HOUR_S


class PeakCharge(Part):
    """Only what exceeds the peak that is already paid for costs anything."""

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        charged = problem.options.peak_price_per_kw and problem.import_price is not None
        return [cls()] if charged and problem.schedule_kw is None else []

    def build(self, equations: Equations) -> None:
        equations.data("paid", "before")
        equations.variables("so_far")
        equations.scalar("excess")
        equations.rows(self.slot_begins, self.within_peak)
        equations.rows(self.slot_goes_on, over=equations.steps[1:])

    def slot_begins(self, site: Site, step: int) -> Expr:
        """A slot's import, in kW x steps, begins with what was imported before the plan."""
        own = site.peak_charge
        return own.so_far[step] == own.before[step] + site.grid.import_kw[step]

    def slot_goes_on(self, site: Site, step: int) -> Expr:
        """In unified MPC a slot has many steps."""
        own = site.peak_charge
        return own.so_far[step] == own.so_far[step - 1] + site.grid.import_kw[step]

    def within_peak(self, site: Site, step: int) -> Expr:
        """No slot imports more than the paid peak and the excess allow."""
        own = site.peak_charge
        return own.so_far[step] <= own.paid[step] + own.excess

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        state, same = problem.state or State(), _same_slot(problem)
        before = np.zeros(problem.steps)
        before[0] = state.slot_import_kwh * HOUR_S / problem.step_s
        bounds.fix("peak_charge.before", before)
        bounds.fix("peak_charge.paid", state.peak_kw * _slot_s(problem) / problem.step_s)
        bounds.only_at("peak_charge.slot_begins", ~same)
        bounds.only_at("peak_charge.slot_goes_on", same)
        if (share := problem.duration_h.item(0) * HOUR_S / problem.step_s) < 1:
            bounds.scale("peak_charge.slot_begins", 0, "grid.import_kw", share)

    def price(self, problem: Problem, costs: Costs) -> None:
        per_kw = problem.options.peak_price_per_kw
        costs.stated.add(per_kw * problem.step_s / _slot_s(problem), "peak_charge.excess")

    def in_low_case(self) -> None:
        return None

    def check(self, problem: Problem, review: Review) -> None:
        state = problem.state or State()
        import_kwh = np.maximum(review.powers["grid_kw"], 0.0) * problem.duration_h
        import_kwh[0] += state.slot_import_kwh
        most_kwh = np.add.reduceat(import_kwh, np.flatnonzero(~_same_slot(problem))).max()
        excess_kw = max(most_kwh * HOUR_S / _slot_s(problem) - state.peak_kw, 0.0)
        review.objective += problem.options.peak_price_per_kw * excess_kw


def _same_slot(problem: Problem) -> Mask:
    return np.zeros(problem.steps, bool) if problem.same_slot is None else problem.same_slot


def _slot_s(problem: Problem) -> int:
    return (
        problem.step_s if problem.same_slot is None else max(problem.options.slot_s, problem.step_s)
    )
