"""An on/off load, such as a pump or a dishwasher, which runs `run_h` in each day's window.

Its plain rule starts it as soon as the window opens. Under a plan it still starts at the last
moment. It is at full power or off, so a step in which it finishes shows its mean power. An
appliance (a load that is not interruptible) starts only where it can finish, and then runs on.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import timedelta, tzinfo
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from hessmpc_plant.days import date_at
from hessmpc_plant.devices.scheduled.device import Device, Inputs, Prospects, State, Steps
from hessmpc_plant.inputs import Input
from hessmpc_plant.timetable import (
    ALL_HOURS,
    EVERY_DAY,
    Days,
    Hours,
    clock_s,
    joined_spans,
    weekdays,
)
from hessmpc_plant.units import DAY_S, HOUR_S, Array
from hessmpc_plant.validation import MAX_KW, Record

NEAR_H = 1e-6
"""A run that is short by less is whole; the difference is rounding."""
OPEN_H, STRETCH_H, LATER_H, CLOSES = range(4)
"""A step's row: the hours in which it may run; how long it could then run on; the longest run
that could begin after this step in the same window; and 1 unless that window goes on."""

Spans = list[tuple[float, float]]
"""Each from one Unix time to another."""


class OnOffLoad(Record):
    """One of `plant.loads`, on the meter's side of the inverter."""

    power_kw: float = Field(gt=0, le=MAX_KW)
    """What it draws while it is on."""
    run_h: float = Field(ge=0.01, le=24)
    """How long it must run in each day's window."""
    hours: Hours = ALL_HOURS
    """Its window on the site's clock, such as `"22:00-06:00"` or `"07:00-09:00,17:00-20:00"`."""
    days: Days = EVERY_DAY
    """The days on which its window opens, such as `"mon-fri"`."""
    interruptible: bool = False
    """Whether it may pause, as a pump may. If not, it runs in one stretch."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        lengths_h = [(end - first) / 60 for first, end in joined_spans(self.hours)]
        room_h = sum(lengths_h) if self.interruptible else max(lengths_h)
        if self.run_h > room_h + NEAR_H:
            raise ValueError(
                f"run_h is {self.run_h:g}, which does not fit its hours {self.hours}: they allow "
                f"{room_h:.4g} h{'' if self.interruptible else ' in one stretch'}"
            )
        return self


class LoadSettings(Record):
    initial_ran_h: float = Field(default=0.0, ge=0, le=25)
    """How long it has already run in a window that is open at the start."""


class LoadTerms(Record):
    """What is asked of one of `plant.loads` in each upper step."""

    later_price: float | None = Field(default=None, ge=-MAX_KW, le=MAX_KW)
    """Where its window reaches past the horizon, what a kWh costs there, in the objective's unit.
    By default it is the horizon's mean import price, or 1 without prices.
    """


class LoadPlan(BaseModel):
    """The plan for one of `plant.loads`."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    power_kw: list[float]
    """Its mean draw, which is positive. Wherever it is not 0, switch the load on until it has run
    `run_h`.
    """
    ran_h: list[float]
    """Begins with the state sent, and returns to 0 when a window closes."""


class Duty(NamedTuple):
    power_kw: float
    run_h: float
    interruptible: bool


def load_kw(model: Duty, state: State, row: Any, planned_kw: float, step_s: float) -> float:
    left_h = model.run_h - state[0]
    if left_h <= NEAR_H or not row[OPEN_H]:
        return 0.0
    if model.interruptible or state[0] <= NEAR_H:
        wanted = math.isnan(planned_kw) or planned_kw < 0 or row[LATER_H] < left_h - NEAR_H
        if not wanted or row[STRETCH_H] < left_h - NEAR_H:
            return 0.0
    share = float(min(row[OPEN_H], left_h)) * HOUR_S / step_s
    return -model.power_kw * (1.0 if share > 1 - NEAR_H else share)


def load_after(model: Duty, state: State, row: Any, power_kw: float, step_s: float) -> State:
    return (0.0 if row[CLOSES] else state[0] - power_kw / model.power_kw * step_s / HOUR_S,)


