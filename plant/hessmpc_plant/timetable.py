"""Days of the week and times of day, as users write them. They are on the site's clock."""

import functools
import re
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EVERY_DAY = "mon-sun"
ALL_HOURS = "00:00-24:00"
DAY_MIN = 1440


@functools.lru_cache(maxsize=256)
def weekdays(text: str) -> frozenset[int]:
    """The days that text such as "mon-fri" or "sat,sun" names. Monday is 0."""
    found: set[int] = set()
    for span in text.lower().split(","):
        ends = [_weekday(word.strip()) for word in re.split("[-\u2013]", span, maxsplit=1)]
        found.update((ends[0] + later) % 7 for later in range((ends[-1] - ends[0]) % 7 + 1))
    return frozenset(found)


@functools.lru_cache(maxsize=256)
def minute_of_day(text: str) -> int:
    """From HH:MM. 24:00 is the day's end."""
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d|24:00", text.strip(), re.ASCII):
        raise ValueError(f"{text[:20]!r} is not a time of day, such as 07:30")
    hours, minutes = text.split(":")
    return 60 * int(hours) + int(minutes)


@functools.lru_cache(maxsize=1024)
def minute_spans(text: str) -> tuple[tuple[int, int], ...]:
    """The first minute and the end of each span of "07:00-09:00,22:00-06:00".

    A span that passes midnight ends after `DAY_MIN`.
    """
    spans = []
    for span in text.split(","):
        ends = re.split("[-\u2013]", span)
        if len(ends) != 2:
            raise ValueError(f'{span[:20]!r} is not a span of hours, such as "22:00-06:00"')
        first, end = minute_of_day(ends[0]) % DAY_MIN, minute_of_day(ends[1])
        if first == end != 0:
            raise ValueError(f'{span[:20]!r} has no length; the whole day is "{ALL_HOURS}"')
        spans.append((first, end if end > first else end + DAY_MIN))
    return tuple(spans)


@functools.lru_cache(maxsize=256)
def joined_spans(text: str) -> tuple[tuple[int, int], ...]:
    """The same in order and within 24 hours, with spans that touch made one."""
    spans: list[tuple[int, int]] = []
    for first, end in (ordered := sorted(minute_spans(text))):
        if spans and first <= spans[-1][1]:
            first, end = spans[-1][0], max(spans.pop()[1], end)
        spans.append((first, min(end, ordered[0][0] + DAY_MIN)))
    return tuple(spans)


def clock_s(day: date, minute: int, zone: tzinfo) -> float:
    """The Unix time at which the site's clock shows that minute of `day`, or of a later day."""
    return (datetime.combine(day, time(), zone) + timedelta(minutes=minute)).timestamp()


def _weekday(word: str) -> int:
    for number, name in enumerate(WEEKDAYS):
        if len(word) >= 3 and name.startswith(word):
            return number
    raise ValueError(f'{word[:20]!r} is not a day; write days such as "mon-fri" or "sat,sun"')


def _as_text(value: object) -> object:
    """TOML has lists, and times of day of its own."""
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return ",".join(value)
    return value.strftime("%H:%M") if isinstance(value, time) else value


def _known_days(text: str) -> str:
    weekdays(text)
    return text


def _known_hours(text: str) -> str:
    minute_spans(text)
    return text


def _known_time(text: str) -> str:
    minute_of_day(text)
    return text


Days = Annotated[str, Field(max_length=100), BeforeValidator(_as_text), AfterValidator(_known_days)]
TimeOfDay = Annotated[str, BeforeValidator(_as_text), AfterValidator(_known_time)]
Hours = Annotated[
    str, Field(max_length=400), BeforeValidator(_as_text), AfterValidator(_known_hours)
]
