"""A plan made by rule, for when the solver gives nothing in time. It needs no solver.

It obeys the site's rules, and keeps or gathers energy for a coming floor or import limit. It
exports nothing while that costs money, unless a given schedule or a held block requires it, and it
imports while that earns money. Other stores charge toward their goals as soon as they can, and do
not discharge.
"""

from functools import partial

import numpy as np

from hessmpc_optimization.fallback.aims import Aim, aims_of, meter_reading_kw
from hessmpc_optimization.fallback.buses import LocalBuses, as_one_bus
from hessmpc_optimization.fallback.other_stores import OtherStores
from hessmpc_optimization.layers import CheckedLayer, Proposal, checked, plan_layers
from hessmpc_optimization.messages.answer import Plan, PlanWarning
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.stochastic.layers import plan_with_futures
from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.control.tracking import track
from hessmpc_plant.devices.equipment import Equipment, clip, equipment_of, to_bus_kw
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore, Range


def fallback_plan(request: PlanRequest, plant: Plant, reason: str) -> Plan:
    """The answer to an admitted request, by rule alone."""
    solve = partial(fallback_layer, reason=reason)
    if request.has_futures:
        return plan_with_futures(request, plant, solve, None)
    return plan_layers(request, plant, solve)


def fallback_layer(problem: Problem, reason: str) -> CheckedLayer:
    """The battery follows its schedule or the net load; the grid is held where the stores allow."""
    plant = problem.plant
    battery = IdealStore(plant.battery, problem.battery_soc or 0.0)
    supercap = IdealStore(plant.supercap, problem.supercap_soc or 0.0)
    ratings_kw = (-plant.battery.bus_charge_limit_kw, plant.battery.bus_discharge_limit_kw)
    lower = problem.supercap_soc is not None
    assist_kw = problem.options.battery_assist_kw if problem.schedule_kw is not None else 0.0
    recent_kw = [] if problem.history_kw is None else problem.history_kw.tolist()
    equipment, others = equipment_of(plant), OtherStores(problem)
    grid_kw, rows = problem.held_kw, []
    buses = LocalBuses(problem) if problem.buses else None
    for step, aim in enumerate(aims_of(as_one_bus(problem) if buses else problem)):
        step_s, limits = aim.step_s, aim.limits
        low_kw, high_kw = ratings_kw if problem.battery_soc is None else battery.range_kw(step_s)
        if not aim.same_block:
            undelivered_kw = aim.battery_kw - clip(aim.battery_kw, low_kw, high_kw)
            grid_kw = max(meter_reading_kw(plant, aim, undelivered_kw), aim.least_grid_kw)
            if problem.ramp_lags and recent_kw:
                window_kw = recent_kw[-problem.ramp_lags :]
                limit_kw = plant.grid.max_ramp_kw_per_min or 0.0
                grid_kw = min(max(grid_kw, max(window_kw) - limit_kw), min(window_kw) + limit_kw)
        if aim.kept_soc and (kept_soc := min(aim.kept_soc, battery.soc)) > limits.min_battery_soc:
            limits = limits._replace(min_battery_soc=kept_soc)
        cut_kw = np.inf if aim.import_earns else 0.0
        setpoint = Setpoint(grid_kw, aim.battery_kw, 0.0, cut_kw, assist_kw, 0.0, lower, cut_kw)
        state = battery.soc, supercap.soc, 0.0, grid_kw
        now = Observation(
            0, step_s, aim.pv_kw, aim.load_kw, *state, limits, aim.meter_pv_kw, aim.meter_load_kw
        )
        range_kw = supercap.range_kw(step_s)
        if buses:
            one = buses.joined(step, setpoint, now, range_kw)
            setpoint, now, range_kw = one.setpoint, one.now, one.supercap_range_kw
        ranges_kw = (low_kw, high_kw), range_kw
        if others.powers or aim.ac_load_kw:
            flows = others.beside(step, partial(_tracked, equipment, setpoint, now, aim, ranges_kw))
        else:
            flows = track(equipment, setpoint, now, *ranges_kw)
        if buses:
            flows = buses.settle(one, flows)
        battery.apply(flows.battery_kw, step_s)
        supercap.apply(flows.supercap_kw, step_s)
        recent_kw.append(flows.grid_kw)
        rows.append(flows)
    powers = dict(zip(Flows._fields, np.array(rows).T + 0.0, strict=True)) | others.powers
    if buses:
        powers |= buses.powers
    if problem.meter:
        given_kw = powers["grid_kw"] + powers["meter_pv_supply_kw"] + powers["meter_unserved_kw"]
        powers["inverter_kw"] = given_kw - problem.meter.load_kw
    else:
        del powers["meter_pv_supply_kw"], powers["meter_unserved_kw"]
    warning = PlanWarning(code="solver_failed", message=f"A rule made this plan: {reason}.")
    return checked(problem, Proposal(powers, None, warning, True))


def _tracked(
    equipment: Equipment,
    setpoint: Setpoint,
    now: Observation,
    aim: Aim,
    ranges_kw: tuple[Range, Range],
    stores_kw: float,
) -> tuple[Flows, float]:
    """The flows when the other stores give `stores_kw`, and what the bus is then left with."""
    if stores_kw:
        now = now._replace(load_kw=now.load_kw - stores_kw)
    flows = track(equipment, setpoint, now, *ranges_kw)
    if aim.ac_load_kw:
        room_kw = now.limits.max_inverter_kw - aim.ac_load_kw
        if -_inverter_kw(now, flows) > room_kw:
            now = now._replace(limits=now.limits._replace(max_inverter_kw=room_kw))
            flows = track(equipment, setpoint, now, *ranges_kw)
    given_kw = flows.pv_supply_kw + flows.battery_kw + flows.supercap_kw
    given_kw += to_bus_kw(_inverter_kw(now, flows), equipment.inverter_efficiency)
    return flows, given_kw - now.load_kw - flows.meter_unserved_kw


def _inverter_kw(now: Observation, flows: Flows) -> float:
    return flows.grid_kw + flows.meter_pv_supply_kw + flows.meter_unserved_kw - now.meter_load_kw
