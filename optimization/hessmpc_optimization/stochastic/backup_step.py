"""One upper step of a site with a generator or outages: the battery's choices, and their costs.

Arrays are indexed by sample of the futures, SoC and choice, so that a whole step is costed at once.
"""

from typing import NamedTuple

import numpy as np

from hessmpc_plant.devices.storage import StoreModel
from hessmpc_plant.units import Array


class Fuel(NamedTuple):
    """A generator, with its costs in the objective's unit. With no generator, all are 0."""

    least_kw: float = 0.0
    rated_kw: float = 0.0
    per_kwh: float = 0.0
    per_hour: float = 0.0
    per_start: float = 0.0
    run_steps: int = 1


class Setup(NamedTuple):
    """What is the same in every step."""

    battery: StoreModel
    fuel: Fuel
    efficiency: float
    inverter_kw: float
    charge_from_grid: bool
    discharge_to_grid: bool
    wear_per_kwh: float
    shed_per_kwh: float
    tiny_kw: float


class Step(NamedTuple):
    """One step, in one state of the grid."""

    hours: float
    bus_kw: Array
    """For each sample, load less PV on the bus."""
    meter_kw: Array
    """The same on the meter's side."""
    import_kw: float
    export_kw: float
    buy: float
    sell: float
    may_run: bool


class Choices(NamedTuple):
    battery_kw: Array
    soc: Array
    """At the step's end."""
    off_cost: Array
    """Infinite where load would be shed although the generator could serve it."""
    on_cost: Array | None
    generator_kw: Array | None


def choices(setup: Setup, step: Step, socs: Array, range_kw: Array, shares: Array) -> Choices:
    """The battery's powers at which a cost bends, and `shares` of the way across its range."""
    battery, fuel, efficiency = setup.battery, setup.fuel, setup.efficiency
    bus_kw, meter_kw = step.bus_kw[:, None, None], step.meter_kw[:, None, None]
    low_kw, high_kw = range_kw[:, None, :, None]
    bends_kw = [0.0, step.import_kw, -step.export_kw, fuel.least_kw, fuel.rated_kw]
    reach_kw = np.abs(step.bus_kw).max() + np.abs(step.meter_kw).max() + np.abs(range_kw).max()
    ac_kw = [kw for kw in dict.fromkeys(bends_kw) if abs(kw) * efficiency <= reach_kw] - meter_kw
    bent_kw = bus_kw - np.minimum(ac_kw * efficiency, ac_kw / efficiency)
    if not setup.charge_from_grid and step.import_kw:
        low_kw = np.maximum(low_kw, np.minimum(bent_kw[..., :1], 0.0))
    if not (setup.discharge_to_grid and step.export_kw):
        high_kw = np.minimum(high_kw, np.maximum(bent_kw[..., :1], 0.0))
    battery_kw = np.zeros((len(step.bus_kw), len(socs), 1 + bent_kw.shape[2] + len(shares)))
    battery_kw[..., 1 : -len(shares)] = np.minimum(np.maximum(bent_kw, low_kw), high_kw)
    battery_kw[..., -len(shares) :] = low_kw + shares * (high_kw - low_kw)
    drawn_kw = np.maximum(
        battery_kw / battery.delivered_per_drawn, battery_kw * battery.stored_per_charged
    )
    per_kw = step.hours / (battery.capacity_kwh or np.inf)
    after = socs[:, None] - (drawn_kw + battery.standby_kw) * per_kw

    need_kw = bus_kw - battery_kw
    need_kw = np.maximum(need_kw / efficiency, need_kw * efficiency)
    cost: Array | float = 0.0
    if setup.inverter_kw < np.inf:
        cost = setup.shed_per_kwh * np.maximum(need_kw - setup.inverter_kw, 0.0)
        need_kw = need_kw.clip(-setup.inverter_kw, setup.inverter_kw)
    if setup.wear_per_kwh:
        cost = cost + setup.wear_per_kwh * np.maximum(battery_kw, 0.0)
    need_kw += meter_kw

    def supplied(lacking_kw: Array) -> Array:
        """What it costs to import what can be imported, and to shed the rest."""
        lacking_kw = np.maximum(lacking_kw, 0.0)
        if not step.import_kw:
            return setup.shed_per_kwh * lacking_kw + cost
        imported_kw = np.minimum(lacking_kw, step.import_kw)
        return step.buy * imported_kw + setup.shed_per_kwh * (lacking_kw - imported_kw) + cost

    off_cost = supplied(need_kw)
    if step.export_kw and step.sell > 0:
        off_cost += step.sell * need_kw.clip(-step.export_kw, 0.0)
    if not step.may_run:
        return Choices(battery_kw, after, off_cost * step.hours, None, None)
    off_cost[need_kw > step.import_kw + setup.tiny_kw] = np.inf
    first_kw = step.import_kw * (step.buy <= fuel.per_kwh)
    made_kw = np.minimum(np.maximum(need_kw - first_kw, fuel.least_kw), fuel.rated_kw)
    on_cost = supplied(need_kw - made_kw) + fuel.per_kwh * made_kw + fuel.per_hour
    return Choices(battery_kw, after, off_cost * step.hours, on_cost * step.hours, made_kw)
