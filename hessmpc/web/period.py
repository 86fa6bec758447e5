"""Choose the days to replay, and pair files whose dates do not meet."""

from dataclasses import dataclass, replace
from datetime import date, timedelta, tzinfo
from typing import Any

import numpy as np

from hessmpc.data.feeds import POWERS, Feed, read_feeds
from hessmpc.data.gaps import unbroken_spans
from hessmpc.data.pairing import first_day, leading_zone, moved, shift_s, with_nights
from hessmpc.data.readers.options import parse_zone
from hessmpc.scenario import Scenario
from hessmpc_plant.case_study import DEFAULT_DAY
from hessmpc_plant.days import HISTORY_DAYS, date_at, midnight_s, site_zone
from hessmpc_plant.profile import DAY_S

YEAR_DAYS = 365.2425

Stretches = list[range]
"""Runs of whole days without a long gap, as ordinals."""


@dataclass(frozen=True)
class Period:
    day: date
    days: int
    zone: tzinfo
    paired: dict[str, date]
    """By scenario key: the date in that file which is replayed on `day`."""
    remarks: list[str]

    @property
    def keys(self) -> dict[str, Any]:
        """As changes to a scenario."""
        paired = {key: {"day": day} for key, day in self.paired.items()}
        return {"day": self.day, "days": self.days, **paired}


def choose_period(
    scenario: Scenario, days: int, *, exact: bool = False, history: bool = True
) -> Period:
    """Up to `days` days, or just that many if `exact`, from the scenario's `day` if it has one.

    Otherwise they are the days of most ordinary sun in the longest stretch that all files cover.
    With `history`, a week before them is left for the forecasts, if the data can spare it.
    """
    feeds = read_feeds(scenario, scenario.sited_plant)
    powers = [feeds[role] for role in POWERS if role in feeds]
    if not powers:
        zone = site_zone(scenario.sited_plant.site)
    else:
        zone = parse_zone(scenario.timezone) if scenario.timezone else leading_zone(powers)
    # The load leads, as its weekdays matter.
    needed = sorted((f for f in feeds.values() if not f.optional), key=lambda f: f.key != "load")
    if not needed:
        return Period(scenario.day or DEFAULT_DAY, days, zone, {}, [])
    max_gap_s, day = scenario.max_gap_min * 60, scenario.day
    if day is None and any(feed.day for feed in needed):
        day = first_day(needed, zone, max_gap_s)
    common, offsets, remarks = _shared_days(needed, zone, max_gap_s, day)
    if day:
        left = (each.stop - day.toordinal() for each in common if day.toordinal() in each)
        first, days = day.toordinal(), days if exact else min(days, next(left, 1))
    else:
        longest = max(common, key=len)
        spare = min(max(len(longest) - min(days, HISTORY_DAYS), 0), HISTORY_DAYS) * history
        days = days if exact else min(days, len(longest) - spare)
        usable = longest[max(min(spare, len(longest) - days), 0) :]
        first = usable.start
        if "pv" in feeds and len(usable) > days:
            pv = feeds["pv"]
            own_day = date.fromordinal(first + offsets[pv.key]) if pv.key in offsets else None
            first += _ordinary_sun(replace(pv, day=own_day), usable, days, zone)
    paired = {key: date.fromordinal(first + offset) for key, offset in offsets.items()}
    return Period(date.fromordinal(first), days, zone, paired, remarks)


