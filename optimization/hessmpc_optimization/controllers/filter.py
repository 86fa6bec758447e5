"""The low-pass split around a grid reference (Ye et al. 2016, section 3.1).

The grid follows a reference. The battery takes the low-pass of what is left, and the supercapacitor
the rest. What one store cannot take goes to the other, then to curtailment, and last to the grid.

Ye leaves the reference open. Here it is set at the start of each 5-minute block, to the recent mean
of load less PV, less what the battery can take or give. The recharge is also ours: without it,
losses keep the supercapacitor near empty. With a fixed reference of 0 this is Javed's filter-based
rival.
"""

import math
from typing import NamedTuple

from pydantic import Field

from hessmpc_optimization.controllers.sharing import (
    Duration,
    Rule,
    Split,
    deficit_kw,
    holding_grid,
    low_pass,
    steady_battery_kw,
    time_constant_s,
)
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.control.tracking import meter_kw
from hessmpc_plant.devices.equipment import Equipment, equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.compiled import Memory
from hessmpc_plant.simulation.kpis import BLOCK_S
from hessmpc_plant.validation import MAX_KW, Fraction, Record


class FilterSettings(Record):
    """The table `[filter]` of a scenario."""

    time_constant_s: Duration | None = None
    """The time constant of the split between the stores. The default is 1 span."""
    recharge: bool = True
    """Whether the battery steers the supercapacitor to 90 % of its window."""
    grid_reference_kw: float | None = Field(default=None, ge=-MAX_KW, le=MAX_KW)
    """A fixed grid power. By default each block's is set from the recent mean net load."""
    reference_time_constant_s: Duration = 30.0
    """The time constant of that mean."""
    reserve: Fraction = 0.05
    """The share of the battery's window that is kept for clouds, and charged from the grid if need
    be.
    """
    headroom: Fraction = 0.7
    """The share of its discharge rating that is kept for clouds."""


class FilterTuning(NamedTuple):
    split: Split
    grid_reference_kw: float
    """NaN if it is set for each block."""
    reference_time_constant_s: float
    reserve: float
    headroom: float


class FilterController(Rule):
    """The grid follows its reference; the battery takes the slow rest, the supercap the fast."""

    def __init__(self, plant: Plant, settings: FilterSettings) -> None:
        equipment, fixed_kw = equipment_of(plant), settings.grid_reference_kw
        split_s = time_constant_s(settings.time_constant_s, equipment, spans=1)
        tuning = FilterTuning(
            Split(equipment.supercap, split_s, settings.recharge),
            math.nan if fixed_kw is None else float(fixed_kw),
            float(settings.reference_time_constant_s),
            float(settings.reserve),
            float(settings.headroom),
        )
        super().__init__(equipment, filter_law, tuning, (math.nan,) * 4)


def filter_law(
    equipment: Equipment,
    tuning: FilterTuning,
    memory: Memory,
    now: Observation,
    recent: MeterHistory,
) -> tuple[Setpoint, Memory]:
    grid_kw, block, average_kw = reference(equipment, tuning, memory[:3], now)
    setpoint, split_output_kw = holding_grid(equipment, now, grid_kw, tuning.split, memory[3])
    return setpoint, (grid_kw, block, average_kw, split_output_kw)


def reference(
    equipment: Equipment, tuning: FilterTuning, before: Memory, now: Observation
) -> tuple[float, float, float]:
    """The grid's reference, its block, and the averaged demand, from those of the step before."""
    grid_kw, block, output_kw = before
    if not math.isnan(tuning.grid_reference_kw):
        return tuning.grid_reference_kw, block, output_kw
    present_kw, time_s = deficit_kw(equipment, now), tuning.reference_time_constant_s
    average_kw, output_kw = low_pass(output_kw, present_kw, now.step_s, time_s)
    if now.time_s // BLOCK_S != block:
        steady_kw = steady_battery_kw(
            equipment.battery, now, average_kw, tuning.reserve, tuning.headroom
        )
        grid_kw = meter_kw(equipment, now, steady_kw + present_kw - average_kw)
    return grid_kw, float(now.time_s // BLOCK_S), output_kw
