"""Choose a run's zone and days, and move each input onto them."""

from collections.abc import Iterable
from datetime import date, timedelta, tzinfo

import numpy as np

from hessmpc.feeds import Feed
from plant.days import HISTORY_DAYS, LOOKAHEAD_DAYS, date_at, midnight_s, time_text
from plant.errors import InputError
from plant.gaps import dark_gaps, unbroken_spans
from plant.profile import DAY_S
from plant.series import Series, joined

_SLACK_S = 1.0


def leading_zone(feeds: Iterable[Feed]) -> tzinfo:
    """The first input's zone, but a local one before UTC and a real year's before a typical one's."""
    return min(
        feeds, key=lambda f: (f.day is not None, str(f.measured.zone) == "UTC", f.measured.typical)
    ).measured.zone


def with_nights(feed: Feed, zone: tzinfo) -> Series:
    if feed.measured.quantity in ("load", "price", "temperature"):
        return feed.series
    return joined(feed.series, dark_gaps(feed.series, zone))


def first_day(feeds: list[Feed], zone: tzinfo, max_gap_s: float) -> date:
    """The first day that is whole in every input that keeps its own dates."""
    dated = [feed for feed in feeds if feed.day is None and not feed.measured.typical]
    if not dated and (paired := [feed.day for feed in feeds if feed.day]):
        return paired[0]
    dated = dated or feeds[:1]
    spans = [unbroken_spans(with_nights(feed, zone), max_gap_s) for feed in dated]
    first = date_at(max(each.start_s[0] for each in spans), zone)
    last = date_at(min(each.end_s[-1] for each in spans), zone)
    for slack_s in (_SLACK_S, max_gap_s):
        for day in (first + timedelta(n) for n in range((last - first).days + 1)):
            start_s, end_s = midnight_s(day, zone), midnight_s(day + timedelta(1), zone)
            if all(len(covering(each, start_s, end_s, slack_s)) for each in spans):
                return day
    extents = "; ".join(
        dict.fromkeys(f"{feed.name} runs {extent(feed.series, zone)}" for feed in dated)
    )
    remedy = "see --max-gap-min"
    if len({feed.name for feed in dated}) > 1:
        remedy = f"pair different dates with {dated[-1].flag('day')}, or {remedy}"
    raise InputError(
        f"the data have no whole day, midnight to midnight, without a long gap: {extents}; {remedy}"
    )


def covering(spans: Series, start_s: float, end_s: float, slack_s: float) -> Series:
    """The spans that reach from start to end, or fall short by no more than the slack."""
    reach = (spans.start_s <= start_s + slack_s) & (spans.end_s >= end_s - slack_s)
    return spans[reach & (spans.start_s < end_s) & (spans.end_s > start_s)]


def extent(series: Series, zone: tzinfo) -> str:
    return f"from {time_text(series.start_s[0], zone)} to {time_text(series.end_s[-1], zone)}"


def moved(series: Series, feed: Feed, day: date, days: int, zone: tzinfo) -> Series:
    """One of a feed's series on the run's dates."""
    own_zone = feed.measured.zone
    if feed.measured.typical:
        return _every_year(series, own_zone, day, days, feed.day or day)
    if feed.day is None:
        return series
    # Midnight meets midnight, but stamps in UTC say nothing of the local one.
    own_zone = zone if str(own_zone) == "UTC" else own_zone
    return series.shifted(midnight_s(day, zone) - midnight_s(feed.day, own_zone))


def _every_year(series: Series, zone: tzinfo, day: date, days: int, own_day: date) -> Series:
    """A typical year by month and day. A leap day that it lacks repeats 28 February."""
    offset_s = -midnight_s(date(1970, 1, 2), zone) + DAY_S
    own = np.unique((series.start_s + offset_s) // DAY_S).astype("datetime64[D]").tolist()
    by_calendar = {(each.month, each.day): each for each in reversed(own)}
    if (2, 28) in by_calendar:
        by_calendar.setdefault((2, 29), by_calendar[2, 28])
    parts = []
    for n in range(-HISTORY_DAYS - 1, days + LOOKAHEAD_DAYS + 1):
        wanted = own_day + timedelta(n)
        if source := by_calendar.get((wanted.month, wanted.day)):
            start_s = midnight_s(source, zone)
            first, stop = np.searchsorted(series.start_s, [start_s, start_s + DAY_S])
            parts.append(series[first:stop].shifted(((day - source).days + n) * DAY_S))
    return joined(*parts) if parts else series
