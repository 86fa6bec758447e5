"""One series in a table: from its cells to intervals in the quantity's own unit."""

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from hessmpc.data.readers import intervals
from hessmpc.data.readers import value_columns as columns
from hessmpc.data.readers.blanks import with_proven_zeros
from hessmpc.data.readers.counters import counted, is_counter
from hessmpc.data.readers.duplicates import distinct_rows, refuse_mixed_series
from hessmpc.data.readers.numbers import is_numeric, parse_numbers
from hessmpc.data.readers.options import Quantity, ReadOptions
from hessmpc.data.readers.providers import stated_stamp
from hessmpc.data.readers.table import Cells, Column, Table, several, shown
from hessmpc.data.readers.time_columns import find_time_columns
from hessmpc.data.readers.timeline import Timeline, read_timeline
from hessmpc.data.readers.units import KINDS, Unit, units_in
from hessmpc_plant.errors import InputError
from hessmpc_plant.series import Series
from hessmpc_plant.units import HOUR_S, Array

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


class Section:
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
        self.logs_changes = self.times.leading[0].says("last (changed|updated)")
        if not is_numeric(column) or column in self.times.leading:
            raise InputError(f"column {shown(column.name)} holds no values; see --column")
        numbers, suffixes = parse_numbers(table, column, options.decimal, self.notes)
        numbers = self._without_marks(numbers)
        stamp = stated_stamp(table, column) or ("start" if self.logs_changes else None)
        self.timeline: Timeline = read_timeline(
            table, self.times, numbers, options, stamp, fallback_zone, self.notes
        )
        self.unit, self.values = self._converted(numbers, suffixes, fallback_unit)
        self.is_counter = options.energy == "counter"
        if self.is_counter and not self.unit.is_energy:
            raise InputError(f"a counter holds energy, not {self.unit.name}; see --unit")
        if self.unit.is_energy and (options.energy or table.energy) is None:
            rising = self.values[np.argsort(self.timeline.time_s, kind="stable")]
            self.is_counter = is_counter(column, rising, self.notes)
        if self.unit.is_energy and not self.is_counter:
            filled = with_proven_zeros(table, column, numbers, options.decimal, self.notes)
            self.values = np.where(filled == 0, 0.0, self.values)
        if self.timeline.doubt and not self.is_counter:
            self.notes.append(self.timeline.doubt)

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
        if self.options.unit is not None and len(set().union(*by_row.values())) < 2:
            unit = columns.parse_unit(self.options.unit, self.quantity)
            if stated and unit not in stated:
                said = min(each.name for each in stated)
                self.notes.append(
                    f"warning: the file says {said}, but is read in {unit.name} as asked"
                )
        elif by_row:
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
        refuse_mixed_series(table, line.time_s, self.quantity, self.options.where or {})
        rows, values = distinct_rows(
            table, self.times, line, self.values, self.quantity, self.options.duplicates, self.notes
        )
        if line.end_s is None and intervals.is_sparse(line.time_s[rows], values):
            rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
        time_s, is_energy = line.time_s[rows], self.unit.is_energy
        if self.is_counter:
            read_s = time_s if line.end_s is None else line.end_s[rows]
            series = counted(self.column, read_s, values, line.zone, self.notes)
        elif line.end_s is not None:
            series = intervals.between_ends(time_s, line.end_s[rows], values, table.lines[rows])
        elif line.stamp == "end":
            lengths_s = intervals.lengths_s(-time_s[::-1], is_energy)[::-1]
            series = Series(time_s - lengths_s, time_s, values)
        elif self.logs_changes and len(rows) > 1:
            # Each value holds until the next, however long that takes.
            series = Series(time_s[:-1], time_s[1:], values[:-1])
        elif line.stamp == "instant" and not self.unit.is_energy:
            means = Series(time_s[:-1], time_s[1:], (values[:-1] + values[1:]) / 2)
            series = means[means.duration_s <= 3 * intervals.lengths_s(time_s)[:-1]]
        else:
            series = Series(time_s, time_s + intervals.lengths_s(time_s, is_energy), values)
        series = series[~np.isnan(series.values)]
        hours = series.duration_s / HOUR_S if self.unit.is_energy else 1.0
        return series.with_values(series.values / hours)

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


def take_turns(parts: list[Section]) -> bool:
    """Whether the parts are one series by turns, as day and night tariffs are, or run together."""
    if any(part.is_counter for part in parts):
        return False
    times_s = [np.unique(part.timeline.time_s[~np.isnan(part.values)]) for part in parts]
    logged = parts[0].logs_changes
    return not logged and len(np.unique(np.concatenate(times_s))) == sum(map(len, times_s))
