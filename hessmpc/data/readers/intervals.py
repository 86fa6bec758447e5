"""From stamped rows to intervals: steps that change, and gaps."""

import numpy as np
import pandas as pd

from hessmpc_plant.errors import InputError
from hessmpc_plant.series import TOUCH_S, Series
from hessmpc_plant.units import HOUR_S, Array

_JITTER = 0.1
_ROWS_FOR_A_NEW_STEP = 4
_ROWS_FOR_A_NEW_STEP_OF_ENERGY = 12


def usual_step_s(steps_s: Array) -> float:
    """The most common step or, if none stands out, the median."""
    sizes_s, counts = np.unique(np.round(steps_s, 3), return_counts=True)
    if counts.max() >= 0.2 * len(steps_s):
        return float(sizes_s[counts.argmax()])
    return float(np.median(steps_s))


def is_sparse(time_s: Array, values: Array) -> bool:
    """Whether a column has a longer step than its table, such as hours in quarter-hour rows."""
    steps_s = np.diff(time_s[~np.isnan(values)])
    if len(steps_s) < _ROWS_FOR_A_NEW_STEP - 1 or len(steps_s) > len(time_s) / 2:
        return False
    step_s = usual_step_s(steps_s)
    return step_s > 1.5 * usual_step_s(np.diff(time_s)) and bool(np.mean(steps_s == step_s) >= 0.9)


def lengths_s(time_s: Array, is_energy: bool = False) -> Array:
    """How long each row lasts if stamps are starts: to the next stamp, unless that is a gap.

    A longer step is a gap unless it repeats, for then the step has changed. Energy asks for more
    repeats, because a wrong length changes its power.
    """
    if len(time_s) < 2:
        raise InputError("has only one time, so the length of its interval is unknown")
    steps_s = np.diff(time_s)
    usual_s = usual_step_s(steps_s)
    run = np.append(0, np.cumsum(np.abs(np.diff(steps_s)) > _JITTER * steps_s[1:]))
    run_length = np.bincount(run)[run]
    at_an_end = (run == 0) | (run == run[-1])

    def around(chosen: np.ndarray) -> tuple[Array, Array]:
        known = pd.Series(np.where(chosen, steps_s, np.nan))
        before, after = known.ffill().bfill(), known.bfill().ffill()
        return np.asarray(before.fillna(usual_s)), np.asarray(after.fillna(usual_s))

    repeats = _ROWS_FOR_A_NEW_STEP_OF_ENERGY if is_energy else _ROWS_FOR_A_NEW_STEP
    lasting = (run_length >= repeats) | (at_an_end & (run_length >= 2))
    likely = (run_length >= _ROWS_FOR_A_NEW_STEP) | (np.abs(steps_s - usual_s) <= _JITTER * usual_s)
    # Amid half hours, an hour is a gap even if most of the file is hourly.
    settled = lasting | (likely & (steps_s < 1.5 * np.maximum(*around(lasting))))
    before_s, after_s = around(settled)
    on_grid = np.abs(steps_s / usual_s - np.round(steps_s / usual_s).clip(1)) <= _JITTER
    if np.mean(settled | on_grid) < 0.7:  # no regular step: a value holds for up to an hour
        continues = steps_s <= max(HOUR_S, 1.5 * usual_s)
    else:
        continues = settled | (steps_s < 1.5 * before_s) | (steps_s == after_s)
    return np.append(np.where(continues, steps_s, before_s), before_s[-1])


def between_ends(start_s: Array, end_s: Array, values: Array, lines: np.ndarray) -> Series:
    """Intervals whose two ends the file gives."""
    valued = ~np.isnan(values)
    start_s, end_s, values, lines = start_s[valued], end_s[valued], values[valued], lines[valued]
    next_s = np.append(start_s[1:], np.inf)
    if len(wrong := np.flatnonzero(~(end_s > start_s))):
        raise InputError(f"line {lines[wrong[0]]}: the interval does not end after its start")
    if len(wrong := np.flatnonzero(end_s - next_s > _JITTER * (end_s - start_s) + TOUCH_S)):
        raise InputError(
            f"the intervals in lines {lines[wrong[0]]} and {lines[wrong[0] + 1]} overlap; "
            "if the file holds several series, choose one with --where"
        )
    return Series(start_s, np.minimum(end_s, next_s), values)


def added(parts: list[Series]) -> Series:
    """The sum of several series, wherever all of them have a value."""
    edges_s = np.unique(np.concatenate([[part.start_s, part.end_s] for part in parts], axis=1))
    total = Series(edges_s[:-1], edges_s[1:], np.zeros(len(edges_s) - 1))
    total = total.with_values(np.sum([part.at(total.centre_s) for part in parts], axis=0))
    return total[~np.isnan(total.values)]
