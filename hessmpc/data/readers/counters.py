"""Cumulative energy counters, with their resets and false readings."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from hessmpc.data.readers.table import Column, several, shown
from hessmpc.data.readers.zones import offsets_s
from hessmpc_plant.days import span_text, time_text
from hessmpc_plant.series import Series
from hessmpc_plant.units import DAY_S, HOUR_S, Array

_COUNTER_WORDS = (
    r"counter|cumul|kumul|lifetime|register|reading|index|\bmeter\b|stand\b|today|state"
    r"|\btot(al)?\b"
)
_INTERVAL_WORDS = r"interval|period|usage|delta|verbrauch|consum"
_DAILY_WORDS = r"today|daily|\bday\b|\btag|heute|jour"
_LONGEST_NIGHT_S = 20 * HOUR_S
_DIP_ROWS = 3
_SEARCH_ROWS = 5_000


def is_counter(column: Column, values: Array, notes: list[str]) -> bool:
    """Energy per interval falls about as often and as far as it rises; a counter does not."""
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    rises, falls = changes[changes > 0], -changes[changes < 0]
    if not len(rises):
        return not len(falls) and column.says(r"counter|cumul|kumul|lifetime|stand\b")
    rise = np.quantile(rises, 0.5, method="lower")
    ordinary_falls = np.count_nonzero(falls <= 3 * rise)
    high = np.median(known) >= 20 * rise
    seldom_falls = 2 * len(falls) <= len(rises) and ordinary_falls <= 0.1 * len(rises)
    net_share = (known[-1] - known[0]) / np.abs(changes).sum()
    far_risen = net_share >= (0.5 if len(rises) >= 24 else 0.9)
    if not seldom_falls and not far_risen:
        return False
    if (
        column.says(_COUNTER_WORDS)
        or high
        or len(rises) >= (48 if column.says(_INTERVAL_WORDS) else 8)
    ):
        return True
    notes.append(
        f"warning: column {shown(column.name)} mostly rises, but is read as energy per interval; "
        "if it is a meter reading, give --energy counter"
    )
    return False


def counted(
    column: Column, time_s: Array, readings: Array, zone: tzinfo, notes: list[str]
) -> Series:
    """The energy between each reading and the next, where the readings tell it."""
    known = ~np.isnan(readings)
    time_s, readings = time_s[known], readings[known]
    if len(time_s) < 2:
        return Series(time_s[:0], time_s[:0], readings[:0])
    rises = np.diff(readings)
    large_rise = (
        float(np.quantile(rises[rises > 0], 0.95, method="lower")) if np.any(rises > 0) else 0.0
    )
    step_s = float(np.median(np.diff(time_s)))
    pause_s = max(HOUR_S, 3 * step_s)
    day = (time_s + offsets_s(time_s, zone)) // DAY_S
    daily = _restarts_daily(column, day, readings)
    if daily:
        live = ~_stuck(time_s, readings)
        time_s, readings, day = time_s[live], readings[live], day[live]

    def may_hide_a_restart(rows: np.ndarray) -> np.ndarray:
        return np.asarray(daily & (np.diff(time_s[rows]) > pause_s) & (np.diff(day[rows]) > 0))

    stretches = np.split(readings, np.flatnonzero(may_hide_a_restart(np.arange(len(day)))) + 1)
    true = ~np.concatenate([_false_readings(stretch, large_rise) for stretch in stretches])
    hidden = may_hide_a_restart(true)
    time_s, readings = time_s[true], readings[true]
    energy, length_s = np.diff(readings), np.diff(time_s)
    resets = energy < 0
    # After a reset to zero the new reading is the energy since; after a meter swap it is unknown.
    from_zero = readings[1:] <= np.minimum(3 * large_rise, readings[:-1] / 2)
    energy = np.where(resets, np.where(from_zero, readings[1:], np.nan), energy)
    # What was counted between the last reading and a restart is lost, unless it was a quiet night.
    quiet = (np.append(0, energy)[:-1] <= large_rise / 4) & (length_s <= _LONGEST_NIGHT_S)
    energy[(hidden | (resets & (length_s > pause_s))) & ~quiet] = np.nan
    if not true.all():
        notes.append(f"passed over: {several(np.sum(~true), 'false reading')} in dips or spikes")
    if resets.any():
        notes.append(f"the counter has {several(resets.sum(), 'reset')}")
    if np.any(outages := length_s > max(DAY_S, pause_s)):
        row = np.argmax(length_s * outages)
        fate = "is unknown" if np.isnan(energy[row]) else "is spread evenly"
        notes.append(
            f"warning: the counter has {several(outages.sum(), 'outage')}, the longest "
            f"{span_text(length_s[row])} from {time_text(time_s[row], zone)}, whose energy {fate}"
        )
    return Series(time_s[:-1], time_s[1:], energy)


def _restarts_daily(column: Column, day: Array, readings: Array) -> bool:
    """Whether it falls back on most of the days on which it counts, or is named as daily."""
    restarts = len(np.unique(day[1:][readings[1:] < readings[:-1] / 2]))
    counting_days = len(np.unique(day[1:][np.diff(readings) > 0]))
    starts_low = readings.min() <= readings.max() / 2
    named = column.says(_DAILY_WORDS) and bool(starts_low)
    return named or restarts >= max(1, (counting_days - 1) / 2)


def _stuck(time_s: Array, readings: Array) -> np.ndarray:
    """A daily counter that shows one figure for more than a day is repeating its last reading."""
    moved = np.append(True, np.diff(readings) != 0)
    runs = pd.Series(time_s).groupby(np.cumsum(moved))
    span_s = (runs.transform("max") - runs.transform("min")).to_numpy()
    return np.asarray(~moved & (readings > 0) & (span_s > DAY_S))


def _false_readings(readings: Array, large_rise: float) -> np.ndarray:
    false = np.zeros(len(readings), dtype=bool)
    for row in np.flatnonzero(np.diff(readings) < 0) + 1:
        if false[row]:
            continue
        level, fall = readings[row - 1], readings[row - 1] - readings[row]
        ahead = readings[row : row + _SEARCH_ROWS]
        back = int(np.argmax(ahead >= level))  # 0 if it never comes back
        slight = fall <= 3 * large_rise and fall < level / 2
        leaps_back = back > 0 and ahead[back] - ahead[back - 1] >= fall / 2
        if leaps_back and (back <= _DIP_ROWS or fall > 10 * large_rise):
            false[row : row + back] = True
        elif row > 1 and 0 < readings[row - 2] <= readings[row] and not slight:
            false[row - 1] = True
        elif slight:
            false[row : row + (back or len(ahead))] = True
    return false
