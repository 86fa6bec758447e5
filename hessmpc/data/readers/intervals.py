"""From stamped rows to intervals: duplicates, steps that change, and gaps."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from hessmpc.data.readers.numbers import is_numeric
from hessmpc.data.readers.table import Column, Table, listing, several, shown
from hessmpc_plant.days import time_text
from hessmpc_plant.errors import InputError
from hessmpc_plant.profile import HOUR_S, Array
from hessmpc_plant.series import TOUCH_S, Series

IDENTITY_WORDS = (
    r"entity|sensor|series|channel|\bmeter|device|obis|topic|variable|parameter|^field$|\bid$"
)
_JITTER = 0.1
_ROWS_FOR_A_NEW_STEP = 4


def distinct_rows(
    table: Table, time_s: Array, values: Array, zone: tzinfo, rule: str | None, notes: list[str]
) -> tuple[np.ndarray, Array]:
    """One row and value for each time, rising. Repeats count once; conflicts need a rule."""
    timed = np.flatnonzero(~np.isnan(time_s))
    rows = timed[np.lexsort((np.isnan(values[timed]), time_s[timed]))]
    is_first = np.append(True, np.diff(time_s[rows]) > 0)
    if is_first.all():
        return rows, values[rows]
    groups = pd.Series(values[rows]).groupby(np.cumsum(is_first))
    conflicts = np.flatnonzero((groups.max() > groups.min()).to_numpy())
    if len(conflicts) and rule is None:
        first = rows[is_first][conflicts[0]]
        clash = rows[time_s[rows] == time_s[first]]
        raise InputError(
            f"{time_text(time_s[first], zone)} is given more than once with different values "
            f"(lines {table.lines[clash[0]]} and {table.lines[clash[1]]}; "
            f"{several(len(conflicts), 'such time')}); {_remedy(table, clash)}"
        )
    treatment = f"each time takes the {rule} of its values" if rule else "each time counts once"
    notes.append(f"{several(np.sum(~is_first), 'duplicate row')}; {treatment}")
    return rows[is_first], groups.agg(rule or "first").where(groups.count() > 0).to_numpy()


def _remedy(table: Table, clash: np.ndarray) -> str:
    for column in table.columns:
        label = not is_numeric(column) or column.says(IDENTITY_WORDS)
        differs = len(set(column.cells[clash])) > 1
        if label and differs and len(_kinds(column)) < len(table.lines):
            return choose_series(column)
    return (
        "if the clocks changed there, give the --timezone that has that change; "
        "else give --duplicates first, last, mean or sum"
    )


def _kinds(column: Column) -> list[str]:
    return list(pd.unique(column.cells.astype(object)))


def choose_series(column: Column) -> str:
    kinds = _kinds(column)
    return (
        f"column {shown(column.name)} tells the series apart ({listing(kinds)}); "
        f"choose with --where {shown(f'{column.name}={kinds[0]}')}"
    )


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


def lengths_s(time_s: Array) -> Array:
    """How long each row lasts if stamps are starts: to the next stamp, unless that is a gap.

    A longer step is a gap unless it repeats, for then the step has changed.
    """
    if len(time_s) < 2:
        raise InputError("has only one time, so the length of its interval is unknown")
    steps_s = np.diff(time_s)
    usual_s = usual_step_s(steps_s)
    run = np.append(0, np.cumsum(np.abs(np.diff(steps_s)) > _JITTER * steps_s[1:]))
    run_length = np.bincount(run)[run]
    at_an_end = (run == 0) | (run == run[-1])
    settled = (
        (run_length >= _ROWS_FOR_A_NEW_STEP)
        | (at_an_end & (run_length >= 2))
        | (np.abs(steps_s - usual_s) <= _JITTER * usual_s)
    )
    known = pd.Series(np.where(settled, steps_s, np.nan))
    before_s = known.ffill().bfill().fillna(usual_s).to_numpy()
    after_s = known.bfill().ffill().fillna(usual_s).to_numpy()
    on_grid = np.abs(steps_s / usual_s - np.round(steps_s / usual_s).clip(1)) <= _JITTER
    if np.mean(settled | on_grid) < 0.7:  # no regular step: a value holds for up to an hour
        continues = steps_s <= max(HOUR_S, 1.5 * usual_s)
    else:
        continues = settled | (steps_s <= 1.5 * before_s) | (steps_s == after_s)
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
