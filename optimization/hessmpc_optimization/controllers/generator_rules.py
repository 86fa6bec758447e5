"""The two usual rules for a generator. In both it starts only when nothing else carries the load.

The battery takes any surplus and covers any deficit. Under load following the generator gives the
least that it may. Under cycle charging it also charges the battery as fast as it can.
"""

import math

from hessmpc_optimization.controllers.sharing import (
    SUPERCAP_FILL,
    Rule,
    recovery_kw,
    self_consuming,
)
from hessmpc_plant.control.policy import REFILL_S
from hessmpc_plant.control.schedule import Order, Running
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.devices.equipment import Equipment, equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.compiled import Memory
from hessmpc_plant.validation import Fraction, Record

NEAR_SOC = 1e-6


class LoadFollowingSettings(Record):
    """The table `[load_following]` of a scenario, which has no keys."""


class CycleChargingSettings(Record):
    """The table `[cycle_charging]` of a scenario."""

    until_soc: Fraction = 0.0
    """Once started, the generator runs until the battery has this SoC, or is full."""


class LoadFollowingController(Rule):
    def __init__(self, plant: Plant, settings: Record) -> None:
        super().__init__(equipment_of(plant), following_law, (), ())


class CycleChargingController(LoadFollowingController):
    def __init__(
        self, plant: Plant, settings: CycleChargingSettings, generator: Running | None = None
    ) -> None:
        super().__init__(plant, settings)
        self._generator = generator
        self._until_soc = min(settings.until_soc, plant.battery.max_soc) * plant.battery.present

    def advance(self, now: Observation) -> None:
        super().advance(now)
        if generator := self._generator:
            goes_on = generator.state[0] and now.battery_soc < self._until_soc - NEAR_SOC
            bound_to = generator.device.law(
                generator.device.model, generator.state, (1.0,), 0.0, now.step_s
            )
            generator.order = Order(math.inf if goes_on or bound_to else 0.0, called_kw=math.inf)


def following_law(
    equipment: Equipment, tuning: tuple[()], memory: Memory, now: Observation, recent: MeterHistory
) -> tuple[Setpoint, Memory]:
    """A supercapacitor is kept nearly full, for the next start."""
    supercap_kw = recovery_kw(equipment.supercap, now.supercap_soc, SUPERCAP_FILL, REFILL_S)
    return self_consuming(equipment, now, min(supercap_kw, 0.0), True), memory
