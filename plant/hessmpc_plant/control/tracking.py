"""Local control: closes the gap between a setpoint and what the sun and the load really do.

The simulator, the PMU, the fallback and the look-ahead all run this one law. The look-ahead
compiles it with numba, so it keeps to plain functions of numbers and named tuples.
"""

from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.devices.equipment import Equipment, clip, to_ac_kw, to_bus_kw
from hessmpc_plant.devices.storage import Range, power_to_reach_kw

_ROUNDING = 1e-11


def track(
    equipment: Equipment,
    setpoint: Setpoint,
    now: Observation,
    battery_range_kw: Range,
    supercap_range_kw: Range,
) -> Flows:
    """Balanced flows within every limit, as near to `setpoint` as they can be.

    A deficit is met by curtailed PV, the supercapacitor, the battery as far as assist allows,
    the grid, the battery to its limits, and last by shedding load. A surplus goes to the
    supercapacitor, the battery as far as assist allows, curtailment, the grid and the battery.
    """
    limits, efficiency, hold = now.limits, equipment.inverter_efficiency, setpoint.hold_grid
    available_kw = clip(now.pv_kw * equipment.pv_efficiency, 0.0, limits.max_pv_kw)
    low_kw, to_floor_kw, high_kw = battery_reach_kw(equipment, now, battery_range_kw)
    supercap_low_kw, supercap_high_kw = supercap_range_kw if hold else (0.0, 0.0)

    pv_kw = clip(available_kw - setpoint.curtail_kw, 0.0, available_kw)
    battery_kw = clip(setpoint.battery_kw, low_kw, to_floor_kw)
    supercap_kw = clip(setpoint.supercap_kw, supercap_low_kw, supercap_high_kw)
    grid_kw = clip(setpoint.grid_kw, -limits.max_export_kw, limits.max_import_kw)
    meter_pv_kw = clip(now.meter_pv_kw - setpoint.meter_curtail_kw, 0.0, now.meter_pv_kw)
    inverter_kw = held_kw = _inverter_kw(efficiency, now, grid_kw + meter_pv_kw)

    load_kw, meter_load_kw = (
        now.load_kw - now.scheduled_kw,
        now.meter_load_kw - now.meter_scheduled_kw,
    )
    gap_kw = load_kw - (pv_kw + battery_kw + supercap_kw + inverter_kw)
    tiny_kw = _ROUNDING * (abs(load_kw) + available_kw + abs(held_kw) + abs(meter_load_kw))
    if gap_kw > tiny_kw:
        pv_kw, gap_kw = _move(pv_kw, available_kw, gap_kw, tiny_kw)
        if meter_pv_kw < now.meter_pv_kw:
            uncurtailed_kw = _inverter_kw(efficiency, now, grid_kw + now.meter_pv_kw)
            inverter_kw, gap_kw = _move(inverter_kw, uncurtailed_kw, gap_kw, tiny_kw)
        supercap_kw, gap_kw = _move(supercap_kw, supercap_high_kw, gap_kw, tiny_kw)
        if gap_kw > tiny_kw:
            assisted_kw = clip(setpoint.battery_kw + setpoint.assist_up_kw, low_kw, to_floor_kw)
            battery_kw, gap_kw = _move(battery_kw, assisted_kw, gap_kw, tiny_kw)
            most_kw = _inverter_kw(efficiency, now, limits.max_import_kw + now.meter_pv_kw)
            inverter_kw, gap_kw = _move(inverter_kw, most_kw, gap_kw, tiny_kw)
            battery_kw, gap_kw = _move(battery_kw, high_kw, gap_kw, tiny_kw)
            if inverter_kw < 0:  # Load behind the inverter costs more to serve, so it goes first.
                inverter_kw, gap_kw = _move(inverter_kw, 0.0, gap_kw, tiny_kw)
    elif gap_kw < -tiny_kw:
        supercap_kw, gap_kw = _move(supercap_kw, supercap_low_kw, gap_kw, tiny_kw)
        if gap_kw < -tiny_kw:
            assisted_kw = clip(setpoint.battery_kw - setpoint.assist_down_kw, low_kw, to_floor_kw)
            if hold and grid_kw > 0 and not limits.charge_from_grid:
                assisted_kw = max(assisted_kw, min(battery_kw, 0.0))  # Curtailing keeps the hold.
            battery_kw, gap_kw = _move(battery_kw, assisted_kw, gap_kw, tiny_kw)
            if not hold:
                exported_kw = _inverter_kw(efficiency, now, meter_pv_kw - limits.max_export_kw)
                inverter_kw, gap_kw = _move(inverter_kw, exported_kw, gap_kw, tiny_kw)
            pv_kw, gap_kw = _move(pv_kw, 0.0, gap_kw, tiny_kw)
            least_kw = _inverter_kw(efficiency, now, -limits.max_export_kw)
            inverter_kw, gap_kw = _move(inverter_kw, least_kw, gap_kw, tiny_kw)
            battery_kw, gap_kw = _move(battery_kw, low_kw, gap_kw, tiny_kw)

    shed_kw = 0.0
    ac_gap_kw = to_ac_kw(inverter_kw, efficiency) + meter_load_kw - grid_kw - meter_pv_kw
    if abs(ac_gap_kw) > tiny_kw:
        grid_kw, meter_pv_kw, shed_kw = _at_the_meter(
            now, grid_kw, meter_pv_kw, ac_gap_kw, tiny_kw, hold
        )
    unserved_kw = gap_kw if gap_kw > tiny_kw else 0.0
    flows = Flows(pv_kw, battery_kw, supercap_kw, grid_kw, unserved_kw, meter_pv_kw, shed_kw)
    if battery_kw < 0 < grid_kw and not limits.charge_from_grid:
        return _apart_from_the_grid(efficiency, now, flows, inverter_kw)
    if grid_kw < 0 < battery_kw and not limits.discharge_to_grid:
        return _apart_from_the_grid(efficiency, now, flows, inverter_kw)
    return flows


