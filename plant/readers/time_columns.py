"""Which columns hold the time, and the clock time of each row."""

import re
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from plant.errors import InputError
from plant.profile import DAY_S, HOUR_S, Array
from plant.readers.layout import TIME_WORDS
from plant.readers.numbers import is_numeric, plain_numbers
from plant.readers.options import DateOrder, ReadOptions
from plant.readers.stamps import Stamps, days_since_1970, has, parse_stamps, parts_of
from plant.readers.table import Cells, Column, Table, listing, words
from plant.readers.zones import ABBREVIATIONS_H, zone_in

TYPICAL_YEAR = 1990
END_WORDS = (
    r"\b(ending|ende|to|till|until|stop|bis|tot|til|fin|fine|hasta|he)\b|\bend|(?<!week)end$"
)

_PARTS = {
    "year": r"year|yr|yyyy|jahr|annee",
    "month": r"month|mo|mon|monat|mois",
    "day": r"day|dy|dd|tag|jour",
    "day_of_year": r"doy|jday|day of year|julian day",
    "hour": r"(hour|hr|hh|he|stunde|uur|heure|ora|hora)( (ending|of day|beginning))?",
    "minute": r"minutes?|min|mn",
    "second": r"seconds?|sec",
    "period": r"(settlement |trading )?(period|interval)( no| number)?",
    "hhmm": "|".join(["time", "hhmm", "uhrzeit", "zeit", *ABBREVIATIONS_H]),
    "duration": r"(period|duration|interval|resolution|dauer)( length)?( s|_s| seconds| min\w*)?",
    "zone": r"time ?zone|zeitzone|tz|(utc )?offset",
}
_SIDE_ISSUES = r"creat|updat|issued|modif|publi|export|sunrise|sunset"
_EXCEL_DAYS_TO_1970 = 25_569


@dataclass
class Clock:
    """Each row's time as its file writes it. Seconds since 1970, as if every clock were UTC."""

    wall_s: Array
    offset_s: Array
    elapsed_s: Array | None = None
    """For periods numbered from 1: what to add, once the zone is applied, to reach their starts."""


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
        dates = [c for c in numeric if _is_numeric_time(c, first=c is table.columns[0])]
        found.all += dates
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
    timed = found.date is not None and _has_clock(found.date)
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


def _is_time(column: Column, dated: bool) -> bool:
    matches = [parts_of(cell) for cell in column.sample]
    fitting = sum(bool(parts) and has(parts[0], "year") == dated for parts in matches)
    return fitting > len(matches) / 2


def _has_clock(column: Column) -> bool:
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
    stamps = _numeric_stamps(plain_numbers(np.array(column.sample, dtype=column.cells.dtype)))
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
            not _has_clock(column),
            column.says(END_WORDS),
            column.says(_SIDE_ISSUES),
            not (zoned or zone_in(column.name)),
        )

    if not columns:
        return None, None
    start = columns[0] if fixed else min(columns, key=rank)
    ends = (
        c for c in columns if c.says(END_WORDS) and zone_in(c.name) in (None, zone_in(start.name))
    )
    return start, None if start.says(END_WORDS) else next(ends, None)


def _is_unix(numbers: Array) -> bool:
    return bool(np.any(_numeric_stamps(numbers).offset_s == 0))


def _numeric_stamps(numbers: Array) -> Stamps:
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


def read_clocks(
    table: Table, columns: TimeColumns, options: ReadOptions, notes: list[str]
) -> tuple[Clock, Clock | None, bool]:
    """Each row's stamp, its end if the file gives one, and whether the year is a typical one."""
    order = options.date_order or _order_in(columns.header)
    count = len(table.lines)

    def stamps(column: Column | None) -> tuple[Stamps, Stamps | None]:
        if column is None:
            return Stamps(*np.full((3, count), np.nan)), None
        if is_numeric(column):
            return _numeric_stamps(plain_numbers(column.cells)), None
        return parse_stamps(column.cells, order, notes)

    (date, date_end), (clock, clock_end) = stamps(columns.date), stamps(columns.clock)
    parts = {n: plain_numbers(c.cells) for n, c in columns.parts.items() if is_numeric(c)}
    day = date.day if columns.date else _day_from(parts, count)
    if columns.date and columns.clock:  # the date may stand only on a day's first row
        last_given = np.maximum.accumulate(np.where(columns.date.cells != "", np.arange(count), 0))
        day = day[last_given]
    clock_s = clock.clock_s if columns.clock else np.where(np.isnan(date.clock_s), 0, date.clock_s)
    offset_s = clock.offset_s if columns.clock else date.offset_s
    if "zone" in columns.parts:
        zones = np.strings.add("00:00 ", columns.parts["zone"].cells)
        offset_s = np.fmin(offset_s, parse_stamps(zones, None, [])[0].offset_s)
    clock_s = np.where(np.isinf(clock_s), np.nan, clock_s)
    more_s, elapsed_s = _clock_from(parts, day)
    year_day, typical = _in_one_year(day, notes)
    start = Clock(_midnight_ends_day(year_day * DAY_S + clock_s + more_s), offset_s, elapsed_s)
    typical |= table.typical or (columns.date is None and "year" not in parts)

    end_date = stamps(columns.end_date)[0] if columns.end_date else date_end
    end_clock = stamps(columns.end_clock)[0] if columns.end_clock else clock_end or end_date
    if end_clock is None or (columns.clock and np.all(np.isnan(end_clock.clock_s))):
        return start, None, typical
    end_day = np.full(count, np.nan) if end_date is None else end_date.day + year_day - day
    end_s = np.where(np.isnan(end_day), year_day, end_day) * DAY_S + np.nan_to_num(
        end_clock.clock_s, posinf=np.nan
    )
    past_midnight = np.isnan(end_day) & (start.wall_s - end_s > 2 * HOUR_S)
    return start, Clock(end_s + DAY_S * past_midnight, end_clock.offset_s), typical


