"""Choose a run's zone and days, and move each input onto them."""

from collections.abc import Iterable
from datetime import UTC, date, timedelta, tzinfo
from itertools import groupby

import numpy as np

from hessmpc.data.feeds import Feed
from hessmpc.data.gaps import dark_gaps, unbroken_spans
from hessmpc.data.readers.checks import peak_time_s
from hessmpc_plant.days import LOOKAHEAD_DAYS, MEMORY_DAYS, date_at, midnight_s, time_text
from hessmpc_plant.errors import InputError
from hessmpc_plant.series import Series, joined
from hessmpc_plant.units import DAY_S, HOUR_S

_SLACK_S = 1.0
_YEAR_DAYS = 365
_SEARCHED_DAYS = 3660
_OTHER_PLACE_S = 3 * HOUR_S


def leading_zone(feeds: Iterable[Feed]) -> tzinfo:
    """The first input's zone; but a local one beats UTC, and a real year beats a typical one."""

    def rank(feed: Feed) -> tuple[bool, ...]:
        return feed.day is not None, str(feed.measured.zone) == "UTC", feed.measured.typical

    return min(feeds, key=rank).measured.zone


def with_nights(feed: Feed, zone: tzinfo) -> Series:
    return joined(feed.series, dark_gaps(feed.series, zone)) if is_solar(feed) else feed.series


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


def whole_days(
    feeds: list[Feed], zone: tzinfo, max_gap_s: float, first: date | None = None
) -> list[list[date]]:
    """The stretches of days that no input breaks, from `first`, on which dates are paired."""
    dated = [feed for feed in feeds if not feed.measured.typical]
    if not dated:
        first = first or first_day(feeds, zone, max_gap_s)
        return [[first + timedelta(n) for n in range(_YEAR_DAYS)]]
    spans = [
        unbroken_spans(with_nights(feed, zone), max_gap_s).shifted(
            shift_s(feed, first, zone) if first else 0.0
        )
        for feed in dated
    ]
    slack_s = min(max_gap_s, HOUR_S)  # A run fills a short gap at either end too.

    def spans_of(day: date) -> list[list[float]]:
        """For each input, the start of the span that covers this day, if one does."""
        start_s, end_s = midnight_s(day, zone), midnight_s(day + timedelta(1), zone)
        return [covering(each, start_s, end_s, slack_s).start_s.tolist() for each in spans]

    begin = first or date_at(max(each.start_s[0] for each in spans), zone)
    last = date_at(min(each.end_s[-1] for each in spans), zone)
    days = (begin + timedelta(n) for n in range(min((last - begin).days + 1, _SEARCHED_DAYS)))
    return [list(stretch) for starts, stretch in groupby(days, spans_of) if all(starts)]


def covering(spans: Series, start_s: float, end_s: float, slack_s: float) -> Series:
    """The spans that reach from start to end, or fall short by no more than the slack."""
    reach = (spans.start_s <= start_s + slack_s) & (spans.end_s >= end_s - slack_s)
    return spans[reach & (spans.start_s < end_s) & (spans.end_s > start_s)]


def extent(series: Series, zone: tzinfo) -> str:
    return f"from {time_text(series.start_s[0], zone)} to {time_text(series.end_s[-1], zone)}"


def moved(series: Series, feed: Feed, day: date, days: int, zone: tzinfo) -> Series:
    """One of a feed's series on the run's dates."""
    if feed.measured.typical:
        return _every_year(series, feed.measured.zone, day, days, feed.day or day)
    return series.shifted(shift_s(feed, day, zone))


def shift_s(feed: Feed, day: date, zone: tzinfo) -> float:
    """What puts the midnight of the feed's own `day` on the run's."""
    if feed.day is None or feed.measured.typical:
        return 0.0
    own_zone = feed.measured.zone
    own_s = midnight_s(feed.day, zone if str(own_zone) == "UTC" else own_zone)
    if str(own_zone) == "UTC" and is_solar(feed):
        # Stamps in UTC say nothing of the local midnight, but the sun does.
        noon_s = (peak_time_s(feed.series) - own_s) % DAY_S
        if abs(noon_s - DAY_S / 2) > _OTHER_PLACE_S:
            utc_noon_h = round(peak_time_s(feed.series) / HOUR_S)
            own_s = midnight_s(feed.day, UTC) + (utc_noon_h - 12) * HOUR_S
    return midnight_s(day, zone) - own_s


def zone_warnings(feeds: list[Feed], day: date) -> list[str]:
    """Data of two places are joined by the instant, so that their noons differ."""
    unmoved = (feed for feed in feeds if feed.day is None and feed.clock_s is None)
    local = [feed for feed in unmoved if str(feed.measured.zone) != "UTC"]
    return [
        f"warning: {local[0].name} is in {local[0].measured.zone} and {feed.name} in "
        f"{feed.measured.zone}; to put midnight on midnight, give {feed.flag('day')} {day}"
        for feed in local[1:]
        if abs(midnight_s(day, feed.measured.zone) - midnight_s(day, local[0].measured.zone))
        > 1.5 * HOUR_S
    ]


def is_solar(feed: Feed) -> bool:
    return feed.measured.quantity not in ("load", "price", "temperature")


def _every_year(series: Series, zone: tzinfo, day: date, days: int, own_day: date) -> Series:
    """A typical year by month and day. A leap day that it lacks repeats 28 February."""
    offset_s = -midnight_s(date(1970, 1, 2), zone) + DAY_S
    own = np.unique((series.start_s + offset_s) // DAY_S).astype("datetime64[D]").tolist()
    by_calendar = {(each.month, each.day): each for each in reversed(own)}
    if (2, 28) in by_calendar:
        by_calendar.setdefault((2, 29), by_calendar[2, 28])
    parts = []
    for n in range(-MEMORY_DAYS - 1, days + LOOKAHEAD_DAYS + 1):
        wanted = own_day + timedelta(n)
        if source := by_calendar.get((wanted.month, wanted.day)):
            start_s = midnight_s(source, zone)
            first, stop = np.searchsorted(series.start_s, [start_s, start_s + DAY_S])
            parts.append(series[first:stop].shifted(((day - source).days + n) * DAY_S))
    return joined(*parts) if parts else series
