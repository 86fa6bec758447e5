"""Tables whose columns are the times of a day. Each row is a day, or a series of one day."""

import re
from collections.abc import Sequence

import numpy as np

from hessmpc.data.readers.numbers import is_number
from hessmpc.data.readers.stamps import has, parts_of
from hessmpc.data.readers.table import (
    CODE_WORDS,
    Column,
    Table,
    as_cells,
    check_shape,
    check_text,
    listing,
    words,
)
from hessmpc.data.readers.time_columns import PUBLICATION_WORDS, has_clock, is_date, is_time_part
from hessmpc_plant.errors import InputError

_MIN_CLOCK_COLUMNS = 6
# A day's hours, half hours, quarters or five minutes; a clock change takes or adds an hour.
_PERIODS_PER_HOUR = {n: each for each in (1, 2, 4, 12) for n in (23 * each, 24 * each, 25 * each)}
_SECOND_PASS = re.compile(r"(?i)(?<=\d) ?(\*|\(?dst\)?|bis|[abx])?( #\d+)?$")
_NUMBERED = re.compile(
    r"(?:h|he|hr|hour(?: ending)?|hora|heure|ora|stunde|uur|p|period|interval|q)? ?"
    r"(\d{1,3})(?: ?[ab]? ?q([1-4]))?"
)
_DATE_IN_TEXT = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?\.?[- ][^\W\d]{3,10}[- ]\d{4}")


def _clock(name: str) -> str | None:
    name = _SECOND_PASS.sub("", name)
    parts = parts_of(name)
    return name if parts and not has(parts[0], "year") else None


def _period(name: str) -> int | None:
    """The number in a name such as H2, 2*, H2DST or, for a quarter of an hour, H2Q3."""
    if re.search(r"\d[.,]\d", name) or not (
        match := _NUMBERED.fullmatch(words(_SECOND_PASS.sub("", name[:40])))
    ):
        return None
    return 4 * (int(match[1]) - 1) + int(match[2]) if match[2] else int(match[1])


def _is_whole_day(periods: Sequence[int]) -> bool:
    distinct = sorted(set(periods))
    whole = len(distinct) in _PERIODS_PER_HOUR
    return whole and distinct[0] in (0, 1) and distinct[-1] - distinct[0] == len(distinct) - 1


def is_day_header(row: Sequence[str]) -> bool:
    """Whether the row names the times of a day, as clock times or as numbered periods."""
    if len(row) < _MIN_CLOCK_COLUMNS:
        return False
    if sum(_clock(cell) is not None for cell in row if ":" in cell or "m" in cell.lower()) >= (
        _MIN_CLOCK_COLUMNS
    ):
        return True
    if len(row) < min(_PERIODS_PER_HOUR) or any(map(parts_of, row)):
        return False
    periods = [_period(cell) for cell in row]
    numbers = (cell for cell, period in zip(row, periods, strict=True) if period is None)
    return _is_whole_day([p for p in periods if p is not None]) and not any(map(is_number, numbers))


def unfolded(table: Table) -> Table:
    """The table with one row for each time. Any other kind of table is returned as it is."""
    time_name, times = _times_of_day(table)
    others = [column for column in table.columns if column not in times and column.sample]
    dates = [column for column in others if is_date(column) or is_time_part(column)]
    if not times or (time_name == "period" and dates and all(map(_runs_through_days, dates))):
        return table
    values = np.column_stack([column.cells for column in times])
    labels = [
        c for c in others if c in dates or c.says(CODE_WORDS) or not any(map(is_number, c.sample))
    ]
    stamps = as_cells(list(times.values()))
    if not dates:
        if (day := _day_in_titles(table.about)) is None:
            return table
        if len(labels) < 2:
            return _rows_as_columns(table, day, labels, Column(time_name, stamps), values)
        labels.append(Column("date", as_cells([day] * len(values))))
    check_shape(values.size, len(labels) + 2)
    check_text(len(times) * sum(int(np.strings.str_len(c.cells).sum()) for c in labels))
    table.columns = [
        *(Column(column.name, np.repeat(column.cells, len(times))) for column in labels),
        Column(time_name, np.tile(stamps, len(table.lines))),
        Column("value", values.ravel(), next(iter(times)).labels),
    ]
    table.lines = np.repeat(table.lines, len(times))
    return table.rows(~_fillers(list(times.values()), values).ravel())


def _runs_through_days(column: Column) -> bool:
    """With such stamps, numbered columns are meters or the like."""
    return is_date(column) and has_clock(column) and len({c[-8:] for c in column.sample}) > 2


def _times_of_day(table: Table) -> tuple[str, dict[Column, str]]:
    clocks = {column: clock for column in table.columns if (clock := _clock(column.name))}
    if len(clocks) >= _MIN_CLOCK_COLUMNS:
        last = list(clocks)[-1]
        return "time", clocks | (
            {last: "24:00"} if re.fullmatch("0?0:00(:00)?", clocks[last]) else {}
        )
    periods = {c: period for c in table.columns if (period := _period(c.name)) is not None}
    whole = _is_whole_day(list(periods.values()))
    return "period", {column: str(period) for column, period in periods.items() if whole}


def _fillers(times: list[str], values: np.ndarray) -> np.ndarray:
    """The cells that stand for an hour which only some days have, on the days that lack it."""
    fillers = np.zeros(values.shape, dtype=bool)
    per_hour = _PERIODS_PER_HOUR.get(len(set(times)), 1) if "1" in times and "0" not in times else 0
    for place, time in enumerate(times):
        hour = int(time) / per_hour if per_hour else 0
        extra = time in times[:place] or hour > 24
        if extra or hour > 23:
            cells = values[:, place]
            zero = np.array([re.fullmatch(r"[0.,]+", cell) is not None for cell in cells])
            blank = np.array([re.search(r"\d", cell) is None for cell in cells])
            fillers[:, place] = blank | (zero & extra & (np.mean(zero) >= 0.5))
    return fillers


def _rows_as_columns(
    table: Table, day: str, labels: list[Column], times: Column, values: np.ndarray
) -> Table:
    """For a table of one day, in which each row is a series with its name."""
    check_shape(len(times.cells), len(values))
    names = labels[0].cells if labels else ["value"] * len(values)
    series = [Column(name, cells) for name, cells in zip(names, values, strict=True)]
    table.columns = [Column("date", as_cells([day] * len(times.cells))), times, *series]
    table.lines = np.full(len(times.cells), table.lines[0])
    return table.rows(np.flatnonzero(~_fillers(list(times.cells), values).all(axis=0)))


def _day_in_titles(titles: list[list[str]]) -> str | None:
    """The one date that is not labelled as the day of publication."""
    days = []
    for row in titles:
        cells = [cell[:300] for cell in row if cell]
        for before, cell in zip(["", *cells], cells, strict=False):
            label = "" if re.search(r"\d", before) or not parts_of(cell) else before
            found = _DATE_IN_TEXT.findall(cell) or [cell]
            if not re.search(PUBLICATION_WORDS, words(f"{label} {cell}")):
                days += [day for day in found if any(has(p, "year") for p in parts_of(day))]
    days = list(dict.fromkeys(days))
    if len(days) > 1:
        raise InputError(
            f"has the times of a day as columns, but its titles name the days {listing(days)}; "
            "keep the right one, or add a column of dates"
        )
    return days[0] if days else None
