"""A tariff laid out in a site's time zone: which of its entries hold at any Unix time."""

import functools
import math
from bisect import bisect_right
from calendar import monthrange
from datetime import date, datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.days import date_at, midnight_s
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.periods import Periods
from hessmpc_plant.units import DAY_S, HOUR_S, Array

Indices = NDArray[np.intp]
IMPORT, EXPORT = 0, 1
_SUNDAY = 6
_MONTHS_KEPT = 36


class Month:
    """One billing period: a calendar month on the site's clock."""

    def __init__(self, first: date, tariff: Tariff, periods: Periods, zone: tzinfo) -> None:
        self.name, self.number = f"{first:%Y-%m}", first.month
        self.days = monthrange(first.year, first.month)[1]
        self.ends_year = first.month % 12 + 1 == tariff.year_starts
        dates = [first + timedelta(day) for day in range(self.days + 1)]
        self.midnights_s = [midnight_s(day, zone) for day in dates]
        self.start_s, self.end_s = self.midnights_s[0], self.midnights_s[-1]
        usual = 60.0 * periods.starts_min, np.arange(len(periods.starts_min))
        days = [
            usual if end_s - start_s == DAY_S else _changing_day(start_s, end_s, periods, zone)
            for start_s, end_s in pairwise(self.midnights_s)
        ]
        since_s, times = map(np.concatenate, zip(*days, strict=True))
        counts, holidays = [len(own) for own, _ in days], tariff.holidays_in(first.year)
        self.starts_s: Array = np.repeat(self.midnights_s[:-1], counts) + since_s
        """When each stretch begins in which no entry begins or ends."""
        weekdays = np.repeat(
            [_SUNDAY if d in holidays else d.weekday() for d in dates[:-1]], counts
        )
        cell = ((first.month - 1) * 7 + weekdays) * len(periods.starts_min) + times
        self.period: Indices = periods.of_cell[cell]
        self.in_demand = periods.in_demand[:, cell]

    def stretches(self, time_s: Array) -> Indices:
        return self.starts_s[1:].searchsorted(time_s, "right")

    def days_until(self, time_s: float) -> float:
        """From the month's start. A day with a change of the clock counts as one too."""
        day = min(bisect_right(self.midnights_s, time_s), self.days) - 1
        start_s, end_s = self.midnights_s[day : day + 2]
        return day + (time_s - start_s) / (end_s - start_s)

    def next_midnight_s(self, time_s: float) -> int:
        return self.midnights_s[bisect_right(self.midnights_s, time_s)]

    def interval_start_s(self, time_s: float, length_s: int, clock: str = "site") -> float:
        """The start of the interval of averaging or netting that holds a time."""
        return time_s - (time_s - (self.start_s if clock == "site" else 0)) % length_s


class Schedule:
    """A tariff's tables of prices by period, and its months. `schedule_of` keeps them."""

    def __init__(self, tariff: Tariff, zone: tzinfo) -> None:
        self.tariff, self.zone, self.series = tariff, zone, tariff.series
        self.periods = Periods(tariff.imports, tariff.exports, tariff.demand)
        self.rates = [*tariff.imports, *tariff.exports]
        self.sides = [IMPORT] * len(tariff.imports) + [EXPORT] * len(tariff.exports)
        self.per_kwh = np.zeros((2, self.periods.count))
        """By side and period, in the first tier and without spot prices."""
        self.factors = {name: np.zeros_like(self.per_kwh) for name in self.series}
        for rate, side, holds in zip(self.rates, self.sides, self.periods.holds, strict=True):
            self.per_kwh[side] += rate.per_kwh * holds
            if rate.spot:
                self.factors[rate.series][side] += rate.spot_factor * holds
        self.counts = {
            number: self.periods.holds[number] | (rate.tiers_count == "all")
            for number, rate in enumerate(self.rates)
            if rate.tiers
        }
        """For each rate with tiers, the periods whose energy counts towards its limits."""
        self.in_order = [
            number
            for number in self.counts
            if not tariff.nets_months
            and self.rates[number].tier_period != "mean_day"
            and not self.rates[number].follows_demand
        ]
        """The rates whose tiers fill in the order of time. The others' wait for the month's end."""
        self.daily = [n for n in self.in_order if self.rates[n].tier_period == "day"]
        self.netting_s = {"quarter_hour": HOUR_S // 4, "hour": HOUR_S}.get(tariff.netting, 0)
        names = [charge.name for charge in tariff.demand]
        self.ratchet_basis = [
            names.index(charge.ratchet_of) if charge.ratchet_of else number
            for number, charge in enumerate(tariff.demand)
        ]
        """For each demand charge, the one whose earlier peaks its ratchet follows."""
        self.ratcheted = [
            [
                n
                for n, of in enumerate(self.ratchet_basis)
                if of == basis and tariff.demand[n].ratchet
            ]
            for basis in range(len(names))
        ]
        """For each demand charge, those whose ratchets follow its peaks."""
        self.grain_s = math.gcd(HOUR_S, *(60 * self.periods.starts_min).tolist())
        self._month = functools.lru_cache(_MONTHS_KEPT)(
            lambda first: Month(first, tariff, self.periods, zone)
        )

    def month_at(self, time_s: float) -> Month:
        return self._month(date_at(math.floor(time_s), self.zone).replace(day=1))


@functools.lru_cache(maxsize=16)
def schedule_of(tariff: Tariff, zone: tzinfo) -> Schedule:
    return Schedule(tariff, zone)


def _changing_day(
    start_s: int, end_s: int, periods: Periods, zone: tzinfo
) -> tuple[Array, Indices]:
    """When the clock enters each time of the tariff, on a day that skips or repeats an hour."""
    quarters = (datetime.fromtimestamp(time_s, zone) for time_s in range(start_s, end_s, 900))
    clock_min = np.add.outer([60 * at.hour + at.minute for at in quarters], np.arange(15)).ravel()
    times = periods.starts_min.searchsorted(clock_min, "right") - 1
    firsts = np.flatnonzero(np.diff(times, prepend=-1))
    return 60 * firsts.astype(np.float64), times[firsts]