class LoadDevice(Device):
    table, noun = "loads", "load"
    meaning = "On/off loads that can wait, such as a pump. The upper layer plans them."
    keys_type, settings_type, terms_type, plan_type = OnOffLoad, LoadSettings, LoadTerms, LoadPlan
    inputs = (
        Input(
            "available", "available", "flag", "known",
            "Where this is false or 0, it does not run.", 1.0, "ceiling",
        ),
    )  # fmt: skip
    states: ClassVar = {
        "ran_h": (
            Annotated[float, Field(ge=0, le=25)],
            "How long each of `plant.loads` has run in the window that is open, by name.",
        )
    }
    kpi_labels: ClassVar = {
        "used_kwh": "Electricity taken (kWh)",
        "running_hours": "Running time (h)",
        "runs_missed": "Windows in which it ran too little",
        "missed_hours": "Running time that it lacked (h)",
    }
    law, after = staticmethod(load_kw), staticmethod(load_after)
    at_meter = switched = follows_the_clock = True
    sign, needs_state = -1, False
    keys: OnOffLoad
    model: Duty

    def __init__(self, name: str, keys: OnOffLoad) -> None:
        super().__init__(name, keys)
        self.model = Duty(float(keys.power_kw), float(keys.run_h), keys.interruptible)
        self.range_kw, self.least_kw = (-keys.power_kw, 0.0), keys.power_kw

    def windows(self, from_s: float, to_s: float, zone: tzinfo) -> Iterator[Spans]:
        """Each day's spans, for the windows that may touch these times.

        If a change of the clocks leaves too little time, a span lasts longer.
        """
        keys, first_day = self.keys, date_at(from_s, zone) - timedelta(2)
        run_s = round(keys.run_h * HOUR_S, 6)
        for day in (first_day + timedelta(n) for n in range(int(to_s - from_s) // DAY_S + 5)):
            if day.weekday() in weekdays(keys.days):
                spans = [
                    (clock_s(day, first, zone), clock_s(day, end, zone), 60 * (end - first))
                    for first, end in joined_spans(keys.hours)
                    if keys.interruptible or 60 * (end - first) >= run_s - NEAR_H * HOUR_S
                ]
                short = not keys.interruptible or sum(b - a for a, b, _ in spans) < run_s
                yield [(a, max(b, a + short * min(usual_s, run_s))) for a, b, usual_s in spans]

    def with_timetable(self, inputs: Inputs, settings: Any, steps: Steps, zone: tzinfo) -> Inputs:
        edges_s = steps.start_s + steps.step_s * np.arange(steps.number + 1.0)
        return self.on_the_clock(inputs, edges_s, zone)

    def on_the_clock(self, inputs: Inputs, edges_s: Array, zone: tzinfo) -> Inputs:
        """A step that two windows share, or two spans of an appliance, is the earlier one's."""
        count, start_s, end_s = len(edges_s) - 1, edges_s.item(0), edges_s.item(-1)
        share, closes, stops = np.zeros(count), np.ones(count), np.ones(count)
        beyond_h, joined_h, free = [0.0], 0.0, 0
        for spans in self.windows(start_s, end_s, zone):
            opens = None
            for from_s, to_s in spans:
                if to_s <= start_s or spans[0][0] >= end_s:
                    continue
                first = max(int(edges_s.searchsorted(from_s, "right")) - 1, free)
                stop = min(int(edges_s.searchsorted(to_s)), count)
                edges = edges_s[first : stop + 1]
                share[first:stop] += np.diff(edges.clip(from_s, to_s)) / np.diff(edges)
                goes_on = to_s > end_s
                stops[first : stop - (not goes_on)] = 0.0
                opens = first if opens is None else opens
                closes[opens : stop - (not goes_on)] = 0.0
                if goes_on:
                    beyond_h.append((to_s - max(from_s, end_s)) / HOUR_S)
                    joined_h += beyond_h[-1] * (from_s < end_s)
                if not self.keys.interruptible or to_s == spans[-1][1]:
                    free = stop
        later_h = sum(beyond_h) if self.keys.interruptible else max(beyond_h)
        return inputs | {
            "open_share": share,
            "window_closes": closes,
            "span_stops": stops,
            # What is left of the last window, and of the last span, after the last step.
            "window_beyond_h": np.full(count, later_h),
            "span_beyond_h": np.full(count, joined_h),
        }

    def initial_state(self, settings: LoadSettings, inputs: Inputs) -> State:
        return (float(settings.initial_ran_h),)

    def after_a_pause(self, state: State, from_s: float, to_s: float, zone: tzinfo) -> State:
        """An appliance that has begun is taken to have run on, so that it never runs twice."""
        windows = self.windows(from_s, from_s, zone)
        if not any(spans[0][0] < from_s and to_s < spans[-1][1] for spans in windows):
            return (0.0,)
        if self.keys.interruptible or state[0] <= NEAR_H:
            return state
        return (min(state[0] + max(to_s - from_s, 0.0) / HOUR_S, self.keys.run_h),)

    def rows(self, inputs: Inputs, step_h: Array) -> Array:
        open_h = inputs["open_share"] * inputs["available"] * step_h
        stretch_h, later_h = np.full(len(open_h), np.inf), np.zeros(len(open_h))
        if not self.keys.interruptible:
            stretch_h = open_h.copy()
            stretch_h[-1] += inputs["span_beyond_h"][-1] * (open_h[-1] > 0)
            stops = (inputs["span_stops"] > 0) | (open_h == 0)
            for span in _runs(stops):
                stretch_h[span] = stretch_h[span][::-1].cumsum()[::-1]
        later_h[-1] = inputs["window_beyond_h"][-1]
        each_h, gather = (open_h, np.add) if self.keys.interruptible else (stretch_h, np.maximum)
        for window in _runs(inputs["window_closes"] > 0):
            later_h[window][:-1] = each_h[window][1:]
            later_h[window] = gather.accumulate(later_h[window][::-1])[::-1]
        return np.column_stack([open_h, stretch_h, later_h, inputs["window_closes"]])

    def terms(self, state: State, inputs: Inputs, ahead: Prospects) -> tuple[dict[str, Any], bool]:
        """A plan covers a day, so a window that is open lies within it."""
        return {"available": inputs["available"][: ahead.planned].tolist()}, False

    def kpis(
        self, inputs: Inputs, step_h: float, power_kw: Array, states: Array
    ) -> dict[str, float]:
        """A window counts if it closes in the run, unless the run began too late in it."""
        keys, hours = self.keys, -power_kw / self.keys.power_kw * step_h
        bare = self.rows(inputs | {"available": np.ones(len(hours))}, np.full(len(hours), step_h))
        lacking_h = [
            keys.run_h - states[window.start, 0] - hours[window].sum()
            for window, possible_h in self.duties_h((states.item(0),), bare)
            if bare[window.stop - 1, CLOSES]
            and (window.start or states.item(0) + possible_h >= keys.run_h - NEAR_H)
        ]
        missed_h = [float(each) for each in lacking_h if each > 10 * NEAR_H]
        return {
            "used_kwh": float(hours.sum()) * keys.power_kw,
            "running_hours": float(hours.sum()),
            "runs_missed": len(missed_h),
            "missed_hours": math.fsum(missed_h),
        }

    def duties_h(self, state: State, rows: Array) -> Iterator[tuple[slice, float]]:
        """The steps of each window, and as much of what is left to run as its hours allow."""
        ends = np.append(np.flatnonzero(rows[:-1, CLOSES]), len(rows) - 1) + 1
        starts = np.append(0, ends[:-1])
        used = (ends - starts > 1) | (rows[starts, OPEN_H] > 0) | (rows[starts, CLOSES] == 0)
        for first, stop in zip(starts[used].tolist(), ends[used].tolist(), strict=True):
            ran_h, row = 0.0 if first else state[0], rows[first].tolist()
            left_h = max(self.keys.run_h - ran_h, 0.0)
            if self.keys.interruptible:
                left_h = min(left_h, row[OPEN_H] + row[LATER_H])
            elif ran_h <= NEAR_H and max(row[STRETCH_H], row[LATER_H]) < left_h - NEAR_H:
                left_h = 0.0
            yield slice(first, stop), left_h

    def shortfalls(self, kpis: Mapping[str, float]) -> Iterator[str]:
        if times := kpis["runs_missed"]:
            yield (
                f"run_missed: The load {self.name} ran too little in "
                f"{'one window' if times == 1 else f'{times:g} windows'}, by "
                f"{kpis['missed_hours']:.3g} h in all."
            )


def _runs(last: Any) -> list[slice]:
    """Each run of two or more steps, which ends with a step where `last` holds, or with the end."""
    edges = np.flatnonzero(np.diff(~last[:-1], prepend=False, append=False))
    return [slice(first, stop + 1) for first, stop in edges.reshape(-1, 2).tolist()]
