"""Argyrou's power management for self-consumption (thesis of 2021, section 3.9).

Load less PV passes a low-pass filter and a rate limiter. That average goes to the battery, or to
the grid once the battery is full or empty. The supercapacitor takes the rest, as far as its SoC
allows. These are the twelve cases of Table 3.6; with no supercapacitor, the four of section 3.9.1.
With a battery threshold, and the filter and the limiter off, this is Javed's rule-based rival.
"""

import math
from typing import NamedTuple

from pydantic import Field

from hessmpc_optimization.controllers.sharing import (
    Duration,
    Rule,
    deficit_kw,
    low_pass,
    self_consuming,
    time_constant_s,
)
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.devices.equipment import Equipment, clip, equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.compiled import Memory
from hessmpc_plant.validation import Amount, Fraction, Record

AT_LIMIT = 1e-6


class RulesSettings(Record):
    """The table `[rules]` of a scenario."""

    time_constant_s: Duration | None = None
    """The time constant of the low-pass filter. The default is 4 spans."""
    rate_limit_pct_per_min: float = Field(default=10.0, gt=0, le=1e9)
    """How fast the filtered power may change, in % of the PV rating a minute."""
    battery_threshold_kw: Amount | None = None
    """Battery power beyond this is shared with the supercapacitor."""
    threshold_share: Fraction = 0.5
    """The supercapacitor's share of that excess."""


class RulesTuning(NamedTuple):
    time_constant_s: float
    rate_kw_per_s: float
    battery_threshold_kw: float
    threshold_share: float


class RulesController(Rule):
    """The average power goes to the battery, or else to the grid; the rest to the supercapacitor.

    A supercapacitor at a limit passes on the half of the oscillation that it cannot take. This
    covers the twelve cases of Table 3.6, and with no supercapacitor the four of section 3.9.1.
    """

    def __init__(self, plant: Plant, settings: RulesSettings) -> None:
        equipment, threshold_kw = equipment_of(plant), settings.battery_threshold_kw
        tuning = RulesTuning(
            time_constant_s(settings.time_constant_s, equipment, spans=4),
            settings.rate_limit_pct_per_min / 100 * plant.pv.rated_kw / 60,
            math.inf if threshold_kw is None else float(threshold_kw),
            float(settings.threshold_share),
        )
        super().__init__(equipment, rules_law, tuning, (math.nan, math.nan))


def rules_law(
    equipment: Equipment,
    tuning: RulesTuning,
    memory: Memory,
    now: Observation,
    recent: MeterHistory,
) -> tuple[Setpoint, Memory]:
    (output_kw, last_kw), battery, net_kw = memory, equipment.battery, deficit_kw(equipment, now)
    # Eq. 99.
    average_kw, output_kw = low_pass(output_kw, net_kw, now.step_s, tuning.time_constant_s)
    if not math.isnan(last_kw):  # Eq. 100.
        most_kw = tuning.rate_kw_per_s * now.step_s
        average_kw = clip(average_kw, last_kw - most_kw, last_kw + most_kw)

    room = now.battery_soc - battery.min_soc if net_kw >= 0 else battery.max_soc - now.battery_soc
    battery_works, slow_kw = battery.capacity_kwh > 0 and room > AT_LIMIT, average_kw
    if battery_works:
        threshold_kw = tuning.battery_threshold_kw
        slow_kw -= tuning.threshold_share * (slow_kw - clip(slow_kw, -threshold_kw, threshold_kw))
    setpoint = self_consuming(equipment, now, net_kw - slow_kw, battery_works)  # Eq. 101.
    return setpoint, (output_kw, average_kw)
