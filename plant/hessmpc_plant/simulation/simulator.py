"""The closed loop: replay PV and load, ask the controller, record what the plant delivered."""

import math
from collections.abc import Callable
from contextvars import ContextVar
from itertools import pairwise

import numpy as np
import pandas as pd

from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.signals import Controller, Flows, Observation
from hessmpc_plant.control.step import Site
from hessmpc_plant.devices.storage import IdealStore
from hessmpc_plant.inputs import GRID_AVAILABLE, POWERS, PRICES
from hessmpc_plant.simulation.compiled import (
    BATTERY_KW,
    BATTERY_SOC,
    GRID_KW,
    SUPERCAP_SOC,
    CompilableController,
    compiled_steps,
    device_course,
)
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import Array

Progress = Callable[[int, int], None]
"""`progress(done, total)`."""

BATCH_STEPS = 90
"""Progress is told this often, and no more steps than this are held as Python objects."""
COMPILED_FROM_STEPS = 60_000
"""A week of 10 s steps. Loading numba takes as long as running about so many steps in Python."""
RUNS_AHEAD = ContextVar("RUNS_AHEAD", default=1)
"""A search sets this, as loading numba then pays for shorter runs too."""


def simulate(
    site: Site,
    profile: Profile,
    limits: Array,
    controller: Controller,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """One row per step, indexed by its start. Each SoC is that at the step's end.

    `limits` has a row of `Limits` for each step of the run.
    """
    loop, run = (
        _Loop(site, profile, limits, controller, progress),
        slice(profile.first, profile.stop),
    )
    steps, stores = len(limits), (site.battery, site.supercap)
    ideal = all(isinstance(store, IdealStore) for store in stores) and not site.buses
    if (
        ideal
        and not site.generator
        and steps * RUNS_AHEAD.get() >= COMPILED_FROM_STEPS
        and isinstance(controller, CompilableController)
    ):
        while len(loop.sources) < steps:
            loop.run_segment(controller)
    else:
        loop.run_steps(steps)
    times = pd.to_datetime(loop.times_s, unit="s", utc=True).tz_convert(profile.zone).rename("time")
    series = pd.DataFrame(loop.record + 0.0, times, [*Flows._fields, "battery_soc", "supercap_soc"])
    series["unserved_kw"] += series.pop("meter_unserved_kw")
    if "meter_pv_kw" not in loop.given:
        del series["meter_pv_supply_kw"]
    for place, (name, values) in enumerate(loop.given.items()):
        series.insert(place, name, values)
    for running, course in zip(site.devices, loop.courses, strict=True):
        for part, values in zip(("kw", *running.device.states), course.T, strict=True):
            sign = running.device.sign if part == "kw" else 1
            series[f"{running.device.name}_{part}"] = sign * values + 0.0
    for running, course in zip(site.devices, loop.courses, strict=True):
        side = "meter_scheduled_kw" if running.device.at_meter else "scheduled_kw"
        series[side] = course[:, 0] + series.get(side, 0.0)
    if site.generator:
        series["generator_dumped_kw"] = loop.dumped_kw
        series["meter_scheduled_kw"] -= series["generator_dumped_kw"]
    for name in (*PRICES, GRID_AVAILABLE):
        if name in profile.inputs:
            series[name] = profile.inputs[name][run]
    if site.buses:
        series = site.buses.whole_site(series, [bus.pv_kw[run] for bus in profile.buses.values()])
    series["source"] = pd.Categorical(loop.sources)
    return series


class _Loop:
    """A run's inputs for each step, and its record so far."""

    def __init__(
        self,
        site: Site,
        profile: Profile,
        limits: Array,
        controller: Controller,
        progress: Progress | None,
    ) -> None:
        self._site, self._limits, self._controller, self._step_s = (
            site,
            limits,
            controller,
            profile.step_s,
        )
        self._progress = progress or (lambda done, total: None)
        steps, run = len(limits), slice(profile.first, profile.stop)
        self.given = {
            name: kw[run] for name in POWERS if (kw := getattr(profile, name)) is not None
        }
        self._powers_kw = [self.given.get(name, np.broadcast_to(0.0, steps)) for name in POWERS]
        self.times_s = profile.time_s(profile.first) + profile.step_s * np.arange(steps)
        self.record = np.empty((steps, len(Flows._fields) + 2))
        self.courses = [np.empty((steps, 1 + len(each.state))) for each in site.devices]
        """For each scheduled device and step, its power and then its state."""
        self.sources: list[str] = []
        self.dumped_kw: list[float] = []
        """By the generator."""
        available = limits[:, Limits._fields.index(GRID_AVAILABLE)]
        self._grid_changes = np.append(np.flatnonzero(np.diff(available)) + 1, steps)
        self._battery_kw, self._grid_kw = 0.0, math.nan
        self._progress(0, steps)

    def run_steps(self, stop: int, begun: bool = False) -> None:
        """Run up to the step `stop` in Python. The controller may have `begun` the first one."""
        site, controller, step_s, sources = self._site, self._controller, self._step_s, self.sources
        battery, supercap, battery_kw, grid_kw = (
            site.battery,
            site.supercap,
            self._battery_kw,
            self._grid_kw,
        )
        for first, end in _batches(self._limits, len(sources), stop):
            allowed, rows = Limits(*self._limits[first].tolist()), []
            columns = (values[first:end].tolist() for values in (self.times_s, *self._powers_kw))
            for time_s, pv, load, meter_pv, meter_load in zip(*columns, strict=True):
                now = Observation(
                    time_s, step_s, pv, load, battery.soc, supercap.soc, battery_kw, grid_kw,
                    allowed, meter_pv, meter_load, 0.0, 0.0,
                )  # fmt: skip
                if not begun:
                    controller.advance(now)
                flows, begun = site.step(now, controller.setpoint), False
                battery_kw, grid_kw = flows.battery_kw, flows.grid_kw
                rows.append((*flows, battery.soc, supercap.soc))
                for place, course in enumerate(self.courses):
                    course[len(sources)] = site.scheduled_kw[place], *site.devices[place].state
                if site.generator:
                    self.dumped_kw.append(site.duty.made_kw - site.duty.given_kw)
                sources.append(controller.source)
            self.record[first:end] = rows
            self._progress(end, len(self.record))
        self._battery_kw, self._grid_kw = battery_kw, grid_kw

    def run_segment(self, controller: CompilableController) -> None:
        """Run the controller's next segment in compiled code, unless a device must give way."""
        site, step_s, first, record = self._site, self._step_s, len(self.sources), self.record
        pv, load, *meter = (float(kw[first]) for kw in self._powers_kw)
        state = float(site.battery.soc), float(site.supercap.soc), self._battery_kw, self._grid_kw
        allowed = Limits(*self._limits[first].tolist())
        now = Observation(self.times_s.item(first), step_s, pv, load, *state, allowed, *meter)
        controller.advance(now)
        law, tuning, memory, until_s, held_within_kw = controller.segment(now)
        stop = self._grid_changes.item(self._grid_changes.searchsorted(first, "right"))
        stop = min(first + max(math.ceil((until_s - now.time_s) / step_s), 1), stop)
        # Copies have one type and layout whatever the run, so numba compiles each law once.
        given_kw = np.zeros((len(POWERS) + 2, stop - first))
        given_kw[: len(POWERS)] = [kw[first:stop] for kw in self._powers_kw]
        states, courses = [], [course[first:stop] for course in self.courses]
        for running, course in zip(site.devices, courses, strict=True):
            states.append(
                device_course(running, step_s, np.full(len(course), np.inf), course, True)
            )
            given_kw[len(POWERS) + running.device.at_meter] += course[:, 0]
        rows = np.array(self._limits[first:stop], float, order="C")
        memory, through = compiled_steps(law)(
            site.equipment, tuning, memory, held_within_kw, now, given_kw, rows, record, first
        )
        grid_kw = record[first:stop, GRID_KW]
        for running, course in zip(site.devices, courses, strict=True):
            may_import, may_export = running.permissions
            through = through and (may_import or not ((course[:, 0] < 0) & (grid_kw > 0)).any())
            through = through and (may_export or not ((course[:, 0] > 0) & (grid_kw < 0)).any())
        if not through:
            return self.run_steps(stop, begun=True)
        controller.resume(memory, now, given_kw[1] + given_kw[3], grid_kw)
        for running, after in zip(site.devices, states, strict=True):
            running.state, running.step = after, stop
        last = record[stop - 1].tolist()
        assert isinstance(site.battery, IdealStore)
        assert isinstance(site.supercap, IdealStore)
        site.battery.soc, site.supercap.soc = last[BATTERY_SOC], last[SUPERCAP_SOC]
        self._battery_kw, self._grid_kw = last[BATTERY_KW], last[GRID_KW]
        self.sources += [controller.source] * (stop - first)
        return self._progress(stop, len(record))


def _batches(limits: Array, first: int, stop: int) -> list[tuple[int, int]]:
    """The first and the stop step of each short stretch over which the limits do not change."""
    changes = (
        first
        + 1
        + np.flatnonzero((limits[first + 1 : stop] != limits[first : stop - 1]).any(axis=1))
    )
    return list(
        pairwise([*np.union1d(changes, np.arange(first, stop, BATCH_STEPS)).tolist(), stop])
    )
