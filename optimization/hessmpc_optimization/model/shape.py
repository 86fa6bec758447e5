"""All that decides a model's equations. The rest of a problem enters as bounds and costs."""

import math
from enum import IntEnum
from typing import NamedTuple

from hessmpc_optimization.problem import Problem
from hessmpc_plant.parameters import Store

STRESS_S = 300
"""Under a ramp limit the reserve covers this long, so that the grid has time to take over."""


class Give(IntEnum):
    """What may give way. Each is a larger model, tried only when the one before has no plan."""

    NOTHING = 0
    GRID = 1
    """The hold and the ramp limit."""
    ALL = 2
    """Those, the battery's schedule and the load."""


class Efficiencies(NamedTuple):
    stored_per_charged: float
    delivered_per_drawn: float


class Shape(NamedTuple):
    """The key of a compiled model. It does not depend on where in a block or slot a plan starts."""

    steps: int
    inverter_efficiency: float
    battery: Efficiencies | None
    """None where the battery just follows its schedule."""
    supercap: Efficiencies | None
    scheduled: bool
    hold: bool
    battery_ramp_kw: float | None
    """Unified MPC only."""
    ramp_kw: float
    ramp_lags: int
    history: bool
    stress_steps: int
    """Length of the band's low case; 0 without a band."""
    battery_reserve: bool
    final_soc: bool
    give: Give


def shape_of(problem: Problem, give: Give) -> Shape:
    plant, options = problem.plant, problem.options
    scheduled = problem.schedule_kw is not None
    battery_moves = not scheduled or give is Give.ALL or options.battery_assist_kw > 0
    stress_s = max(options.block_s, STRESS_S if problem.ramp_lags else 0)
    stress_steps = min(problem.steps, math.ceil(stress_s / problem.step_s))
    return Shape(
        steps=problem.steps,
        inverter_efficiency=plant.grid.inverter_efficiency,
        battery=_efficiencies(plant.battery) if battery_moves else None,
        supercap=None if problem.supercap_soc is None else _efficiencies(plant.supercap),
        scheduled=scheduled,
        hold=problem.same_block is not None,
        battery_ramp_kw=None if problem.same_slot is None else options.battery_ramp_kw,
        ramp_kw=(plant.grid.max_ramp_kw_per_min or 0.0) if problem.ramp_lags else 0.0,
        ramp_lags=problem.ramp_lags,
        history=problem.history_kw is not None,
        stress_steps=0 if problem.low_kw is None else stress_steps,
        battery_reserve=problem.reserve_kwh is not None or problem.headroom_kwh is not None,
        final_soc=problem.final_soc is not None,
        give=give,
    )


def _efficiencies(store: Store) -> Efficiencies:
    return Efficiencies(store.stored_per_charged, store.delivered_per_drawn)
