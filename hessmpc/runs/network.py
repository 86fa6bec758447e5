"""What several buses add to a run."""

from dataclasses import replace

import pandas as pd

from hessmpc.baselines import simulated_plant
from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError
from hessmpc_plant.network.buses import LocalBuses
from hessmpc_plant.network.whole import bus_plant
from hessmpc_plant.simulation.kpis import step_of
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import HOUR_S

CONTROLLERS = ("battery_only", "hierarchical", "unified", "filter")


def check_controller(scenario: Scenario) -> None:
    """Refuse a controller that knows one bus only."""
    if scenario.plant.buses and scenario.controller not in CONTROLLERS:
        raise InputError(
            f"the controller {scenario.controller} cannot run several buses; "
            f"choose from {', '.join(CONTROLLERS)}"
        )


def simulated_buses(scenario: Scenario, profile: Profile) -> tuple[Profile, LocalBuses | None]:
    """The PV and the supercapacitor that the controller will meet on each local bus."""
    if not scenario.plant.buses:
        return profile, None
    profiles, available_kw, supercaps, run = {}, [], [], slice(profile.first, profile.stop)
    for name in scenario.plant.buses:
        plant = bus_plant(scenario.sited_plant, name)
        socs = scenario.model_copy(update={"plant": plant}).initial_socs
        profiles[name], _, supercap = simulated_plant(scenario, plant, profile.buses[name], *socs)
        available_kw.append(profiles[name].pv_kw[run] * plant.pv.converter_efficiency)
        supercaps.append(supercap)
    load_kw = [each.load_kw[run] for each in profiles.values()]
    return replace(profile, buses=profiles), LocalBuses(
        scenario.plant, available_kw, load_kw, supercaps
    )


def link_kpis(series: pd.DataFrame) -> dict[str, float]:
    """Empty for one bus."""
    if "link_loss_kw" not in series:
        return {}
    return {"link_loss_kwh": float(series["link_loss_kw"].sum()) * step_of(series) / HOUR_S}
