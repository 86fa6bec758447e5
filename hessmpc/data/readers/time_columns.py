"""Which columns hold the time."""

import re
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

import numpy as np

from hessmpc.data.readers.numbers import is_numeric, plain_numbers
from hessmpc.data.readers.stamps import Stamps, days_since_1970, has, parts_of
from hessmpc.data.readers.table import Column, Table, listing
from hessmpc.data.readers.zones import ABBREVIATIONS_H, zone_in
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import DAY_S, HOUR_S, Array

TIME_WORDS = (
    r"time|date|datum|zeit|stamp|\b(ts|dt|tid|dato|data|fecha|hora|heure|horodate|ora|tijd|uur"
    r"|czas|epoch|unix|mtu|period|interval|start|end|from|von|hour|day|tag|utc|last)"
)
PUBLICATION_WORDS = (
    r"creat|updat|issue|modif|publi|export|revis|version|process|receiv|retriev|download|print"
    r"|generated|insert|\bas of\b|emisi|erstell|geandert|aktualis|\bstand\b|mise a jour"
)
END_WORDS = (
    r"\b(ending|ende|to|till|until|stop|bis|tot|til|fin|fine|hasta|he)\b|\bend|(?<!week)end$"
)

_MARKET = "(settlement |trading |delivery )?"
_PARTS = {
    "year": r"year|yr|yyyy|jahr|annee",
    "month": r"month|mo|mon|monat|mois",
    "day": r"day|dy|dd|tag|jour",
    "day_of_year": r"doy|jday|day of year|julian day",
    "hour": rf"{_MARKET}(hour|hr|hh|he|stunde|uur|heure|ora|hora)( (ending|of day|beginning))?",
    "minute": r"minutes?|min|mn",
    "second": r"seconds?|sec",
    "period": rf"{_MARKET}(periodo?|interval)( no| number)?",
    "hhmm": "|".join(["time", "hhmm", "uhrzeit", "zeit", *ABBREVIATIONS_H]),
    "duration": r"(period|duration|interval|resolution|dauer)( length)?( s|_s| seconds| min\w*)?",
    "zone": r"time ?zone|zeitzone|tz|(utc )?offset",
}
_SIDE_ISSUES = f"{PUBLICATION_WORDS}|sunrise|sunset"
_HEAD_ROWS = 2_000
_EXCEL_DAYS_TO_1970 = 25_569


@dataclass
class TimeColumns:
    date: Column | None = None
    clock: Column | None = None
    end_date: Column | None = None
    end_clock: Column | None = None
    parts: dict[str, Column] = field(default_factory=dict)
    """Columns that hold one part each, such as the year."""
    all: list[Column] = field(default_factory=list)
    """Every column about time, used or not: none of them holds the values."""

    @property
    def leading(self) -> list[Column]:
        """The columns that give the stamp."""
        parts = (c for name, c in self.parts.items() if name not in ("duration", "zone"))
        return [*filter(None, (self.date, self.clock)), *parts]

    @property
    def used(self) -> list[Column]:
        return [*filter(None, (self.date, self.clock)), *self.parts.values()]

    @property
    def header(self) -> str:
        return " ".join(" ".join([c.name, *c.labels]) for c in self.leading)

    @property
    def zone(self) -> tzinfo | None:
        """What the columns say of their zone."""
        if self.date and is_numeric(self.date) and _is_unix(plain_numbers(self.date.cells[:50])):
            return UTC
        cells = set(self.parts["zone"].sample) if "zone" in self.parts else set()
        return zone_in(self.header) or zone_in(" ".join(sorted(cells)))


def find_time_columns(table: Table, name: str | None, beside: Column | None = None) -> TimeColumns:
    """Of tables side by side, `beside` picks the one that it belongs to."""
    dates, clocks = (
        [column for column in table.columns if _is_time(column, dated)] for dated in (True, False)
    )
    found = TimeColumns(all=dates + clocks)
    numeric = [column for column in table.columns if column not in found.all and is_numeric(column)]
    parts = {
        part: column
        for column in reversed(table.columns)
        for part, pattern in _PARTS.items()
        if re.fullmatch(pattern, column.words)
        and (column in numeric or part in ("duration", "zone"))
    }
    in_parts = {"month", "day"} <= set(parts) or {"year", "day_of_year"} <= set(parts)
    if not dates and not in_parts:
        first = next((column for column in table.columns if column.sample), None)
        dates = [c for c in numeric if _is_numeric_time(c, first=c is first)]
        found.all += dates
    if name is None:
        counted = [parts[part] for part in ("hour", "period", "hhmm") if part in parts]
        dates = _of_the_readings(dates, clocks + counted, in_parts)
    if name is not None:
        chosen = table.column(name, "--time-column")
        if chosen in clocks:
            clocks = [chosen]
        else:
            dates = [chosen, *(column for column in dates if column.says(END_WORDS))]
            found.all.append(chosen)
    elif beside is not None:
        dates, clocks = (_same_block(table, columns, beside) for columns in (dates, clocks))
    if not dates and not in_parts:
        names = listing([column.name for column in table.columns])
        raise InputError(f"has no column of dates among {names}; name it with --time-column")
    found.date, found.end_date = _start_and_end(dates, fixed=name is not None)
    timed = found.date is not None and has_clock(found.date)
    found.clock, found.end_clock = _start_and_end(clocks, fixed=False)
    if timed:
        found.clock, found.end_clock = None, next((c for c in clocks if c.says(END_WORDS)), None)
    wanted = {"duration", "zone"}
    if not timed and found.clock is None:
        wanted |= {"hour", "minute", "second", "period", "hhmm"}
    if found.date is None:
        wanted |= {"year", "month", "day", "day_of_year"}
    found.parts = {p: c for p, c in parts.items() if p in wanted and c not in found.all}
    if "period" in found.parts and found.parts.get("duration") is found.parts["period"]:
        del found.parts["duration"]
    found.all += parts.values()
    return found


