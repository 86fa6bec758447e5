"""The planner: a request in, a checked plan out, on time."""

import logging
import math
import threading
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from hessmpc_optimization.fallback.plan import fallback_layer
from hessmpc_optimization.layers import CheckedLayer, checked, plan_layers
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.messages.answer import Plan
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.solvers.ipopt import require_ipopt
from hessmpc_optimization.solvers.relaxation import solve_layer
from hessmpc_optimization.stochastic.layers import plan_with_futures
from hessmpc_optimization.stochastic.search import TimedSearch
from hessmpc_plant.control.schedule import filled
from hessmpc_plant.devices.parameters import Plant

ANSWER_SHARE = 0.9
"""Of the deadline, what the solvers may use; the rest is for checking and answering."""

UPPER_SHARE = 0.5
"""Of the solvers' time, what the upper layer may use when a lower one follows."""

_LOADED = threading.Event()
_log = logging.getLogger(__name__)


class Planner:
    """Plans in this process. It keeps no state but compiled models, and threads may share it.

    Args:
        plant: The plant to plan for, unless a request replaces its keys. By default, the paper's.

    Example:
        A house with no store exports the PV that it does not use, so grid power is negative.

        >>> planner = hessmpc.Planner(hessmpc.Plant(preset="plain", pv={"rated_kw": 5}))
        >>> request = {"start": "2026-06-01T12:00:00Z", "upper": {"pv_kw": [4], "load_kw": 1}}
        >>> round(planner.plan(request).setpoints.grid_kw[0])
        -3
    """

    def __init__(self, plant: Plant | None = None) -> None:
        self.plant = plant or Plant()

    def plan(self, request: PlanRequest | Mapping[str, Any], elapsed_s: float = 0.0) -> Plan:
        """The plan for `request`, of whose deadline `elapsed_s` has already passed."""
        arrival_s = time.perf_counter() - elapsed_s
        admitted, plant = admit(request, self.plant)
        if admitted.options.solver == "nlp":
            require_ipopt()
        if admitted.lower and admitted.has_futures:
            arrival_s += _load_the_look_ahead()
        deadline_s = arrival_s + ANSWER_SHARE * admitted.options.deadline_ms / 1e3

        def solve(problem: Problem) -> CheckedLayer:
            now_s = time.perf_counter()
            share = UPPER_SHARE if admitted.lower and problem.supercap_soc is None else 1.0
            reason = "the solver found nothing in time"
            try:
                if now_s < deadline_s:
                    proposal = solve_layer(problem, now_s + share * (deadline_s - now_s))
                    if proposal:
                        return checked(problem, proposal)
            except ArithmeticError as error:
                reason = f"the solver's plan was rejected ({error})"
                _log.warning("%s", reason)
            return fallback_layer(problem, reason)

        if admitted.has_futures:
            return plan_with_futures(admitted, plant, solve, TimedSearch(deadline_s))
        return plan_layers(admitted, plant, solve)

    def warm(self) -> None:
        """Compile the usual shapes, so that the first real request does not pay for them."""
        plant = self.plant
        self.plan(_warming(plant, 180))
        if not plant.buses:
            self.plan(_warming(plant, 30, scenarios=[{}]))


def _warming(plant: Plant, lower_steps: int, **futures: Any) -> dict[str, Any]:
    idle = {"load_kw": 0.0, "buses": {n: {"pv_kw": 0.0, "load_kw": 0.0} for n in plant.buses}}
    state: dict[str, Any] = {"battery_soc": 0.5, "supercap_soc": 0.5}
    state["bus_supercap_soc"] = dict.fromkeys(plant.buses, 0.5)
    for device in plant.devices:
        device.add_state(state, device.initial_state(device.settings_type(), filled(device, {}, 1)))
    return {
        "start": "2026-01-01T00:00:00Z",
        "state": state,
        "upper": {"pv_kw": [0.0] * 48, **idle, **futures},
        "lower": {"pv_kw": [0.0] * lower_steps, **idle, **futures},
        "options": {"deadline_ms": 60_000},
    }


def _load_the_look_ahead() -> float:
    """The seconds that it took. They count against no deadline, or a first plan would fail."""
    began_s = time.perf_counter()
    if not _LOADED.is_set():
        request, plant = admit(_warming(Plant(), 2, scenarios=[{}]) | {"upper": None}, Plant())
        plan_with_futures(request, plant, partial(fallback_layer, reason=""), TimedSearch(math.inf))
        _LOADED.set()
    return time.perf_counter() - began_s
