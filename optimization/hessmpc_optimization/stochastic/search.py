"""The searches of a plan with futures, under one deadline."""

import time
from collections.abc import Callable, Sequence

from hessmpc_optimization.layers import CheckedLayer
from hessmpc_optimization.messages.layers import BatteryValue, UpperLayer
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.stochastic.backup import backed_up
from hessmpc_optimization.stochastic.commitment import cheapest_policy, course_kw
from hessmpc_optimization.stochastic.curve import Curve
from hessmpc_optimization.stochastic.rollout_inputs import RolloutInputs
from hessmpc_optimization.stochastic.value import mean_value
from hessmpc_plant.control.policy import Policy
from hessmpc_plant.units import Array

VALUE_SHARE = 0.6
"""Of the time left, what the value may use; a lower layer may follow."""


class TimedSearch:
    """A `Search`."""

    def __init__(self, deadline_s: float) -> None:
        self._deadline_s = deadline_s

    def value(
        self, futures: Sequence[Problem], low_soc: float, high_soc: float, kwh_worth: float
    ) -> Curve | None:
        now_s = time.perf_counter()
        if now_s >= self._deadline_s:
            return None
        until_s = now_s + VALUE_SHARE * (self._deadline_s - now_s)
        return mean_value(futures, low_soc, high_soc, kwh_worth, until_s)

    def backup(
        self, layer: UpperLayer, problem: Problem, solve: Callable[[Problem], CheckedLayer]
    ) -> tuple[CheckedLayer, BatteryValue] | None:
        return backed_up(layer, problem, solve, self._deadline_s)

    def commit(
        self, inputs: RolloutInputs, expected: RolloutInputs, base: Policy, holds: bool
    ) -> tuple[Policy, Array] | None:
        if time.perf_counter() >= self._deadline_s:
            return None
        policy = cheapest_policy(inputs, base, holds)
        return policy, course_kw(expected, policy)[0]
