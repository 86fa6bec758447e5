"""Time zones: what a file says of its own, and clock times that a zone doubles or skips."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from hessmpc_plant.days import parse_zone
from hessmpc_plant.units import DAY_S, HOUR_S, Array

ABBREVIATIONS_H = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "sast": 2, "est": -5, "edt": -4, "cst": -6, "cdt": -5,
    "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "jst": 9,
    "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip

# Headers that name a civil time with its daylight saving.
_CIVIL = {
    r"\b(ces?t|mes?z)\b": "Europe/Brussels",
    r"\bees?t\b": "Europe/Helsinki",
    r"\bbst\b": "Europe/London",
    r"\bwet\b": "Europe/Lisbon",
    r"\bedt\b": "America/New_York",
    r"\bcdt\b": "America/Chicago",
    r"\bmdt\b": "America/Denver",
    r"\bpdt\b": "America/Los_Angeles",
    r"\baedt\b": "Australia/Sydney",
}


def zone_in(text: str) -> tzinfo | None:
    """The zone that a header names, as in 'Time (UTC+1)' or 'MTU (CET/CEST)'."""
    for name in re.findall(r"[A-Za-z]+(?:/[\w-]+)+|(?i:utc|gmt) ?[+-][\d:]+|^[+-][\d:]+$", text):
        with suppress(ValueError):
            return parse_zone(name)
    spaced = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", text).lower()
    for pattern, name in _CIVIL.items():
        if re.search(pattern, spaced):
            return ZoneInfo(name)
    for word in re.findall(r"\b[a-z]{3,4}\b", spaced):
        if word in ABBREVIATIONS_H and word != "west":
            return fixed_zone(ABBREVIATIONS_H[word] * 3600)
    return None


def fixed_zone(offset_s: float) -> tzinfo:
    return timezone(timedelta(seconds=offset_s)) if offset_s else UTC


def standard_time(zone: tzinfo) -> tzinfo:
    """The zone without its daylight saving."""
    offsets = (datetime(2023, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return fixed_zone(min(offset or timedelta() for offset in offsets).total_seconds())


def offsets_s(time_s: Array, zone: tzinfo) -> Array:
    """The zone's offset at each Unix time."""
    whole = np.floor(time_s).astype("datetime64[s]")
    local = pd.DatetimeIndex(whole).tz_localize(UTC).tz_convert(zone).tz_localize(None)
    return np.asarray((local.to_numpy() - whole) / np.timedelta64(1, "s"))


def zone_of_offsets(time_s: Array, offset_s: Array) -> tzinfo:
    """A zone that has these offsets at these times, so that its days are the file's days."""
    order = np.argsort(time_s)
    time_s, offset_s = time_s[order], offset_s[order]
    changes = np.flatnonzero(np.diff(offset_s))
    if 0 < len(changes) <= 2 + (time_s[-1] - time_s[0]) / (90 * DAY_S):
        rows = [0, -1, *changes, *(changes + 1)]
        for zone in _zones_with_common_ones_first():
            found = (datetime.fromtimestamp(time_s[row], zone).utcoffset() for row in rows)
            if all(o == timedelta(seconds=offset_s[r]) for o, r in zip(found, rows, strict=True)):
                return zone
    return fixed_zone(float(pd.Series(offset_s).mode()[0]))


def _zones_with_common_ones_first() -> Iterator[tzinfo]:
    yield from map(ZoneInfo, _CIVIL.values())
    yield from map(ZoneInfo, sorted(available_timezones() - {"localtime"}))


def localize(wall_s: Array, zone: tzinfo) -> Array:
    """Unix times of clock times, in the order they were recorded. NaN in a skipped hour.

    In a doubled hour, a row belongs to the second pass once the clock has stepped back or,
    in a sorted file, when its time comes for the second time.
    """
    before_s, after_s = (offsets_s(wall_s + side * DAY_S, zone) for side in (-1, 1))
    time_s = wall_s - before_s
    near = np.flatnonzero(before_s != after_s)
    early_s, late_s = time_s[near], wall_s[near] - after_s[near]
    early_fits = offsets_s(early_s, zone) == before_s[near]
    late_fits = offsets_s(late_s, zone) == after_s[near]
    time_s[near] = np.where(early_fits, early_s, np.where(late_fits, late_s, np.nan))
    doubled = near[early_fits & late_fits]
    for day in np.unique(wall_s[doubled] // DAY_S):
        rows = doubled[wall_s[doubled] // DAY_S == day]
        steps_back = np.append(0, np.cumsum(np.diff(wall_s[rows]) < 0))
        repeat = pd.Series(rows).groupby(wall_s[rows]).cumcount().to_numpy()
        second = rows[(steps_back if steps_back[-1] == 1 else repeat % 2) == 1]
        time_s[second] = wall_s[second] - after_s[second]
    # The very moment of the change may be written by the old clock, if no row has it by the new.
    at_change = ~early_fits & (offsets_s(early_s - 1, zone) == before_s[near])
    for change_s in np.unique(early_s[at_change]):
        rows = near[at_change & (early_s == change_s)]
        if not np.any(time_s[near] == change_s) and (len(rows) == 2 or np.isnan(time_s[rows[0]])):
            time_s[rows[0]] = change_s
    return time_s


def near_change(time_s: Array, zone: tzinfo) -> np.ndarray:
    """Whether the zone's clocks change within two hours of each Unix time."""
    return np.asarray(offsets_s(time_s - 2 * HOUR_S, zone) != offsets_s(time_s + 2 * HOUR_S, zone))
