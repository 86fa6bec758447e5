"""A run's outages, and the figures of a site that has them or a generator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hessmpc.scenario import Scenario
from hessmpc_plant.devices.scheduled.device import Steps
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import GRID_AVAILABLE
from hessmpc_plant.outages import available_by
from hessmpc_plant.simulation.kpis import step_of
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import HOUR_S

DARK_SHARE = 1e-6
"""Of the PV rating: less shed load than this is rounding."""


def with_outages(scenario: Scenario, profile: Profile) -> Profile:
    """`profile` with the timetable's outages beside those of the record."""
    available = profile.inputs.get(GRID_AVAILABLE)
    if available is not None and not np.isin(available, (0, 1)).all():
        raise InputError("grid_available is 1 for yes and 0 for no, and nothing between")
    if scenario.outages:
        steps = Steps(profile.start_s, profile.step_s, len(profile.pv_kw))
        timetabled = available_by(scenario.outages, steps, profile.zone)
        available = timetabled if available is None else timetabled * available
    if available is None:
        keys = {"outages_announced", "critical_share"}
        unused = (
            k for k in sorted(keys) if getattr(scenario, k) != Scenario.model_fields[k].default
        )
        notes = (
            f"warning: {key} has no effect without grid_available or outages" for key in unused
        )
        return replace(profile, notes=(*profile.notes, *notes))
    if scenario.critical_share < 1 and profile.buses:
        raise InputError("critical_share does not go with plant.buses; scale each bus's load")
    return replace(profile, inputs={**profile.inputs, GRID_AVAILABLE: available})


def switched_on(profile: Profile, critical_share: float) -> Profile:
    """`profile` without the load that is switched off in outages. No forecast is made from this."""
    if critical_share == 1 or GRID_AVAILABLE not in profile.inputs:
        return profile
    share = np.maximum(profile.inputs[GRID_AVAILABLE], critical_share)
    meter_kw = None if profile.meter_load_kw is None else profile.meter_load_kw * share
    return replace(profile, load_kw=profile.load_kw * share, meter_load_kw=meter_kw)


def supply_kpis(
    scenario: Scenario, series: pd.DataFrame, kpis: Mapping[str, float]
) -> dict[str, float]:
    """Empty for a site with no outages, no generator and no price of shed load."""
    plant, price = scenario.plant, scenario.unserved_cost_per_kwh
    if price is None and plant.generator is None and GRID_AVAILABLE not in series:
        return {}
    step_h, shed_cost = step_of(series) / HOUR_S, (price or 0.0) * kpis["unserved_kwh"]
    dark = series["unserved_kw"] > DARK_SHARE * plant.pv.rated_kw
    found = {
        "dark_hours": float(dark.sum()) * step_h,
        "operating_cost": kpis.get("bill", 0.0) + kpis.get("generator_cost", 0.0) + shed_cost,
    }
    if GRID_AVAILABLE in series:
        found["outage_hours"] = float((1 - series[GRID_AVAILABLE]).sum()) * step_h
    return found