def _midnight_ends_day(wall_s: Array) -> Array:
    """Some files write a day's last stamp as 00:00 of the day that it ends."""
    steps_s = np.diff(wall_s, prepend=np.nan)
    midnight = wall_s % DAY_S == 0
    back = steps_s < -2 * HOUR_S
    if np.array_equal(midnight, back) and np.all(np.abs(steps_s[back] + 23.5 * HOUR_S) <= 1800):
        return wall_s + DAY_S * midnight
    return wall_s


def _order_in(header: str) -> DateOrder | None:
    hints: dict[DateOrder, str] = {"dmy": r"\b(dd?|tt|jj) mm? [yja]{2}", "mdy": r"\bmm? dd? yy"}
    return next((order for order, hint in hints.items() if re.search(hint, words(header))), None)


def _day_from(parts: dict[str, Array], count: int) -> Array:
    year, ones = parts.get("year", np.full(count, float(TYPICAL_YEAR))), np.ones(count)
    if "month" in parts and "day" in parts:
        return days_since_1970(year, parts["month"], parts["day"])
    return days_since_1970(year, ones, ones) + parts["day_of_year"] - 1


def _clock_from(parts: dict[str, Array], day: Array) -> tuple[Array, Array | None]:
    """The time of day from columns of numbers: on the clock, and as elapsed since midnight."""
    counted = parts.get("hour", parts.get("period", parts.get("hhmm")))
    if counted is None or np.all(np.isnan(counted)):
        return np.zeros(len(day)), None
    highest = np.nanmax(counted)
    if "minute" in parts:
        return counted * HOUR_S + parts["minute"] * 60 + parts.get("second", 0), None
    if "hour" not in parts and "period" not in parts:
        if highest <= 1:  # a spreadsheet's fraction of a day
            return np.round(counted * DAY_S), None
        if highest > 25 and np.all(np.nan_to_num(counted) % 1 == 0):
            return counted // 100 * HOUR_S + counted % 100 * 60, None
        return counted // 1 * HOUR_S + np.round(counted % 1 * 100) * 60, None
    if np.nanmin(counted) == 0 and highest < 24:
        return counted * HOUR_S, None
    # Periods are numbered from 1; a day with a clock change has fewer or more of them.
    per_day = min((24, 48, 96, 288), key=lambda periods: abs(periods - highest))
    if "hour" in parts and highest < 23:
        return counted * HOUR_S, None
    since_s = (counted - np.nanmin(np.append(counted, 1))) * DAY_S / per_day
    usual = pd.Series(since_s).groupby(day).transform("max").to_numpy() == DAY_S - DAY_S / per_day
    return np.where(usual, since_s, 0), np.where(usual, 0, since_s)


def _in_one_year(day: Array, notes: list[str]) -> tuple[Array, bool]:
    """A typical year takes each month from another year; this moves them all into one."""
    known, rows = np.unique(day, return_inverse=True)
    dates = pd.DatetimeIndex(known.astype("datetime64[D]"))
    if len(known) > 380 or dates.month.nunique() < 12 or dates.year.nunique() < 3:
        return day, False
    if dates.day_of_year.nunique() < 350:
        return day, False
    notes.append(f"the months come from different years: a typical year, dated {TYPICAL_YEAR}")
    month, day_of_month = dates.month.to_numpy(float), dates.day.to_numpy(float)
    # A leap day here is the 24:00 of 28 February.
    first = days_since_1970(np.full(len(known), float(TYPICAL_YEAR)), month, month * 0 + 1)
    return (first + day_of_month - 1)[rows], True


def durations_s(column: Column) -> Array:
    """Interval lengths such as PT15M, or numbers whose column says seconds or minutes."""
    cells: Cells = column.cells
    if is_numeric(column) and column.says(r" (s|seconds|min\w*)$"):
        return plain_numbers(cells) * (60 if column.says(" min") else 1)
    codes, distinct = pd.factorize(cells.astype(object))
    texts = [text if re.fullmatch(r"PT[\dHMS]{2,9}", text.upper()) else "" for text in distinct]
    lengths = pd.to_timedelta([text.upper() for text in texts], errors="coerce")
    return np.asarray(lengths.total_seconds())[codes]
