"""Ramp-rate control at the meter (Kumar and Palanisamy 2022, sections 2.1 to 2.4).

An excess charges the battery. Of a deficit the battery gives the share of Table 2, and the grid the
rest. The meter moves toward that by no more than the ramp limit in any 60 s, which is 10 % of the
PV rating if the plant has none. The stores and curtailment fill the gap as in `filter`. Unlike the
paper's controller, it charges from the grid only up to its reserve.
"""

import math
from typing import NamedTuple

from hessmpc_optimization.controllers.sharing import (
    Duration,
    Rule,
    Split,
    deficit_kw,
    fill,
    holding_grid,
    steady_battery_kw,
    time_constant_s,
)
from hessmpc_plant.control.policy import within_ramp_kw
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.control.tracking import meter_kw
from hessmpc_plant.devices.equipment import Equipment, equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.compiled import Memory
from hessmpc_plant.simulation.kpis import ramp_limit_kw_per_min
from hessmpc_plant.validation import Fraction, Record


class RampRateSettings(Record):
    """The table `[ramp_rate]` of a scenario. The limit itself is the plant's."""

    time_constant_s: Duration | None = None
    """The time constant of the split between the stores. The default is 1 span."""
    reserve: Fraction = 0.05
    """The share of the battery's window that is kept for ramps."""
    headroom: Fraction = 0.5
    """The share of its discharge rating that is kept for ramps."""


def battery_share(battery_fill: float) -> float:
    """The battery's share of a deficit (Table 2), by where it stands in its window."""
    for above, share in ((0.9, 1.0), (0.5, 0.7), (0.1, 0.3)):
        if battery_fill > above:
            return share
    return 0.0


class RampRateTuning(NamedTuple):
    split: Split
    limit_kw: float
    reserve: float
    headroom: float


class RampRateController(Rule):
    """The grid moves toward its share no faster than the limit, and the stores fill the gap."""

    def __init__(self, plant: Plant, settings: RampRateSettings) -> None:
        equipment = equipment_of(plant)
        split_s = time_constant_s(settings.time_constant_s, equipment, spans=1)
        tuning = RampRateTuning(
            Split(equipment.supercap, split_s),
            float(ramp_limit_kw_per_min(plant)),
            float(settings.reserve),
            float(settings.headroom),
        )
        super().__init__(equipment, ramp_rate_law, tuning, (math.nan,))


def ramp_rate_law(
    equipment: Equipment,
    tuning: RampRateTuning,
    memory: Memory,
    now: Observation,
    recent: MeterHistory,
) -> tuple[Setpoint, Memory]:
    net_kw = deficit_kw(equipment, now)
    share = battery_share(fill(equipment.battery, now.battery_soc)) if net_kw > 0 else 1.0
    steady_kw = steady_battery_kw(
        equipment.battery, now, share * net_kw, tuning.reserve, tuning.headroom
    )
    grid_kw = within_ramp_kw(meter_kw(equipment, now, steady_kw), tuning.limit_kw, now, recent)
    setpoint, split_output_kw = holding_grid(equipment, now, grid_kw, tuning.split, memory[0])
    return setpoint, (split_output_kw,)
