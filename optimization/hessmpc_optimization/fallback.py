"""A plan made by rule, for when the solver gives nothing in time. It needs no solver."""

from functools import partial

import numpy as np

from hessmpc_optimization.answer import Plan, PlanWarning
from hessmpc_optimization.layers import CheckedLayer, Proposal, checked, plan_layers
from hessmpc_optimization.limits import step_limits
from hessmpc_optimization.problem import Mask, Problem
from hessmpc_optimization.request import PlanRequest
from hessmpc_optimization.stochastic.layers import plan_with_futures
from hessmpc_plant.control import Flows, Observation, Setpoint
from hessmpc_plant.equipment import equipment_of
from hessmpc_plant.limits import Limits
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import HOUR_S, Array
from hessmpc_plant.storage import IdealStore
from hessmpc_plant.tracking import track


def fallback_plan(request: PlanRequest, plant: Plant, reason: str) -> Plan:
    """The answer to an admitted request, by rule alone."""
    solve = partial(fallback_layer, reason=reason)
    if request.has_futures:
        return plan_with_futures(request, plant, solve, None)
    return plan_layers(request, plant, solve)


def fallback_layer(problem: Problem, reason: str) -> CheckedLayer:
    """The battery follows its schedule or the net load; the grid is held where the stores allow."""
    plant, steps = problem.plant, problem.steps
    battery = IdealStore(plant.battery, problem.battery_soc or 0.0)
    supercap = IdealStore(plant.supercap, problem.supercap_soc or 0.0)
    ratings_kw = (-plant.battery.bus_charge_limit_kw, plant.battery.bus_discharge_limit_kw)
    lower = problem.supercap_soc is not None
    assist_kw = problem.options.battery_assist_kw if problem.schedule_kw is not None else 0.0
    need_kw = problem.demand_kw - problem.available_kw
    wanted_kw = _wanted_battery_kw(problem, need_kw)
    # The level that covers the block's worst step can be held by curtailing alone.
    peak_kw = _per_period(np.maximum, need_kw - wanted_kw, problem.same_block)
    level_kw = np.minimum(
        peak_kw, _per_period(np.minimum, problem.demand_kw - wanted_kw, problem.same_block)
    )
    same_block = np.zeros(steps, bool) if problem.same_block is None else problem.same_block
    recent_kw = [] if problem.history_kw is None else problem.history_kw.tolist()
    grid_kw, rows = problem.held_kw, []
    equipment, limits = equipment_of(plant), step_limits(plant, problem.rules, steps)
    for same, battery_kw, bus_kw, available_kw, demand_kw, step_s, *allowed in np.column_stack(
        [
            same_block,
            wanted_kw,
            level_kw,
            problem.available_kw,
            problem.demand_kw,
            problem.duration_h * HOUR_S,
            limits,
        ]
    ).tolist():
        low_kw, high_kw = ratings_kw if problem.battery_soc is None else battery.range_kw(step_s)
        if not same:
            undelivered_kw = battery_kw - min(max(battery_kw, low_kw), high_kw)
            grid_kw = plant.grid.to_meter_kw(bus_kw + undelivered_kw)
            if problem.ramp_lags and recent_kw:
                window_kw = recent_kw[-problem.ramp_lags :]
                limit_kw = plant.grid.max_ramp_kw_per_min or 0.0
                grid_kw = min(max(grid_kw, max(window_kw) - limit_kw), min(window_kw) + limit_kw)
        pv_kw = available_kw / plant.pv.converter_efficiency
        socs = battery.soc, supercap.soc
        flows = track(
            equipment,
            Setpoint(grid_kw, battery_kw, 0.0, 0.0, assist_kw, 0.0, hold_grid=lower),
            Observation(0, step_s, pv_kw, demand_kw, *socs, 0.0, grid_kw, Limits(*allowed)),
            (low_kw, high_kw),
            supercap.range_kw(step_s),
        )
        battery.apply(flows.battery_kw, step_s)
        supercap.apply(flows.supercap_kw, step_s)
        recent_kw.append(flows.grid_kw)
        rows.append(flows)
    warning = PlanWarning(code="solver_failed", message=f"A rule made this plan: {reason}.")
    powers = dict(zip(Flows._fields, np.array(rows).T + 0.0, strict=True))
    return checked(problem, Proposal(powers, None, warning, True))


def _wanted_battery_kw(problem: Problem, need_kw: Array) -> Array:
    if problem.schedule_kw is not None:
        return problem.schedule_kw
    ones = np.ones(problem.steps)
    mean_kw = _per_period(np.add, need_kw, problem.same_slot) / _per_period(
        np.add, ones, problem.same_slot
    )
    battery = problem.plant.battery
    # With a target for the end, a rule cannot tell how much may be spent; so it spends none.
    most_kw = battery.bus_discharge_limit_kw if problem.final_soc is None else 0.0
    return mean_kw.clip(-battery.bus_charge_limit_kw, most_kw)


def _per_period(combine: np.ufunc, values: Array, same: Mask | None) -> Array:
    """`values` combined over each run of steps that belong together, repeated over that run."""
    if same is None:
        return values
    starts = np.append(True, ~same[1:])
    combined: Array = combine.reduceat(values, np.flatnonzero(starts))[starts.cumsum() - 1]
    return combined
