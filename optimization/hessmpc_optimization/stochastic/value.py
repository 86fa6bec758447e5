"""What the battery's energy is worth, from the upper layer's own model.

The model is solved from a few levels of stored energy. Each solve gives the cost of the horizon
and, as a dual, its slope. So every rule of the model shapes the value too.

Where `sweep` knows all of the model, it stands in for this and takes every future. Else the futures
are sorted by their net load into three groups, or five with a tariff and a lower layer. Each
group's mean gives a concave curve, and the mean of these curves is the worth of the energy at the
slot's end.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.compile.instance import Instance
from hessmpc_optimization.model.part import Relax
from hessmpc_optimization.model.parts.smoothing import Smoothing
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.site import shape_of
from hessmpc_optimization.solvers.highs import Relaxation
from hessmpc_optimization.solvers.search import LARGEST_COST
from hessmpc_optimization.stochastic.curve import Curve
from hessmpc_plant.units import HOUR_S

MAX_SOLVES = 9
"""For each future."""
TOLERANCE = 2e-3
"""Of the worth of the energy between the lowest and the highest level."""


class Tangent(NamedTuple):
    soc: float
    value: float
    slope: float


def mean_value(
    futures: Sequence[Problem], low_soc: float, high_soc: float, kwh_worth: float, deadline_s: float
) -> Curve | None:
    """The mean over futures that each start at the battery's floor; None if time runs out."""
    curves, relaxation = [], None
    for problem in futures:
        battery = problem.plant.battery
        tolerance = TOLERANCE * kwh_worth * battery.capacity_kwh * (high_soc - low_soc)
        relaxation = _Future(problem, deadline_s, relaxation)
        try:
            curves.append(_envelope(relaxation.tangent, low_soc, high_soc, tolerance))
        except TimeoutError:
            return None
    socs = np.unique(np.concatenate([curve.soc for curve in curves]).round(9))
    return Curve(socs, np.mean([np.interp(socs, *curve) for curve in curves], axis=0))


class _Future:
    """One future's LP. It starts from the basis at which the one `before` it ended."""

    def __init__(self, problem: Problem, deadline_s: float, before: "_Future | None") -> None:
        shape = shape_of(problem, Relax.ALL)
        # Tie-breaks change no value, and would double the simplex iterations.
        parts = tuple(part for part in shape.parts if not isinstance(part, Smoothing))
        instance = Instance(problem, shape._replace(parts=parts), tighten=False)
        program, cost = instance.program, instance.priced_cost()
        self._scale = LARGEST_COST / (float(np.abs(cost).max()) or 1.0)
        self._relaxation: Relaxation = Relaxation(
            program, cost * self._scale, deadline_s, before._relaxation if before else None
        )
        self._row = instance.row("battery.energy")
        self._per_soc = (
            problem.plant.battery.capacity_kwh * HOUR_S / problem.step_s / instance.unit_kw
        )
        self._at_zero = (
            program.row_low.item(self._row) - (problem.battery_soc or 0.0) * self._per_soc
        )

    def tangent(self, soc: float) -> Tangent:
        found = self._relaxation.at(self._row, self._at_zero + soc * self._per_soc)
        if found is None:
            raise TimeoutError
        return Tangent(soc, -found[0] / self._scale, -found[1] * self._per_soc / self._scale)


def _envelope(
    tangent: Callable[[float], Tangent], low: float, high: float, tolerance: float
) -> Curve:
    """A concave function lies between its chords and its tangents: solve where they differ most."""
    margin = 1e-4 * (high - low)  # At a limit the dual is not unique.
    tangents = [tangent(low + margin), tangent(high - margin)]
    while True:
        corners = [_corner(*pair) for pair in pairwise(tangents)]
        doubt, place = max((corner[2], place) for place, corner in enumerate(corners))
        if doubt <= tolerance or len(tangents) == MAX_SOLVES:
            break
        tangents.insert(place + 1, tangent(corners[place][0]))
    first, last = tangents[0], tangents[-1]
    values = np.array(
        [
            first.value - margin * first.slope,
            *(c[1] for c in corners),
            last.value + margin * last.slope,
        ]
    )
    return Curve(np.array([low, *(corner[0] for corner in corners), high]), values - values[0])


def _corner(left: Tangent, right: Tangent) -> tuple[float, float, float]:
    """Where two tangents meet, their value there, and how far that is above the chord."""
    width, bend = right.soc - left.soc, left.slope - right.slope
    rise = right.value - left.value
    if bend * width <= 1e-12 * (abs(left.value) + abs(rise)):
        return left.soc, left.value, 0.0
    run = min(max((rise - right.slope * width) / bend, 0.0), width)
    return left.soc + run, left.value + left.slope * run, (left.slope - rise / width) * run
