"""How long a site would carry its critical load if the grid failed, and what that takes.

In the outage PV and the generator serve the load and charge the battery, which gives the rest, down
to its `min_soc`. Fuel does not run out, and the generator starts at once. An outage that outlasts
the data goes on from their start. The loads in all arguments are the critical ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.investment.powers import SitePowers
from hessmpc_plant.units import HOUR_S, Array

SURVIVING_SHARE = 0.95
"""Of the hours, those from which `survive_outage_h` must hold."""
ROUNDING = 1e-6
"""In kW, kWh and hours."""


class Needs(NamedTuple):
    """What an outage from each hour asks of the battery. It is infinite if none would do."""

    start_kwh: Array
    """The energy above `min_soc` at the start."""
    window_kwh: Array
    """The most energy above `min_soc` that it must hold at any time."""
    power_kw: Array
    """Its rating."""


def carried_h(plant: Plant, powers: SitePowers, socs: Array, longest_h: float) -> Array:
    """For an outage from each hour, the time until load is first shed, up to `longest_h`.

    `socs` has the battery's SoC at the start of each hour.
    """
    battery, step_h = plant.battery, powers.step_s / HOUR_S
    drawn_kw, rating_kw = _asked_kw(plant, powers)
    fails = rating_kw > battery.max_discharge_kw * battery.present + ROUNDING
    window_kwh = (battery.max_soc - battery.min_soc) * battery.capacity_kwh
    left_kwh = np.maximum(socs - battery.min_soc, 0.0) * battery.capacity_kwh
    starts, found_h = _hours(powers), np.full(len(socs), float(longest_h))
    going = np.arange(len(socs))
    for step in range(math.ceil(longest_h / step_h - ROUNDING)):
        at = (starts[going] + step) % powers.steps
        kw, too_weak = drawn_kw[at], fails[at]
        # Standby alone empties the battery, but sheds no load.
        runs_out = (kw * step_h > left_kwh + ROUNDING) & (rating_kw[at] > 0) & ~too_weak
        found_h[going[too_weak]] = step * step_h
        found_h[going[runs_out]] = step * step_h + left_kwh[runs_out] / kw[runs_out]
        goes_on = ~(too_weak | runs_out)
        going, left_kwh = going[goes_on], (left_kwh - kw * step_h).clip(0.0, window_kwh)[goes_on]
        if not going.size:
            break
    return found_h.clip(max=longest_h)


def needs(plant: Plant, powers: SitePowers, outage_h: float) -> Needs:
    """Worked out backwards from each outage's end. The battery charges within its rating."""
    step_h, starts = powers.step_s / HOUR_S, _hours(powers)
    drawn_kw, rating_kw = _asked_kw(plant, powers)
    start_kwh, window_kwh, power_kw = np.zeros((3, len(starts)))
    for step in reversed(range(math.ceil(outage_h / step_h - ROUNDING))):
        at, hours = (starts + step) % powers.steps, min(outage_h - step * step_h, step_h)
        start_kwh = np.maximum(start_kwh + drawn_kw[at] * hours, 0.0)
        window_kwh, power_kw = (
            np.maximum(window_kwh, start_kwh),
            np.maximum(power_kw, rating_kw[at]),
        )
    return Needs(start_kwh, window_kwh, power_kw)


def reserve_soc(plant: Plant, powers: SitePowers, outage_h: float, share: float) -> float | None:
    """The lowest SoC that carries an outage from `share` of the hours; None if none does."""
    battery, asked = plant.battery, needs(plant, powers, outage_h)
    window_kwh = (battery.max_soc - battery.min_soc) * battery.capacity_kwh
    fits = asked.window_kwh <= window_kwh + ROUNDING
    fits &= asked.power_kw <= battery.max_discharge_kw * battery.present + ROUNDING
    kwh = enough_for(np.where(fits, asked.start_kwh, np.inf), share)
    if kwh == np.inf:
        return None
    return min(battery.min_soc + kwh / (battery.capacity_kwh or 1.0), battery.max_soc)


def enough_for(asked: Array, share: float) -> float:
    """The least amount that is enough for `share` of the cases."""
    return float(np.sort(asked)[math.ceil(share * len(asked) - ROUNDING) - 1])


def _hours(powers: SitePowers) -> NDArray[np.intp]:
    return np.arange(0, powers.steps, max(HOUR_S // powers.step_s, 1))


def _asked_kw(plant: Plant, powers: SitePowers) -> tuple[Array, Array]:
    """In each step, the power that leaves the cells, and the rating for discharge that it takes."""
    battery, grid = plant.battery, plant.grid
    inverter_kw = np.inf if grid.inverter_kw is None else grid.inverter_kw
    generator_kw = plant.generator.rated_kw if plant.generator else 0.0
    ac_kw = powers.meter_load_kw - powers.meter_pv_kw - generator_kw
    passed_kw = np.maximum(ac_kw, -inverter_kw)
    bus_kw = powers.load_kw - powers.pv_kw
    bus_kw += np.maximum(passed_kw / grid.inverter_efficiency, passed_kw * grid.inverter_efficiency)
    charge_kw = np.clip(-bus_kw, 0.0, battery.bus_charge_limit_kw)
    discharge_kw = np.maximum(bus_kw, 0.0)
    drawn_kw = discharge_kw / battery.delivered_per_drawn - charge_kw * battery.stored_per_charged
    rating_kw = discharge_kw / battery.converter_efficiency
    drawn_kw += battery.standby_kw * battery.present
    return drawn_kw, np.where(ac_kw > inverter_kw + ROUNDING, np.inf, rating_kw)
