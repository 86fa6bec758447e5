"""Plan a request that has futures: the value of stored energy, then a policy, then its course."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from hessmpc_optimization.layers import CheckedLayer, plan_layers
from hessmpc_optimization.messages.answer import Plan, PlanWarning
from hessmpc_optimization.messages.layers import BatteryValue, UpperLayer
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.stochastic.curve import Curve
from hessmpc_optimization.stochastic.handover import battery_value, first_slot_s
from hessmpc_optimization.stochastic.peak_policies import peak_policies
from hessmpc_optimization.stochastic.peaks import hedged, hedges_peaks
from hessmpc_optimization.stochastic.penalties import kwh_worth_of, left_over_value, penalties_of
from hessmpc_optimization.stochastic.policies import (
    kept_back,
    plain_policy,
    published,
    under_the_peak,
)
from hessmpc_optimization.stochastic.rollout_inputs import (
    RolloutInputs,
    powers_of,
    rollout_inputs,
    typical,
)
from hessmpc_plant.control.policy import Policy, cheapest_battery_kw
from hessmpc_plant.control.tracking import meter_kw
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore, soc_path
from hessmpc_plant.tariff.marginal import raised
from hessmpc_plant.units import Array

NO_VALUE = PlanWarning(
    code="unproven", message="There was no time to value the battery's energy; it follows the load."
)


class Search(Protocol):
    """The steps that need a solver or compiled code. Each gives None if time has run out."""

    def value(
        self, futures: Sequence[Problem], low_soc: float, high_soc: float, kwh_worth: float
    ) -> Curve | None: ...

    def backup(
        self, layer: UpperLayer, problem: Problem, solve: Callable[[Problem], CheckedLayer]
    ) -> tuple[CheckedLayer, BatteryValue] | None:
        """The upper plan and its value at once, with a generator or a risk of outages."""

    def commit(
        self, inputs: RolloutInputs, expected: RolloutInputs, base: Policy, holds: bool
    ) -> tuple[Policy, Array] | None:
        """The cheapest policy in `inputs`, and the battery's power under it in `expected`."""


def plan_with_futures(
    request: PlanRequest,
    plant: Plant,
    solve: Callable[[Problem], CheckedLayer],
    search: Search | None,
) -> Plan:
    """With no `search`, rules stand in for its steps."""
    planning = _Planning(request, search)

    def solve_layer(problem: Problem) -> CheckedLayer:
        if problem.supercap_soc is None:
            return planning.upper(problem, solve)
        return solve(planning.committed(problem))

    plan = plan_layers(request, plant, solve_layer)
    upper = plan.upper and plan.upper.model_copy(update={"battery_value": planning.value})
    policy = published(planning.policy, request.start, planning.valid_s)
    warnings = plan.warnings
    if (
        search
        and plan.upper
        and planning.needs_value
        and not planning.value
        and all(w.code != NO_VALUE.code for w in warnings)
    ):
        warnings = [*warnings, NO_VALUE]
    start_s = request.start.timestamp()
    later = [published(each, request.start, until_s - start_s) for each, until_s in planning.later]
    found = {
        "upper": upper,
        "policy": policy,
        "later_policies": later or None,
        "warnings": warnings,
    }
    return plan.model_copy(update=found)


