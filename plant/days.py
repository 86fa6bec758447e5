"""Calendar days in a time zone."""

from datetime import date, datetime, time, timedelta, tzinfo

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
