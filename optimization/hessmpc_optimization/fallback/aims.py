"""What the fallback aims at in each step, before it knows the stores' state."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.messages.layers import SCHEDULED
from hessmpc_optimization.model.limits import step_limits
from hessmpc_optimization.model.parts.demand_charge import step_peaks_kw
from hessmpc_optimization.model.problem import Mask, Problem
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.tracking import within_rating_kw
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.network.whole import carried_kw
from hessmpc_plant.units import HOUR_S, Array


class Aim(NamedTuple):
    """One step's data, as in an `Observation`, and its aims."""

    limits: Limits
    step_s: float
    pv_kw: float
    load_kw: float
    meter_pv_kw: float
    meter_load_kw: float
    same_block: float
    battery_kw: float
    level_kw: float
    """What the inverter should give the DC bus."""
    meter_side_kw: float
    """What the meter's side should take."""
    least_grid_kw: float
    import_earns: float
    kept_soc: float
    """Energy that the battery keeps for a later peak, if it has it."""


def aims_of(problem: Problem) -> list[Aim]:
    """Nothing is exported while that costs money, and import that earns money is used."""
    plant, zeros, central = problem.plant, np.zeros(problem.steps), problem
    problem = _as_one_bus(problem) if problem.buses else problem
    meter_load_kw, meter_pv_kw = problem.meter or (zeros, zeros)
    limits = Limits(*step_limits(plant, problem.rules, problem.steps).T)._asdict()
    peak_charged = bool(problem.demand)
    export_costs = (zeros if problem.export_price is None else problem.export_price) < 0
    earns = (zeros if problem.import_price is None or peak_charged else problem.import_price) < 0
    if not plant.battery.charge_from_grid:
        earns &= problem.need_kw > 0

    kept_soc = zeros
    if problem.battery_soc is None:
        limits["min_battery_soc"] = zeros
    elif problem.schedule_kw is None and plant.battery.present:
        if problem.rules:
            limits["min_battery_soc"] = _prepared_soc(
                problem, limits["min_battery_soc"], limits["max_import_kw"]
            )
        if peak_charged:
            mean_kw = float(problem.need_kw.mean())
            peaks_kw = step_peaks_kw(problem, [max(t.paid_kw, mean_kw) for t in problem.demand])
            kept_soc = _prepared_soc(problem, zeros, peaks_kw)
    if problem.supercap_soc is None:
        limits["max_export_kw"] = limits["max_export_kw"] * ~export_costs

    battery_kw = _wanted_battery_kw(problem, earns)
    scheduled_kw, meter_scheduled_kw = (problem.scheduled_kw.get(name, 0.0) for name in SCHEDULED)
    load_kw = problem.demand_kw - battery_kw - scheduled_kw
    # The level that covers the block's worst step can be held by curtailing alone.
    level_kw = np.minimum(
        _per_period(np.maximum, load_kw - problem.available_kw * ~earns, problem.same_block),
        _per_period(np.minimum, load_kw, problem.same_block),
    )
    pv_kw = central.available_kw / plant.pv.converter_efficiency
    present = [problem.duration_h * HOUR_S, pv_kw, central.demand_kw, meter_pv_kw, meter_load_kw]
    aimed = [
        zeros if problem.same_block is None else problem.same_block,
        battery_kw,
        level_kw,
        _per_period(
            np.maximum,
            meter_load_kw - meter_scheduled_kw - meter_pv_kw * ~earns,
            problem.same_block,
        ),
        np.where(_per_period(np.maximum, zeros + export_costs, problem.same_block), 0.0, -np.inf),
        earns,
        kept_soc,
    ]
    table = np.column_stack([*limits.values()])
    if (table == table[0]).all():
        allowed = [Limits(*table[0].tolist())] * problem.steps
    else:
        allowed = list(map(Limits._make, table.tolist()))
    return list(map(Aim._make, zip(allowed, *np.array(present + aimed).tolist(), strict=True)))


def meter_reading_kw(plant: Plant, aim: Aim, undelivered_kw: float) -> float:
    """The grid power to aim at, when the battery falls short of its aim by `undelivered_kw`."""
    inverter_kw = plant.grid.to_meter_kw(aim.level_kw + undelivered_kw)
    return within_rating_kw(aim.limits, inverter_kw) + aim.meter_side_kw


def _as_one_bus(problem: Problem) -> Problem:
    """`problem` with each local bus's PV and load as the central bus meets them through a link."""
    demand_kw, available_kw = problem.demand_kw, problem.available_kw
    for bus in problem.buses.values():
        dark_kw = carried_kw(bus.device.link, bus.demand_kw)
        sunny_kw = carried_kw(bus.device.link, bus.demand_kw - bus.available_kw)
        demand_kw, available_kw = demand_kw + dark_kw, available_kw + dark_kw - sunny_kw
    return replace(problem, demand_kw=demand_kw, available_kw=available_kw, buses={})


def _wanted_battery_kw(problem: Problem, import_earns: Mask) -> Array:
    if problem.schedule_kw is not None:
        return problem.schedule_kw
    battery, need_kw = problem.plant.battery, problem.need_kw
    need_kw[import_earns] = -battery.bus_charge_limit_kw * battery.charge_from_grid
    steps = _per_period(np.add, np.ones(problem.steps), problem.same_slot)
    mean_kw = _per_period(np.add, need_kw, problem.same_slot) / steps
    # With a target for the end, a rule cannot tell how much may be spent; so it spends none.
    most_kw = battery.bus_discharge_limit_kw if problem.final_soc is None else 0.0
    return mean_kw.clip(-battery.bus_charge_limit_kw, most_kw)


def _prepared_soc(problem: Problem, floor_soc: Array, import_kw: Array) -> Array:
    """The lowest SoC at each step's end from which all later floors and import limits are kept."""
    battery, efficiency = problem.plant.battery, problem.plant.grid.inverter_efficiency
    least_kw = problem.need_kw - efficiency * import_kw
    if not battery.charge_from_grid:
        least_kw = np.maximum(least_kw, np.minimum(problem.need_kw, 0.0))
    least_kw = least_kw.clip(-battery.bus_charge_limit_kw, battery.bus_discharge_limit_kw)
    drawn_kw = np.maximum(
        least_kw / battery.delivered_per_drawn, least_kw * battery.stored_per_charged
    )
    falls = ((drawn_kw + battery.standby_kw) * problem.duration_h / battery.capacity_kwh).tolist()
    socs = np.maximum(floor_soc, battery.min_soc).tolist()
    for step in range(problem.steps - 1, 0, -1):
        socs[step - 1] = max(socs[step - 1], min(socs[step] + falls[step], battery.max_soc))
    return np.where(np.array(socs) > battery.min_soc, socs, floor_soc)


def _per_period(combine: np.ufunc, values: Array, same: Mask | None) -> Array:
    """`values` combined over each run of steps that belong together, repeated over that run."""
    if same is None:
        return values
    starts = np.append(True, ~same[1:])
    combined: Array = combine.reduceat(values, np.flatnonzero(starts))[starts.cumsum() - 1]
    return combined
