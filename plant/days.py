"""Calendar days in a time zone."""

from datetime import date, datetime, time, timedelta, tzinfo

from plant.profile import DAY_S, HOUR_S

HISTORY_DAYS = 7
"""Kept before a run, for forecasters."""
LOOKAHEAD_DAYS = 2
"""Kept after a run, for the last horizons."""


def midnight_s(day: date, zone: tzinfo) -> int:
    """The Unix time at which `day` begins."""
    return int(datetime.combine(day, time(), zone).timestamp())


def days_text(day: date, days: int) -> str:
    return str(day) if days == 1 else f"{day} to {day + timedelta(days - 1)}"


def time_text(time_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(round(time_s), zone).isoformat(" ", "minutes")


def span_text(span_s: float) -> str:
    for size_s, name in ((2 * DAY_S, "days"), (HOUR_S, "h"), (60, "min")):
        if span_s >= size_s:
            return f"{span_s / min(size_s, DAY_S):.4g} {name}"
    return f"{span_s:.3g} s"


def date_at(time_s: float, zone: tzinfo) -> date:
    return datetime.fromtimestamp(time_s, zone).date()
