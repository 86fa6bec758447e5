"""How much a scenario's data can tell about a size: the days they cover, and how fine they are."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hessmpc.data.feeds import POWERS, Feed, FeedReader, read_feeds
from hessmpc.data.pairing import whole_days, with_nights
from hessmpc.data.readers.intervals import usual_step_s
from hessmpc.data.seasons import Paired, paired
from hessmpc.report.sizing import TOO_COARSE
from hessmpc.report.words import listed
from hessmpc.scenario import Scenario
from hessmpc_plant.days import span_text
from hessmpc_plant.network.whole import bus_plant
from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S
from hessmpc_plant.units import HOUR_S

YEAR_DAYS = 365
ALL_SEASONS_DAYS = 330
SEASONS = ("winter", "spring", "summer", "autumn")
SEASON_MONTHS = ("December to February", "March to May", "June to August", "September to November")
MIXED_WEATHER_DAYS = 7
BILL_STEP_S = 1800
"""The coarsest data that show a battery's work well."""


def over_whole_data(scenario: Scenario) -> Scenario:
    """Unless it names its `days`: the scenario over its longest unbroken stretch, up to a year."""
    if "days" in scenario.model_fields_set or not (pairing := _paired(scenario)):
        return scenario
    first, needed = pairing.day, _needed(pairing)
    stretches = whole_days(needed, pairing.zone, scenario.max_gap_min * 60, first)
    if scenario.day or any(feed.day for feed in needed):  # Dates are paired on the first day.
        stretches = [days for days in stretches if days[0] == first]
    days = max(stretches, key=len, default=[first])[:YEAR_DAYS]
    return scenario.updated({"day": days[0], "days": len(days)})


def supercap_doubts(scenario: Scenario) -> Iterator[str]:
    """Why the data may not support a supercapacitor's size."""
    for role, name, steps in _coarser_than(scenario, RAMP_WINDOW_S):
        if role.endswith("pv"):
            yield (
                f"The PV in {name} has {steps}, which hides the "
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
            "seasons, so the saving and the size may be far off. Use a whole year of data."
        )
        yield from _left_out(scenario)
    finest_s = scenario.slot_s if scenario.peak_price_per_kw else BILL_STEP_S
    if scenario.tariff:
        finest_s = min([BILL_STEP_S, *(charge.interval_s for charge in scenario.tariff.demand)])
    for _, name, steps in _coarser_than(scenario, finest_s):
        yield (
            f"{name} has {steps}. That hides short peaks, so the "
            "power needed and the saving may come out too low."
        )


def missing_seasons(scenario: Scenario, times: "pd.Index[Any]") -> Iterator[str]:
    """Names the seasons of which a run that is scaled up to a year has little or nothing."""
    if scenario.days >= ALL_SEASONS_DAYS:
        return
    site, months = scenario.sited_plant.site, pd.DatetimeIndex(times).month.to_numpy()
    days = np.bincount(months % 12 // 3, minlength=4) * scenario.days / len(months)
    shift = 2 * (site.given and site.latitude < 0)
    names = [
        f"{SEASONS[(number + shift) % 4]} ({span})" for number, span in enumerate(SEASON_MONTHS)
    ]
    lacks = {
        "nothing of": [name for name, own in zip(names, days, strict=True) if not own],
        "under half of": [n for n, own in zip(names, days, strict=True) if 0 < own < YEAR_DAYS / 8],
    }
    said = [f"{amount} {listed(own, 'or')}" for amount, own in lacks.items() if own]
    if said:
        named = "" if site.given else " The seasons are named as in the northern hemisphere."
        yield f"The data have {', and '.join(said)}.{named}"


def _paired(scenario: Scenario) -> Paired | None:
    feeds = _feeds(scenario)
    measured = any(_kind(role) in POWERS for role in feeds)
    return paired(scenario, feeds) if measured else None


def _feeds(scenario: Scenario) -> dict[str, Feed]:
    """Those of a local bus are named BUS.ROLE."""
    plant = scenario.sited_plant
    if not scenario.buses:
        return read_feeds(scenario, plant)
    feeds = FeedReader(scenario, plant).feeds()
    for name in scenario.buses:
        own = FeedReader(scenario.of_bus(name), bus_plant(plant, name)).feeds()
        feeds |= {f"{name}.{role}": feed for role, feed in own.items()}
    return feeds


def _kind(role: str) -> str:
    return role.rpartition(".")[2]


def _needed(pairing: Paired) -> list[Feed]:
    return [feed for feed in pairing.feeds.values() if not (feed.optional or feed.is_limit)]


def _left_out(scenario: Scenario) -> Iterator[str]:
    """If gaps end the run: how many days they cost, and what would fill them."""
    if not (pairing := _paired(scenario)):
        return
    needed, zone = _needed(pairing), pairing.zone
    first = pairing.day if any(feed.day for feed in needed) else None

    def days_around_run(max_gap_min: float) -> int:
        stretches = whole_days(needed, zone, max_gap_min * 60, first)
        return next((len(days) for days in stretches if pairing.day in days), 0)

    shared = days_around_run(math.inf)
    if not scenario.days == days_around_run(scenario.max_gap_min) < shared:
        return
    gaps_s = np.concatenate([with_nights(feed, zone).gaps().duration_s for feed in needed])
    lengths_min = np.unique(np.ceil(gaps_s / 60).astype(int)).tolist()
    enough_min = lengths_min[bisect_left(lengths_min[:-1], shared, key=days_around_run)]
    yield (
        f"{shared - scenario.days} of the data's {shared} days were left out, as a gap of over "
        f"{scenario.max_gap_min:g} min ends a run. To use them all, give --max-gap-min "
        f"{enough_min}, which draws a straight line across gaps of up to "
        f"{span_text(enough_min * 60)}."
    )


def _days(scenario: Scenario) -> str:
    return "1 day" if scenario.days == 1 else f"{scenario.days} days"


def _coarser_than(scenario: Scenario, limit_s: float) -> Iterator[tuple[str, str, str]]:
    """Each such input's role and name, and its steps in words that agree with its reading."""
    for role, feed in _feeds(scenario).items():
        # The margin is for loggers, which jitter.
        if _kind(role) in POWERS and (step_s := _median_step_s(feed)) > 1.1 * limit_s:
            usual_s = usual_step_s(feed.measured.series.duration_s)
            steps = f"one value every {span_text(step_s)}"
            if step_s > 1.1 * usual_s:
                steps = (
                    f"a step of mostly {span_text(usual_s)}, but for half of the time one value "
                    f"stands for {span_text(step_s)} or more"
                )
            yield role, feed.name, steps


def _median_step_s(feed: Feed) -> float:
    """The median by time, so that a short spell of fast logging does not count. Nor do nights."""
    series = feed.measured.series
    steps_s = np.sort(series.duration_s[series.values > 0])
    if not len(steps_s):
        return 0.0
    step_s = float(steps_s[np.searchsorted(steps_s.cumsum(), steps_s.sum() / 2)])
    unit_s = HOUR_S if step_s > 2 * HOUR_S else 60 if step_s > 120 else 1
    return unit_s * round(step_s / unit_s)
