"""Pair inputs that have no day in common by month and day, and warn where seasons differ."""

from dataclasses import dataclass, replace
from datetime import UTC, date, timedelta, tzinfo
from itertools import groupby, product

import numpy as np

from hessmpc.data.feeds import POWERS, Feed
from hessmpc.data.pairing import (
    extent,
    first_day,
    is_solar,
    leading_zone,
    shift_s,
    whole_days,
    with_nights,
    zone_warnings,
)
from hessmpc.data.readers.checks import peak_time_s
from hessmpc.data.sources import Sources
from hessmpc_plant.days import (
    HISTORY_DAYS,
    LOOKAHEAD_DAYS,
    MEMORY_DAYS,
    date_at,
    midnight_s,
    parse_zone,
)
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import INPUTS
from hessmpc_plant.series import Series, joined
from hessmpc_plant.units import DAY_S, HOUR_S

SEASON_DAYS = 45
"""Dates that are further apart in the year are of different seasons."""
_OTHER_CLOCK_S = 1.5 * HOUR_S
# Forecasts and limits are true of their own dates only, so they are not among these.
_MOVABLE = (
    "data",
    "irradiance",
    *(r.key for r in INPUTS if not r.limit and r.use != "own_forecast"),
)

Feeds = dict[str, Feed]


class NoSeasonError(InputError):
    """Two inputs share no month and day. `own_day` of the input `key` is nearest to `day`."""

    day: date
    key: str
    own_day: date


@dataclass(frozen=True)
class Paired:
    """The inputs on dates that they share, the run's zone and first day, and notes on them."""

    feeds: Feeds
    zone: tzinfo
    day: date
    replays: list[str]
    """Notes that say which input was moved."""
    others: list[str]

    @property
    def notes(self) -> list[str]:
        return self.replays + self.others


def paired(sources: Sources, feeds: Feeds) -> Paired:
    """Inputs that share a day stay as they are. Measured data are never moved for generated."""
    pairing = _Pairing(sources, feeds)
    pairing.pair_measured()
    pairing.pair_generated()
    feeds, zone = pairing.feeds, pairing.zone
    needed = [feed for feed in feeds.values() if not feed.optional]
    day = pairing.day or first_day(needed, zone, pairing.max_gap_s)
    powers = _powers(feeds)
    warnings = zone_warnings(powers, day) + _season_warnings(powers, day, zone, pairing.max_gap_s)
    warnings += _doubled_load(sources, feeds)
    return Paired(feeds, zone, day, pairing.replays, pairing.notes + warnings)


def _doubled_load(sources: Sources, feeds: Feeds) -> list[str]:
    """A starter's load is on the meter's side, so a load on another side does not replace it."""
    example = feeds.get("meter_load")
    others = [key for key in ("load", "ac_load") if key in feeds or getattr(sources, key)]
    if not (example and example.generated and others):
        return []
    return [
        f"warning: {others[0]} is added to the generated meter_load in {example.name}; "
        "give your own as --meter-load, which replaces it"
    ]


