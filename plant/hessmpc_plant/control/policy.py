"""How to meet a surprise between two plans: a policy, and the law that follows it.

The look-ahead compiles `follow` with numba, so it keeps to plain functions of numbers.
"""

import math
from typing import NamedTuple

from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.control.tracking import battery_reach_kw, meter_kw, need_kw
from hessmpc_plant.devices.equipment import Equipment, clip
from hessmpc_plant.devices.storage import power_range_kw, power_to_reach_kw
from hessmpc_plant.units import HOUR_S

REFILL_S = 120
"""Outside its band, the supercapacitor is brought back at the pace that would take this long."""


class Policy(NamedTuple):
    """A plan's policy in plain numbers; see docs/reference/policy.md. Times are Unix time."""

    slot_end_s: float
    buy_below_soc: float
    spend_above_soc: float
    store_below_soc: float
    sell_above_soc: float
    dump_above_soc: float
    min_grid_kw: float = -math.inf
    max_ramp_kw: float = math.inf
    slot_import_kwh: float = math.inf
    import_end_s: float = math.inf
    max_buying_kw: float = math.inf
    hold_kw: float = math.nan
    max_battery_kw: float = math.inf
    supercap_kept_soc: float = 1.0
    supercap_room_soc: float = math.inf
    aim_kw: float = math.nan


def follow(
    equipment: Equipment, policy: Policy, now: Observation, recent: MeterHistory
) -> Setpoint:
    """First the grid's power, then how the stores share what that leaves."""
    limits, battery = now.limits, equipment.battery
    left_s = max(min(policy.slot_end_s, policy.import_end_s) - now.time_s, now.step_s)
    grid_kw = policy.hold_kw
    if recent.broken or math.isnan(grid_kw):
        if math.isnan(policy.aim_kw):
            resting_kw = min(cheapest_battery_kw(equipment, policy, now), policy.max_battery_kw)
        else:
            resting_kw = allowed_battery_kw(equipment, now, need_kw(equipment, now, policy.aim_kw))
        grid_kw = meter_kw(equipment, now, resting_kw)
        grid_kw = within_ramp_kw(max(grid_kw, policy.min_grid_kw), policy.max_ramp_kw, now, recent)
    allowed_kw = max(policy.slot_import_kwh - recent.imported_kwh, 0.0) * HOUR_S / left_s
    grid_kw = clip(grid_kw, -limits.max_export_kw, min(limits.max_import_kw, allowed_kw))

    lowest_kw = min(
        power_to_reach_kw(battery, now.battery_soc, policy.dump_above_soc, now.step_s), 0.0
    )
    if grid_kw > 0 and not limits.charge_from_grid and policy.hold_kw == grid_kw:
        lowest_kw = 0.0
    battery_kw = _shared_kw(equipment, policy, now, need_kw(equipment, now, grid_kw))
    battery_kw = max(battery_kw, lowest_kw)
    return Setpoint(grid_kw, battery_kw, 0.0, 0.0, math.inf, battery_kw - lowest_kw, True, 0.0)


def within_ramp_kw(grid_kw: float, ramp_kw: float, now: Observation, recent: MeterHistory) -> float:
    """`grid_kw`, no further than `ramp_kw` from any of the last minute's readings."""
    if math.isnan(recent.lowest_kw):
        return grid_kw
    # After a jump that the stores could not stop, the grid may stay where it is.
    low_kw = min(recent.highest_kw - ramp_kw, now.grid_kw)
    return clip(grid_kw, low_kw, max(recent.lowest_kw + ramp_kw, now.grid_kw))


def cheapest_battery_kw(equipment: Equipment, policy: Policy, now: Observation) -> float:
    """The battery covers the net load as far as its four levels say, and trades beyond them."""
    battery, soc = equipment.battery, now.battery_soc
    left_s = max(policy.slot_end_s - now.time_s, now.step_s)
    most_kw = max(power_to_reach_kw(battery, soc, policy.spend_above_soc, now.step_s), 0.0)
    least_kw = min(power_to_reach_kw(battery, soc, policy.store_below_soc, now.step_s), 0.0)
    if soc < policy.buy_below_soc:
        most_kw = power_to_reach_kw(battery, soc, policy.buy_below_soc, left_s)
        if policy.max_buying_kw < math.inf:
            most_kw = max(most_kw, min(need_kw(equipment, now, policy.max_buying_kw), 0.0))
    elif soc > policy.sell_above_soc:
        least_kw = power_to_reach_kw(battery, soc, policy.sell_above_soc, left_s)
    return allowed_battery_kw(equipment, now, clip(need_kw(equipment, now, 0.0), least_kw, most_kw))


def allowed_battery_kw(equipment: Equipment, now: Observation, battery_kw: float) -> float:
    """`battery_kw`, within the battery's limits and the site's rules."""
    range_kw = power_range_kw(equipment.battery, now.battery_soc, now.step_s)
    low_kw, high_kw, _ = battery_reach_kw(equipment, now, range_kw)
    if not now.limits.charge_from_grid:
        low_kw = max(low_kw, min(need_kw(equipment, now, 0.0), 0.0))
    if not now.limits.discharge_to_grid:
        high_kw = min(high_kw, max(need_kw(equipment, now, 0.0), 0.0))
    return max(min(battery_kw, high_kw), low_kw)


def _shared_kw(equipment: Equipment, policy: Policy, now: Observation, stores_kw: float) -> float:
    """The battery's part: it stays where it is while the supercapacitor is within its band."""
    supercap, soc, kept_soc = equipment.supercap, now.supercap_soc, policy.supercap_kept_soc
    if not supercap.capacity_kwh:
        return stores_kw
    time_s = now.step_s if soc > kept_soc else max(REFILL_S, now.step_s)
    spare_kw = power_to_reach_kw(supercap, soc, kept_soc, time_s)
    spare_kw = clip(spare_kw, -supercap.bus_charge_limit_kw, supercap.bus_discharge_limit_kw)
    battery_kw, room_soc = max(now.battery_kw, stores_kw - spare_kw), policy.supercap_room_soc
    if room_soc >= supercap.max_soc:
        return battery_kw
    # The room above the band is for sun that the battery cannot take, which would be curtailed.
    time_s = now.step_s if soc < room_soc else max(REFILL_S, now.step_s)
    return min(battery_kw, stores_kw - power_to_reach_kw(supercap, soc, room_soc, time_s))
