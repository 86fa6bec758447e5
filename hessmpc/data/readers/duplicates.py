"""Rows that share a time, and the advice that tells their series apart."""

import numpy as np
import pandas as pd

from hessmpc.data.readers.numbers import is_numeric
from hessmpc.data.readers.options import Quantity
from hessmpc.data.readers.table import CODE_WORDS, Column, Table, listing, several, shown
from hessmpc.data.readers.time_columns import TimeColumns
from hessmpc.data.readers.timeline import Timeline
from hessmpc.data.readers.value_columns import fit_of_label
from hessmpc.data.readers.zones import near_change
from hessmpc_plant.days import time_text
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import DAY_S, Array

_IDENTITY_WORDS = (
    r"entity|sensor|series|channel|\bmeter|device|obis|topic|variable|parameter|^field$"
    f"|{CODE_WORDS}"
)
_STATUS_WORDS = r"status|qualit|estimat|flag|remark|comment|\bnote"
_OFFERED = 3


def refuse_mixed_series(
    table: Table, time_s: Array, quantity: Quantity, where: dict[str, str]
) -> None:
    """Two sensors in one log seldom share a time, so no duplicate would give them away."""
    for column in table.columns:
        if _identifies(column) and not any(column is table.find(name) for name in where):
            times = pd.Series(time_s).groupby(column.cells.astype(object))
            spans = times.agg(["min", "max"]).dropna().sort_values("min").to_numpy()
            if np.any(spans[1:, 0] < spans[:-1, 1]):
                advice = _choose_series(column, time_s, quantity)
                raise InputError(f"holds several series: {advice}")


def _identifies(column: Column) -> bool:
    """Whether its cells name a meter or a sensor, in words or by a long number."""
    if not column.says(_IDENTITY_WORDS) or column.says("status|qualit"):
        return False
    codes = set(column.sample)
    numbered = len(codes) < len(column.sample) / 2 and all(len(code) >= 10 for code in codes)
    return not is_numeric(column) or (numbered and not any("." in code for code in codes))


def distinct_rows(
    table: Table,
    times: TimeColumns,
    line: Timeline,
    values: Array,
    quantity: Quantity,
    rule: str | None,
    notes: list[str],
) -> tuple[np.ndarray, Array]:
    """One row and value for each time, rising. Repeats count once; conflicts need a rule."""
    time_s = line.time_s
    timed = np.flatnonzero(~np.isnan(time_s))
    rows = timed[np.lexsort((np.isnan(values[timed]), time_s[timed]))]
    is_first = np.append(True, np.diff(time_s[rows]) > 0)
    if is_first.all():
        return rows, values[rows]
    groups = pd.Series(values[rows]).groupby(np.cumsum(is_first))
    conflicts_s = time_s[rows[is_first]][(groups.max() > groups.min()).to_numpy()]
    if len(conflicts_s) and rule is None:
        clash = rows[time_s[rows] == conflicts_s[0]]
        fault = (
            f"{time_text(conflicts_s[0], line.zone)} is given more than once with different values "
            f"(lines {table.lines[clash[0]]} and {table.lines[clash[1]]}; "
            f"{several(len(conflicts_s), 'such time')})"
        )
        common = bool(np.mean(groups.size() > 1) > 0.5)
        lone = not common and np.all(np.diff(conflicts_s) > DAY_S)
        if not (lone and near_change(conflicts_s, line.zone).all()):
            remedy = _by_label(table, times, time_s, clash, quantity) or _by_time(times, common)
            raise InputError(f"{fault}; {remedy}")
        notes.append(f"warning: at a clock change, {fault}; the first is kept (see --duplicates)")
    else:
        treatment = f"each time takes the {rule} of its values" if rule else "each time counts once"
        notes.append(f"{several(np.sum(~is_first), 'duplicate row')}; {treatment}")
    return rows[is_first], groups.agg(rule or "first").where(groups.count() > 0).to_numpy()


def _by_label(
    table: Table, times: TimeColumns, time_s: Array, clash: np.ndarray, quantity: Quantity
) -> str | None:
    """Only a column whose labels each stand for many times can tell series apart."""
    labels = [
        column
        for column in table.columns
        if column not in times.all
        and (column.says(_IDENTITY_WORDS) or not is_numeric(column))
        and not column.says(_STATUS_WORDS)
        and len(set(column.cells[clash])) > 1
        and len(set(column.cells)) < len(table.lines)
    ]
    if not labels:
        return None
    best = max(labels, key=lambda column: len(set(column.cells[clash])))
    return _choose_series(best, time_s, quantity)


def _by_time(times: TimeColumns, common: bool) -> str:
    if not common:
        return (
            "if the clocks changed there, give the --timezone that has that change; "
            "else give --duplicates first, last, mean or sum"
        )
    unused = [column.name for column in times.all if column not in times.used]
    others = f", and not from {listing(unused)}" if unused else ""
    return (
        f"most times repeat as they are read from {listing([c.name for c in times.leading])}"
        f"{others}; see --time-column, or --where for one of several series. --duplicates is "
        "right only if such rows are versions or parts of one reading"
    )


def _choose_series(column: Column, time_s: Array, quantity: Quantity) -> str:
    """Advice on --where. The label that suits the quantity comes first."""
    counts = pd.Series(time_s).groupby(column.cells.astype(object), sort=False).nunique()
    kinds = sorted(map(str, counts.index), key=lambda kind: -fit_of_label(kind, quantity))
    choices = " or ".join(f"--where {shown(f'{column.name}={kind}')}" for kind in kinds[:_OFFERED])
    advice = f"column {shown(column.name)} tells the series apart ({listing(kinds)}); "
    if counts[kinds[0]] < 0.9 * (count := pd.Series(time_s).nunique()):
        advice += (
            f"{shown(kinds[0])} has only {counts[kinds[0]]:,} of the {count:,} times, so list "
            "all that make up your series, as COLUMN=A,B, or "
        )
    return f"{advice}choose with {choices}"