class _Pairing:
    def __init__(self, sources: Sources, feeds: Feeds) -> None:
        self.sources, self.feeds, self.day = sources, feeds, sources.day
        self.powers = powers = _powers(feeds)
        self.zone = parse_zone(sources.timezone) if sources.timezone else leading_zone(powers)
        self.max_gap_s = sources.max_gap_min * 60
        self.replays: list[str] = []
        self.notes: list[str] = []

    def pair_measured(self) -> None:
        """The input that holds the run's day keeps its dates, or else the load, for its weeks."""
        dated = self._dated(generated=False)
        if self._meet(dated):
            return
        dated.sort(key=lambda f: (not self._holds_day(f), f.measured.quantity != "load"))
        kept = [feed for feed in dated if _same_input(feed, dated[0])]
        if not self.sources.timezone:
            self.zone = leading_zone(sorted(self.powers, key=lambda f: not _same_input(f, kept[0])))
        for feed in dated:
            if any(_same_input(feed, other) for other in kept):
                continue
            if self._meet([*kept, feed]):
                kept.append(feed)
                continue
            own = self._redate(feed, kept[0], self._clock_s(feed))
            if not len(own.series) or not self._meet([*kept, own]):
                raise self._no_season(kept, feed)
            kept.append(own)
            self._note(feed, kept[0])

    def pair_generated(self) -> None:
        measured, generated = self._dated(generated=False), self._dated(generated=True)
        if not measured or not generated or self._meet(measured + generated):
            return
        lead = min(measured, key=lambda feed: feed.clock_s is not None)
        if self.day and any(map(self._holds_day, generated)):
            example_day, self.day = self.day, self._day_like(self.day, measured)
            self.notes.append(
                f"{example_day} is a day of the generated data only, so the run begins on "
                f"{self.day}; --day chooses another"
            )
        day = self.day or first_day(measured, self.zone, self.max_gap_s)
        for feed in generated:
            self._redate(feed, lead, self._generated_clock_s(measured, day))
            self._note(feed, lead)
            own = _dates(feed.series, feed.measured.zone)
            run = _from_to(day, day + timedelta(min(self.sources.days, 366) - 1))
            other_season = any(all(_apart_days(d, e) > SEASON_DAYS for e in own) for d in run)
            if is_solar(feed) and other_season:
                self.notes.append(
                    f"warning: the seasons differ, as {feed.name} has only the sun of {own[0]:%B}; "
                    "give --pv or --irradiance"
                )

    def _dated(self, *, generated: bool) -> list[Feed]:
        return [
            feed
            for feed in self.feeds.values()
            if feed.key in _MOVABLE and feed.generated == generated
            if not (feed.optional or feed.day or feed.measured.typical)
        ]

    def _holds_day(self, feed: Feed) -> bool:
        return self.day in _dates(feed.series, self.zone)

    def _meet(self, feeds: list[Feed]) -> bool:
        """Whether they run at the same time. Gaps in that time are no reason to move one."""
        if all(_same_input(feed, feeds[0]) for feed in feeds):
            return True
        start_s = max(feed.series.start_s[0] for feed in feeds)
        if min(feed.series.end_s[-1] for feed in feeds) - start_s >= 2 * DAY_S:
            return True
        try:
            first_day(feeds, self.zone, self.max_gap_s)
        except InputError:
            for feed in feeds:  # One that has no whole day of its own is the better message.
                first_day([feed], self.zone if feed.clock_s else feed.measured.zone, self.max_gap_s)
            return False
        return True

    def _redate(self, moving: Feed, lead: Feed, clock_s: float) -> Feed:
        """Put an input, with all else that its file brought, on the dates around the lead's."""
        dates = _dates(lead.series, self.zone)
        before, after = timedelta(MEMORY_DAYS + 1), timedelta(LOOKAHEAD_DAYS + 1)
        wanted = _from_to(dates[0] - before, dates[-1] + after)
        # Days are cut at the file's own midnights, so that its first and last day join up.
        zone = moving.measured.zone
        offsets = _offsets(moving, wanted)

        def move(feed: Feed) -> Feed:
            series, measured = (
                _spliced(each, offsets, zone).shifted(clock_s)
                for each in (feed.series, feed.measured.series)
            )
            measured_now = replace(feed.measured, series=measured)
            return replace(feed, series=series, measured=measured_now, clock_s=clock_s)

        moved = {role: move(f) for role, f in self.feeds.items() if _same_input(f, moving)}
        own = next(moved[role] for role, feed in self.feeds.items() if feed is moving)
        self.feeds = {
            role: feed
            for role, feed in (self.feeds | moved).items()
            if len(feed.series) or not feed.optional
        }
        return own

    def _clock_s(self, feed: Feed) -> float:
        """What puts the midnight of another place on the run's."""
        day = date_at(feed.series.start_s[0], self.zone)
        by_s = shift_s(replace(feed, day=day), day, self.zone)
        return by_s if abs(by_s) > _OTHER_CLOCK_S else 0.0

    def _generated_clock_s(self, measured: list[Feed], day: date) -> float:
        """Generated data have their noon at 12:00 UTC, and belong to no place."""
        if str(self.zone) == "UTC" and (sun := next(filter(is_solar, measured), None)):
            return HOUR_S * (round(peak_time_s(sun.series) / HOUR_S) - 12)
        halves = (date(day.year, month, 1) for month in (1, 7))
        return max(midnight_s(each, self.zone) - midnight_s(each, UTC) for each in halves)

    def _day_like(self, day: date, feeds: list[Feed]) -> date:
        """The same month and day if the run fits there, or else a day with some history."""
        stretches = whole_days(feeds, self.zone, self.max_gap_s)
        for stretch in reversed(stretches):
            for each in stretch[: max(len(stretch) - self.sources.days + 1, 0)]:
                if (each.month, each.day) == (day.month, day.day):
                    return each
        longest = max(stretches, key=len, default=[first_day(feeds, self.zone, self.max_gap_s)])
        return longest[min(max(len(longest) - self.sources.days, 0), HISTORY_DAYS)]

    def _note(self, feed: Feed, lead: Feed) -> None:
        how = "by month and day" + ", so its weekdays may differ" * (not is_solar(feed))
        note = (
            f"{feed.name} has no day in common with {lead.name}, and is replayed on that file's "
            f"dates {'week after week' if _repeats(feed) else how}"
        )
        self.replays.append(note if feed.generated else f"warning: {note}")

    def _no_season(self, kept: list[Feed], feed: Feed) -> NoSeasonError:
        ours, theirs = (
            max(whole_days(feeds, zone, self.max_gap_s), key=len, default=[])
            or [first_day(feeds, zone, self.max_gap_s)]
            for feeds, zone in ((kept, self.zone), ([feed], feed.measured.zone))
        )
        days = min(len(ours), len(theirs))
        starts = product(ours[: len(ours) - days + 1], theirs[: len(theirs) - days + 1])
        day, own = min(starts, key=lambda pair: _apart_days(*pair))
        apart = _apart_days(day, own)
        season = "the same season" if apart <= SEASON_DAYS else "different seasons"
        extents = dict.fromkeys(
            f"{f.name} runs {extent(f.series, f.measured.zone)}" for f in (*kept, feed)
        )
        error = NoSeasonError(
            f"the data have no whole day in common, not even in different years: "
            f"{'; '.join(extents)}; to pair their nearest dates, which are {apart} days apart in "
            f"{season}, give --day {day} {feed.flag('day')} {own}"
        )
        error.day, error.key, error.own_day = day, feed.key, own
        return error


