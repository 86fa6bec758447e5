"""A plan made by rule, for when the solver gives nothing in time. It needs no solver.

It obeys the site's rules, and keeps or gathers energy for a coming floor or import limit. It
exports nothing while that costs money, unless a given schedule or a held block requires it, and it
imports while that earns money. Scheduled devices follow their plain rules, or in the lower layer
their given sum. A generator starts before load is shed.
 Each link carries what its bus lacks or has to spare.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from hessmpc_optimization.fallback.aims import aims_of, meter_reading_kw
from hessmpc_optimization.layers import CheckedLayer, Proposal, checked, plan_layers, summed_kw
from hessmpc_optimization.messages.answer import Plan, PlanWarning
from hessmpc_optimization.messages.layers import SCHEDULED
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch
from hessmpc_optimization.stochastic.layers import plan_with_futures
from hessmpc_plant.control.schedule import Order, Running, Wish
from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.control.step import Site
from hessmpc_plant.devices.equipment import clip, equipment_of, to_ac_kw
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore, Store
from hessmpc_plant.network.buses import LocalBuses
from hessmpc_plant.network.tracking import BusFlows, BusSetpoint
from hessmpc_plant.units import Array

_ENDLESS = {
    "capacity_kwh": 1e30,
    "min_soc": 0.0,
    "max_soc": 1.0,
    "standby_kw": 0.0,
    "taper_soc": 1.0,
}
"""A battery whose SoC is not known is limited by its ratings alone."""


def fallback_plan(request: PlanRequest, plant: Plant, reason: str) -> Plan:
    """The answer to an admitted request, by rule alone."""
    solve = partial(fallback_layer, reason=reason)
    if request.has_futures:
        return plan_with_futures(request, plant, solve, None)
    return plan_layers(request, plant, solve)


def fallback_layer(problem: Problem, reason: str) -> CheckedLayer:
    warning = PlanWarning(code="solver_failed", message=f"A rule made this plan: {reason}.")
    return checked(problem, Proposal(powers_by_rule(problem, {}), None, warning, True))


def powers_by_rule(problem: Problem, orders_kw: Mapping[str, Array]) -> Dispatch:
    """The battery follows its schedule or the net load; the grid is held where the stores allow.

    A device that has no `orders_kw` follows its plain rule.
    """
    plant, site, lower = problem.plant, _site(problem), problem.supercap_soc is not None
    assist_kw = problem.options.battery_assist_kw if problem.schedule_kw is not None else 0.0
    recent_kw = [] if problem.history_kw is None else problem.history_kw.tolist()
    battery, grid_kw, rows = site.battery, problem.held_kw, []
    for step, aim in enumerate(aims_of(problem)):
        limits = aim.limits
        for name, running in zip(problem.devices, site.devices, strict=True):
            if name in orders_kw:
                running.order = Order(orders_kw[name].item(step))
        if not aim.same_block:
            undelivered_kw = aim.battery_kw - clip(aim.battery_kw, *battery.range_kw(aim.step_s))
            grid_kw = max(meter_reading_kw(plant, aim, undelivered_kw), aim.least_grid_kw)
            if problem.ramp_lags and recent_kw:
                window_kw = recent_kw[-problem.ramp_lags :]
                limit_kw = plant.grid.max_ramp_kw_per_min or 0.0
                grid_kw = min(max(grid_kw, max(window_kw) - limit_kw), min(window_kw) + limit_kw)
        if aim.kept_soc and (kept_soc := min(aim.kept_soc, battery.soc)) > limits.min_battery_soc:
            limits = limits._replace(min_battery_soc=kept_soc)
        cut_kw = np.inf if aim.import_earns else 0.0
        setpoint = Setpoint(grid_kw, aim.battery_kw, 0.0, cut_kw, assist_kw, 0.0, lower, cut_kw)
        if site.buses:
            site.buses.asked = _link_setpoints(plant, site.buses, cut_kw)
        state = battery.soc, site.supercap.soc, 0.0, grid_kw
        now = Observation(
            0,
            aim.step_s,
            aim.pv_kw,
            aim.load_kw,
            *state,
            limits,
            aim.meter_pv_kw,
            aim.meter_load_kw,
        )
        given = [
            Wish(kw.item(step), name == SCHEDULED[1]) for name, kw in problem.scheduled_kw.items()
        ]
        flows = site.step(now, partial(_always, setpoint), given)
        recent_kw.append(flows.grid_kw)
        rows.append((*flows, *site.scheduled_kw, site.duty.made_kw - site.duty.given_kw))
    return _powers(problem, site, rows)


def _site(problem: Problem) -> Site:
    plant, buses = problem.plant, None
    battery = IdealStore(plant.battery, problem.battery_soc or 0.0)
    if problem.battery_soc is None and plant.battery.present:
        battery = IdealStore(plant.battery.model_copy(update=_ENDLESS), 0.5)
    if local := problem.buses.values():
        supercaps = [
            IdealStore(Store(capacity_kwh=0), 0.0)
            if bus.supercap_soc is None
            else IdealStore(bus.device.supercap, bus.supercap_soc)
            for bus in local
        ]
        buses = LocalBuses(
            plant, [b.available_kw for b in local], [b.demand_kw for b in local], supercaps
        )
    devices = [
        Running(device, state, device.rows(inputs, problem.duration_h))
        for device, state, inputs, _ in problem.devices.values()
    ]
    supercap = IdealStore(plant.supercap, problem.supercap_soc or 0.0)
    return Site(equipment_of(plant), battery, supercap, devices, buses)


def _always(setpoint: Setpoint, now: Observation) -> Setpoint:
    return setpoint


def _link_setpoints(plant: Plant, buses: LocalBuses, cut_kw: float) -> list[BusSetpoint]:
    """The local supercapacitors then act only to hold the grid, or where a link is too small."""
    asked = []
    for bus, (available_kw, load_kw, _) in zip(plant.buses.values(), buses.now, strict=True):
        curtail_kw = min(cut_kw, available_kw)
        link_kw = to_ac_kw(load_kw - available_kw + curtail_kw, bus.link.efficiency)
        asked.append(BusSetpoint(link_kw, 0.0, curtail_kw))
    return asked


def _powers(problem: Problem, site: Site, rows: list[tuple[float, ...]]) -> Dispatch:
    names = *Flows._fields, *(f"{name}_kw" for name in problem.devices), *problem.scheduled_kw
    *columns, dumped_kw = np.array(rows).T + 0.0
    powers = dict(zip(names, columns, strict=True))
    if problem.generator:
        powers[f"{problem.generator}_dumped_kw"] = dumped_kw
    if site.buses:
        for name, table in zip(problem.buses, site.buses.record.transpose(1, 2, 0), strict=True):
            powers |= {
                f"{name}_{field}": kw + 0.0
                for field, kw in zip(BusFlows._fields, table[:-1], strict=True)
            }
    if problem.meter:
        given_kw = powers["grid_kw"] + powers["meter_pv_supply_kw"] + powers["meter_unserved_kw"]
        given_kw += (powers | summed_kw(problem, powers)).get(SCHEDULED[1], 0.0)
        powers["inverter_kw"] = given_kw - problem.meter.load_kw
    else:
        del powers["meter_pv_supply_kw"], powers["meter_unserved_kw"]
    return powers