class _Planning:
    """What the layers of one request pass on."""

    policy: Policy
    valid_s: float
    later: Sequence[tuple[Policy, float]] = ()
    needs_value = True

    def __init__(self, request: PlanRequest, search: Search | None) -> None:
        self._request, self._search = request, search
        self.value = request.lower.battery_value if request.lower else None

    def upper(self, problem: Problem, solve: Callable[[Problem], CheckedLayer]) -> CheckedLayer:
        """The plan for the layer's own forecast, and the value over its futures."""
        request = self._request
        if problem.options.stored_energy_value is None:
            default = {"stored_energy_value": left_over_value(problem)}
            problem = replace(problem, options=problem.options.model_copy(update=default))
        assert request.upper is not None
        hedge = hedged(request, request.upper, problem) if hedges_peaks(request, problem) else None
        terms, problem, found = problem.demand, hedge.problem if hedge else problem, None
        if self._search and (problem.generator or request.upper.outage_risk):
            found = self._search.backup(request.upper, problem, solve)
        planned, self.value = found or (solve(problem), None)
        if hedge and not (request.lower or found):
            (self.policy, until_s), *self.later = peak_policies(hedge, planned)
            self.valid_s, self.needs_value = until_s - problem.start.timestamp(), False
            return planned
        if hedge:  # Energy that is lacking raises the peak for no gain, and so at its whole price.
            pairs = zip(terms, problem.demand, strict=True)
            problem = replace(problem, demand=[raised(term, cap.paid_kw) for term, cap in pairs])
        if self._search and not found:
            self.value = battery_value(request, problem, planned, self._search.value)
        if not request.lower:
            self.valid_s, worth = first_slot_s(problem), kwh_worth_of(problem)
            penalties, end_s = (
                penalties_of(problem, worth),
                problem.start.timestamp() + self.valid_s,
            )
            policy = plain_policy(problem, request.upper, penalties, self._curve(), end_s, worth)
            self.policy = self._under_the_peak(policy, problem)
            self.valid_s = min(self.valid_s, self.policy.import_end_s - problem.start.timestamp())
        return planned

    def committed(self, problem: Problem) -> Problem:
        """The lower layer's problem, under the policy's grid level and battery course."""
        request, layer = self._request, self._request.lower
        assert layer is not None
        assert problem.schedule_kw is not None
        worth, holds = (
            self.value.kwh_worth if self.value else kwh_worth_of(problem),
            problem.same_block is not None,
        )
        penalties = penalties_of(problem, worth)
        curve = self._curve()
        inputs = rollout_inputs(
            problem, layer, request.state, penalties, curve or _standing_in(problem, request, worth)
        )
        inputs = inputs._replace(curve=kept_back(inputs, holds, worth))
        steps = len(inputs.prices)
        self.valid_s = steps * problem.step_s
        end_s = max(
            self.value.slot_end.timestamp() if self.value else 0.0,
            problem.start.timestamp() + self.valid_s,
        )
        known = curve is not None or layer.battery_kw is not None
        base = self._under_the_peak(
            plain_policy(problem, layer, penalties, inputs.curve if known else None, end_s, worth),
            problem,
        )
        same_block = problem.same_block
        if same_block is not None and same_block[0]:
            base = base._replace(hold_kw=float(problem.held_kw))

        alone = layer.model_copy(update={"scenarios": None})
        own = inputs._replace(powers_kw=powers_of(problem, alone, steps))
        found = self._search.commit(inputs, own, base, holds) if self._search else None
        self.policy, course_kw = found or _by_rule(own, base, holds)
        problem = replace(
            problem,
            schedule_kw=_possible_kw(
                problem, np.append(course_kw, problem.schedule_kw[steps:]), steps if found else 0
            ),
            low_kw=None,
        )
        if same_block is None:
            return problem
        return replace(
            problem, same_block=np.append(True, same_block[1:]), held_kw=self.policy.hold_kw
        )

    def _curve(self) -> Curve | None:
        return Curve(np.array(self.value.soc), np.array(self.value.value)) if self.value else None

    def _under_the_peak(self, policy: Policy, problem: Problem) -> Policy:
        return under_the_peak(
            policy,
            problem,
            0,
            self.value.peak_kw if self.value else None,
            problem.start.timestamp(),
        )


def _standing_in(problem: Problem, request: PlanRequest, kwh_worth: float) -> Curve:
    """With no value handed down: one that keeps to a given schedule, or else a straight one."""
    battery, per_kwh = problem.plant.battery, problem.options.stored_energy_value
    socs = np.array([0.0, 1.0])
    if request.lower and request.lower.battery_kw is not None and problem.schedule_kw is not None:
        path = soc_path(
            battery, problem.battery_soc or 0.0, problem.schedule_kw, problem.duration_h
        )
        aim = min(max(path.item(problem.first_block_steps), 1e-6), 1 - 1e-6)
        socs = np.array([0.0, aim, 1.0])
        return Curve(socs, -np.abs(socs - aim) * battery.capacity_kwh * kwh_worth * [3, 0, 1])
    return Curve(
        socs,
        socs * battery.capacity_kwh * (left_over_value(problem) if per_kwh is None else per_kwh),
    )


def _by_rule(expected: RolloutInputs, base: Policy, holds: bool) -> tuple[Policy, Array]:
    """The battery does what is cheapest for the mean forecast, and the grid holds what is left."""
    mean = typical(expected)
    battery_kw = cheapest_battery_kw(expected.equipment, base, mean)
    if holds and math.isnan(base.hold_kw):
        level_kw = max(meter_kw(expected.equipment, mean, battery_kw), base.min_grid_kw)
        limits = mean.limits
        base = base._replace(
            hold_kw=min(max(level_kw, -limits.max_export_kw), limits.max_import_kw)
        )
    return base, np.full(len(expected.prices), battery_kw)


def _possible_kw(problem: Problem, schedule_kw: Array, known: int) -> Array:
    """`schedule_kw`, cut to what the battery can do. Its first `known` steps are so already."""
    if known < problem.steps:
        battery = IdealStore(problem.plant.battery, problem.battery_soc or 0.0)
        for step, power_kw in enumerate(schedule_kw.tolist()):
            low_kw, high_kw = battery.range_kw(problem.step_s)
            schedule_kw[step] = power_kw = min(max(power_kw, low_kw), high_kw)
            battery.apply(power_kw, problem.step_s)
    return schedule_kw