def _season_warnings(powers: list[Feed], day: date, zone: tzinfo, max_gap_s: float) -> list[str]:
    """For a sun and a load that their own `day` takes from different times of the year."""
    suns, loads = ([f for f in powers if is_solar(f) == solar] for solar in (True, False))
    warnings = []
    for sun, load in product(suns, loads):
        if _apart_days(sun_day := sun.day or day, load_day := load.day or day) <= SEASON_DAYS:
            continue
        remedies = (
            f"; for the same season give {feed.flag('day') if feed.day else '--day'} {each}"
            for feed, other in ((sun, load_day), (load, sun_day))
            for stretch in whole_days([replace(feed, day=None)], zone, max_gap_s)
            for each in stretch
            if (each.month, each.day) == (other.month, other.day)
        )
        warnings.append(
            f"warning: the seasons differ, as the load of {load_day:%B} in {load.name} meets the "
            f"sun of {sun_day:%B} in {sun.name}{next(remedies, '')}"
        )
    return warnings


def _offsets(feed: Feed, wanted: list[date]) -> dict[date, int]:
    """For each wanted date, by how many days the feed's fullest such day lies before it."""
    zone = feed.measured.zone
    series, own = with_nights(feed, zone), _dates(feed.series, zone)
    if _repeats(feed):  # Whole weeks repeat, so that weekends stay weekends.
        cycle = len(own) // 7 * 7 or len(own)
        return {day: (day - own[0]).days // cycle * cycle for day in wanted}
    edges_s = [midnight_s(day, zone) for day in (*own, own[-1] + timedelta(1))]
    covered_s = np.cumsum(series.duration_s)
    knots_s = np.column_stack([series.start_s, series.end_s]).ravel()
    so_far_s = np.column_stack([covered_s - series.duration_s, covered_s]).ravel()
    shares = np.round(np.diff(np.interp(edges_s, knots_s, so_far_s)) / np.diff(edges_s), 2)
    best = {(day.month, day.day): day for _, day in sorted(zip(shares, own, strict=True))}
    if (2, 28) in best:
        best.setdefault((2, 29), best[2, 28])
    return {day: (day - best[key]).days for day in wanted if (key := (day.month, day.day)) in best}


def _spliced(series: Series, offsets: dict[date, int], zone: tzinfo) -> Series:
    """Each date taken from as many days earlier as its offset says."""
    parts = [series[:0]]
    for offset, group in groupby(offsets, offsets.__getitem__):
        days = list(group)
        start_s, end_s = midnight_s(days[0], zone), midnight_s(days[-1] + timedelta(1), zone)
        part = series.within(start_s - offset * DAY_S, end_s - offset * DAY_S)
        part = part.shifted(offset * DAY_S)
        parts.append(Series(part.start_s.clip(start_s), part.end_s.clip(None, end_s), part.values))
    return joined(*parts)


def _powers(feeds: Feeds) -> list[Feed]:
    """A role of a bus is written BUS.ROLE."""
    return [feed for role, feed in feeds.items() if role.rpartition(".")[2] in POWERS]


def _repeats(feed: Feed) -> bool:
    return feed.generated and feed.series.end_s[-1] - feed.series.start_s[0] < 365 * DAY_S


def _same_input(one: Feed, other: Feed) -> bool:
    return (one.key, one.name) == (other.key, other.name)


def _dates(series: Series, zone: tzinfo) -> list[date]:
    return _from_to(date_at(series.start_s[0], zone), date_at(series.end_s[-1] - 1, zone))


def _from_to(first: date, last: date) -> list[date]:
    return [first + timedelta(n) for n in range((last - first).days + 1)]


def _apart_days(one: date, other: date) -> int:
    """How far apart two dates are in the course of a year."""
    days = abs(one.replace(year=2000) - other.replace(year=2000)).days
    return min(days, 366 - days)
