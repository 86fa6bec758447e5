"""A fuzzy split after Javed et al. (2019), section 4.

The paper shows its rules only as figures. These are designed from its text: fast transients go to
the supercapacitor, slow ones to the battery, and the supercapacitor recharges in steady light.

The inputs are the speed at which load less PV changes, and the supercapacitor's reserve in the
direction needed. Each has three triangular sets. The outputs, by Sugeno inference, are the two
tables below. The grid gets only what the battery cannot take.
"""

import math
from typing import NamedTuple

from pydantic import Field

from hessmpc_optimization.controllers.sharing import (
    Duration,
    Rule,
    deficit_kw,
    fill,
    recharge_kw,
    self_consuming,
    time_constant_s,
)
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.devices.equipment import Equipment, clip, equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.compiled import Memory
from hessmpc_plant.validation import Record

# How fast the battery takes over from the supercapacitor, in units of 1 / time constant.
# Rows: demand is constant, changes slowly, changes fast.
# Columns: the supercapacitor's reserve, in the direction needed, is low, medium, high.
TAKEOVER = ((4.0, 1.0, 1.0), (4.0, 4.0, 4.0), (4.0, 0.5, 0.0))
# How strongly the supercapacitor is recharged, for the same rows.
RECHARGE = (1.0, 0.5, 0.0)


class FuzzySettings(Record):
    """The table `[fuzzy]` of a scenario."""

    fast_pct_per_min: float = Field(default=5.0, gt=0, le=1e9)
    """A change of this many % of the PV rating a minute is wholly fast (Javed eq. 19)."""
    time_constant_s: Duration | None = None
    """The rules' unit of time. The default is 8 spans."""


def grades(value: float) -> tuple[float, float, float]:
    """Membership of three triangular sets that peak at 0, 0.5 and 1. The grades add up to 1."""
    low, high = clip(1 - 2 * value, 0.0, 1.0), clip(2 * value - 1, 0.0, 1.0)
    return low, 1 - low - high, high


def weighted(memberships: tuple[float, ...], outputs: tuple[float, ...]) -> float:
    """Zero-order Sugeno inference."""
    return memberships[0] * outputs[0] + memberships[1] * outputs[1] + memberships[2] * outputs[2]


class FuzzyTuning(NamedTuple):
    time_constant_s: float
    fast_kw_per_s: float


class FuzzyController(Rule):
    """Self-consumption, on the grid or stand-alone, with the battery kept from fast transients."""

    def __init__(self, plant: Plant, settings: FuzzySettings) -> None:
        equipment = equipment_of(plant)
        tuning = FuzzyTuning(
            time_constant_s(settings.time_constant_s, equipment, spans=8),
            settings.fast_pct_per_min / 100 * plant.pv.rated_kw / 60,
        )
        super().__init__(equipment, fuzzy_law, tuning, (math.nan, math.nan))


def fuzzy_law(
    equipment: Equipment,
    tuning: FuzzyTuning,
    memory: Memory,
    now: Observation,
    recent: MeterHistory,
) -> tuple[Setpoint, Memory]:
    """It remembers the last deficit, and the part of it that the supercapacitor did not take."""
    supercap, net_kw = equipment.supercap, deficit_kw(equipment, now)
    last_net_kw, slow_kw = (net_kw, net_kw) if math.isnan(memory[0]) else memory
    speed = grades(abs(net_kw - last_net_kw) / now.step_s / tuning.fast_kw_per_s)
    level = fill(supercap, now.supercap_soc)
    reserve = grades(level if net_kw > slow_kw else 1 - level)
    constant, slow, fast = TAKEOVER
    by_speed = weighted(reserve, constant), weighted(reserve, slow), weighted(reserve, fast)

    time_s = max(tuning.time_constant_s, now.step_s)
    target_kw = net_kw + weighted(speed, RECHARGE) * recharge_kw(supercap, now, time_s)
    slow_kw += (slow_kw - target_kw) * math.expm1(-weighted(speed, by_speed) * now.step_s / time_s)
    setpoint = self_consuming(equipment, now, net_kw - slow_kw, True)
    return setpoint, (net_kw, net_kw - setpoint.supercap_kw)
