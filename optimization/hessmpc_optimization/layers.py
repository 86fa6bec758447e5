"""Run the layers of a request in order, check each, and put the answer together."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple, get_args

import numpy as np

from hessmpc_optimization.messages.advice import request_warnings
from hessmpc_optimization.messages.answer import (
    BusPlan,
    LowerPlan,
    Plan,
    PlanWarning,
    Setpoints,
    Status,
    UpperPlan,
)
from hessmpc_optimization.messages.layers import SCHEDULED
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.checks import review_of
from hessmpc_optimization.model.costs import ABSOLUTE_GAP, RELATIVE_GAP
from hessmpc_optimization.model.from_request import lower_problem, upper_problem
from hessmpc_optimization.model.parts.demand_charge import planned_peak_kw, step_peaks_kw
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch
from hessmpc_optimization.model.site import Shape
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.inputs import PRICES
from hessmpc_plant.units import HOUR_S, Array

_BEST_FIRST = get_args(Status)
SETPOINT_POWERS = tuple(name for name in Setpoints.model_fields if name.endswith("_kw"))


class Proposal(NamedTuple):
    """A layer's powers, not yet checked."""

    powers: Dispatch
    gap: float | None
    """How much better the objective could be at most; None if nothing is proven."""
    warning: PlanWarning | None = None
    by_rule: bool = False
    shape: Shape | None = None
    """The problem's parts, if they are at hand."""


@dataclass(frozen=True)
class CheckedLayer:
    """A proposal that obeys the physics. Making one raises `UnsoundPlanError` otherwise."""

    powers: Dispatch
    socs: dict[str, Array]
    """By store."""
    objective: float
    bound: float | None
    status: Status
    warnings: list[PlanWarning]


def checked(problem: Problem, proposal: Proposal) -> CheckedLayer:
    """Check a proposal, and label it by what its powers do."""
    powers, gap = proposal.powers, proposal.gap
    review = review_of(problem, powers, proposal.shape)
    conceded = sorted(review.concessions, key=lambda concession: -concession[0])
    warnings, objective = [warning for _, warning in conceded] + review.warnings, review.objective
    status: Status = "feasible"
    if proposal.by_rule:
        status = "fallback"
    elif conceded:
        status = "relaxed"
    elif gap is not None and gap <= max(RELATIVE_GAP * abs(objective), ABSOLUTE_GAP):
        status = "optimal"
    if proposal.warning:
        warnings.append(proposal.warning)
    bound = None if gap is None else objective - gap
    return CheckedLayer(powers, review.socs, objective, bound, status, warnings)


def plan_layers(
    request: PlanRequest, plant: Plant, solve: Callable[[Problem], CheckedLayer]
) -> Plan:
    """The upper layer, then the lower with the battery's schedule passed down."""
    layers: list[CheckedLayer] = []

    def fields(problem: Problem) -> dict[str, Any]:
        began_s = time.perf_counter()
        layers.append(layer := solve(problem))
        return (
            _published(problem, layer)
            | _billing(request, problem, layer)
            | {
                "start": problem.start,
                "step_s": problem.step_s,
                "objective": layer.objective,
                "bound": layer.bound,
                "solve_ms": 1e3 * (time.perf_counter() - began_s),
            }
        )

    problem = upper = lower = None
    if request.upper:
        problem = upper_problem(request, request.upper, plant)
        last = fields(problem)
        valid_s = round(problem.duration_h.item(0) * HOUR_S, 6)
        upper = UpperPlan(**last, first_step_s=valid_s)
    if request.lower:
        schedule_kw = layers[0].powers["battery_kw"] if layers else None
        scheduled_kw = summed_kw(problem, layers[0].powers) if problem else None
        if problem and problem.generator:  # Nothing is exported while it runs.
            most_kw = problem.rules.get("max_export_kw", plant.grid.max_export_kw)
            most_kw = most_kw * (layers[0].powers[f"{problem.generator}_kw"] == 0)
            problem = replace(problem, rules={**problem.rules, "max_export_kw": most_kw})
        problem = lower_problem(request, request.lower, plant, problem, schedule_kw, scheduled_kw)
        last = fields(problem)
        valid_s = problem.first_block_steps * problem.step_s
        lower = LowerPlan(**last)
    assert problem is not None
    steps = problem.first_block_steps
    setpoints = Setpoints(
        start=problem.start,
        step_s=problem.step_s,
        valid_until=problem.start + timedelta(seconds=valid_s),
        buses={n: bus.first(steps) for n, bus in last["buses"].items()} if problem.buses else None,
        **{"supercap_kw": [0.0] * steps}
        | {n: last[n][:steps] for n in SETPOINT_POWERS if n in last},
    )
    warnings = [*request_warnings(request, plant), *(w for layer in layers for w in layer.warnings)]
    return Plan(
        status=max((layer.status for layer in layers), key=_BEST_FIRST.index),
        setpoints=setpoints,
        upper=upper,
        lower=lower,
        warnings=_one_per_code(warnings),
    )


