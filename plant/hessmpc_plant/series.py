"""Measured values as intervals in time, and how they are put on a regular clock."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.units import Array

TOUCH_S = 1e-3
"""Times closer than this are the same time."""


@dataclass(frozen=True)
class Series:
    """Mean values over rising intervals that never overlap. Times are Unix seconds."""

    start_s: Array
    end_s: Array
    values: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Series":
        return Series(self.start_s[rows], self.end_s[rows], self.values[rows])

    @property
    def duration_s(self) -> Array:
        return self.end_s - self.start_s

    @property
    def centre_s(self) -> Array:
        return (self.start_s + self.end_s) / 2

    def with_values(self, values: Array) -> Self:
        return replace(self, values=values)

    def within(self, start_s: float, end_s: float) -> "Series":
        """The intervals that reach into the span."""
        first = np.searchsorted(self.end_s, start_s, side="right")
        return self[first : np.searchsorted(self.start_s, end_s)]

    def at(self, time_s: Array) -> Array:
        """The value of the interval that holds each time; NaN where there is none."""
        if not len(self):
            return np.full(len(time_s), np.nan)
        rows = np.searchsorted(self.start_s, time_s, side="right") - 1
        return np.where((rows >= 0) & (time_s < self.end_s[rows]), self.values[rows], np.nan)

    def shifted(self, by_s: float) -> "Series":
        return Series(self.start_s + by_s, self.end_s + by_s, self.values)

    def gaps(self) -> "Series":
        """The spans without a value, each with the mean of its two neighbours."""
        between = Series(
            self.end_s[:-1], self.start_s[1:], (self.values[:-1] + self.values[1:]) / 2
        )
        return between[between.duration_s > TOUCH_S]


def joined(*parts: Series) -> Series:
    """Series that do not overlap, as one."""
    whole = Series(
        np.concatenate([part.start_s for part in parts]),
        np.concatenate([part.end_s for part in parts]),
        np.concatenate([part.values for part in parts]),
    )
    return whole[np.argsort(whole.start_s, kind="stable")]


def resample(series: Series, start_s: int, step_s: int, steps: int, hold: bool = False) -> Array:
    """The mean of a gap-free series over each of `steps` steps.

    Finer data are averaged. Coarser data run linearly from one interval's centre to the next,
    unless `hold` is set. Between intervals of unequal length the ramp is as long as the shorter
    one, so that it takes from one side what it gives to the other, and energy is conserved.
    """
    edges_s = start_s + step_s * np.arange(steps + 1.0)
    shorter_s = np.minimum(series.duration_s[:-1], series.duration_s[1:])
    half_ramp_s = np.where(hold | (shorter_s <= step_s + TOUCH_S), 0.0, shorter_s / 2)
    knots_s = np.column_stack(
        [series.start_s + np.append(0, half_ramp_s), series.end_s - np.append(half_ramp_s, 0)]
    ).ravel()
    knots_s = np.maximum.accumulate(knots_s)
    cuts_s = np.union1d(edges_s, knots_s[(knots_s > edges_s[0]) & (knots_s < edges_s[-1])])
    heights = np.interp((cuts_s[:-1] + cuts_s[1:]) / 2, knots_s, np.repeat(series.values, 2))
    shares = np.diff(cuts_s) / step_s
    return np.add.reduceat(heights * shares, np.searchsorted(cuts_s, edges_s[:-1]))
