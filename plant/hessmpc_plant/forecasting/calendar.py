"""The site's clock and days of the week, by which its load goes."""

import functools
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.units import DAY_S

if TYPE_CHECKING:
    from hessmpc_plant.tariff.definition import Tariff

SATURDAY, SUNDAY = 5, 6
_QUARTER_S = 900
"""Clocks change on a quarter hour."""


class Calendar(NamedTuple):
    """A time on the clock is counted in seconds, and a day in days, since 1970 began on it."""

    zone: tzinfo = UTC
    tariff: "Tariff | None" = None
    """Its holidays count as Sundays."""

    def ahead_s(self, times_s: NDArray[np.int64]) -> NDArray[np.int64]:
        """How far the clock is ahead of UTC at each of these rising Unix times."""
        days = times_s.item(0) // DAY_S, times_s.item(-1) // DAY_S + 1
        changes_s, offsets_s = _offsets(self.zone, *days)
        return offsets_s[changes_s.searchsorted(times_s, "right")]

    def changes(self, first_s: int, last_s: int) -> bool:
        """Whether the clock changes on or between the days of two Unix times."""
        return bool(len(_offsets(self.zone, first_s // DAY_S, last_s // DAY_S + 1)[0]))

    def weekdays(self, first_day: int, days: int) -> tuple[int, ...]:
        """Monday is 0, and a holiday is a Sunday."""
        return _weekdays(self.tariff, first_day, days)


@functools.lru_cache(maxsize=4)
def _weekdays(tariff: "Tariff | None", first_day: int, days: int) -> tuple[int, ...]:
    dates = [date(1970, 1, 1) + timedelta(first_day + day) for day in range(days)]
    years = {day.year for day in dates}
    holidays = {day for year in years for day in tariff.holidays_in(year)} if tariff else set()
    return tuple(SUNDAY if day in holidays else day.weekday() for day in dates)


@functools.lru_cache(maxsize=4)
def _offsets(
    zone: tzinfo, first_day: int, last_day: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """When the clock changes, and its offsets before, between and after the changes."""

    def offset_s(time_s: int) -> int:
        return int(
            (datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()).total_seconds()
        )

    changes_s, offsets_s = [], [offset_s(first_day * DAY_S)]
    for end_s in range((first_day + 1) * DAY_S, last_day * DAY_S + 1, DAY_S):
        if offset_s(end_s) != offsets_s[-1]:
            quarters_s = range(end_s - DAY_S, end_s + 1, _QUARTER_S)
            changes_s.append(next(s for s in quarters_s if offset_s(s) != offsets_s[-1]))
            offsets_s.append(offset_s(end_s))
    return np.array(changes_s, np.int64), np.array(offsets_s, np.int64)
