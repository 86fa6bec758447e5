"""Read one quantity from a file's tables, and say how it was understood."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from hessmpc.data.readers import intervals
from hessmpc.data.readers import value_columns as columns
from hessmpc.data.readers.options import Quantity, ReadOptions
from hessmpc.data.readers.section import Section, take_turns
from hessmpc.data.readers.selection import left_out, matching
from hessmpc.data.readers.table import Column, Table, several, shown
from hessmpc.data.readers.time_columns import find_time_columns
from hessmpc.data.readers.units import KINDS, Unit
from hessmpc_plant.days import span_text, time_text
from hessmpc_plant.errors import InputError
from hessmpc_plant.series import Series


@dataclass(frozen=True)
class Measured:
    """A series in kW, W/m², price per kWh or °C."""

    series: Series
    quantity: Quantity
    zone: tzinfo
    position_deg: tuple[float, float] | None
    typical: bool
    """Whether the dates stand for any year."""
    notes: tuple[str, ...]


def locate(tables: list[Table], quantity: Quantity, options: ReadOptions) -> tuple[Table, Column]:
    """The first column asked for, or the only one that can be the quantity."""
    offers, problem = [], None
    for table in sorted(tables, key=lambda table: -len(table.lines)):
        try:
            times = find_time_columns(table, options.time_column)
            matching(table, options.where or {})
            if options.columns:
                offers.append((0, table, [table.column(options.columns[0], "--column")]))
            else:
                rank, found = columns.candidates(table, quantity, times.all)
                offers.append((rank, table, found))
        except InputError as error:
            problem = problem or error
    if not offers:
        raise problem or InputError("has no data")
    best, table, found = min(offers, key=lambda offer: offer[0])
    # A summary beside the series often has the more telling names, so its names alone do not win.
    rivals = [
        column
        for rank, other, offered in offers
        if other is not table and best > 0
        for column in offered
        if len(other.lines) > 2 * len(table.lines)
        or (rank, len(other.lines)) == (best, len(table.lines))
    ]
    return table, columns.choose_one(found + rivals, table, quantity)


def named_column(tables: list[Table], quantity: Quantity, options: ReadOptions) -> str | None:
    """The one column whose name says that it is the quantity, if there is one."""
    try:
        _, column = locate(tables, quantity, options.model_copy(update={"column": None}))
    except InputError:
        return None
    return column.name if columns.is_named(column, quantity) else None


def read_quantity(
    tables: list[Table],
    quantity: Quantity,
    options: ReadOptions,
    fallback_zone: tzinfo | None = None,
    fallback_unit: Unit | None = None,
) -> Measured:
    """The fallbacks serve where neither the options nor the file say anything."""
    each = [options.model_copy(update={"column": name}) for name in options.columns] or [options]
    if len(each) > 1 and len({id(locate(tables, quantity, own)[1]) for own in each}) < len(each):
        raise InputError("the same column is named twice; name each once")
    parts = [_read_column(tables, quantity, own, fallback_zone, fallback_unit) for own in each]
    return _added(parts) if len(parts) > 1 else parts[0]


def _added(parts: list[Measured]) -> Measured:
    # The registers of day and night rates are often blank while the other one counts.
    edges_s = np.unique(np.concatenate([[p.series.start_s, p.series.end_s] for p in parts], axis=1))
    values = np.array([part.series.at((edges_s[:-1] + edges_s[1:]) / 2) for part in parts])
    present = np.count_nonzero(~np.isnan(values), axis=0)
    total = Series(edges_s[:-1], edges_s[1:], np.nansum(values, axis=0))[present > 0]
    notes = [note for part in parts for note in part.notes]
    notes.append(f"{len(parts)} columns are added up")
    if present.max() > 1 and len(intervals.added([part.series for part in parts])) < len(total):
        notes.append("warning: at times some of the columns have no value, and count as 0")
    return replace(parts[0], series=total, notes=tuple(notes))


def _read_column(
    tables: list[Table],
    quantity: Quantity,
    options: ReadOptions,
    fallback_zone: tzinfo | None,
    fallback_unit: Unit | None,
) -> Measured:
    table, column = locate(tables, quantity, options)
    place = table.columns.index(column)

    def read(rows: np.ndarray) -> Section:
        part = table if rows.all() else table.rows(rows)
        return Section(part, part.columns[place], quantity, options, fallback_zone, fallback_unit)

    groups = matching(table, options.where or {})
    parts = [read(rows) for rows in groups]
    if len(parts) > 1 and take_turns(parts):
        parts = [read(np.logical_or.reduce(groups))]
    each = [part.series() for part in parts]
    series = intervals.added(each) if len(each) > 1 else each[0]
    if not len(series):
        raise InputError(f"column {shown(column.name)} gives no interval with a value")
    notes = [*table.notes, *(note for part in parts for note in part.notes)]
    notes += left_out(table, parts[0].times, np.logical_or.reduce(groups))
    if quantity == "pv" and column.says(columns.EXPORT_WORDS):
        notes.append("warning: export is the PV's power only at a site that uses none of it")
    if len(parts) > 1:
        notes.append(f"{len(parts)} series are added up")
        if series.duration_s.sum() < 0.99 * max(part.duration_s.sum() for part in each):
            notes.append("warning: the sum is left out at the times that one of them lacks")
    if len(tables) > 1 and (origin := table.find("table")):
        notes.append(f"of several tables, {shown(origin.cells[0])} is read")
    if any(other.name == f"{column.name} #2" for other in table.columns):
        notes.append(f"the name is repeated; the next such column is {shown(column.name + ' #2')}")
    timeline = parts[0].timeline
    series = _without_negatives(series.with_values(series.values * options.scale), quantity, notes)
    summary = f"{parts[0].describe()}; {_extent(series, timeline.zone)}"
    notes = list(dict.fromkeys([summary, *notes]))
    return Measured(
        series, quantity, timeline.zone, table.position_deg, timeline.typical, tuple(notes)
    )


def _without_negatives(series: Series, quantity: Quantity, notes: list[str]) -> Series:
    negative = series.values < 0
    if not negative.any() or KINDS[quantity] in ("price", "temperature") or quantity == "load":
        return series
    if (
        quantity == "pv"
        and -series.values.min() > 10 * series.values.max()
        and np.ptp(series.values) > 0.1
    ):
        raise InputError("its PV power is negative; if that is the meter's sign, give --scale -1")
    notes.append(
        f"read as 0: {several(negative.sum(), 'negative value')}, down to {series.values.min():.3g}"
    )
    return replace(series, values=np.maximum(series.values, 0.0))


def _extent(series: Series, zone: tzinfo) -> str:
    step_s = intervals.usual_step_s(series.duration_s)
    varies = "mostly " if np.ptp(series.duration_s) > 0.01 * step_s else ""
    gaps = series.gaps()
    text = (
        f"step {varies}{span_text(step_s)}; {time_text(series.start_s[0], zone)} to "
        f"{time_text(series.end_s[-1], zone)}; "
    )
    if not len(gaps):
        return text + "no gaps"
    longest = gaps.duration_s.argmax()
    return text + (
        f"{several(len(gaps), 'gap')}, the longest {span_text(gaps.duration_s[longest])} "
        f"from {time_text(gaps.start_s[longest], zone)}"
    )
