"""Plan a request that has futures: the value of stored energy, then a policy, then its course."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Protocol

import numpy as np

from hessmpc_optimization.answer import Plan, PlanWarning
from hessmpc_optimization.layers import CheckedLayer, plan_layers
from hessmpc_optimization.problem import Problem, upper_problem
from hessmpc_optimization.request import BatteryValue, PlanRequest
from hessmpc_optimization.stochastic.curve import Curve, floored
from hessmpc_optimization.stochastic.policies import kept_back, plain_policy, published
from hessmpc_optimization.stochastic.scene import (
    POWERS,
    Scene,
    futures_kw,
    powers_of,
    scene_of,
    typical,
)
from hessmpc_optimization.stochastic.stakes import kwh_worth_of, left_over_value, stakes_of
from hessmpc_plant.parameters import Plant
from hessmpc_plant.policy import Policy, cheapest_battery_kw
from hessmpc_plant.profile import DAY_S, HOUR_S, Array
from hessmpc_plant.storage import IdealStore, power_range_kw, soc_after, soc_path, store_model
from hessmpc_plant.tracking import meter_kw

GROUPS, PRICED_GROUPS = 3, 5
"""The day's futures are sorted by their net load into this many groups, each solved on its mean.

More groups pay only under a tariff, and with no lower layer these solves are most of the work.
"""

FLOOR_KWH = 5.0
"""What a kWh below the present slot's floor costs; the floors after it are in the model."""

NO_VALUE = PlanWarning(
    code="unproven", message="There was no time to value the battery's energy; it follows the load."
)


class Search(Protocol):
    """The two steps that need a solver or compiled code. Each gives None if time has run out."""

    def value(
        self, futures: Sequence[Problem], low_soc: float, high_soc: float, kwh_worth: float
    ) -> Curve | None: ...

    def commit(
        self, scene: Scene, expected: Scene, base: Policy, holds: bool
    ) -> tuple[Policy, Array] | None:
        """The cheapest policy in `scene`, and the battery's power under it in `expected`."""


def plan_with_futures(
    request: PlanRequest,
    plant: Plant,
    solve: Callable[[Problem], CheckedLayer],
    search: Search | None,
) -> Plan:
    """With no `search`, rules stand in for both of its steps."""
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
        and not planning.value
        and all(w.code != NO_VALUE.code for w in warnings)
    ):
        warnings = [*warnings, NO_VALUE]
    return plan.model_copy(update={"upper": upper, "policy": policy, "warnings": warnings})


