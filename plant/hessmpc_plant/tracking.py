"""Local control: closes the gap between a setpoint and what the sun and the load really do."""

import math
from collections.abc import Collection

from hessmpc_plant.control import Flows, Observation, Setpoint
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import HOUR_S
from hessmpc_plant.storage import Range

_PV, _BATTERY, _SUPERCAP, _GRID = range(4)
_ROUNDING = 1e-11

KEPT_SHARE, RAMP_KEPT_SHARE = 0.6, 0.9
RETURN_S = 1200


def track(
    plant: Plant,
    setpoint: Setpoint,
    pv_kw: float,
    load_kw: float,
    battery_range_kw: Range,
    supercap_range_kw: Range,
) -> Flows:
    """Balanced flows within every limit, as near to `setpoint` as they can be.

    A deficit is met by curtailed PV, the supercapacitor, the battery as far as assist allows,
    the grid, the battery to its limits, and last by shedding load. A surplus goes to the
    supercapacitor, the battery as far as assist allows, curtailment, the grid and the battery.
    """
    grid = plant.grid
    available_kw = max(pv_kw, 0.0) * plant.pv.converter_efficiency
    low, high = battery_range_kw
    grid_low, grid_high = grid.to_bus_kw(-grid.max_export_kw), grid.to_bus_kw(grid.max_import_kw)
    supercap_low, supercap_high = supercap_range_kw if setpoint.hold_grid else (0.0, 0.0)
    grid_kw = _clip(setpoint.grid_kw, -grid.max_export_kw, grid.max_import_kw)
    held_kw = grid.to_bus_kw(grid_kw)
    bus_kw = [
        _clip(available_kw - setpoint.curtail_kw, 0.0, available_kw),
        _clip(setpoint.battery_kw, low, high),
        _clip(setpoint.supercap_kw, supercap_low, supercap_high),
        held_kw,
    ]
    gap_kw = load_kw - sum(bus_kw)
    if gap_kw > 0:
        assisted = _clip(setpoint.battery_kw + setpoint.assist_up_kw, low, high)
        moves = [(_PV, available_kw), (_SUPERCAP, supercap_high), (_BATTERY, assisted)]
        moves += [(_GRID, grid_high), (_BATTERY, high)]
    else:
        assisted = _clip(setpoint.battery_kw - setpoint.assist_down_kw, low, high)
        spill = [(_PV, 0.0), (_GRID, grid_low)]
        moves = [(_SUPERCAP, supercap_low), (_BATTERY, assisted)]
        moves += [*(spill if setpoint.hold_grid else reversed(spill)), (_BATTERY, low)]

    rounding_kw = _ROUNDING * (load_kw + available_kw + abs(held_kw))
    for device, limit_kw in moves:
        if abs(gap_kw) <= rounding_kw:
            break
        room_kw = limit_kw - bus_kw[device]
        if abs(room_kw) <= abs(gap_kw):
            bus_kw[device], gap_kw = limit_kw, gap_kw - room_kw
        else:
            bus_kw[device], gap_kw = bus_kw[device] + gap_kw, 0.0

    if bus_kw[_GRID] != held_kw:
        grid_kw = _clip(grid.to_meter_kw(bus_kw[_GRID]), -grid.max_export_kw, grid.max_import_kw)
    # Load is shed only after the battery and the grid have stopped taking power.
    unserved_kw = gap_kw if gap_kw > rounding_kw else 0.0
    return Flows(bus_kw[_PV], bus_kw[_BATTERY], bus_kw[_SUPERCAP], grid_kw, unserved_kw)


def steadied(plant: Plant, setpoint: Setpoint, now: Observation) -> Setpoint:
    """`setpoint` for holding a block with assist: the battery only drifts back to its plan.

    The supercapacitor takes the swings while it is above `KEPT_SHARE` of its window. Below that
    the battery takes over and refills it, which keeps the rest for a dip too deep for assist.
    """
    # Left off its schedule for good, the battery would undo what each new plan does to the SoC.
    off_kw = (now.battery_kw - setpoint.battery_kw) * math.exp(-now.step_s / RETURN_S)
    return _assisted(plant, setpoint, now, setpoint.battery_kw + off_kw, KEPT_SHARE)


def ramped(
    plant: Plant, setpoint: Setpoint, now: Observation, last_minute_kw: Collection[float]
) -> Setpoint:
    """`setpoint` for a grid that holds no block.

    The grid meets a drop at once, as far as the ramp limit allows, and then the battery assists.
    The limit is kept until the stores fail, whatever a forecast says of the next minutes.
    """
    grid = plant.grid
    needed_kw = grid.to_meter_kw(_need_kw(plant, now) - setpoint.battery_kw)
    grid_kw = max(setpoint.grid_kw, needed_kw)
    if grid.max_ramp_kw_per_min is not None and last_minute_kw:
        limit_kw = grid.max_ramp_kw_per_min
        grid_kw = min(max(grid_kw, max(last_minute_kw) - limit_kw), min(last_minute_kw) + limit_kw)
    setpoint = setpoint._replace(grid_kw=min(grid_kw, grid.max_import_kw))
    return _assisted(plant, setpoint, now, setpoint.battery_kw, RAMP_KEPT_SHARE)


def _assisted(
    plant: Plant, setpoint: Setpoint, now: Observation, rest_kw: float, kept_share: float
) -> Setpoint:
    """The battery at `rest_kw`, or giving more if the supercapacitor would fall below its share."""
    supercap = plant.supercap
    kept_soc = supercap.min_soc + kept_share * (supercap.max_soc - supercap.min_soc)
    spare_kw = (now.supercap_soc - kept_soc) * supercap.capacity_kwh * HOUR_S / now.step_s
    spare_kw *= supercap.delivered_per_drawn if spare_kw > 0 else 1 / supercap.stored_per_charged
    spare_kw = _clip(spare_kw, -supercap.bus_charge_limit_kw, supercap.bus_discharge_limit_kw)
    deficit_kw = _need_kw(plant, now) - plant.grid.to_bus_kw(setpoint.grid_kw)
    lowest_kw = setpoint.battery_kw - setpoint.assist_down_kw
    highest_kw = setpoint.battery_kw + setpoint.assist_up_kw
    battery_kw = _clip(max(rest_kw, deficit_kw - spare_kw), lowest_kw, highest_kw)
    return setpoint._replace(
        battery_kw=battery_kw,
        assist_up_kw=highest_kw - battery_kw,
        assist_down_kw=battery_kw - lowest_kw,
    )


def _need_kw(plant: Plant, now: Observation) -> float:
    return now.load_kw - max(now.pv_kw, 0.0) * plant.pv.converter_efficiency


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
