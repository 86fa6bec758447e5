"""The clock time of each row, put together from its time columns."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hessmpc.data.readers.numbers import is_numeric, plain_numbers
from hessmpc.data.readers.options import DateOrder, ReadOptions
from hessmpc.data.readers.stamps import Stamps, days_since_1970, parse_stamps
from hessmpc.data.readers.table import Cells, Column, Table, words
from hessmpc.data.readers.time_columns import TimeColumns, numeric_stamps
from hessmpc_plant.units import DAY_S, HOUR_S, Array

TYPICAL_YEAR = 1990


@dataclass
class Clock:
    """Each row's time as its file writes it. Seconds since 1970, as if every clock were UTC."""

    wall_s: Array
    offset_s: Array
    elapsed_s: Array | None = None
    """For periods numbered from 1: what to add, once the zone is applied, to reach their starts."""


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
            return numeric_stamps(plain_numbers(column.cells)), None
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
    wall_s = year_day * DAY_S + clock_s + more_s
    since_midnight_s = more_s + (0 if elapsed_s is None else elapsed_s)
    wall_s[~(np.abs(since_midnight_s - DAY_S / 2) <= 13 * HOUR_S)] = np.nan
    start = Clock(_midnight_ends_day(wall_s), offset_s, elapsed_s)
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
        return np.where(midnight, wall_s + DAY_S, wall_s)
    return wall_s


def _order_in(header: str) -> DateOrder | None:
    hints: dict[DateOrder, str] = {"dmy": r"\b(dd?|tt|jj) mm? [yja]{2}", "mdy": r"\bmm? dd? yy"}
    return next((order for order, hint in hints.items() if re.search(hint, words(header))), None)


def _day_from(parts: dict[str, Array], count: int) -> Array:
    year, ones = parts.get("year", np.full(count, float(TYPICAL_YEAR))), np.ones(count)
    if "month" in parts and "day" in parts:
        return days_since_1970(year, parts["month"], parts["day"])
    count_of_days = np.where(np.abs(parts["day_of_year"]) <= 366, parts["day_of_year"], np.nan)
    return days_since_1970(year, ones, ones) + count_of_days - 1


def _clock_from(parts: dict[str, Array], day: Array) -> tuple[Array, Array | None]:
    """The time of day from columns of numbers: on the clock, and as elapsed since midnight."""
    counted = parts.get("hour", parts.get("period", parts.get("hhmm")))
    if counted is None or np.all(np.isnan(counted)):
        return np.zeros(len(day)), None
    highest = np.nanmax(counted)
    if "minute" in parts:
        return counted * HOUR_S + parts["minute"] * 60 + parts.get("second", 0), None
    if "hour" in parts and (within := np.nanmax(np.append(parts.get("period", []), 0))) in (
        2,
        4,
        12,
    ):
        # Markets number the intervals within each hour.
        on_clock_s, elapsed_s = _clock_from({"hour": counted}, day)
        return on_clock_s + (parts["period"] - 1) * HOUR_S / within, elapsed_s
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
    # A real year may spill a few days into its neighbours, which then give it no month.
    years = np.count_nonzero(dates.year.value_counts() >= 27)
    if len(known) > 380 or dates.month.nunique() < 12 or years < 3:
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
