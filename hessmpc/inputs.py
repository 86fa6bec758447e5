"""From a scenario's sources to the profile that a simulation replays."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from hessmpc.sources import Sources
from plant.days import HISTORY_DAYS, LOOKAHEAD_DAYS, days_text, midnight_s
from plant.errors import InputError
from plant.parameters import Plant
from plant.profile import DAY_S, Profile
from plant.series import Series, resample


def load_profile(sources: Sources, plant: Plant) -> Profile:
    """Read and join the sources; with none, generate the case study."""
    if sources.data is None:
        from plant.case_study import case_study

        return case_study(plant, sources.day, sources.days, sources.step_s, sources.seed)
    if not Path(sources.data).is_file():
        raise InputError(f"{sources.data}: no such file")
    table = pd.read_csv(sources.data)
    zone = pd.Timestamp(table["time"][0]).tzinfo
    assert zone is not None
    times = pd.to_datetime(table["time"], utc=True).dt.as_unit("s").astype("int64").to_numpy(float)
    ends = times + times[1] - times[0]
    day = sources.day or pd.Timestamp(table["time"][0]).date()
    first_s, stop_s = midnight_s(day, zone), midnight_s(day + timedelta(sources.days), zone)
    if first_s < times[0] or stop_s > ends[-1]:
        raise InputError(f"{day} is outside the data")
    start_s = int(max(times[0], first_s - HISTORY_DAYS * DAY_S))
    step_s = sources.step_s
    steps = int(min(ends[-1], stop_s + LOOKAHEAD_DAYS * DAY_S) - start_s) // step_s
    pv_kw, load_kw = (
        resample(
            Series(times, ends, np.maximum(table[name].to_numpy(float), 0)), start_s, step_s, steps
        )
        for name in ("pv_kw", "load_kw")
    )
    site = plant.site
    return Profile(
        start_s,
        step_s,
        zone,
        (first_s - start_s) // step_s,
        (stop_s - start_s) // step_s,
        pv_kw,
        load_kw,
        f"{Path(sources.data).name}, {days_text(day, sources.days)}",
        position_deg=(site.latitude, site.longitude) if site.given else None,
    )