def _shared_days(
    feeds: list[Feed], zone: tzinfo, max_gap_s: float, day: date | None
) -> tuple[Stretches, dict[str, int], list[str]]:
    """The days that all cover, by how many days each paired file is ahead, and why."""
    dated = [feed for feed in feeds if not feed.measured.typical] or feeds[:1]
    offsets = {f.key: (f.day - day).days for f in dated if f.day and day}
    common: Stretches = []
    remarks: list[str] = []
    for feed in sorted(dated, key=lambda feed: feed.key not in offsets):
        own = _whole_days(feed, zone, max_gap_s)
        if day and feed.key in offsets:
            own = _whole_days(feed, zone, max_gap_s, day)
        if feed.key in offsets or not common:
            common = _both(common, own) or common or own
            continue
        if not _both(common, own):
            if any(other.key == feed.key for other in dated if other is not feed):
                first_day(dated, zone, max_gap_s)  # One file cannot be paired with itself.
            offset, remark = _pairing(common, own, feed.name)
            offsets[feed.key], common = offset, _both(common, _earlier(own, offset))
            remarks.append(remark)
            # Pairing moves a file by some hours too, and by how many depends on the season.
            start = max(common, key=len).start
            for first in (start, start + int(YEAR_DAYS / 2)):
                paired = replace(feed, day=date.fromordinal(first + offset))
                own = _whole_days(paired, zone, max_gap_s, date.fromordinal(first))
                common = _both(common, own) or common
        else:
            common = _both(common, own)
    return common, offsets, remarks


def _pairing(common: Stretches, own: Stretches, name: str) -> tuple[int, str]:
    """The same season of another year if there is one, and else the longest stretches."""
    earliest, latest = own[0].start - common[-1].stop, own[-1].stop - common[0].start
    years = range(int(earliest // YEAR_DAYS), int(latest // YEAR_DAYS) + 2)
    shared = {
        offset: max(map(len, _both(common, _earlier(own, offset))), default=0)
        for offset in (round(year * YEAR_DAYS) for year in years)
    }
    offset = max(shared, key=lambda offset: shared[offset])
    lead = f"{name} shares no whole day with the other data, so"
    if shared[offset]:
        return offset, f"{lead} the same season of another year is taken from it."
    ours, theirs = (max(each, key=len).start for each in (common, own))
    return theirs - ours, (
        f"{lead} its {date.fromordinal(theirs)} stands for {date.fromordinal(ours)}. The seasons "
        "differ, so take the results as a rough guide."
    )


def _whole_days(feed: Feed, zone: tzinfo, max_gap_s: float, first: date | None = None) -> Stretches:
    """By the feed's own dates or, for a run that begins on `first`, by those of the run."""
    spans = unbroken_spans(with_nights(feed, zone), max_gap_s)
    spans = spans.shifted(shift_s(feed, first, zone) if first else 0.0)
    # A run fills a short gap at either end, but a day that needs none is preferred.
    for slack_s in (1.0, min(max_gap_s, DAY_S / 2)):
        stretches = [
            range(
                date_at(start_s - slack_s - 1e-3, zone).toordinal() + 1,
                date_at(end_s + slack_s, zone).toordinal(),
            )
            for start_s, end_s in zip(spans.start_s, spans.end_s, strict=True)
        ]
        if any(stretches):
            return list(filter(None, stretches))
    # This raises the error that says what the file lacks.
    only = first_day([replace(feed, day=None)], zone, max_gap_s).toordinal()
    return [range(only, only + 1)]


def _both(ours: Stretches, theirs: Stretches) -> Stretches:
    pairs = (range(max(a.start, b.start), min(a.stop, b.stop)) for a in ours for b in theirs)
    return list(filter(None, pairs))


def _earlier(stretches: Stretches, days: int) -> Stretches:
    return [range(each.start - days, each.stop - days) for each in stretches]


def _ordinary_sun(pv: Feed, stretch: range, days: int, zone: tzinfo) -> int:
    """How far into the stretch those `days` begin whose PV energy is nearest to the mean."""
    first = date.fromordinal(stretch.start)
    series = moved(with_nights(pv, zone), pv, first, len(stretch), zone)
    midnights_s = [midnight_s(first + timedelta(n), zone) for n in range(len(stretch) + 1)]
    energy = np.interp(midnights_s, series.end_s, np.cumsum(series.values * series.duration_s))
    windows = energy[days:] - energy[:-days]
    return int(np.abs(windows - windows.mean()).argmin())
