"""The upper layer of a request with futures, where a generator or the risk of outages matters.

The plan is the course that the costs to go give under the layer's own forecast, so it needs no
integer solve and is not proven best. Other scheduled devices and the peaks of demand charges are
planned first, by the solver, and then count as given.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from hessmpc_optimization.fallback.plan import powers_by_rule
from hessmpc_optimization.layers import CheckedLayer, Proposal, checked
from hessmpc_optimization.messages.layers import BatteryValue, UpperLayer
from hessmpc_optimization.model.limits import step_limits
from hessmpc_optimization.model.parts.demand_charge import planned_peak_kw, step_peaks_kw
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE
from hessmpc_optimization.stochastic.backup_costs import DOWN, UP, Outlook, best_choice, costs_to_go
from hessmpc_optimization.stochastic.backup_step import Fuel, Setup, Step
from hessmpc_optimization.stochastic.curve import Curve
from hessmpc_optimization.stochastic.grid_chain import chain_of
from hessmpc_optimization.stochastic.handover import first_slot_s
from hessmpc_optimization.stochastic.penalties import kwh_worth_of
from hessmpc_optimization.stochastic.rollout_inputs import futures_kw
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.scheduled.generator import NEAR_S, GeneratorDevice, steps_owed
from hessmpc_plant.devices.storage import power_range_kw, soc_after, store_model
from hessmpc_plant.inputs import GRID_AVAILABLE, POWERS, wired
from hessmpc_plant.units import HOUR_S, Array
from hessmpc_plant.validation import MAX_KW

SAMPLES = 7
"""Each step's futures are sorted by net load into this many groups, and each counts by its mean."""
LEVELS, CHOICES = 33, 7
"""Of the SoC, and of the battery's power."""
FINER = 3
"""With one sample there is time for this many times as many of both."""
MAX_RUN_STEPS = 8
"""The costs to go take a longer least run time to be this long. The plan keeps the true one."""
SHED_KWH, FLOOR_KWH = 100.0, 5.0
"""In the dearest kWh: the default price of shed load, and that of a kWh below a floor."""


def backed_up(
    layer: UpperLayer, problem: Problem, solve: Callable[[Problem], CheckedLayer], deadline_s: float
) -> tuple[CheckedLayer, BatteryValue] | None:
    """The plan and the value of the battery's energy, or None if time runs out."""
    others = [name for name in problem.devices if name != problem.generator]
    first = solve(problem).powers if others or problem.demand else {}
    orders_kw = {name: first[f"{name}_kw"] for name in others}
    peaks_kw = step_peaks_kw(
        problem, [planned_peak_kw(problem, term, first["grid_kw"]) for term in problem.demand]
    )
    own = layer.model_copy(update={"scenarios": None})
    outlook, expected = (_outlook(each, problem, orders_kw, peaks_kw) for each in (layer, own))
    finer = FINER if len(layer.scenarios or ()) < 2 else 1
    costs = costs_to_go(outlook, np.linspace(0, 1, finer * CHOICES), deadline_s)
    if costs is None:
        return None

    soc, shares, course = problem.battery_soc or 0.0, np.linspace(0, 1, 8 * CHOICES), []
    generator = problem.devices.get(problem.generator or "")
    run_s = generator.state[0] if generator else 0.0
    down_for_h = layer.outage_risk.down_for_h if layer.outage_risk else 0.0
    for number, state in enumerate(_grid_states(problem)):
        owed = None
        if generator and run_s:
            owed = steps_owed(_engine(problem).model, run_s, problem.duration_h[number:])
        phase = outlook.chain.phase(down_for_h) if outlook.chain and state == DOWN else 0
        step, ahead = expected.steps[number][state], costs[number][state][phase]
        down_for_h = (down_for_h + step.hours) * (state == DOWN)
        course.append(choice := best_choice(outlook, step, ahead, soc, owed, shares))
        soc = choice.soc
        if not number:
            curve = _reachable(problem, Curve(outlook.socs, -ahead[choice.mode]))
        if generator:
            device, told_kw = generator.device, choice.generator_kw
            (run_s,) = device.after(device.model, (run_s,), (), told_kw, step.hours * HOUR_S)
    battery_kw, generator_kw, *_ = np.transpose(course)
    if problem.generator:
        orders_kw[problem.generator] = generator_kw
    powers = powers_by_rule(replace(problem, schedule_kw=battery_kw), orders_kw)
    return checked(problem, Proposal(powers, None)), BatteryValue(
        slot_end=problem.start + timedelta(seconds=first_slot_s(problem)),
        soc=curve.soc.tolist(),
        value=curve.value.tolist(),
        kwh_worth=kwh_worth_of(problem),
        peak_kw=min(peaks_kw.item(0), MAX_KW) if peaks_kw[0] < math.inf else None,
    )


def _grid_states(problem: Problem) -> list[int]:
    return list(problem.rules.get(GRID_AVAILABLE, np.ones(problem.steps)).astype(int).tolist())


def _engine(problem: Problem) -> GeneratorDevice:
    device = problem.devices[problem.generator or ""].device
    assert isinstance(device, GeneratorDevice)
    return device


def _fuel(problem: Problem) -> Fuel:
    if not (problem.generator and _engine(problem).present):
        return Fuel()
    keys, engine = _engine(problem).keys, _engine(problem).model
    costs = keys.cost_per_kwh, keys.cost_per_hour, keys.cost_per_start
    run_steps = math.ceil((engine.min_run_s - NEAR_S) / problem.step_s)
    return Fuel(
        engine.least_kw,
        engine.rated_kw,
        *((1.0, 0.0, 0.0) if problem.import_price is None else costs),
        min(max(run_steps, 1), MAX_RUN_STEPS),
    )


