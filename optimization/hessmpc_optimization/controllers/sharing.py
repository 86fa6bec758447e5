"""What the rule-based controllers share. Powers are at the bus, and discharge is positive."""

import math
from typing import Annotated

from pydantic import Field

from hessmpc_plant.control import Observation, Setpoint
from hessmpc_plant.equipment import Equipment, clip, equipment_of
from hessmpc_plant.parameters import MAX_KW, Plant
from hessmpc_plant.profile import DAY_S, HOUR_S
from hessmpc_plant.storage import StoreModel, power_range_kw
from hessmpc_plant.tracking import battery_reach_kw, meter_kw, need_kw, track

Duration = Annotated[float, Field(ge=0, le=DAY_S)]

BATTERY_RECOVERY_S = 900
SUPERCAP_FILL = 0.9
"""Nearly full: a surplus can be curtailed, but a deficit cannot."""
RECHARGE_TIME_CONSTANTS = 4
"""Recharging over four time constants of the filter makes the loop critically damped."""


class Rule:
    """A controller that acts on the present measurements alone."""

    source = "rule"

    def __init__(self, plant: Plant) -> None:
        self.equipment = equipment_of(plant)


class LowPass:
    """1 / (1 + Ts), exact for an input that is constant over each step. It starts settled."""

    def __init__(self, time_constant_s: float) -> None:
        self.time_constant_s = time_constant_s
        self.output: float | None = None

    def mean(self, value: float, step_s: float) -> float:
        """Advance one step, and give the mean output over it."""
        if self.output is None or not self.time_constant_s:
            self.output = value
            return value
        steps = step_s / self.time_constant_s
        change = (self.output - value) * math.expm1(-steps)
        self.output += change
        return value - change / steps


class Split:
    """The battery's part of a storage power: its low-pass (Ye eq. 7), plus a recharge.

    Losses drain a supercapacitor that gets only the high-pass, so the battery steers it back.
    """

    def __init__(self, supercap: StoreModel, time_constant_s: float, recharge: bool = True) -> None:
        self.supercap, self.recharge = supercap, recharge
        self.low_pass = LowPass(time_constant_s)

    def battery_kw(self, storage_kw: float, now: Observation) -> float:
        if self.recharge:
            storage_kw += recharge_kw(self.supercap, now, self.low_pass.time_constant_s)
        return self.low_pass.mean(storage_kw, now.step_s)


def deficit_kw(equipment: Equipment, now: Observation) -> float:
    """Demand less PV, as the stores at the bus see it."""
    return need_kw(equipment, now, 0.0)


def usable_kwh(store: StoreModel) -> float:
    return (store.max_soc - store.min_soc) * store.capacity_kwh


def fill(store: StoreModel, soc: float) -> float:
    """Where the SoC stands in its window, from 0 to 1."""
    return clip((soc - store.min_soc) / (store.max_soc - store.min_soc or 1.0), 0.0, 1.0)


def time_constant_s(given_s: float | None, equipment: Equipment, spans: float) -> float:
    """`given_s`, or else `spans` times as long as the supercapacitor can stand in for the array."""
    span_s = usable_kwh(equipment.supercap) * HOUR_S / equipment.rated_kw
    return spans * span_s if given_s is None else given_s


def recovery_kw(store: StoreModel, soc: float, target_fill: float, time_s: float) -> float:
    """The power that would bring a store to `target_fill` in `time_s`."""
    return (fill(store, soc) - target_fill) * usable_kwh(store) * HOUR_S / time_s


def recharge_kw(supercap: StoreModel, now: Observation, filter_s: float) -> float:
    """What the supercapacitor should be given, through a filter of time constant `filter_s`."""
    time_s = RECHARGE_TIME_CONSTANTS * max(filter_s, now.step_s)
    return -recovery_kw(supercap, now.supercap_soc, SUPERCAP_FILL, time_s)


def steady_battery_kw(
    battery: StoreModel, soc: float, wanted_kw: float, reserve: float, headroom: float
) -> float:
    """`wanted_kw`, cut so that energy and power are left for a cloud.

    The battery keeps, or regains, the lowest `reserve` of its window, and leaves `headroom` of its
    discharge rating free. It tapers toward both ends, so the grid sees no step when it stops.
    """
    low = recovery_kw(battery, soc, 1.0, BATTERY_RECOVERY_S)
    high = recovery_kw(battery, soc, reserve, BATTERY_RECOVERY_S)
    most_kw = (1 - headroom) * battery.bus_discharge_limit_kw
    return clip(clip(wanted_kw, low, high), -battery.bus_charge_limit_kw, most_kw)


def holding_grid(equipment: Equipment, now: Observation, grid_kw: float, split: Split) -> Setpoint:
    """Hold the meter at `grid_kw`, and split the rest between the stores.

    What one cannot take goes to the other, then to curtailment, and only then to the grid.
    """
    grid_kw = clip(grid_kw, -now.limits.max_export_kw, now.limits.max_import_kw)
    storage_kw = need_kw(equipment, now, grid_kw)  # Ye eq. 4 and 5.
    return _balanced(equipment, now, grid_kw, split.battery_kw(storage_kw, now), 0.0)


def self_consuming(
    equipment: Equipment, now: Observation, supercap_kw: float, battery_works: bool = True
) -> Setpoint:
    """The battery takes what `supercap_kw` leaves, and the grid only what the battery cannot."""
    battery_range_kw = power_range_kw(equipment.battery, now.battery_soc, now.step_s)
    supercap_range_kw = power_range_kw(equipment.supercap, now.supercap_soc, now.step_s)
    low_kw, high_kw, _ = battery_reach_kw(equipment, now, battery_range_kw)
    supercap_kw = clip(supercap_kw, *supercap_range_kw)
    rest_kw = deficit_kw(equipment, now) - supercap_kw
    battery_kw = clip(rest_kw if battery_works else 0.0, low_kw, high_kw)
    grid_kw = meter_kw(equipment, now, supercap_kw + battery_kw)
    return _balanced(equipment, now, grid_kw, battery_kw, supercap_kw)


def _balanced(
    equipment: Equipment, now: Observation, grid_kw: float, battery_kw: float, supercap_kw: float
) -> Setpoint:
    # Unlimited assist: on a plant whose stores differ from the model, the battery covers the error.
    pv_kw, battery_kw, supercap_kw, grid_kw, _, meter_pv_kw, _ = track(
        equipment,
        Setpoint(grid_kw, battery_kw, supercap_kw, 0.0, MAX_KW, MAX_KW),
        now,
        power_range_kw(equipment.battery, now.battery_soc, now.step_s),
        power_range_kw(equipment.supercap, now.supercap_soc, now.step_s),
    )
    curtail_kw, meter_curtail_kw = (
        now.pv_kw * equipment.pv_efficiency - pv_kw,
        now.meter_pv_kw - meter_pv_kw,
    )
    return Setpoint(
        grid_kw, battery_kw, supercap_kw, curtail_kw, MAX_KW, MAX_KW, True, meter_curtail_kw
    )
