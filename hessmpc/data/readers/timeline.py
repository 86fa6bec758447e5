"""From clock times to Unix times."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from hessmpc.data.readers.clocks import Clock, durations_s, read_clocks
from hessmpc.data.readers.options import ReadOptions, Stamp
from hessmpc.data.readers.stamp_meaning import apparent_stamp
from hessmpc.data.readers.table import Table, several, shown
from hessmpc.data.readers.time_columns import TimeColumns
from hessmpc.data.readers.zones import (
    fixed_zone,
    localize,
    near_change,
    offsets_s,
    standard_time,
    zone_of_offsets,
)
from hessmpc_plant.days import parse_zone, span_text, time_text
from hessmpc_plant.errors import InputError
from hessmpc_plant.series import TOUCH_S
from hessmpc_plant.units import DAY_S, HOUR_S, Array


@dataclass(frozen=True)
class Timeline:
    """Unix times for a table's rows; NaN for a row that has none."""

    time_s: Array
    end_s: Array | None
    """If the file gives both ends of each interval; `time_s` is then its start."""
    stamp: Stamp
    zone: tzinfo
    typical: bool
    doubt: str | None
    """A warning, if `stamp` is only a guess."""


def read_timeline(
    table: Table,
    columns: TimeColumns,
    values: Array,
    options: ReadOptions,
    stated_stamp: Stamp | None,
    fallback_zone: tzinfo | None,
    notes: list[str],
) -> Timeline:
    start, end, typical = read_clocks(table, columns, options, notes)
    timed = ~np.isnan(start.wall_s)
    _check_untimed(table, columns, ~timed & ~np.isnan(values), notes)
    if not timed.any():
        raise InputError(f"has no time that can be read in column {shown(columns.leading[0].name)}")
    own_zone = next((column.zone for column in columns.leading if column.zone), None)
    zone = _zone(table, columns, start, options, own_zone, fallback_zone, notes)
    zone = standard_time(zone) if typical else zone
    written_in = zone if own_zone is None or typical else own_zone
    stamp, doubt = options.stamp or stated_stamp, None
    if end is not None or start.elapsed_s is not None:
        stamp = "start"
    if stamp is None:
        stamp, doubt = apparent_stamp(columns, start, values, zone)

    time_s = start.wall_s - start.offset_s
    naive = np.flatnonzero(timed & np.isnan(start.offset_s))
    if np.sum(np.sign(np.diff(start.wall_s[timed]))) < 0:  # newest first
        naive = naive[::-1]
    time_s[naive] = _localized(start.wall_s[naive], written_in, stamp)
    _check_skipped(table, naive, time_s, values, start, written_in, notes)
    time_s = np.where(timed, time_s + (0 if start.elapsed_s is None else start.elapsed_s), np.nan)

    end_s = None
    if end is not None:
        end_s = _mended_ends(table, time_s, _ends(time_s, start, end, written_in), zone, notes)
    if end is None and "duration" in columns.parts:
        length_s = durations_s(columns.parts["duration"])
        if np.all(length_s[timed] > 0):
            time_s = time_s - length_s * (stamp == "end")
            end_s = time_s + length_s
    return Timeline(time_s, end_s, stamp, zone, typical, doubt)


def _zone(
    table: Table,
    columns: TimeColumns,
    start: Clock,
    options: ReadOptions,
    own: tzinfo | None,
    fallback: tzinfo | None,
    notes: list[str],
) -> tzinfo:
    given = parse_zone(options.timezone) if options.timezone else None
    stated = columns.zone or table.zone
    timed = np.isfinite(start.wall_s)
    with_offset = timed & ~np.isnan(start.offset_s)
    if np.array_equal(with_offset, timed):
        offset_s = start.offset_s[timed]
        time_s = start.wall_s[timed] - offset_s
        if table.zone and (not offset_s.any() or np.all(offsets_s(time_s, table.zone) == offset_s)):
            return given or table.zone
        return given or zone_of_offsets(time_s, offset_s)
    if own:
        if given and str(given) != str(own):
            notes.append(f"the times are written in {own}, as the file says, and shown in {given}")
        return given or own
    if given and stated and str(given) != str(stated):
        notes.append(f"warning: the file names the zone {stated}, but is read in {given} as asked")
    if zone := given or stated or fallback:
        return zone
    raise InputError(
        f"times such as {shown(_written(columns, np.argmax(timed & ~with_offset)))} have no "
        "time zone; give --timezone, such as Europe/Vienna, UTC or UTC-07:00"
    )


def _written(columns: TimeColumns, row: int | np.integer) -> str:
    return " ".join(column.cells[row] for column in columns.leading)


def _check_untimed(
    table: Table, columns: TimeColumns, untimed: np.ndarray, notes: list[str]
) -> None:
    """A value beside a broken date is an error; one beside 'Total' is no part of the series."""
    rows = np.flatnonzero(untimed)
    for row in rows:
        if re.match(r"\W*\d", text := _written(columns, row)):
            raise InputError(
                f"line {table.lines[row]}: {shown(text)} is not a valid time; "
                "correct it, or see --date-order and --time-column"
            )
    if len(rows):
        notes.append(
            f"left out: {several(len(rows), 'row')} with no time, from line {table.lines[rows[0]]}"
        )


