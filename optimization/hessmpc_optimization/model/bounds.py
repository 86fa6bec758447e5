"""How a part writes a request's data and limits into a compiled model."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model.layout import Indices, Layout, ModelError, Value
from hessmpc_optimization.model.problem import Mask
from hessmpc_plant.units import Array


class Factors(NamedTuple):
    """What multiplies the coefficient of `variable[step - lag]` in `rows[step]`, for `steps`."""

    rows: str
    steps: Indices
    variable: str
    factors: Value
    lag: int = 0


class Bounds:
    """The bounds of all columns, by variable name. They start as Pyomo's, and can only narrow."""

    def __init__(self, layout: Layout, limits: Mapping[str, Value], tighten: bool) -> None:
        self.low, self.high = layout.low.copy(), layout.high.copy()
        self.limits = limits
        """The step limits of all parts, by field of `Limits`."""
        self.tighten = tighten
        """Whether to set bounds that only speed the solver up."""
        self.implied_low: dict[str, Value] = {}
        """Lower bounds that a part's rows imply. They serve only to tighten other bounds."""
        self.switches: dict[str, Mask] = {}
        self.factors: list[Factors] = []
        self._layout, self._prefix = layout, ""

    def limit(self, name: str, low: Value | None = None, high: Value | None = None) -> None:
        """Keep a decision within `low` and `high`, as in `limit("grid.export_kw", high=50)`."""
        if low is None and high is None:
            return
        family = self._layout.columns[self._prefix + name]
        if family.at.start >= self._layout.decisions and family.at.stop > family.at.start:
            raise ModelError(f"{name} is data, which can be fixed but not limited")
        if low is not None:
            lows = self.low[family.at]
            np.maximum(lows, family.spread(low), out=lows)
        if high is not None:
            highs = self.high[family.at]
            np.minimum(highs, family.spread(high), out=highs)

    def fix(self, name: str, value: Value) -> None:
        """Set data, or hold a decision at a value."""
        family = self._layout.columns[self._prefix + name]
        if family.at.start < self._layout.decisions:
            self.limit(name, value, value)
        else:
            self.low[family.at] = self.high[family.at] = family.spread(value)

    def highest(self, name: str) -> Array:
        """A variable's upper bounds so far."""
        return self.high[self._layout.columns[self._prefix + name].at]

    def only_at(self, rows: str, steps: Mask) -> None:
        """Apply a family of rows at some steps only."""
        self.switches[self._prefix + rows] = steps

    def scale(self, rows: str, step: int, variable: str, factor: float) -> None:
        """Multiply the coefficient of `variable[step]` in `rows[step]`."""
        prefix = self._prefix
        self.factors.append(Factors(prefix + rows, np.array([step]), prefix + variable, factor))

    def scale_each(self, rows: str, variable: str, factors: Array, lag: int = 0) -> None:
        """Multiply the coefficient of each `variable[step]` in `rows[step + lag]` by its factor."""
        steps, prefix = np.flatnonzero(factors[: len(factors) - lag] != 1), self._prefix
        if steps.size:
            self.factors.append(
                Factors(prefix + rows, steps + lag, prefix + variable, factors[steps], lag)
            )

    def in_case(self, name: str) -> "Bounds":
        """The same bounds, with names read within a copy of the site."""
        view = copy.copy(self)
        view._prefix = f"{name}."
        return view
