"""Choose the days to replay."""

from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from typing import Any

import numpy as np

from hessmpc.data.feeds import POWERS, read_feeds
from hessmpc.data.pairing import first_day, moved, whole_days, with_nights
from hessmpc.data.seasons import NoSeasonError, Paired, paired
from hessmpc.scenario import Scenario
from hessmpc_plant.days import HISTORY_DAYS, midnight_s, site_zone
from hessmpc_plant.simulation.case_study import DEFAULT_DAY


@dataclass(frozen=True)
class Period:
    day: date
    days: int
    zone: tzinfo
    paired: dict[str, date]
    """By scenario key: the date in that file which is replayed on `day`."""
    remarks: list[str]
    """What the page chose."""
    replays: list[str]
    """Which files were moved, as a run's report says too."""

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
    pairing, remarks = _paired_anyhow(scenario)
    zone, needed = pairing.zone, [feed for feed in pairing.feeds.values() if not feed.optional]
    if not needed:
        return Period(pairing.day, days, zone, {}, [], [])
    own_days = {feed.key: feed.day for feed in needed if feed.day}
    fixed = scenario.day or any(source.day for source in scenario.inputs.values())
    start = pairing.day if fixed or own_days else None
    stretches = whole_days(needed, zone, scenario.max_gap_min * 60, start) or [[pairing.day]]
    if fixed:
        first = pairing.day
        days = days if exact else min(days, len(stretches[0]) if first in stretches[0] else 1)
    else:
        longest = max(stretches, key=len)
        spare = min(max(len(longest) - min(days, HISTORY_DAYS), 0), HISTORY_DAYS) * history
        days = days if exact else min(days, len(longest) - spare)
        usable = longest[max(min(spare, len(longest) - days), 0) :]
        first = usable[0]
        if "pv" in pairing.feeds and len(usable) > days:
            first = _ordinary_sun(pairing, usable, days)
    own_days = {key: day + (first - pairing.day) for key, day in own_days.items()}
    replays = [note.removeprefix("warning: ") for note in pairing.replays]
    return Period(first, days, zone, own_days, remarks, replays)


def _paired_anyhow(scenario: Scenario) -> tuple[Paired, list[str]]:
    """Where the command line asks which dates to pair, the page takes the nearest."""
    feeds = read_feeds(scenario, scenario.sited_plant)
    if not feeds.keys() & set(POWERS):
        zone, needed = site_zone(scenario.sited_plant.site), list(feeds.values())
        day = scenario.day or (
            first_day(needed, zone, scenario.max_gap_min * 60) if needed else DEFAULT_DAY
        )
        return Paired(feeds, zone, day, [], []), []
    try:
        return paired(scenario, feeds), []
    except NoSeasonError as apart:
        day = scenario.day or apart.day
        keys = {"day": day, apart.key: {"day": apart.own_day}}
        pairing, remarks = _paired_anyhow(scenario.updated(keys))
        remark = (
            f"{scenario.inputs[apart.key].name} shares no month and day with the other data, so "
            f"its {apart.own_day} stands for {day}. Take the results as a rough guide."
        )
        return pairing, [remark, *remarks]


def _ordinary_sun(pairing: Paired, stretch: list[date], days: int) -> date:
    """The first of those `days` in the stretch whose PV energy is nearest to the mean."""
    pv, zone, stop = pairing.feeds["pv"], pairing.zone, stretch[-1] + timedelta(1)
    series = moved(with_nights(pv, zone), pv, pairing.day, (stop - pairing.day).days, zone)
    midnights_s = [midnight_s(day, zone) for day in (*stretch, stop)]
    energy = np.interp(midnights_s, series.end_s, np.cumsum(series.values * series.duration_s))
    windows = energy[days:] - energy[:-days]
    return stretch[int(np.abs(windows - windows.mean()).argmin())]
