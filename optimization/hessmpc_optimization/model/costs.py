"""How a part writes its aims into cost vectors, and how those become one objective.

The planner minimises the stated objective plus penalties and tie-breaks. Penalties are in kWh, and
with `cost` they are multiplied by the largest price. A plan's `objective` leaves them out, and its
`bound` holds among plans that pay the same penalties. `self_sufficiency` weighs losses at 1.0001
times curtailment, so that wasting energy in a store never pays.

Among equally good plans, the tie-breaks prefer no needless throughput, a supercapacitor that keeps
its charge as late as it can, and the battery schedule that changes least. With `cost`, energy that
costs nothing is stored first, then exported, and curtailed last. They are scaled so that together
they use at most 30 % of the tolerance of `optimal`, and `bound` allows for them.
"""

from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.layout import Layout, ModelError, Value
from hessmpc_optimization.model.problem import Problem
from hessmpc_plant.units import Array

RELATIVE_GAP = 5e-4
ABSOLUTE_GAP = 5e-3
"""A plan is `optimal` if it is proven to be within the larger of these two of the optimum."""

LOSS_PREMIUM = 1e-4
"""Losses count a hair more than dumping, so that burning energy never pays."""

TIE_SHARE = 0.3
"""The part of the tolerance of `optimal` that the tie-breaks may use up."""


class Vector:
    """A cost for each column."""

    def __init__(self, layout: Layout) -> None:
        self._columns = layout.columns
        self.values = np.zeros(len(layout.low))

    def add(self, weight: Value, *names: str) -> None:
        """Add one weight, or one for each step, to each of the variables `names`."""
        for name in names:
            family = self._columns[name]
            values = self.values[family.at]
            values += family.spread(weight)

    def add_at(self, step: int, weight: float, name: str) -> None:
        """Add a weight to one step of a variable; -1 is the last."""
        self.values[self._columns[name].at][step] += weight


class Objective(NamedTuple):
    """`total` is minimised. It is `stated` plus the penalties plus `nudge`."""

    total: Array
    stated: Array
    nudge: Array
    """The tie-breaks and the premium on losses."""
    most_ties: float
    """The largest value that the tie-breaks can take."""
    premium: float
    absolute_gap: float
    """The tolerance near an objective of zero: less than promised, for a small plant."""

    def gap(self, x: Array, total_gap: float) -> float:
        """How much lower the stated objective can be, given the same for `total`.

        The premium is at most its rate times the stated objective, which includes the losses.
        """
        stated = float(self.stated @ x)
        least = stated + float(self.nudge @ x) - total_gap - self.most_ties
        return max(stated - least / (1 + self.premium), 0.0)


class Costs:
    """What the parts want, by kind."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self.stated = Vector(layout)
        """The request's objective, in kWh or in the prices' currency."""
        self.losses = Vector(layout)
        """Energy lost in the stores, in kWh. The objective `self_sufficiency` counts it."""
        self.penalties = Vector(layout)
        """What a plan should avoid but does not report, in multiples of `kwh_worth`."""
        self.ties = Vector(layout)
        """Preferences among equally good plans, on bounded variables. Only their ratios matter."""
        self.kwh_worth = 1.0
        """The most that a kWh is worth, in the objective's unit."""
        if problem.import_price is not None and problem.export_price is not None:
            prices = [problem.import_price, problem.export_price]
            self.kwh_worth = float(np.abs(prices).max()) or 1.0
        self._problem = problem

    def objective(self, bounds: Bounds) -> Objective:
        """All kinds as one, with the tie-breaks scaled to fit into the tolerance of `optimal`."""
        stated, premium, ties = self.stated.values, 0.0, self.ties.values
        if self._problem.options.objective == "self_sufficiency":
            stated, premium = stated + self.losses.values, LOSS_PREMIUM
        absolute_gap = ABSOLUTE_GAP * min(self.kwh_worth * self._problem.scale_kw / 1000, 1.0)
        used = (ties != 0).nonzero()
        weights = ties[used]
        at_low, at_high = weights * bounds.low[used], weights * bounds.high[used]
        span = float(np.add.reduce(np.abs(at_high - at_low)))
        if span == np.inf:
            raise ModelError("a variable with a tie-break needs finite bounds")
        weight = TIE_SHARE * absolute_gap / (span or 1.0)
        most_ties = weight * float(np.add.reduce(np.maximum(at_low, at_high)))
        nudge = weight * ties + premium * self.losses.values
        total = stated + nudge + self.kwh_worth * self.penalties.values
        return Objective(total, stated, nudge, most_ties, premium, absolute_gap)
