"""Calendar days in a time zone."""

from datetime import date, datetime, time, timedelta, timezone, tzinfo
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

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
