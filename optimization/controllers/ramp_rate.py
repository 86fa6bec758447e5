"""Ramp-rate control at the meter (Kumar and Palanisamy 2022, sections 2.1 to 2.4)."""

from collections import deque

from optimization.controllers.sharing import (
    Duration,
    LowPass,
    Split,
    clip,
    deficit_kw,
    fill,
    holding_grid,
    steady_battery_kw,
    supercap_span_s,
)
from plant.control import Observation, Setpoint
from plant.kpis import RAMP_WINDOW_S, ramp_limit_kw_per_min
from plant.parameters import Fraction, Plant
from plant.validation import Record

SPANS = 1.0
FILL = 0.9
WINDOW = True


class RampRateSettings(Record):
    """The table `[ramp_rate]` of a scenario. The limit itself is the plant's."""

    time_constant_s: Duration | None = None
    """Of the split between the stores. By default it follows the supercapacitor's size."""
    average_time_constant_s: Duration = 60.0
    """Of the average demand that the battery and the grid share."""
    reserve: Fraction = 0.1
    """Share of the battery's window that is kept for ramps."""
    headroom: Fraction = 0.5
    """Share of the battery's discharge rating that is kept for ramps."""


def battery_share(battery_fill: float) -> float:
    """The battery's share of a deficit (Table 2), by where it stands in its window."""
    steps = ((0.9, 1.0), (0.5, 0.7), (0.1, 0.3))
    return next((share for above, share in steps if battery_fill > above), 0.0)


class RampRateController:
    """The grid moves toward its share no faster than the limit, and the stores fill the gap."""

    def __init__(self, plant: Plant, settings: RampRateSettings) -> None:
        self.plant, self.settings = plant, settings
        given_s = settings.time_constant_s
        time_constant_s = SPANS * supercap_span_s(plant) if given_s is None else given_s
        self.split = Split(plant.supercap, time_constant_s, FILL)
        self.average = LowPass(settings.average_time_constant_s)
        self.history_kw: deque[float] = deque()

    def control(self, now: Observation) -> Setpoint:
        plant, settings, grid = self.plant, self.settings, self.plant.grid
        net_kw = deficit_kw(plant, now)
        average_kw = self.average.mean(net_kw, now.step_s)
        share = battery_share(fill(plant.battery, now.battery_soc)) if average_kw > 0 else 1.0
        steady_kw = steady_battery_kw(
            plant.battery, now.battery_soc, share * average_kw, settings.reserve, settings.headroom
        )
        grid_kw = grid.to_meter_kw(average_kw - steady_kw)
        if now.grid_kw is not None:
            limit_kw = ramp_limit_kw_per_min(plant)
            self.history_kw.append(now.grid_kw)
            if len(self.history_kw) > RAMP_WINDOW_S // now.step_s:
                self.history_kw.popleft()
            if WINDOW:
                low, high = max(self.history_kw) - limit_kw, min(self.history_kw) + limit_kw
                grid_kw = clip(grid_kw, min(low, now.grid_kw), max(high, now.grid_kw))
            else:
                most_kw = limit_kw * now.step_s / 60
                grid_kw = clip(grid_kw, now.grid_kw - most_kw, now.grid_kw + most_kw)
        grid_kw = clip(grid_kw, -grid.max_export_kw, grid.max_import_kw)
        storage_kw = net_kw - grid.to_bus_kw(grid_kw)
        return holding_grid(plant, now, grid_kw, self.split.battery_kw(storage_kw, now))
