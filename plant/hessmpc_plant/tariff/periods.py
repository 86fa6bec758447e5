"""A tariff's entries as tables over months, days of the week and times of day.

A cell is a time of day in which no entry begins or ends, on one day of the week in one month.
A period is all the cells in which the same rates hold, such as "summer, on peak".
"""

import calendar
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.tariff.entries import Demand, Entry, Rate
from hessmpc_plant.timetable import DAY_MIN, WEEKDAYS, minute_spans, weekdays

MAX_TIMES = 300
MAX_PERIODS = 600


class Periods:
    """Raises a ValueError if an hour has no import rate, or the tables would be too large."""

    def __init__(
        self, imports: Sequence[Rate], exports: Sequence[Rate], demand: Sequence[Demand]
    ) -> None:
        rates = [*imports, *exports]
        hours = {window.hours for entry in (*rates, *demand) for window in entry.windows}
        ends = {end % DAY_MIN for text in hours for span in minute_spans(text) for end in span}
        if len(ends) > MAX_TIMES:
            raise ValueError(f"has over {MAX_TIMES} different times of day; use spot prices")
        self.starts_min = np.array(sorted({0, *ends}))
        """The minute of the day at which each cell begins."""
        self.shape = (12, 7, len(self.starts_min))
        in_rate, self.in_demand = self._cells(rates), self._cells(demand)
        self._check_covered(
            np.max(in_rate[: len(imports)], axis=0, initial=False).reshape(self.shape)
        )
        bits = np.ascontiguousarray(np.packbits(in_rate, axis=0).T)
        _, firsts, self.of_cell = np.unique(
            bits.view(f"V{bits.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        self.count = len(firsts)
        if self.count > MAX_PERIODS:
            raise ValueError(f"its rates combine in over {MAX_PERIODS} ways; use spot prices")
        self.holds = in_rate[:, firsts]
        """By rate, imports before exports, and by period."""
        self.demand_in_month: list[list[bool]] = (
            self.in_demand.reshape(len(demand), 12, 7 * self.shape[2]).max(axis=2).tolist()
        )

    def successors(self, month: int) -> list[int]:
        """For each period of a month (1 to 12), the one that takes most of its hours next month."""
        by_month = self.of_cell.reshape(12, -1)
        now, then = by_month[month - 1], by_month[month % 12]
        minutes = np.tile(np.diff(self.starts_min, append=DAY_MIN), 7)
        shared = np.zeros((self.count, self.count))
        np.add.at(shared, (now, then), minutes)
        return [p if p in then else int(shared[p].argmax()) for p in range(self.count)]

    def _cells(self, entries: Sequence[Entry]) -> NDArray[np.bool_]:
        cells = np.zeros((len(entries), *self.shape), dtype=bool)
        for own, entry in zip(cells, entries, strict=True):
            for window in entry.windows:
                inside = np.zeros(len(self.starts_min), dtype=bool)
                for first, end in minute_spans(window.hours):
                    inside |= (self.starts_min - first) % DAY_MIN < end - first
                months = np.array(window.months or range(1, 13)) - 1
                own[months[:, None], list(weekdays(window.days))] |= inside
        return cells.reshape(len(entries), 12 * 7 * len(self.starts_min))

    def _check_covered(self, covered: NDArray[np.bool_]) -> None:
        if covered.all():
            return
        month, day, first = np.argwhere(~covered)[0].tolist()
        length = np.append(covered[month, day, first:], True).argmax()
        ends_min = np.append(self.starts_min, DAY_MIN)[[first, first + length]]
        hours = "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in ends_min)
        raise ValueError(
            f"no import rate covers {hours} on {WEEKDAYS[day].title()}s in "
            f"{calendar.month_name[month + 1]}; add an [[import]] entry for these hours, "
            "with per_kwh = 0 if they are free"
        )
