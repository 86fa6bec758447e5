"""Calendar days in a time zone."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from hessmpc_plant.units import DAY_S, HOUR_S

if TYPE_CHECKING:  # A PMU's forecasters use this module, and run without pandas.
    import pandas as pd

    from hessmpc_plant.devices.parameters import Site

HISTORY_DAYS = 7
"""What `adaptive` looks back on, and the generated case study has before its run."""
MEMORY_DAYS = 28
"""What `ensemble` looks back on, and is kept of a user's data before a run."""
LOOKAHEAD_DAYS = 2
"""Kept after a run, for the last horizons."""


_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?")


def parse_zone(text: str) -> tzinfo:
    """A zone by its name, in any letter case, or by its offset, such as UTC-07:00."""
    key = text.strip().lower()
    if key in ("utc", "gmt", "z", "etc/utc"):
        return UTC
    if (offset := _OFFSET.fullmatch(key)) and int(offset[2]) <= 14:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    if key not in _zone_names():
        raise ValueError(
            f"unknown time zone {text[:40]!r}; give a name such as Europe/Vienna, "
            "or an offset such as UTC+01:00"
        )
    return ZoneInfo(_zone_names()[key])


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def known_zone(text: str) -> str:
    parse_zone(text)
    return text


def midnight_s(day: date, zone: tzinfo) -> int:
    """The Unix time at which `day` begins."""
    return int(datetime.combine(day, time(), zone).timestamp())


def site_zone(site: "Site") -> tzinfo:
    """The site's own zone, or the one that its longitude suggests."""
    if site.given and "timezone" not in site.model_fields_set:
        return timezone(timedelta(hours=round(site.longitude / 15)))
    return ZoneInfo(site.timezone)


def days_text(day: date, days: int) -> str:
    return str(day) if days == 1 else f"{day} to {day + timedelta(days - 1)}"


def time_text(time_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(round(time_s), zone).isoformat(" ", "minutes")


def iso_times(times: "pd.DatetimeIndex") -> list[str]:
    """With offsets, and milliseconds if any time has them. Much faster than pandas' own."""
    wall = times.tz_localize(None).to_numpy()
    offsets = wall - times.tz_convert(None).to_numpy()
    _, firsts, kinds = np.unique(offsets, return_index=True, return_inverse=True)
    suffixes = np.array([times[first].isoformat(timespec="seconds")[19:] for first in firsts])
    texts = np.datetime_as_string(wall, "ms" if times.microsecond.to_numpy().any() else "s")
    return list(np.char.add(texts, suffixes[kinds]).tolist())


def span_text(span_s: float) -> str:
    for size_s, name in ((2 * DAY_S, "days"), (HOUR_S, "h"), (60, "min")):
        if span_s >= size_s:
            return f"{span_s / min(size_s, DAY_S):.4g} {name}"
    return f"{span_s:.3g} s"


def date_at(time_s: float, zone: tzinfo) -> date:
    return datetime.fromtimestamp(time_s, zone).date()


def zone_name(zone: tzinfo, time_s: float) -> str:
    """As `parse_zone` reads it. A zone with no name is given by its offset at `time_s`."""
    return getattr(zone, "key", None) or f"UTC{datetime.fromtimestamp(time_s, zone):%z}"


def month_end_s(time_s: float, zone: tzinfo) -> int:
    """The end of the calendar month that holds a time."""
    return midnight_s((date_at(time_s, zone).replace(day=28) + timedelta(4)).replace(day=1), zone)
