"""The closed loop: replay PV and load, ask the controller, record what the plant delivered."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.signals import Controller, Flows, Observation
from hessmpc_plant.control.tracking import track
from hessmpc_plant.devices.equipment import Equipment, equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore, Storage
from hessmpc_plant.network.simulated import Network
from hessmpc_plant.simulation.compiled import (
    BATTERY_KW,
    BATTERY_SOC,
    GRID_KW,
    SUPERCAP_SOC,
    CompilableController,
    compiled_steps,
)
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import Array

Progress = Callable[[int, int], None]
"""`progress(done, total)`."""

_GIVEN = ("pv_kw", "load_kw", "meter_pv_kw", "meter_load_kw")

SEGMENT_STEPS = 90
"""Progress is told this often, and no more steps than this are held as Python objects."""
COMPILED_FROM_STEPS = 60_000
"""A week of 10 s steps. Loading numba takes as long as running about so many steps in Python."""


class _Loop(NamedTuple):
    """A run's inputs for each step, and its record."""

    equipment: Equipment
    step_s: int
    times_s: NDArray[np.int_]
    powers_kw: list[Array]
    """In the order of `_GIVEN`."""
    limits: Array
    record: Array


def simulate(
    plant: Plant,
    profile: Profile,
    limits: Array,
    controller: Controller,
    battery: Storage,
    supercap: Storage,
    progress: Progress | None = None,
    network: Network | None = None,
) -> pd.DataFrame:
    """One row per step, indexed by its start. Each SoC is that at the step's end.

    `limits` has a row of `Limits` for each step of the run. A `network` asks the controller itself.
    """
    steps, run = profile.stop - profile.first, slice(profile.first, profile.stop)
    given = {name: kw[run] for name in _GIVEN if (kw := getattr(profile, name)) is not None}
    powers_kw = [given.get(name, np.broadcast_to(0.0, steps)) for name in _GIVEN]
    times_s = profile.time_s(profile.first) + profile.step_s * np.arange(steps)
    record = np.empty((steps, len(Flows._fields) + 2))
    loop = _Loop(equipment_of(plant), profile.step_s, times_s, powers_kw, limits, record)
    ideal = isinstance(battery, IdealStore) and isinstance(supercap, IdealStore) and not network
    if ideal and steps >= COMPILED_FROM_STEPS and isinstance(controller, CompilableController):
        segments = _by_law(loop, controller, battery.soc, supercap.soc)
    else:
        segments = _step_by_step(loop, controller, battery, supercap, network)
    sources: list[str] = []
    if progress:
        progress(0, steps)
    for segment_sources in segments:
        sources += segment_sources
        if progress:
            progress(len(sources), steps)

    times = pd.to_datetime(times_s, unit="s", utc=True).tz_convert(profile.zone).rename("time")
    series = pd.DataFrame(record + 0.0, times, [*Flows._fields, "battery_soc", "supercap_soc"])
    series["unserved_kw"] += series.pop("meter_unserved_kw")
    if "meter_pv_kw" not in given:
        del series["meter_pv_supply_kw"]
    for place, (name, values) in enumerate(given.items()):
        series.insert(place, name, values)
    for name in ("import_price", "export_price"):
        if (prices := getattr(profile, name)) is not None:
            series[name] = prices[run]
    if network:
        series = network.whole_site(series)
    series["source"] = pd.Categorical(sources)
    return series


def _step_by_step(
    loop: _Loop,
    controller: Controller,
    battery: Storage,
    supercap: Storage,
    network: Network | None,
) -> Iterator[list[str]]:
    """Fill the record a segment at a time, and yield the `source` of each of its steps."""
    equipment, step_s, times_s, powers_kw, limits, record = loop
    battery_kw, grid_kw = 0.0, math.nan
    for first, stop in _segments(limits):
        allowed, rows, sources = Limits(*limits[first].tolist()), [], []
        columns = (values[first:stop].tolist() for values in (times_s, *powers_kw))
        for time_s, pv, load, meter_pv, meter_load in zip(*columns, strict=True):
            now = Observation(
                time_s, step_s, pv, load, battery.soc, supercap.soc, battery_kw, grid_kw, allowed,
                meter_pv, meter_load,
            )  # fmt: skip
            ranges_kw = battery.range_kw(step_s), supercap.range_kw(step_s)
            if network is None:
                flows = track(equipment, controller.control(now), now, *ranges_kw)
            else:
                flows = network.step(now, *ranges_kw)
            battery_kw, grid_kw = flows.battery_kw, flows.grid_kw
            battery.apply(battery_kw, step_s)
            supercap.apply(flows.supercap_kw, step_s)
            rows.append((*flows, battery.soc, supercap.soc))
            sources.append(controller.source)
        record[first:stop] = rows
        yield sources


def _by_law(
    loop: _Loop, controller: CompilableController, battery_soc: float, supercap_soc: float
) -> Iterator[list[str]]:
    """The same for ideal stores, with each of the controller's segments run by compiled code."""
    equipment, step_s, times_s, powers_kw, limits, record = loop
    first, state = 0, (float(battery_soc), float(supercap_soc), 0.0, math.nan)
    while first < len(record):
        pv, load, *meter = (float(kw[first]) for kw in powers_kw)
        allowed = Limits(*limits[first].tolist())
        now = Observation(times_s.item(first), step_s, pv, load, *state, allowed, *meter)
        law, tuning, memory, until_s, held_within_kw = controller.segment(now)
        stop = min(first + max(math.ceil((until_s - now.time_s) / step_s), 1), len(record))
        # Copies have one type and layout whatever the run, so numba compiles each law once.
        given_kw = np.array([kw[first:stop] for kw in powers_kw], float)
        rows = np.array(limits[first:stop], float, order="C")
        memory = compiled_steps(law)(
            equipment, tuning, memory, held_within_kw, now, given_kw, rows, record, first
        )
        controller.resume(memory, now, given_kw[1] + given_kw[3], record[first:stop, GRID_KW])
        last = record[stop - 1].tolist()
        state = last[BATTERY_SOC], last[SUPERCAP_SOC], last[BATTERY_KW], last[GRID_KW]
        yield [controller.source] * (stop - first)
        first = stop


def _segments(limits: Array) -> list[tuple[int, int]]:
    """The first and the stop step of each short segment over which the limits do not change."""
    changes = np.flatnonzero((limits[1:] != limits[:-1]).any(axis=1)) + 1
    edges = np.union1d(changes, np.arange(0, len(limits), SEGMENT_STEPS))
    return list(pairwise([*edges.tolist(), len(limits)]))
