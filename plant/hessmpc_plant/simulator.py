"""The closed loop: replay PV and load, ask the controller, record what the plant delivered."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd

from hessmpc_plant.control import Controller, Flows, Observation
from hessmpc_plant.equipment import equipment_of
from hessmpc_plant.limits import Limits
from hessmpc_plant.network.simulated import Network
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import Array, Profile
from hessmpc_plant.storage import Storage
from hessmpc_plant.tracking import track

Progress = Callable[[int, int], None]
"""`progress(done, total)`."""

_GIVEN = ("pv_kw", "load_kw", "meter_pv_kw", "meter_load_kw")

STRETCH_STEPS = 90
"""Progress is told this often, and no more steps than this are held as Python objects."""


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
    equipment, step_s, steps = equipment_of(plant), profile.step_s, profile.stop - profile.first
    run = slice(profile.first, profile.stop)
    given = {name: kw[run] for name in _GIVEN if (kw := getattr(profile, name)) is not None}
    powers_kw = [given.get(name, np.broadcast_to(0.0, steps)) for name in _GIVEN]
    times_s = profile.time_s(profile.first) + step_s * np.arange(steps)
    record = np.empty((steps, len(Flows._fields) + 2))
    sources = []
    battery_kw, grid_kw = 0.0, math.nan
    for first, stop in _stretches(limits):
        if progress:
            progress(first, steps)
        allowed, rows = Limits(*limits[first].tolist()), []
        columns = (values[first:stop].tolist() for values in (times_s, *powers_kw))
        for time_s, pv, load, meter_pv, meter_load in zip(*columns, strict=True):
            now = Observation(
                time_s, step_s, pv, load, battery.soc, supercap.soc, battery_kw, grid_kw, allowed,
                meter_pv, meter_load,
            )  # fmt: skip
            battery_range_kw, supercap_range_kw = (
                battery.range_kw(step_s),
                supercap.range_kw(step_s),
            )
            if network is None:
                setpoint = controller.control(now)
                flows = track(equipment, setpoint, now, battery_range_kw, supercap_range_kw)
            else:
                flows = network.step(now, battery_range_kw, supercap_range_kw)
            battery_kw, grid_kw = flows.battery_kw, flows.grid_kw
            battery.apply(battery_kw, step_s)
            supercap.apply(flows.supercap_kw, step_s)
            rows.append((*flows, battery.soc, supercap.soc))
            sources.append(controller.source)
        record[first:stop] = rows
    if progress:
        progress(steps, steps)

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


def _stretches(limits: Array) -> list[tuple[int, int]]:
    """The first and the stop step of each short stretch over which the limits do not change."""
    changes = np.flatnonzero((limits[1:] != limits[:-1]).any(axis=1)) + 1
    edges = np.union1d(changes, np.arange(0, len(limits), STRETCH_STEPS))
    return list(pairwise([*edges.tolist(), len(limits)]))