def battery_reach_kw(
    equipment: Equipment, now: Observation, range_kw: Range
) -> tuple[float, float, float]:
    """The battery's lowest power, its highest that keeps the step's floor, and its highest."""
    limits = now.limits
    low_kw = -limits.max_charge_kw if range_kw[0] < -limits.max_charge_kw else range_kw[0]
    high_kw = limits.max_discharge_kw if range_kw[1] > limits.max_discharge_kw else range_kw[1]
    if not limits.min_battery_soc:
        return low_kw, high_kw, high_kw
    to_floor_kw = power_to_reach_kw(
        equipment.battery, now.battery_soc, limits.min_battery_soc, now.step_s
    )
    return low_kw, clip(to_floor_kw, low_kw, high_kw), high_kw


def need_kw(equipment: Equipment, now: Observation, grid_kw: float) -> float:
    """What the stores must give for the meter to read `grid_kw` with no PV curtailed."""
    available_kw = clip(now.pv_kw * equipment.pv_efficiency, 0.0, now.limits.max_pv_kw)
    inverter_kw = _inverter_kw(equipment.inverter_efficiency, now, grid_kw + now.meter_pv_kw)
    return now.load_kw - now.scheduled_kw - available_kw - inverter_kw


def meter_kw(equipment: Equipment, now: Observation, stores_kw: float) -> float:
    """What the meter reads when the stores give `stores_kw` and no PV is curtailed."""
    available_kw = clip(now.pv_kw * equipment.pv_efficiency, 0.0, now.limits.max_pv_kw)
    bus_kw = now.load_kw - now.scheduled_kw - available_kw - stores_kw
    ac_kw = within_rating_kw(now.limits, to_ac_kw(bus_kw, equipment.inverter_efficiency))
    return ac_kw + now.meter_load_kw - now.meter_scheduled_kw - now.meter_pv_kw