def _localized(wall_s: Array, zone: tzinfo, stamp: Stamp) -> Array:
    """At a clock change an interval's end may be written by the old clock or by the new."""
    time_s = localize(wall_s, zone)
    if stamp != "end":
        return time_s
    by_old_clock_s = localize(wall_s - 1, zone) + 1

    def faults(times_s: Array) -> tuple[int, int]:
        steps_s = np.diff(np.sort(times_s))
        return int(np.sum(~(steps_s > 0))), int(np.sum(np.diff(steps_s) != 0))

    return min(time_s, by_old_clock_s, key=faults)


def _check_skipped(
    table: Table,
    naive: np.ndarray,
    time_s: Array,
    values: Array,
    start: Clock,
    zone: tzinfo,
    notes: list[str],
) -> None:
    """Values all through a skipped hour show a file in standard time, unless an hour is doubled."""
    rows = naive[np.isnan(time_s[naive])]
    if not len(valued := rows[np.nan_to_num(values[rows]) != 0]):
        if len(rows):
            notes.append(
                f"left out: {several(len(rows), 'empty row')} in an hour that {zone} skips"
            )
        return
    when = time_text(start.wall_s[valued[0]], fixed_zone(0))[:16]
    fault = f"line {table.lines[valued[0]]}: {when} does not exist in {zone}, whose clocks skip"
    walls_s = np.unique(start.wall_s[naive])
    placed = np.setdiff1d(naive, rows)
    doubles = len(np.unique(time_s[placed])) > len(np.unique(start.wall_s[placed]))
    lone = len(rows) == len(np.unique(start.wall_s[rows] // DAY_S))
    if not doubles and not (lone and len(walls_s) > 2 and np.median(np.diff(walls_s)) < HOUR_S):
        raise InputError(
            f"{fault} that hour; if the file keeps standard time, "
            f"give --timezone {standard_time(zone)}"
        )
    notes.append(f"warning: {fault} that hour; left out: {several(len(valued), 'such value')}")


def _mended_ends(
    table: Table, time_s: Array, end_s: Array, zone: tzinfo, notes: list[str]
) -> Array:
    """At a clock change, an end that cannot be right gives way to the usual length."""
    rows = np.flatnonzero(np.isfinite(time_s))
    starts_s = np.append(np.unique(time_s[rows]), np.inf)
    next_s = starts_s[np.searchsorted(starts_s, time_s[rows], "right")]
    sound = (end_s[rows] > time_s[rows]) & (end_s[rows] <= next_s + TOUCH_S)
    odd = np.flatnonzero(~sound)
    odd = odd[near_change(time_s[rows[odd]], zone)]
    if not len(odd) or np.mean(sound) < 0.5:
        return end_s
    usual_s = np.median((end_s - time_s)[rows[sound]])
    end_s[rows[odd]] = np.minimum(time_s[rows[odd]] + usual_s, next_s[odd])
    notes.append(
        f"warning: at a clock change, the end in line {table.lines[rows[odd[0]]]} does not fit "
        f"its start; {several(len(odd), 'such interval')} taken as {span_text(usual_s)} long"
    )
    return end_s


def _ends(time_s: Array, start: Clock, end: Clock, zone: tzinfo) -> Array:
    """An interval ends by the clock that it began with, unless the clocks changed within it."""
    known = np.flatnonzero(np.isfinite(time_s) & np.isfinite(end.wall_s))
    rows = known[np.argsort(time_s[known], kind="stable")]
    start_s, wall_s = time_s[rows], end.wall_s[rows]
    own_s = start.wall_s[rows] - start_s
    later_s = offsets_s(wall_s - own_s + 2 * HOUR_S, zone)
    by_own_s, by_later_s = wall_s - own_s, wall_s - later_s
    own_fits = (by_own_s > start_s) & (offsets_s(by_own_s - TOUCH_S, zone) == own_s)
    later_fits = (by_later_s > start_s) & (offsets_s(by_later_s, zone) == later_s)
    next_s = np.append(start_s[1:], np.inf)
    # Some meters put both passes of the doubled hour in one row.
    merged = (by_later_s == next_s) & (by_own_s - start_s >= HOUR_S)
    zoned = offsets_s(start_s, zone) == own_s
    ends_s = np.where(zoned & later_fits & (merged | ~own_fits), by_later_s, by_own_s)
    ends_s = np.where(np.isnan(end.offset_s[rows]), ends_s, wall_s - end.offset_s[rows])
    # An end such as 00:14:59 or 00:14 is the last moment inside the interval.
    short_s = (next_s - ends_s)[(next_s > start_s) & np.isfinite(next_s)]
    if len(short_s) and 0 < (usual_s := np.sort(short_s)[(len(short_s) - 1) // 2]) <= 60:
        ends_s += usual_s
    end_s = np.full(len(time_s), np.nan)
    end_s[rows] = ends_s
    return end_s