def summed_kw(problem: Problem, powers: Dispatch) -> Dispatch:
    """The planned devices' summed power, on each side of the inverter that has any."""
    sums_kw: Dispatch = {}
    for name, (device, *_) in problem.devices.items():
        side = SCHEDULED[device.at_meter]
        given_kw = powers[f"{name}_kw"] - powers.get(f"{name}_dumped_kw", 0.0)
        sums_kw[side] = sums_kw.get(side, 0.0) + given_kw
    return sums_kw


def _billing(request: PlanRequest, problem: Problem, layer: CheckedLayer) -> dict[str, Any]:
    """The tariff's prices, and the peaks that a layer which plans the battery has settled on."""
    lists: dict[str, Any] = {}
    if request.tariff and problem.import_price is not None:
        lists = {name: getattr(problem, name).tolist() for name in PRICES}
    if problem.demand and problem.schedule_kw is None:
        peaks_kw = [
            planned_peak_kw(problem, term, layer.powers["grid_kw"]) for term in problem.demand
        ]
        lists["peak_kw"] = [
            kw if kw < math.inf else None for kw in step_peaks_kw(problem, peaks_kw).tolist()
        ]
    return lists


def _published(problem: Problem, layer: CheckedLayer) -> dict[str, Any]:
    """A layer's lists, under their names in a plan."""
    arrays = layer.powers | {f"{store}_soc": socs for store, socs in layer.socs.items()}
    if problem.meter:
        arrays["unserved_kw"] = arrays["unserved_kw"] + arrays["meter_unserved_kw"]
    arrays |= summed_kw(problem, layer.powers)
    if sums_kw := [arrays[name] for name in SCHEDULED if name in arrays]:
        arrays["stores_kw"] = np.sum(sums_kw, axis=0)
    lists: dict[str, Any] = {name: values.tolist() for name, values in arrays.items()}
    for name, (device, state, inputs, _) in problem.devices.items():
        states = {part: lists.get(f"{name}_{part}") for part in device.states}
        if None in states.values():  # Its part's check has not counted them.
            course = device.course(state, inputs, problem.duration_h, arrays[f"{name}_kw"])
            states = dict(zip(device.states, np.transpose(course).tolist(), strict=True))
        others = {key: lists.get(f"{name}_{key}") for key in device.plan_type.model_fields}
        others["power_kw"] = (device.sign * arrays[f"{name}_kw"] + 0.0).tolist()
        device.enter(lists, device.plan_type(**others | states))
    if problem.buses:
        lists["buses"] = {
            bus.label: BusPlan(
                **{"supercap_kw": [0.0] * problem.steps}
                | {
                    key: lists[own]
                    for key in BusPlan.model_fields
                    if (own := f"{name}_{key}") in lists
                }
            )
            for name, bus in problem.buses.items()
        }
    return lists


def _one_per_code(warnings: list[PlanWarning]) -> list[PlanWarning]:
    messages: dict[str, dict[str, None]] = {}
    for warning in warnings:
        messages.setdefault(warning.code, {})[warning.message] = None
    return [PlanWarning(code=code, message=" ".join(texts)) for code, texts in messages.items()]
