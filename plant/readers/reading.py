"""Read one quantity from a file's tables, and say how it was understood."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from plant.days import span_text, time_text
from plant.errors import InputError
from plant.profile import HOUR_S, Array
from plant.readers import intervals
from plant.readers import value_columns as columns
from plant.readers.counters import counted, is_counter
from plant.readers.facts import stated_stamp
from plant.readers.numbers import is_numeric, parse_numbers
from plant.readers.options import Quantity, ReadOptions
from plant.readers.selection import matching
from plant.readers.table import Cells, Column, Table, several, shown
from plant.readers.time_columns import find_time_columns
from plant.readers.timeline import Timeline, read_timeline
from plant.readers.units import KINDS, Unit, units_in
from plant.series import Series

_MISSING_MARKS = (
    -999,
    -999.9,
    -999.99,
    -6999,
    -7999,
    -9900,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
)
_MISSING_IRRADIANCE = (-99, -99.9, 9999, 9999.9, 99999)
_MAX_VALUE = 1e12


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
    """The column asked for, or the only one that can be the quantity."""
    offers, problem = [], None
    for table in sorted(tables, key=lambda table: -len(table.lines)):
        try:
            times = find_time_columns(table, options.time_column)
            matching(table, options.where or {})
            if options.column is not None:
                offers.append((0, table, [table.column(options.column, "--column")]))
            else:
                rank, found = columns.candidates(table, quantity, times.all)
                offers.append((rank, table, found))
        except InputError as error:
            problem = problem or error
    if not offers:
        raise problem or InputError("has no data")
    _, table, found = min(offers, key=lambda offer: offer[0])
    return table, columns.choose_one(found, table, quantity)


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
    table, column = locate(tables, quantity, options)
    place = table.columns.index(column)

    def read(rows: np.ndarray) -> _Part:
        part = table if rows.all() else table.rows(rows)
        return _Part(part, part.columns[place], quantity, options, fallback_zone, fallback_unit)

    groups = matching(table, options.where or {})
    parts = [read(rows) for rows in groups]
    if len(parts) > 1 and _take_turns(parts):
        parts = [read(np.logical_or.reduce(groups))]
    each = [part.series() for part in parts]
    series = intervals.added(each) if len(each) > 1 else each[0]
    if not len(series):
        raise InputError(f"column {shown(column.name)} gives no interval with a value")
    notes = [note for part in parts for note in part.notes]
    if len(parts) > 1:
        notes.append(f"{len(parts)} series are added up")
    if len(tables) > 1:
        notes.append(f"of several tables, {shown(table.columns[-1].cells[0])} is read")
    if any(other.name == f"{column.name} #2" for other in table.columns):
        notes.append(f"the name is repeated; the next such column is {shown(column.name + ' #2')}")
    timeline = parts[0].timeline
    series = _without_negatives(series.with_values(series.values * options.scale), quantity, notes)
    summary = f"{parts[0].describe()}; {_extent(series, timeline.zone)}"
    notes = list(dict.fromkeys([summary, *notes]))
    return Measured(
        series, quantity, timeline.zone, table.position_deg, timeline.typical, tuple(notes)
    )


class _Part:
    """One series in a table: its rows' times and numbers, and what they mean."""

    def __init__(
        self,
        table: Table,
        column: Column,
        quantity: Quantity,
        options: ReadOptions,
        fallback_zone: tzinfo | None,
        fallback_unit: Unit | None,
    ) -> None:
        self.table, self.column, self.quantity, self.options = table, column, quantity, options
        self.notes: list[str] = []
        self.times = find_time_columns(table, options.time_column, column)
        if not is_numeric(column) or column in self.times.leading:
            raise InputError(f"column {shown(column.name)} holds no values; see --column")
        numbers, suffixes = parse_numbers(table, column, options.decimal, self.notes)
        numbers = self._without_marks(numbers)
        stamp = stated_stamp(table, column)
        self.timeline: Timeline = read_timeline(
            table, self.times, numbers, options, stamp, fallback_zone, self.notes
        )
        self.unit, self.values = self._converted(numbers, suffixes, fallback_unit)
        self.is_counter = options.energy == "counter"
        if self.is_counter and not self.unit.is_energy:
            raise InputError(f"a counter holds energy, not {self.unit.name}; see --unit")
        if self.unit.is_energy and options.energy is None:
            rising = self.values[np.argsort(self.timeline.time_s, kind="stable")]
            self.is_counter = is_counter(column, rising, self.notes)

    def _without_marks(self, numbers: Array) -> Array:
        marks = _MISSING_MARKS + (
            _MISSING_IRRADIANCE if KINDS[self.quantity] == "irradiance" else ()
        )
        marked = np.isin(numbers, marks) | (np.abs(numbers) > _MAX_VALUE)
        if marked.any():
            count, mark = np.count_nonzero(marked), numbers[marked][0]
            self.notes.append(f"read as missing: {several(count, 'value')}, such as {mark:g}")
        if np.all(marked | np.isnan(numbers)):
            raise InputError(f"column {shown(self.column.name)} holds no values; see --column")
        return np.where(marked, np.nan, numbers)

    def _converted(
        self, numbers: Array, suffixes: Cells | None, fallback: Unit | None
    ) -> tuple[Unit, Array]:
        """The unit, and the values in kW or kWh and the like."""
        stated = columns.stated_units(self.table, self.column, self.quantity)
        if suffixes is None and (beside := columns.unit_column(self.table, self.column)):
            suffixes = beside.cells
        written: Any = (
            pd.unique(suffixes[~np.isnan(numbers)].astype(object)) if suffixes is not None else []
        )
        by_row = {text: units_in(text) for text in written if units_in(text)}
        if self.options.unit is not None:
            unit = columns.parse_unit(self.options.unit, self.quantity)
            if stated and unit not in stated:
                said = min(each.name for each in stated)
                self.notes.append(
                    f"warning: the file says {said}, but is read in {unit.name} as asked"
                )
        elif by_row and suffixes is not None and (len(by_row) > 1 or not stated):
            units = {text: columns.parse_unit(text, self.quantity) for text in by_row}
            unit = next(iter(units.values()))
            if len({each.is_energy for each in units.values()}) > 1:
                raise InputError("mixes power and energy; choose one series with --where")
            for text, each in units.items():
                numbers = np.where(suffixes == text, numbers * each.factor / unit.factor, numbers)
        elif fallback and not stated:
            unit = fallback
        else:
            unit = columns.only_unit(stated, self.column, self.quantity, numbers, self.notes)
        return unit, (numbers - unit.zero) * unit.factor

    def series(self) -> Series:
        table, line = self.table, self.timeline
        self._refuse_mixed_series()
        rows, values = intervals.distinct_rows(
            table, line.time_s, self.values, line.zone, self.options.duplicates, self.notes
        )
        if line.end_s is None and intervals.is_sparse(line.time_s[rows], values):
            rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
        time_s = line.time_s[rows]
        if self.is_counter:
            series = counted(time_s if line.end_s is None else line.end_s[rows], values, self.notes)
        elif line.end_s is not None:
            series = intervals.between_ends(time_s, line.end_s[rows], values, table.lines[rows])
        elif line.stamp == "end":
            series = Series(time_s - intervals.lengths_s(-time_s[::-1])[::-1], time_s, values)
        elif self.times.leading[0].says("last (changed|updated)") and len(rows) > 1:
            # A log of changes: each value holds until the next.
            series = Series(time_s[:-1], time_s[1:], values[:-1])
        elif line.stamp == "instant" and not self.unit.is_energy:
            means = Series(time_s[:-1], time_s[1:], (values[:-1] + values[1:]) / 2)
            series = means[means.duration_s <= 3 * intervals.lengths_s(time_s)[:-1]]
        else:
            series = Series(time_s, time_s + intervals.lengths_s(time_s), values)
        series = series[~np.isnan(series.values)]
        hours = series.duration_s / HOUR_S if self.unit.is_energy else 1.0
        return series.with_values(series.values / hours)

    def _refuse_mixed_series(self) -> None:
        """Two sensors in one log seldom share a time, so no duplicate would give them away."""
        for column in self.table.columns:
            if (
                column.says(intervals.IDENTITY_WORDS)
                and not is_numeric(column)
                and not column.says("status|qualit")
            ):
                if any(column is self.table.find(name) for name in self.options.where or {}):
                    continue
                times = pd.Series(self.timeline.time_s).groupby(column.cells.astype(object))
                spans = times.agg(["min", "max"]).dropna().sort_values("min").to_numpy()
                if np.any(spans[1:, 0] < spans[:-1, 1]):
                    raise InputError(f"holds several series: {intervals.choose_series(column)}")

    def describe(self) -> str:
        line = self.timeline
        meaning = ", a counter" if self.is_counter else " per interval" * self.unit.is_energy
        stamps = {"start": "starts", "end": "ends", "instant": "instants"}[line.stamp]
        stamps = "" if self.is_counter else f", stamps are {stamps}"
        scale = f" times {self.options.scale:g}" if self.options.scale != 1 else ""
        return (
            f"{self.quantity} from column {shown(self.column.name)} in {self.unit.name}{meaning}"
            f"{scale}; zone {line.zone}{stamps if line.end_s is None else ''}"
        )


def _take_turns(parts: list[_Part]) -> bool:
    """Whether the parts are one series by turns, as day and night tariffs are, or run together."""
    if any(part.is_counter for part in parts):
        return False
    times_s = [np.unique(part.timeline.time_s[~np.isnan(part.values)]) for part in parts]
    logged = parts[0].times.leading[0].says("last (changed|updated)")
    return not logged and len(np.unique(np.concatenate(times_s))) == sum(map(len, times_s))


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