class _Planning:
    """What the layers of one request pass on."""

    policy: Policy
    valid_s: float

    def __init__(self, request: PlanRequest, search: Search | None) -> None:
        self._request, self._search = request, search
        self.value = request.lower.battery_value if request.lower else None
        self._slot_end_s = self.value.slot_end.timestamp() if self.value else None
        self._kwh_worth = self.value.kwh_worth if self.value else None
        self._peak_kw = self.value.peak_kw if self.value else None
        self._slot_s = request.upper.step_s if request.upper else request.options.slot_s

    def upper(self, problem: Problem, solve: Callable[[Problem], CheckedLayer]) -> CheckedLayer:
        """The plan for the layer's own forecast, and the value over its futures."""
        if problem.options.stored_energy_value is None:
            default = {"stored_energy_value": left_over_value(problem)}
            problem = replace(problem, options=problem.options.model_copy(update=default))
        layer, worth = solve(problem), kwh_worth_of(problem)
        self.valid_s = round(problem.duration_h.item(0) * HOUR_S, 6)
        self._slot_end_s, self._kwh_worth = problem.start.timestamp() + self.valid_s, worth
        if problem.options.peak_price_per_kw and problem.import_price is not None:
            grid_kw, slot_h = layer.powers["grid_kw"], self._slot_s / HOUR_S
            first_kwh = (
                self._request.state.slot_import_kwh
                + max(grid_kw.item(0), 0.0) * self.valid_s / HOUR_S
            )
            self._peak_kw = max(
                self._request.state.peak_kw, first_kwh / slot_h, float(grid_kw[1:].max(initial=0.0))
            )
        curve = self._upper_curve(problem, layer, worth)
        if curve is not None and (floors := problem.rules.get("min_battery_soc")) is not None:
            curve = floored(
                curve, floors.item(0), FLOOR_KWH * worth * problem.plant.battery.capacity_kwh
            )
        if curve is not None:
            self.value = BatteryValue(
                slot_end=problem.start + timedelta(seconds=self.valid_s),
                soc=curve.soc.tolist(),
                value=curve.value.tolist(),
                kwh_worth=worth,
                peak_kw=self._peak_kw,
            )
        if not self._request.lower:
            assert self._request.upper is not None
            stakes, end_s = stakes_of(problem, worth, self._slot_s), self._slot_end_s
            self.policy = self._under_the_peak(
                plain_policy(problem, self._request.upper, stakes, curve, end_s, worth)
            )
        return layer

    def committed(self, problem: Problem) -> Problem:
        """The lower layer's problem, under the policy's grid level and battery course."""
        request, layer = self._request, self._request.lower
        assert layer is not None
        assert problem.schedule_kw is not None
        worth, holds = self._kwh_worth or kwh_worth_of(problem), problem.same_block is not None
        stakes = stakes_of(problem, worth, self._slot_s)
        curve = Curve(np.array(self.value.soc), np.array(self.value.value)) if self.value else None
        scene = scene_of(
            problem, layer, request.state, stakes, curve or _standing_in(problem, request, worth)
        )
        scene = scene._replace(curve=kept_back(scene, holds, worth))
        steps = len(scene.prices)
        self.valid_s = steps * problem.step_s
        end_s = max(self._slot_end_s or 0.0, problem.start.timestamp() + self.valid_s)
        known = curve is not None or layer.battery_kw is not None
        base = self._under_the_peak(
            plain_policy(problem, layer, stakes, scene.curve if known else None, end_s, worth)
        )
        same_block = problem.same_block
        if same_block is not None and same_block[0]:
            base = base._replace(hold_kw=float(problem.held_kw))

        alone = layer.model_copy(update={"scenarios": None})
        own = scene._replace(powers_kw=powers_of(problem, alone, steps))
        found = self._search.commit(scene, own, base, holds) if self._search else None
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

    def _under_the_peak(self, policy: Policy) -> Policy:
        if self._peak_kw is None:
            return policy
        left_kwh = self._peak_kw * self._slot_s / HOUR_S - self._request.state.slot_import_kwh
        return policy._replace(slot_import_kwh=max(left_kwh, 0.0))

    def _upper_curve(
        self, problem: Problem, planned: CheckedLayer, kwh_worth: float
    ) -> Curve | None:
        """Over the levels that the battery can reach in this slot."""
        battery, soc = store_model(problem.plant.battery), problem.battery_soc or 0.0
        if not self._search:
            return None
        charge_kw, discharge_kw = power_range_kw(battery, soc, self.valid_s)
        low_soc = max(soc_after(battery, soc, discharge_kw, self.valid_s), battery.min_soc)
        high_soc = min(soc_after(battery, soc, charge_kw, self.valid_s), battery.max_soc)
        if problem.steps == 1 or high_soc - low_soc < 1e-6:
            per_soc = (problem.options.stored_energy_value or 0.0) * battery.capacity_kwh
            return Curve(np.array([0.0, 1.0]), np.array([0.0, per_soc]))
        return self._search.value(
            self._after_the_slot(problem, planned), low_soc, high_soc, kwh_worth
        )

    def _after_the_slot(self, problem: Problem, planned: CheckedLayer) -> list[Problem]:
        """The upper problem from the next slot on, once for each group of futures."""
        request, layer, plant = self._request, self._request.upper, problem.plant
        assert layer is not None
        powers_kw = {name: futures_kw(layer, name) for name in POWERS}
        net_kw = powers_kw["load_kw"] - plant.pv.converter_efficiency * powers_kw["pv_kw"]
        net_kw += powers_kw["meter_load_kw"] - powers_kw["meter_pv_kw"]
        # What happens after half a day seldom decides what the battery should do now.
        soon_kw = net_kw[:, -problem.steps :][:, : max(DAY_S // 2 // layer.step_s, 2)]
        order = np.argsort(soon_kw.sum(axis=1), kind="stable")
        later = request.model_copy(
            update={
                "start": problem.start + timedelta(seconds=self.valid_s),
                "state": request.state.model_copy(
                    update={
                        "battery_soc": plant.battery.min_soc,
                        "battery_kw": None,
                        "store_soc": {
                            other.label: planned.socs[name].item(1)
                            for name, other in problem.others.items()
                            if name in planned.socs
                        },
                        "slot_import_kwh": 0.0,
                        "peak_kw": self._peak_kw or 0.0,
                    }
                ),
                "options": problem.options,
            }
        )
        groups = PRICED_GROUPS if request.lower and layer.import_price is not None else GROUPS
        problems = []
        for group in np.array_split(order, min(groups, len(order))):
            means = {
                name: kw[group].mean(axis=0).tolist()
                for name, kw in powers_kw.items()
                if name in ("pv_kw", "load_kw") or kw.any()
            }
            mean = layer.model_copy(update=means | {"start": layer.start or request.start})
            problems.append(upper_problem(later, mean, plant))
        return problems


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


def _by_rule(expected: Scene, base: Policy, holds: bool) -> tuple[Policy, Array]:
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
