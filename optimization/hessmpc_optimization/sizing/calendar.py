"""Where the steps of a long time fall in a tariff, and its tiers as a convex cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model.layout import Indices
from hessmpc_optimization.model.problem import Mask
from hessmpc_plant.investment.powers import SitePowers
from hessmpc_plant.tariff.schedule import Month, Schedule


class MonthSteps(NamedTuple):
    """The steps that lie in one month."""

    month: Month
    steps: Indices
    starts_s: Indices
    periods: Indices
    in_demand: Mask
    """For each demand charge, whether each of the steps is in its window."""


def months_of(schedule: Schedule, powers: SitePowers) -> list[MonthSteps]:
    """A step belongs where its middle is."""
    starts_s = powers.start_s + powers.step_s * np.arange(powers.steps)
    middles_s, found, first = starts_s + powers.step_s / 2, [], 0
    while first < powers.steps:
        month = schedule.month_at(middles_s[first])
        steps = np.arange(first, first := int(middles_s.searchsorted(month.end_s)))
        at = month.stretches(middles_s[steps].astype(float))
        found.append(
            MonthSteps(month, steps, starts_s[steps], month.period[at], month.in_demand[:, at])
        )
    return found


def convex_rises(limits: Sequence[float], prices: Sequence[float], usual: float) -> list[float]:
    """For each tier, how far its price is above the one before; for the first, its price.

    A linear program cannot hold a price that falls. So the tier of the `usual` amount keeps its
    price, no lower tier is dearer, and no higher one is cheaper.
    """
    tier = max(int(np.searchsorted(limits, usual)) - 1, 0)
    lower = np.minimum.accumulate(prices[tier::-1])[::-1]
    held = np.concatenate([lower[:-1], np.maximum.accumulate(prices[tier:])])
    return list(np.diff(held, prepend=0.0).tolist())
