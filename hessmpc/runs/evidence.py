"""How much a scenario's data can tell about a size: the days they cover, and how fine they are."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import groupby

import numpy as np

from hessmpc.data.feeds import POWERS, Feed, read_feeds
from hessmpc.data.gaps import unbroken_spans
from hessmpc.data.pairing import covering, first_day, leading_zone, moved, with_nights
from hessmpc.data.readers.options import parse_zone
from hessmpc.report.sizing import TOO_COARSE
from hessmpc.scenario import Scenario
from hessmpc_plant.days import midnight_s, span_text
from hessmpc_plant.kpis import RAMP_WINDOW_S
from hessmpc_plant.limits import RULES
from hessmpc_plant.profile import HOUR_S

YEAR_DAYS = 365
SEARCHED_DAYS = 3660
ALL_SEASONS_DAYS = 330
MIXED_WEATHER_DAYS = 7
BILL_STEP_S = 1800
"""The coarsest data that show a battery's work well."""


def over_whole_data(scenario: Scenario) -> Scenario:
    """Unless it names its `days`: the scenario over its longest unbroken stretch, up to a year."""
    feeds = read_feeds(scenario, scenario.sited_plant)
    if "days" in scenario.model_fields_set or not feeds.keys() & {"pv", "meter_pv"}:
        return scenario
    powers = [feeds[role] for role in POWERS if role in feeds]
    zone = parse_zone(scenario.timezone) if scenario.timezone else leading_zone(powers)
    needed = [feed for role, feed in feeds.items() if not feed.optional and role not in RULES]
    max_gap_s = scenario.max_gap_min * 60
    first = scenario.day or first_day(needed, zone, max_gap_s)
    spans = [
        unbroken_spans(moved(with_nights(feed, zone), feed, first, 1, zone), max_gap_s)
        for feed in needed
        if not feed.measured.typical
    ]

    slack_s = min(max_gap_s, HOUR_S)  # A run fills a short gap at either end too.

    def spans_of(number: int) -> list[list[float]]:
        """For each input, the start of the span that covers this day, if one does."""
        start_s, end_s = (midnight_s(first + timedelta(number + n), zone) for n in (0, 1))
        return [covering(each, start_s, end_s, slack_s).start_s.tolist() for each in spans]

    grouped = groupby(range(SEARCHED_DAYS), spans_of)
    stretches = [list(days) for starts, days in grouped if all(starts)]
    if scenario.day or any(feed.day for feed in needed):  # Dates are paired on the first day.
        stretches = [days for days in stretches if days[0] == 0]
    days = max(stretches, key=len, default=[0])[:YEAR_DAYS]
    return scenario.updated({"day": first + timedelta(days[0]), "days": len(days)})


def supercap_doubts(scenario: Scenario) -> Iterator[str]:
    """Why the data may not support a supercapacitor's size."""
    for role, name, step_s in _coarser_than(scenario, RAMP_WINDOW_S):
        if role.endswith("pv"):
            yield (
                f"The PV in {name} has one value every {span_text(step_s)}, which hides the "
                f"clouds. {TOO_COARSE}; that takes a value every minute or faster."
            )
    if scenario.days < MIXED_WEATHER_DAYS:
        yield (
            f"The supercapacitor's size rests on {_days(scenario)} of weather. "
            "Check it on a week or more, with days of broken cloud."
        )


def money_doubts(scenario: Scenario) -> Iterator[str]:
    """Why the data may not support a yearly saving."""
    if scenario.days < ALL_SEASONS_DAYS:
        yield (
            f"The year is scaled up from {_days(scenario)}. Sun, load and prices change with the "
            "seasons, so the saving and the size may be far off. Use a whole year of data; "
            f"a gap of over {scenario.max_gap_min:g} min (max_gap_min) cuts the run short."
        )
    finest_s = scenario.slot_s if scenario.peak_price_per_kw else BILL_STEP_S
    for _, name, step_s in _coarser_than(scenario, finest_s):
        yield (
            f"{name} has one value every {span_text(step_s)}. That hides short peaks, so the "
            "power needed and the saving may come out too low."
        )


def _days(scenario: Scenario) -> str:
    return "1 day" if scenario.days == 1 else f"{scenario.days} days"


def _coarser_than(scenario: Scenario, limit_s: float) -> Iterator[tuple[str, str, float]]:
    for role, feed in read_feeds(scenario, scenario.sited_plant).items():
        if role in POWERS and (step_s := _usual_step_s(feed)) > 1.1 * limit_s:  # Loggers jitter.
            yield role, feed.name, step_s


def _usual_step_s(feed: Feed) -> float:
    """The median by time, so that a short spell of fast logging does not count. Nor do nights."""
    series = feed.measured.series
    steps_s = np.sort(series.duration_s[series.values > 0])
    if not len(steps_s):
        return 0.0
    step_s = float(steps_s[np.searchsorted(steps_s.cumsum(), steps_s.sum() / 2)])
    unit_s = HOUR_S if step_s > 2 * HOUR_S else 60 if step_s > 120 else 1
    return unit_s * round(step_s / unit_s)
