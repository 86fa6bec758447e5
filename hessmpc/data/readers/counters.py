"""Cumulative energy counters, with their resets and false readings."""

import numpy as np

from hessmpc.data.readers.table import Column, several, shown
from hessmpc_plant.profile import Array
from hessmpc_plant.series import Series

_COUNTER_WORDS = (
    r"counter|cumul|kumul|lifetime|register|reading|index|\bmeter\b|stand\b|today|state"
    r"|\btot(al)?\b"
)
_INTERVAL_WORDS = r"interval|period|usage|delta|verbrauch|consum"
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


def counted(time_s: Array, readings: Array, notes: list[str]) -> Series:
    """The energy between each reading and the next."""
    known = ~np.isnan(readings)
    time_s, readings = time_s[known], readings[known]
    rises = np.diff(readings)
    large_rise = (
        float(np.quantile(rises[rises > 0], 0.95, method="lower")) if np.any(rises > 0) else 0.0
    )
    true = ~_false_readings(readings, large_rise)
    time_s, readings = time_s[true], readings[true]
    energy = np.diff(readings)
    resets = energy < 0
    # After a reset to zero the new reading is the energy since; after a meter swap it is unknown.
    from_zero = readings[1:] <= np.minimum(3 * large_rise, readings[:-1] / 2)
    energy = np.where(resets, np.where(from_zero, readings[1:], np.nan), energy)
    if not true.all():
        notes.append(f"passed over: {several(np.sum(~true), 'false reading')} in dips or spikes")
    if resets.any():
        notes.append(f"the counter has {several(resets.sum(), 'reset')}")
    return Series(time_s[:-1], time_s[1:], energy)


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