def _of_the_readings(dates: list[Column], clocks: list[Column], in_parts: bool) -> list[Column]:
    """Without the columns that only say when a row was published, if others can give the time."""

    def distinct(*columns: Column) -> int:
        return len(set(zip(*(column.cells[:_HEAD_ROWS] for column in columns), strict=True)))

    def detail(date: Column) -> int:
        return distinct(date) if has_clock(date) else distinct(date, *clocks)

    if len(dates) + in_parts < 2:
        return dates
    own = [column for column in dates if not column.says(_SIDE_ISSUES)]
    if not own:
        return [] if in_parts and clocks else dates
    finest = max(map(detail, own))
    if not clocks and not any(map(has_clock, own)) and 2 * finest <= max(map(detail, dates)):
        return dates
    # Whatever its name, a stamp that many rows share is not theirs if they have a finer one.
    return [
        column
        for column in own
        if 2 * detail(column) > min(finest, int(np.sum(column.cells[:_HEAD_ROWS] != "")))
    ]


def is_date(column: Column) -> bool:
    return _is_time(column, True) or (is_numeric(column) and _is_numeric_time(column, False))


def is_time_part(column: Column) -> bool:
    """Whether the column is named as a part of a date."""
    return any(re.fullmatch(_PARTS[part], column.words) for part in ("year", "month", "day"))


def _is_time(column: Column, dated: bool) -> bool:
    matches = [parts_of(cell) for cell in column.sample]
    fitting = sum(bool(parts) and has(parts[0], "year") == dated for parts in matches)
    return fitting > len(matches) / 2


def has_clock(column: Column) -> bool:
    """Whether a column of dates has times of day. A spreadsheet gives a bare date 00:00."""
    cells = column.sample + list(column.cells[:50])
    if is_numeric(column):
        return not all(re.fullmatch(r"\d{5}|\d{8}|\D*", cell) for cell in cells)
    clocks = {
        cell[parts[0].start("hour") :] if has(parts[0], "hour") else ""
        for cell in cells
        if (parts := parts_of(cell))
    }
    return not all(re.fullmatch(r"[0:.]*|12:[0:]* ?[aA][mM]", clock) for clock in clocks)


def _is_numeric_time(column: Column, first: bool) -> bool:
    named = column.says(TIME_WORDS + r"|\bat$|^t$|^index$")
    stamps = numeric_stamps(plain_numbers(np.array(column.sample, dtype=column.cells.dtype)))
    return (named or first) and bool(np.mean(np.isnan(stamps.day)) < 0.5)


def _same_block(table: Table, columns: list[Column], beside: Column) -> list[Column]:
    """Of time columns with one name, the last before the values."""
    place = table.columns.index
    by_name: dict[str, Column] = {}
    for column in columns:
        name = column.name.partition(" #")[0]
        if name not in by_name or place(column) < place(beside):
            by_name[name] = column
    return list(by_name.values())


def _start_and_end(columns: list[Column], fixed: bool) -> tuple[Column | None, Column | None]:
    def rank(column: Column) -> tuple[bool, ...]:
        cell = column.sample[0] if column.sample else ""
        zoned = any(has(part, "zone") or has(part, "sign") for part in parts_of(cell))
        return (
            len(set(column.sample)) < 2,
            not has_clock(column),
            column.says(END_WORDS),
            column.says(_SIDE_ISSUES),
            not (zoned or column.zone or zone_in(column.name)),
        )

    if not columns:
        return None, None
    start = columns[0] if fixed else min(columns, key=rank)
    ends = (
        c for c in columns if c.says(END_WORDS) and zone_in(c.name) in (None, zone_in(start.name))
    )
    return start, None if start.says(END_WORDS) else next(ends, None)


def _is_unix(numbers: Array) -> bool:
    return bool(np.any(numeric_stamps(numbers).offset_s == 0))


def numeric_stamps(numbers: Array) -> Stamps:
    """Digits such as 202401311200, Unix time in any unit, or a spreadsheet's count of days."""
    unknown = np.full(len(numbers), np.nan)
    known = numbers[numbers > 0]
    digits = len(str(int(np.median(known)))) if len(known) else 0
    if digits in (8, 10, 12, 14):
        date, clock = np.divmod(numbers * 10.0 ** (14 - digits), 1e6)
        day = days_since_1970(date // 1e4, date // 100 % 100, date % 100)
        if np.count_nonzero(day > 0) > 0.9 * len(known):
            clock_s = clock // 1e4 * HOUR_S + clock // 100 % 100 * 60 + clock % 100
            return Stamps(day, clock_s if digits > 8 else unknown, unknown)
    if digits in (10, 13, 16, 19):
        time_s = numbers / 10.0 ** (digits - 10)
        time_s = np.where((time_s > 0) & (time_s < 4e9), time_s, np.nan)
        return Stamps(time_s // DAY_S, time_s % DAY_S, time_s * 0)
    days = np.where((numbers > 30_000) & (numbers < 70_000), numbers - _EXCEL_DAYS_TO_1970, np.nan)
    # Five decimals of a day are good to the second, and no better.
    time_s = days * DAY_S
    minutes_s = np.round(time_s / 60) * 60
    time_s = np.where(np.abs(time_s - minutes_s) < 0.9, minutes_s, np.round(time_s))
    return Stamps(time_s // DAY_S, time_s % DAY_S, unknown)