def within_rating_kw(limits: Limits, ac_kw: float) -> float:
    """What the inverter takes from its AC side when it is asked to take `ac_kw`."""
    if ac_kw > 0:
        return ac_kw if ac_kw < limits.max_inverter_kw else limits.max_inverter_kw
    return max(ac_kw, -limits.max_inverter_kw, -limits.max_inverter_out_kw)


def _inverter_kw(efficiency: float, now: Observation, ac_supply_kw: float) -> float:
    """What the inverter gives the bus when the grid and meter-side PV give `ac_supply_kw`."""
    ac_kw = ac_supply_kw - now.meter_load_kw + now.meter_scheduled_kw
    return to_bus_kw(within_rating_kw(now.limits, ac_kw), efficiency)


def _move(power_kw: float, limit_kw: float, gap_kw: float, tiny_kw: float) -> tuple[float, float]:
    """Move a power toward its limit until the gap is closed. Gives both afterwards."""
    if abs(gap_kw) <= tiny_kw:
        return power_kw, gap_kw
    room_kw = limit_kw - power_kw
    if abs(room_kw) <= abs(gap_kw):
        return limit_kw, gap_kw - room_kw
    return power_kw + gap_kw, 0.0


def _at_the_meter(
    now: Observation, grid_kw: float, pv_kw: float, gap_kw: float, tiny_kw: float, hold: bool
) -> tuple[float, float, float]:
    """Close the gap on the inverter's AC side. Gives the grid's power, PV's, and the load shed."""
    if gap_kw > 0:
        pv_kw, gap_kw = _move(pv_kw, now.meter_pv_kw, gap_kw, tiny_kw)
        grid_kw, gap_kw = _move(grid_kw, now.limits.max_import_kw, gap_kw, tiny_kw)
        load_kw = max(now.meter_load_kw - now.meter_scheduled_kw, 0.0)
        return grid_kw, pv_kw, min(gap_kw, load_kw) if gap_kw > tiny_kw else 0.0
    if hold:
        pv_kw, gap_kw = _move(pv_kw, 0.0, gap_kw, tiny_kw)
    grid_kw, gap_kw = _move(grid_kw, -now.limits.max_export_kw, gap_kw, tiny_kw)
    return grid_kw, _move(pv_kw, 0.0, gap_kw, tiny_kw)[0], 0.0


def _apart_from_the_grid(
    efficiency: float, now: Observation, flows: Flows, inverter_kw: float
) -> Flows:
    """Cut a trade between the battery and the grid, until one of the two is at zero."""
    pv_kw, battery_kw, supercap_kw, grid_kw, unserved_kw, meter_pv_kw, shed_kw = flows
    ac_kw = to_ac_kw(inverter_kw, efficiency)
    gridless_kw = within_rating_kw(now.limits, ac_kw - grid_kw)
    cut_kw = to_bus_kw(gridless_kw, efficiency) - inverter_kw
    if abs(cut_kw) >= abs(battery_kw):
        grid_kw += to_ac_kw(inverter_kw + battery_kw, efficiency) - ac_kw
        battery_kw = 0.0
    elif gridless_kw == ac_kw - grid_kw:
        battery_kw, grid_kw = battery_kw - cut_kw, 0.0
    elif battery_kw > 0:  # At the inverter's rating, what cannot pass it is curtailed.
        meter_pv_kw = max(meter_pv_kw + grid_kw + gridless_kw - ac_kw, 0.0)
        battery_kw, grid_kw = battery_kw - cut_kw, 0.0
    else:
        pv_kw, left_kw = _move(pv_kw, 0.0, battery_kw - cut_kw, 0.0)
        # What is still left over comes from a scheduled device, which must give way.
        supercap_kw = max(supercap_kw + left_kw, min(supercap_kw, 0.0))
        battery_kw, grid_kw = 0.0, grid_kw + gridless_kw - ac_kw
    return Flows(pv_kw, battery_kw, supercap_kw, grid_kw, unserved_kw, meter_pv_kw, shed_kw)
