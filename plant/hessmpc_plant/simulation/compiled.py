"""A controller's work between two decisions as a plain function, so that a long run is compiled.

One step is the same as in `simulator.simulate`, and a test holds the two to the same digits.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

from hessmpc_plant.control.limits import limits_at
from hessmpc_plant.control.meter import steps_in_a_minute
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.control.tracking import track
from hessmpc_plant.devices.equipment import Equipment
from hessmpc_plant.devices.storage import power_range_kw, soc_after
from hessmpc_plant.jit import compiled
from hessmpc_plant.units import HOUR_S, Array

Memory = tuple[float, ...]
"""What a law carries from one step to the next."""

Law = Callable[[Equipment, Any, Any, Observation, MeterHistory], tuple[Setpoint, Any]]
"""`law(equipment, tuning, memory, now, recent)` gives the setpoint and the next `Memory`."""

BATTERY_KW, GRID_KW, BATTERY_SOC, SUPERCAP_SOC = 1, 3, 7, 8
"""Columns of a run's record, which holds a step's `Flows` and then the SoCs at its end."""


class Segment(NamedTuple):
    """What a controller does from now until `until_s`."""

    law: Law
    tuning: tuple[Any, ...]
    memory: Memory
    until_s: int
    held_within_kw: float = math.inf
    """If the grid moves further than this in the segment, its block is broken."""


@runtime_checkable
class CompilableController(Protocol):
    """A controller that can hand over a segment of steps, in place of one `control` for each."""

    source: str

    def segment(self, now: Observation) -> Segment: ...

    def resume(self, memory: Memory, began: Observation, load_kw: Array, grid_kw: Array) -> None:
        """Take over again, after the steps in which these were the site's load and the meter."""


@functools.cache
def compiled_steps(law: Law) -> Callable[..., Memory]:
    """Runs `law` from `began` for each row of `limits`, and fills `record` from `first` on."""

    def steps(
        equipment: Equipment,
        tuning: tuple[Any, ...],
        memory: Memory,
        held_within_kw: float,
        began: Observation,
        powers_kw: Array,
        limits: Array,
        record: Array,
        first: int,
    ) -> Memory:
        step_s, battery_soc, supercap_soc = began.step_s, began.battery_soc, began.supercap_soc
        battery_kw, grid_kw = began.battery_kw, began.grid_kw
        low_kw, high_kw, imported_kwh = math.inf, -math.inf, 0.0
        for step in range(len(limits)):
            row = first + step
            now = Observation(
                began.time_s + int(step * step_s), step_s,
                powers_kw[0, step], powers_kw[1, step],
                battery_soc, supercap_soc, battery_kw, grid_kw, limits_at(limits, step),
                powers_kw[2, step], powers_kw[3, step],
            )  # fmt: skip
            lowest_kw = highest_kw = grid_kw
            for back in range(max(row - steps_in_a_minute(step_s), 0), row - 1):
                lowest_kw = min(lowest_kw, record[back, GRID_KW])
                highest_kw = max(highest_kw, record[back, GRID_KW])
            recent = MeterHistory(
                lowest_kw, highest_kw, imported_kwh, high_kw - low_kw > held_within_kw
            )
            setpoint, memory = law(equipment, tuning, memory, now, recent)
            flows = track(
                equipment,
                setpoint,
                now,
                power_range_kw(equipment.battery, battery_soc, step_s),
                power_range_kw(equipment.supercap, supercap_soc, step_s),
            )
            battery_kw, grid_kw = flows.battery_kw, flows.grid_kw
            battery_soc = soc_after(equipment.battery, battery_soc, battery_kw, step_s)
            supercap_soc = soc_after(equipment.supercap, supercap_soc, flows.supercap_kw, step_s)
            low_kw, high_kw = min(low_kw, grid_kw), max(high_kw, grid_kw)
            imported_kwh += max(grid_kw, 0.0) * step_s / HOUR_S
            for column in range(len(flows)):
                record[row, column] = flows[column]
            record[row, BATTERY_SOC], record[row, SUPERCAP_SOC] = battery_soc, supercap_soc
        return memory

    steps.__qualname__ = f"steps_of_{law.__name__}"
    return compiled(steps)
