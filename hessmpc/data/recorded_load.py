"""The load of a site that has PV and no battery, from what its meter recorded."""

from dataclasses import replace

import numpy as np

from hessmpc_plant.days import span_text, time_text
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.money import both_ways_kw, recorded_kw
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import HOUR_S

ROUNDING_KW = 1e-6


def with_recorded_load(profile: Profile, plant: Plant) -> tuple[Profile, list[str]]:
    """`profile` with the load on the meter's side, and notes on it.

    Export that the PV cannot explain counts as more PV, so that the meter's power stays as it was.
    """
    grid, run = plant.grid, slice(profile.first, profile.stop)
    inverted_kw = profile.pv_kw * plant.pv.converter_efficiency * grid.inverter_efficiency
    if grid.inverter_kw is not None:
        inverted_kw = np.minimum(inverted_kw, grid.inverter_kw)
    pv_kw, hours = profile.meter_pv_kw, profile.step_s / HOUR_S
    load_kw = recorded_kw(profile) + inverted_kw + (0.0 if pv_kw is None else pv_kw)
    notes = ["the load is the meter's import, less its export, plus what the PV delivered"]
    if load_kw.min() < -ROUNDING_KW:
        pv_kw = np.maximum(-load_kw, 0.0) + (0.0 if pv_kw is None else pv_kw)
    if len(below := np.flatnonzero(load_kw[run] < -ROUNDING_KW)):
        first = time_text(profile.time_s(profile.first + int(below[0])), profile.zone)
        notes.append(
            f"warning: the load comes out negative for {span_text(len(below) * profile.step_s)}, "
            f"first at {first} and down to {load_kw[run].min():,.3g} kW, as the meter exports "
            f"more than the PV gives. Those {-load_kw[run][below].sum() * hours:,.4g} kWh count "
            "as further PV; check that all PV is given, and its unit and its clock"
        )
    if (both_kwh := float(both_ways_kw(profile).sum()) * hours) > ROUNDING_KW:
        notes.append(
            f"{both_kwh:,.4g} kWh went in and out again within a reading or a step. They are in "
            "the bills with and without storage, but not in the run's powers, so storage may "
            "save a little more"
        )
    return replace(profile, meter_pv_kw=pv_kw, meter_load_kw=np.maximum(load_kw, 0.0)), notes
