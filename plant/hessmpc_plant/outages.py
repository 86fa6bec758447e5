"""When the grid is down: by a timetable, and by what a site has seen of its own grid."""

from collections.abc import Sequence
from datetime import timedelta, tzinfo
from math import ceil

import numpy as np
from pydantic import Field

from hessmpc_plant.days import MEMORY_DAYS, date_at
from hessmpc_plant.devices.scheduled.device import Steps
from hessmpc_plant.timetable import EVERY_DAY, Days, Hours, clock_s, minute_spans, weekdays
from hessmpc_plant.units import DAY_S, HOUR_S, Array
from hessmpc_plant.validation import Amount, Record, validate

USUAL_OUTAGE_H = 2.0
"""The record counts as if it had one more outage of this length, so that it can start empty."""
MAX_CHANGES, MAX_LENGTHS = 10_000, 200
MAX_OUTAGES = 100
"""In a timetable."""


class Outage(Record):
    """An outage that recurs every week."""

    days: Days = EVERY_DAY
    """The days on which it begins, such as `"mon-fri"`."""
    hours: Hours
    """Such as `"18:00-20:30"`. The grid is down in every step that these touch."""


class OutageRisk(Record):
    """How the grid fails unannounced. It is as likely to fail at one hour as at any other."""

    mean_up_h: float = Field(ge=1e-3, le=1e9)
    """The mean time from the end of one outage to the start of the next."""
    mean_down_h: float = Field(ge=1e-3, le=1e9)
    """The mean length of an outage."""
    lengths_h: list[Amount] = Field(default_factory=list, max_length=MAX_LENGTHS)
    """The lengths of past outages. Without them, an outage is as likely to end at any age."""
    down_for_h: Amount = 0.0
    """How long the present outage has lasted."""


class _Timetable(Record):
    outages: list[Outage] = Field(max_length=MAX_OUTAGES)


def checked_timetable(outages: Sequence[object]) -> list[Outage]:
    return validate(_Timetable, {"outages": list(outages)}).outages


def available_by(timetable: Sequence[Outage], steps: Steps, zone: tzinfo) -> Array:
    """0 in each step that an outage touches, and else 1."""
    start_s, step_s, number = steps
    found, first_day = np.ones(number), date_at(start_s, zone) - timedelta(1)
    for day in (first_day + timedelta(n) for n in range(step_s * number // DAY_S + 4)):
        for outage in (each for each in timetable if day.weekday() in weekdays(each.days)):
            for span in minute_spans(outage.hours):
                first, stop = ((clock_s(day, minute, zone) - start_s) / step_s for minute in span)
                found[max(int(first // 1), 0) : max(ceil(stop), 0)] = 0.0
    return found


class GridRecord:
    """The grid's state over the last four weeks. It is told nothing but the past."""

    def __init__(self) -> None:
        self.spells: list[tuple[float, float]] = []
        """When each began, and 1 if the grid was up in it or else 0."""
        self.up = 1.0

    def note(self, time_s: float, up: float) -> None:
        """The state from `time_s` on."""
        spells = self.spells
        while spells and spells[-1][0] >= time_s:
            spells.pop()
        if not spells or spells[-1][1] != up:
            spells.append((time_s, up))
        while len(spells) > 1 and (
            spells[1][0] < time_s - MEMORY_DAYS * DAY_S or len(spells) > MAX_CHANGES
        ):
            del spells[0]
        self.up = up

    def recall(self, start_s: int, step_s: int, available: Array) -> None:
        """Note a series of past steps."""
        for step in np.flatnonzero(np.diff(available, prepend=-1))[-MAX_CHANGES:].tolist():
            self.spells.append((start_s + step * step_s, available.item(step)))
            self.up = available.item(step)

    def restore(self, spells: Array) -> None:
        """Go on from `spells` as they were kept. What cannot be such is passed over."""
        if spells.shape[1:] == (2,) and np.isfinite(spells).all():
            for time_s, up in spells[-MAX_CHANGES:].tolist():
                self.note(time_s, float(up > 0))

    def risk(self, time_s: float) -> OutageRisk | None:
        """None if the grid has been always up or always down."""
        from_s = time_s - MEMORY_DAYS * DAY_S
        if len(self.spells) < 2 or self.spells[-1][0] <= from_s:
            return None
        starts_s, up = np.transpose(self.spells)
        hours = np.diff(np.append(starts_s, time_s).clip(from_s, time_s)) / HOUR_S
        ended_up = up[:-1][starts_s[1:] > from_s]
        down_h = (hours @ (1 - up) + USUAL_OUTAGE_H) / (np.count_nonzero(ended_up == 0) + 1)
        up_h = max(hours @ up, USUAL_OUTAGE_H) / max(ended_up.sum(), 1)
        whole = (up[1:-1] == 0) & (starts_s[1:-1] > from_s)
        return OutageRisk(
            mean_up_h=max(float(up_h), 1e-3),
            mean_down_h=max(float(down_h), 1e-3),
            lengths_h=hours[1:-1][whole][-MAX_LENGTHS:].tolist(),
            down_for_h=0.0 if self.up else hours.item(-1),
        )

    def expected(self, time_s: float, step_s: int, steps: int) -> Array:
        """`grid_available` ahead: an outage goes on as others of its age did, and none begins."""
        if self.up:
            return np.ones(steps)
        if not (risk := self.risk(time_s)):
            return np.zeros(steps)
        left_h = [hours - risk.down_for_h for hours in risk.lengths_h if hours > risk.down_for_h]
        left_s = HOUR_S * np.mean(left_h or [risk.mean_down_h])
        return np.asarray(step_s * np.arange(steps) >= max(left_s, 1.0), float)
