"""The closed loop: replay PV and load, ask the controller, record what the plant delivered."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hessmpc_plant.control import Controller, Flows, Foresight, Observation
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import HOUR_S, Profile
from hessmpc_plant.storage import Storage
from hessmpc_plant.tracking import track

Progress = Callable[[int, int], None]
"""`progress(done, total)`."""


def simulate(
    plant: Plant,
    profile: Profile,
    controller: Controller,
    foresight: Foresight,
    battery: Storage,
    supercap: Storage,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """One row per step, indexed by its start. Each SoC is that at the step's end."""
    step_s, steps = profile.step_s, profile.stop - profile.first
    pv_kw = profile.pv_kw[profile.first : profile.stop]
    load_kw = profile.load_kw[profile.first : profile.stop]
    record = np.empty((steps, len(Flows._fields) + 2))
    sources = []
    battery_kw, grid_kw = 0.0, None
    for step in range(steps):
        if progress and step % (HOUR_S // 4 // step_s) == 0:
            progress(step, steps)
        index = profile.first + step
        now = Observation(
            profile.time_s(index),
            step_s,
            pv_kw.item(step),
            load_kw.item(step),
            battery.soc,
            supercap.soc,
            battery_kw,
            grid_kw,
            foresight(index),
        )
        setpoint = controller.control(now)
        flows = track(
            plant,
            setpoint,
            now.pv_kw,
            now.load_kw,
            battery.range_kw(step_s),
            supercap.range_kw(step_s),
        )
        battery.apply(flows.battery_kw, step_s)
        supercap.apply(flows.supercap_kw, step_s)
        battery_kw, grid_kw = flows.battery_kw, flows.grid_kw
        record[step] = (*flows, battery.soc, supercap.soc)
        sources.append(setpoint.source)
    if progress:
        progress(steps, steps)

    times_s = profile.time_s(profile.first) + step_s * np.arange(steps)
    times = pd.to_datetime(times_s, unit="s", utc=True).tz_convert(profile.zone).rename("time")
    series = pd.DataFrame(record + 0.0, times, [*Flows._fields, "battery_soc", "supercap_soc"])
    series.insert(0, "pv_kw", pv_kw)
    series.insert(1, "load_kw", load_kw)
    series["source"] = pd.Categorical(sources)
    return series
