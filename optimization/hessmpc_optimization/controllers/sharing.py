"""What the rule-based controllers share. Powers are at the bus, and discharge is positive.

The defaults were tuned on 1 to 3, 5, 8, 10, 11, 17 and 27 September 2018 at Golden, each for its
controller's aim. Time constants scale with the plant, because the papers' own are fractions of a
second (Argyrou) or need a far larger supercapacitor (Ye).
"""

import math
from collections import deque
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from hessmpc_plant.control.meter import steps_in_a_minute
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.control.tracking import battery_reach_kw, meter_kw, need_kw, track
from hessmpc_plant.devices.equipment import Equipment, clip
from hessmpc_plant.devices.storage import StoreModel, power_range_kw, power_to_reach_kw
from hessmpc_plant.simulation.compiled import Law, Memory, Segment
from hessmpc_plant.units import DAY_S, HOUR_S, Array
from hessmpc_plant.validation import MAX_KW

Duration = Annotated[float, Field(ge=0, le=DAY_S)]

BATTERY_RECOVERY_S = 900
SUPERCAP_FILL = 0.9
"""Nearly full: a surplus can be curtailed, but a deficit cannot."""
RECHARGE_TIME_CONSTANTS = 4
"""Recharging over four time constants of the filter makes the loop critically damped."""

_NOTHING_YET = MeterHistory(math.nan, math.nan, 0.0, False)


class Rule:
    """A controller that acts on measurements alone. Its `law` is plain enough for numba."""

    source = "rule"

    def __init__(self, equipment: Equipment, law: Law, tuning: tuple[Any, ...], memory: Memory):
        self.equipment, self.law, self.tuning, self.memory = equipment, law, tuning, memory
        self._next_memory, self._recent = memory, _NOTHING_YET
        self._minute_kw: deque[float] = deque()

    def advance(self, now: Observation) -> None:
        self.memory, minute_kw = self._next_memory, self._minute_kw
        if not math.isnan(now.grid_kw):
            if not minute_kw:
                minute_kw = self._minute_kw = deque(maxlen=steps_in_a_minute(now.step_s))
            minute_kw.append(now.grid_kw)
            self._recent = MeterHistory(min(minute_kw), max(minute_kw), 0.0, False)

    def setpoint(self, now: Observation) -> Setpoint:
        setpoint, self._next_memory = self.law(
            self.equipment, self.tuning, self.memory, now, self._recent
        )
        return setpoint

    def segment(self, now: Observation) -> Segment:
        return Segment(self.law, self.tuning, self.memory, now.time_s + DAY_S)

    def resume(self, memory: Memory, began: Observation, load_kw: Array, grid_kw: Array) -> None:
        """It gets the meter's last reading at the next step."""
        steps = steps_in_a_minute(began.step_s)
        self._next_memory, self._minute_kw = memory, deque(grid_kw[-steps:-1].tolist(), steps)


def low_pass(
    output: float, value: float, step_s: float, time_constant_s: float
) -> tuple[float, float]:
    """One step of 1 / (1 + Ts): its mean output over the step, and that at the step's end.

    It is exact for an input that is constant over each step. With an `output` of NaN it starts
    settled.
    """
    if math.isnan(output) or not time_constant_s:
        return value, value
    steps = step_s / time_constant_s
    change = (output - value) * math.expm1(-steps)
    return value - change / steps, output + change


class Split(NamedTuple):
    """How a storage power is shared between the battery and a supercapacitor."""

    supercap: StoreModel
    time_constant_s: float
    recharge: bool = True


def split_kw(
    split: Split, output_kw: float, storage_kw: float, now: Observation
) -> tuple[float, float]:
    """The battery's part and the filter's next output: a low-pass (Ye eq. 7), plus a recharge.

    Losses drain a supercapacitor that gets only the high-pass, so the battery steers it back.
    """
    if split.recharge:
        storage_kw += recharge_kw(split.supercap, now, split.time_constant_s)
    return low_pass(output_kw, storage_kw, now.step_s, split.time_constant_s)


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
    return float(spans * span_s if given_s is None else given_s)


def recovery_kw(store: StoreModel, soc: float, target_fill: float, time_s: float) -> float:
    """The power that would bring a store to `target_fill` in `time_s`."""
    return (fill(store, soc) - target_fill) * usable_kwh(store) * HOUR_S / time_s


def recharge_kw(supercap: StoreModel, now: Observation, filter_s: float) -> float:
    """What the supercapacitor should be given, through a filter of time constant `filter_s`."""
    time_s = RECHARGE_TIME_CONSTANTS * max(filter_s, now.step_s)
    return -recovery_kw(supercap, now.supercap_soc, SUPERCAP_FILL, time_s)


def steady_battery_kw(
    battery: StoreModel, now: Observation, wanted_kw: float, reserve: float, headroom: float
) -> float:
    """`wanted_kw`, cut so that energy and power are left for a cloud.

    The battery keeps, or regains, the lowest `reserve` of its window, and leaves `headroom` of its
    discharge rating free. It tapers toward both ends, so the grid sees no step when it stops.
    """
    low, high = _taper_kw(battery, now, 1.0), _taper_kw(battery, now, reserve)
    most_kw = (1 - headroom) * battery.bus_discharge_limit_kw
    return clip(clip(wanted_kw, low, high), -battery.bus_charge_limit_kw, most_kw)


def _taper_kw(battery: StoreModel, now: Observation, target_fill: float) -> float:
    """Toward `target_fill`, and never past it: a long step would swing back in the next."""
    power_kw = recovery_kw(battery, now.battery_soc, target_fill, BATTERY_RECOVERY_S)
    target_soc = battery.min_soc + target_fill * (battery.max_soc - battery.min_soc)
    reach_kw = power_to_reach_kw(battery, now.battery_soc, target_soc, now.step_s)
    return clip(power_kw, min(reach_kw, 0.0), max(reach_kw, 0.0))


def holding_grid(
    equipment: Equipment, now: Observation, grid_kw: float, split: Split, output_kw: float
) -> tuple[Setpoint, float]:
    """Hold the meter at `grid_kw`, and split the rest. Also gives the split's next output.

    What one store cannot take goes to the other, then to curtailment, and only then to the grid.
    """
    grid_kw = clip(grid_kw, -now.limits.max_export_kw, now.limits.max_import_kw)
    storage_kw = need_kw(equipment, now, grid_kw)  # Ye eq. 4 and 5.
    battery_kw, output_kw = split_kw(split, output_kw, storage_kw, now)
    return _balanced(equipment, now, grid_kw, battery_kw, 0.0), output_kw


def self_consuming(
    equipment: Equipment, now: Observation, supercap_kw: float, battery_works: bool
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
        Setpoint(grid_kw, battery_kw, supercap_kw, 0.0, MAX_KW, MAX_KW, True, 0.0),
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
