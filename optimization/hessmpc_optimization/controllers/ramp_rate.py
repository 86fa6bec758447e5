"""Ramp-rate control at the meter (Kumar and Palanisamy 2022, sections 2.1 to 2.4)."""

import math
from collections import deque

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
from hessmpc_plant.control import Observation, Setpoint
from hessmpc_plant.equipment import clip
from hessmpc_plant.kpis import RAMP_WINDOW_S, ramp_limit_kw_per_min
from hessmpc_plant.parameters import Fraction, Plant
from hessmpc_plant.tracking import meter_kw
from hessmpc_plant.validation import Record


class RampRateSettings(Record):
    """The table `[ramp_rate]` of a scenario. The limit itself is the plant's."""

    time_constant_s: Duration | None = None
    """Of the split between the stores. By default it follows the supercapacitor's size."""
    reserve: Fraction = 0.05
    """Share of the battery's window that is kept for ramps."""
    headroom: Fraction = 0.5
    """Share of the battery's discharge rating that is kept for ramps."""


def battery_share(battery_fill: float) -> float:
    """The battery's share of a deficit (Table 2), by where it stands in its window."""
    steps = ((0.9, 1.0), (0.5, 0.7), (0.1, 0.3))
    return next((share for above, share in steps if battery_fill > above), 0.0)


class RampRateController(Rule):
    """The grid moves toward its share no faster than the limit, and the stores fill the gap."""

    def __init__(self, plant: Plant, settings: RampRateSettings) -> None:
        super().__init__(plant)
        self.settings = settings
        split_s = time_constant_s(settings.time_constant_s, self.equipment, spans=1)
        self.split = Split(self.equipment.supercap, split_s)
        self.limit_kw = ramp_limit_kw_per_min(plant)
        self.history_kw: deque[float] = deque()
        """What the meter read over the last 60 s."""

    def control(self, now: Observation) -> Setpoint:
        equipment, settings = self.equipment, self.settings
        net_kw = deficit_kw(equipment, now)
        share = battery_share(fill(equipment.battery, now.battery_soc)) if net_kw > 0 else 1.0
        steady_kw = steady_battery_kw(
            equipment.battery, now.battery_soc, share * net_kw, settings.reserve, settings.headroom
        )
        grid_kw = meter_kw(equipment, now, steady_kw)
        if not math.isnan(now.grid_kw):
            self.history_kw.append(now.grid_kw)
            if len(self.history_kw) > max(RAMP_WINDOW_S // now.step_s, 1):
                self.history_kw.popleft()
            # After a jump that the stores could not stop, the grid may stay where it is.
            low_kw = min(max(self.history_kw) - self.limit_kw, now.grid_kw)
            high_kw = max(min(self.history_kw) + self.limit_kw, now.grid_kw)
            grid_kw = clip(grid_kw, low_kw, high_kw)
        return holding_grid(equipment, now, grid_kw, self.split)
