"""A fixed cap on import for each month, as sites with a demand charge run today.

The battery gives what is above the cap, and recharges below it. Unless the cap is stated, it is the
lowest that the battery could have held over the four weeks before the month. A higher peak is paid
for once it is set, so the cap then rises to it.
"""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.controllers.sharing import (
    Duration,
    Rule,
    Split,
    deficit_kw,
    holding_grid,
    time_constant_s,
    usable_kwh,
)
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.control.tracking import battery_reach_kw, meter_kw, need_kw
from hessmpc_plant.days import MEMORY_DAYS, date_at, midnight_s
from hessmpc_plant.devices.equipment import Equipment, clip, equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import power_range_kw
from hessmpc_plant.simulation.compiled import Memory, Segment
from hessmpc_plant.tariff.entries import Demand
from hessmpc_plant.units import DAY_S, HOUR_S, Array
from hessmpc_plant.validation import Amount, Record

USUAL_INTERVAL_S = 900
BISECTIONS = 40


class PeakShavingSettings(Record):
    """The table `[peak_shaving]` of a scenario."""

    cap_kw: Amount | None = None
    """The cap with which each month begins. By default it is the lowest that the battery could have
    held over the 28 days before.
    """
    time_constant_s: Duration | None = None
    """The time constant of the split between the stores. The default is 1 span."""


class Billing(NamedTuple):
    """What the rule knows of the site's bill and its past."""

    zone: tzinfo = UTC
    charges: Sequence[Demand] = ()
    past_kw: Callable[[int, int], Array] = lambda start_s, end_s: np.empty(0)
    """What the meter would have read without stores, for each step on record between two times."""


class PeakShavingTuning(NamedTuple):
    split: Split
    cap_kw: float
    month_start_s: float
    interval_s: float


class PeakShavingController(Rule):
    """The battery keeps import under the month's cap, and is otherwise as full as it can be."""

    def __init__(self, plant: Plant, settings: PeakShavingSettings, billing: Billing) -> None:
        self._plant, self._stated_kw, self._billing = plant, settings.cap_kw, billing
        equipment = equipment_of(plant)
        self._split = Split(
            equipment.supercap, time_constant_s(settings.time_constant_s, equipment, spans=1)
        )
        self._month_end_s: int | None = None
        self._earlier_peaks_kw: list[float] = []
        super().__init__(equipment, peak_shaving_law, (), (math.nan, 0.0, 0.0))

    def advance(self, now: Observation) -> None:
        super().advance(now)
        if self._month_end_s is None or now.time_s >= self._month_end_s:
            self._begin_month(now)

    def segment(self, now: Observation) -> Segment:
        day = super().segment(now)
        return day._replace(until_s=min(day.until_s, self._month_end_s or day.until_s))

    def _begin_month(self, now: Observation) -> None:
        zone, charges, past_kw = self._billing
        if isinstance(self.tuning, PeakShavingTuning):
            self._earlier_peaks_kw.insert(0, _counted(self.tuning, self.memory, now)[1])
        first = date_at(now.time_s, zone).replace(day=1)
        self._month_end_s = midnight_s((first + timedelta(31)).replace(day=1), zone)
        shortest_s = min((charge.interval_s for charge in charges), default=USUAL_INTERVAL_S)
        steps = math.ceil(shortest_s / now.step_s)
        cap_kw, interval_s = self._stated_kw, float(steps * now.step_s)
        if cap_kw is None:
            record_kw = past_kw(now.time_s - MEMORY_DAYS * DAY_S, now.time_s)
            means_kw = record_kw[len(record_kw) % steps :].reshape(-1, steps).mean(axis=1)
            cap_kw = lowest_cap_kw(self._plant, means_kw, interval_s)
        floors_kw = (charge.floor_kw(self._earlier_peaks_kw, first.month) for charge in charges)
        cap_kw = float(max(cap_kw, min(floors_kw, default=0.0)))
        self.tuning = PeakShavingTuning(
            self._split, cap_kw, float(midnight_s(first, zone)), interval_s
        )
        self.memory = self.memory[0], 0.0, 0.0


def lowest_cap_kw(plant: Plant, meter_kw: Array, step_s: float) -> float:
    """The lowest cap that a battery which began full could have held on these readings."""
    battery, inverter = plant.battery, plant.grid.inverter_efficiency
    window_kwh = usable_kwh(equipment_of(plant).battery)
    high_kw = float(meter_kw.max(initial=0.0))
    low_kw = max(high_kw - battery.bus_discharge_limit_kw * inverter, 0.0)
    for _ in range(BISECTIONS):
        cap_kw = (low_kw + high_kw) / 2
        given_kw = np.maximum(meter_kw - cap_kw, 0.0) / inverter
        taken_kw = np.clip((cap_kw - meter_kw) * inverter, 0.0, battery.bus_charge_limit_kw)
        drawn_kw = given_kw / battery.delivered_per_drawn - taken_kw * battery.stored_per_charged
        drawn_kwh = np.cumsum(np.append(0.0, drawn_kw)) * step_s / HOUR_S
        # A full battery takes no more, so its depth counts from the lowest sum so far.
        if (drawn_kwh - np.minimum.accumulate(drawn_kwh)).max() <= window_kwh:
            high_kw = cap_kw
        else:
            low_kw = cap_kw
    return high_kw


def peak_shaving_law(
    equipment: Equipment,
    tuning: PeakShavingTuning,
    memory: Memory,
    now: Observation,
    recent: MeterHistory,
) -> tuple[Setpoint, Memory]:
    """It remembers the split's output, the interval's mean import so far, and the month's peak."""
    mean_kw, peak_kw = memory[1], memory[2]
    if now.time_s > tuning.month_start_s:
        mean_kw, peak_kw = _counted(tuning, memory, now)
    range_kw = power_range_kw(equipment.battery, now.battery_soc, now.step_s)
    low_kw, high_kw, _ = battery_reach_kw(equipment, now, range_kw)
    if not now.limits.charge_from_grid:
        low_kw = clip(deficit_kw(equipment, now), low_kw, 0.0)
    cap_kw = min(max(tuning.cap_kw, peak_kw), now.limits.max_import_kw)
    battery_kw = clip(need_kw(equipment, now, cap_kw), low_kw, high_kw)
    grid_kw = meter_kw(equipment, now, battery_kw)
    setpoint, split_output_kw = holding_grid(equipment, now, grid_kw, tuning.split, memory[0])
    return setpoint, (split_output_kw, mean_kw, peak_kw)


def _counted(tuning: PeakShavingTuning, memory: Memory, now: Observation) -> tuple[float, float]:
    """The interval's mean so far and the month's peak, with the last step's reading counted in."""
    mean_kw, peak_kw = memory[1], memory[2]
    if now.grid_kw > 0:
        mean_kw += now.grid_kw * now.step_s / tuning.interval_s
    if (now.time_s - tuning.month_start_s) % tuning.interval_s < now.step_s:
        return 0.0, max(peak_kw, mean_kw)
    return mean_kw, peak_kw
