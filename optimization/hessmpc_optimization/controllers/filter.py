"""The low-pass split around a grid reference (Ye et al. 2016, section 3.1)."""

from pydantic import Field

from hessmpc_optimization.controllers.sharing import (
    Duration,
    LowPass,
    Rule,
    Split,
    deficit_kw,
    holding_grid,
    steady_battery_kw,
    time_constant_s,
)
from hessmpc_plant.control import Observation, Setpoint
from hessmpc_plant.kpis import BLOCK_S
from hessmpc_plant.parameters import MAX_KW, Fraction, Plant
from hessmpc_plant.tracking import meter_kw
from hessmpc_plant.validation import Record


class FilterSettings(Record):
    """The table `[filter]` of a scenario."""

    time_constant_s: Duration | None = None
    """Of the split. By default it follows the supercapacitor's size."""
    recharge: bool = True
    """Whether the battery steers the supercapacitor back from its limits."""
    grid_reference_kw: float | None = Field(default=None, ge=-MAX_KW, le=MAX_KW)
    """A fixed power at the meter. By default it is set anew for each 5-minute block."""
    reference_time_constant_s: Duration = 30.0
    """Of the average demand from which each block's reference is taken."""
    reserve: Fraction = 0.05
    """Share of the battery's window that is kept for clouds."""
    headroom: Fraction = 0.7
    """Share of the battery's discharge rating that is kept for clouds."""


class FilterController(Rule):
    """The grid follows its reference; the battery takes the slow rest, the supercap the fast."""

    def __init__(self, plant: Plant, settings: FilterSettings) -> None:
        super().__init__(plant)
        self.settings = settings
        split_s = time_constant_s(settings.time_constant_s, self.equipment, spans=1)
        self.split = Split(self.equipment.supercap, split_s, settings.recharge)
        self.average = LowPass(settings.reference_time_constant_s)
        self.block: int | None = None
        self.reference_kw = settings.grid_reference_kw or 0.0

    def control(self, now: Observation) -> Setpoint:
        return holding_grid(self.equipment, now, self.grid_kw(now), self.split)

    def grid_kw(self, now: Observation) -> float:
        """Advance one step, and give the reference for it."""
        equipment, settings = self.equipment, self.settings
        present_kw = deficit_kw(equipment, now)
        average_kw = self.average.mean(present_kw, now.step_s)
        if settings.grid_reference_kw is None and now.time_s // BLOCK_S != self.block:
            self.block = now.time_s // BLOCK_S
            steady_kw = steady_battery_kw(
                equipment.battery, now.battery_soc, average_kw, settings.reserve, settings.headroom
            )
            self.reference_kw = meter_kw(equipment, now, steady_kw + present_kw - average_kw)
        return self.reference_kw
