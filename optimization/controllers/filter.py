"""The low-pass split around a grid reference (Ye et al. 2016, section 3.1)."""

from pydantic import Field

from optimization.controllers.sharing import (
    Duration,
    LowPass,
    Split,
    clip,
    deficit_kw,
    holding_grid,
    steady_battery_kw,
    supercap_span_s,
)
from plant.control import Observation, Setpoint
from plant.kpis import BLOCK_S
from plant.parameters import MAX_KW, Fraction, Plant
from plant.validation import Record

SPANS = 2.0
FILL = 0.7


class FilterSettings(Record):
    """The table `[filter]` of a scenario."""

    time_constant_s: Duration | None = None
    """Of the split. By default it follows the supercapacitor's size."""
    recharge: bool = True
    """Whether the battery steers the supercapacitor back from its limits."""
    grid_reference_kw: float | None = Field(default=None, ge=-MAX_KW, le=MAX_KW)
    """A fixed power at the meter. By default it is set anew for each 5-minute block."""
    reference_time_constant_s: Duration = 60.0
    """Of the average demand from which each block's reference is taken."""
    reserve: Fraction = 0.15
    """Share of the battery's window that is kept for clouds."""
    headroom: Fraction = 0.7
    """Share of the battery's discharge rating that is kept for clouds."""


class FilterController:
    """The grid follows its reference; the battery takes the slow rest, the supercap the fast."""

    def __init__(self, plant: Plant, settings: FilterSettings) -> None:
        self.plant, self.settings = plant, settings
        time_constant_s = settings.time_constant_s
        if time_constant_s is None:
            time_constant_s = SPANS * supercap_span_s(plant)
        self.split = Split(plant.supercap, time_constant_s, FILL if settings.recharge else None)
        self.average = LowPass(settings.reference_time_constant_s)
        self.block: int | None = None
        self.reference_kw = settings.grid_reference_kw or 0.0

    def control(self, now: Observation) -> Setpoint:
        plant, settings, grid = self.plant, self.settings, self.plant.grid
        net_kw = deficit_kw(plant, now)
        average_kw = self.average.mean(net_kw, now.step_s)
        if settings.grid_reference_kw is None and now.time_s // BLOCK_S != self.block:
            self.block = now.time_s // BLOCK_S
            steady_kw = steady_battery_kw(
                plant.battery, now.battery_soc, average_kw, settings.reserve, settings.headroom
            )
            self.reference_kw = grid.to_meter_kw(average_kw - steady_kw)
        grid_kw = clip(self.reference_kw, -grid.max_export_kw, grid.max_import_kw)
        storage_kw = net_kw - grid.to_bus_kw(grid_kw)  # Eq. 4 and 5.
        return holding_grid(plant, now, grid_kw, self.split.battery_kw(storage_kw, now))
