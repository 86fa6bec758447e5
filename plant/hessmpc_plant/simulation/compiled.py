"""A controller's work between two decisions as a plain function, so that a long run is compiled.

One step is the same as in `control.step.Site`, and a test holds the two to the same digits.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

from hessmpc_plant.control.limits import limits_at
from hessmpc_plant.control.meter import steps_in_a_minute
from hessmpc_plant.control.schedule import Running
from hessmpc_plant.control.signals import Controller, MeterHistory, Observation, Setpoint
from hessmpc_plant.control.step import ideal_step, strain_kw, tolerance_kw
from hessmpc_plant.devices.equipment import Equipment
from hessmpc_plant.devices.scheduled.device import State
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
class CompilableController(Controller, Protocol):
    """A controller that can hand over a segment of steps, in place of one setpoint for each."""

    def segment(self, now: Observation) -> Segment:
        """From the step that has begun."""

    def resume(self, memory: Memory, began: Observation, load_kw: Array, grid_kw: Array) -> None:
        """Take over again, after the steps in which these were the site's load and the meter."""


@functools.cache
def compiled_steps(law: Law) -> Callable[..., tuple[Memory, bool]]:
    """Runs `law` from `began` for each row of `limits`, and fills `record` from `first` on.

    It gives the law's memory, and whether it got through. It gives up at a step in which a
    scheduled device may have to give way. `powers_kw` has a row for each power of an `Observation`.
    """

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
    ) -> tuple[Memory, bool]:
        step_s, battery_soc, supercap_soc = began.step_s, began.battery_soc, began.supercap_soc
        battery_kw, grid_kw = began.battery_kw, began.grid_kw
        low_kw, high_kw, imported_kwh = math.inf, -math.inf, 0.0
        for step in range(len(limits)):
            row = first + step
            now = Observation(
                began.time_s + int(step * step_s), step_s,
                powers_kw[0, step], powers_kw[1, step],
                battery_soc, supercap_soc, battery_kw, grid_kw, limits_at(limits, step),
                powers_kw[2, step], powers_kw[3, step], powers_kw[4, step], powers_kw[5, step],
            )  # fmt: skip
            lowest_kw = highest_kw = grid_kw
            for back in range(max(row - steps_in_a_minute(step_s), 0), row - 1):
                lowest_kw = min(lowest_kw, record[back, GRID_KW])
                highest_kw = max(highest_kw, record[back, GRID_KW])
            recent = MeterHistory(
                lowest_kw, highest_kw, imported_kwh, high_kw - low_kw > held_within_kw
            )
            setpoint, memory = law(equipment, tuning, memory, now, recent)
            flows, battery_soc, supercap_soc = ideal_step(equipment, setpoint, now)
            if (now.scheduled_kw or now.meter_scheduled_kw) and strain_kw(
                equipment, now, flows
            ) > tolerance_kw(equipment, now):
                return memory, False
            battery_kw, grid_kw = flows.battery_kw, flows.grid_kw
            low_kw, high_kw = min(low_kw, grid_kw), max(high_kw, grid_kw)
            imported_kwh += max(grid_kw, 0.0) * step_s / HOUR_S
            for column in range(len(flows)):
                record[row, column] = flows[column]
            record[row, BATTERY_SOC], record[row, SUPERCAP_SOC] = battery_soc, supercap_soc
        return memory, True

    steps.__qualname__ = f"steps_of_{law.__name__}"
    return compiled(steps)


def device_course(
    running: Running, step_s: float, spare_kw: Array, course: Array, quick: bool
) -> State:
    """Fill `course` with a device's power and state over its next steps, and give its last state.

    It follows its present order, and draws at most `spare_kw`. `running` itself is not moved on.
    """
    plain = _course_of(running.law, running.after)
    rows, device = running.rows[running.step : running.step + len(course)], running.device
    given = device.model, running.state, running.order.power_kw, device.least_kw, float(step_s)
    return (compiled(plain) if quick else plain)(*given, rows, spare_kw, course)


@functools.cache
def _course_of(law: Callable[..., float], after: Callable[..., State]) -> Callable[..., State]:
    def course_of(
        model: tuple[Any, ...],
        state: State,
        planned_kw: float,
        least_kw: float,
        step_s: float,
        rows: Array,
        spare_kw: Array,
        course: Array,
    ) -> State:
        for step in range(len(rows)):
            power_kw = law(model, state, rows[step], planned_kw, step_s)
            if power_kw < -spare_kw[step]:
                power_kw = -spare_kw[step] if spare_kw[step] >= least_kw else 0.0
            state = after(model, state, rows[step], power_kw, step_s)
            course[step, 0] = power_kw
            for column in range(len(state)):
                course[step, 1 + column] = state[column]
        return state

    course_of.__qualname__ = f"course_of_{law.__name__}"
    return course_of