def _outlook(
    layer: UpperLayer, problem: Problem, orders_kw: Mapping[str, Array], peaks_kw: Array
) -> Outlook:
    plant, options, steps, fuel = problem.plant, problem.options, problem.steps, _fuel(problem)
    battery, rules = plant.battery, {n: v for n, v in problem.rules.items() if n != GRID_AVAILABLE}
    limits = Limits(*step_limits(plant, rules, steps).T)._asdict()
    buy = np.ones(steps) if problem.import_price is None else problem.import_price
    sell = np.zeros(steps) if problem.export_price is None else problem.export_price
    dearest = max(buy.max(), fuel.per_kwh + fuel.per_hour / (fuel.rated_kw or 1.0)) or 1.0
    priced = problem.import_price is not None
    shed = options.unserved_cost_per_kwh if priced else None
    setup = Setup(
        store_model(battery),
        fuel,
        plant.grid.inverter_efficiency,
        limits["max_inverter_kw"].item(0),
        battery.charge_from_grid,
        battery.discharge_to_grid,
        battery.wear_cost_per_kwh * priced,
        # Load that can be served always is, so shedding it must never seem the cheaper way.
        SHED_KWH * dearest if shed is None else max(shed, 1.01 * dearest),
        TOLERANCE * problem.scale_kw,
    )
    may_run = np.zeros(steps)
    if problem.generator:
        may_run = problem.devices[problem.generator].inputs["available"] * fuel.rated_kw
    import_kw = np.minimum(limits["max_import_kw"], peaks_kw)
    terms = np.transpose([import_kw, limits["max_export_kw"], buy, sell]).tolist()
    known, powers_kw = _grid_states(problem), {n: futures_kw(layer, n)[:, -steps:] for n in POWERS}
    samples_kw = {
        state: _samples_kw(layer, problem, powers_kw, orders_kw, share)
        for state, share in ((UP, 1.0), (DOWN, options.critical_share))
        if layer.outage_risk or state in known
    }
    table = [
        {
            state: Step(hours, *samples_kw[state][:, :, n], *own, bool(may_run[n]))  # type: ignore
            for state, own in ((UP, terms[n]), (DOWN, [0.0] * 4))
            if state == known[n] or (n and layer.outage_risk)
        }
        for n, hours in enumerate(problem.duration_h.tolist())
    ]
    chain = chain_of(layer.outage_risk, problem.step_s / HOUR_S) if layer.outage_risk else None
    soc, count = problem.battery_soc or 0.0, LEVELS * (FINER if len(powers_kw["pv_kw"]) < 2 else 1)
    socs = np.linspace(min(battery.min_soc, soc), max(battery.max_soc, soc), count)
    floors = limits["min_battery_soc"].copy()
    floors[-1] = max(floors[-1], problem.final_soc or 0.0)
    end_costs = FLOOR_KWH * dearest * np.maximum(floors[:, None] - socs, 0.0)
    end_costs[-1] -= (options.stored_energy_value or 0.0) * socs
    return Outlook(setup, table, chain, socs, end_costs * battery.capacity_kwh)


def _samples_kw(
    layer: UpperLayer,
    problem: Problem,
    powers_kw: Mapping[str, Array],
    orders_kw: Mapping[str, Array],
    load_share: float,
) -> Array:
    """Load less PV, by side of the inverter, sample and step."""
    plant, ac_kw = problem.plant, np.resize(layer.ac_load_kw, len(layer.pv_kw))[-problem.steps :]
    loads_kw = {n: powers_kw[n] for n in ("load_kw", "meter_load_kw")} | {"ac_load_kw": ac_kw}
    found = wired(
        {name: load_share * kw for name, kw in loads_kw.items()},
        plant.grid.inverter_efficiency,
        plant.grid.inverter_kw,
    )
    bus_kw = found["load_kw"] - plant.pv.converter_efficiency * powers_kw["pv_kw"]
    sides_kw = np.array([bus_kw, found["meter_load_kw"] - powers_kw["meter_pv_kw"]])
    for name, power_kw in orders_kw.items():
        sides_kw[int(problem.devices[name].device.at_meter)] -= power_kw
    if (futures := len(bus_kw)) <= SAMPLES:
        return sides_kw
    # Each future is repeated, so that the groups are equally likely however many there are.
    order = np.argsort(sides_kw.sum(axis=0), axis=0, kind="stable").repeat(SAMPLES, axis=0)
    ranked_kw = np.take_along_axis(sides_kw, order[None], axis=1)
    return np.asarray(ranked_kw.reshape(2, SAMPLES, futures, -1).mean(axis=2))


def _reachable(problem: Problem, curve: Curve) -> Curve:
    """The least concave curve above `curve`, over the SoCs that the first step can reach."""
    battery, soc = store_model(problem.plant.battery), problem.battery_soc or 0.0
    left_s = max(first_slot_s(problem), 1.0)
    high, low = (soc_after(battery, soc, kw, left_s) for kw in power_range_kw(battery, soc, left_s))
    if high - low < 1e-6:
        return Curve(np.array([0.0, 1.0]), np.zeros(2))
    socs = np.array([low, *curve.soc[(curve.soc > low + 1e-9) & (curve.soc < high - 1e-9)], high])
    hull: list[tuple[float, float]] = []
    for x, y in zip(socs.tolist(), np.interp(socs, *curve).tolist(), strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return Curve(*np.transpose(hull))
