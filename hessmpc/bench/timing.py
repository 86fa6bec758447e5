"""Time several methods on the same requests, in turns, so that drift in speed hits them alike.

- `plan()` is `Planner.plan` from plain lists: validation, solve, check and answer. It can beat a
  bare solve because it starts from a basis guessed from the request.
- `POST /plan` is the round trip with httpx on loopback, JSON included.
- The bare LP is only `run()` of a cold HiGHS on the planner's own LP, with presolve off and no
  tie-breaks.
- Rebuilt is building the same Pyomo model with binaries and solving it, with the planner's bounds
  and tolerance.

Each day is also run with the objective `cost`: once with import at 0.25 and export at 0.08, and
once with those at -0.05 and -0.06 from 10 to 15 h. The gap that the bounded search leaves is the
plans' summed distance from their proven bounds, over their summed objectives.
"""

import importlib.util
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import httpx
import numpy as np
import orjson

from hessmpc.bench.requests import (
    Day,
    Request,
    lower_requests,
    run_day,
    run_priced_day,
    stretched_requests,
)
from hessmpc.scenario import Scenario
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.messages.answer import Plan
from hessmpc_optimization.model.from_request import lower_problem, upper_problem
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.planner import Planner
from hessmpc_optimization.solvers.reference_solves import bare_lp, rebuilt_milp
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.simulation.simulator import Progress

PLAN, POST, BARE, REBUILT = "plan()", "POST /plan", "bare highspy LP", "Pyomo rebuilt MILP"
MILP, NLP = "plan(), milp", "plan(), nlp"
LOOP = "closed loop"
ORDINARY, NEGATIVE = "cost", "cost, negative prices"

LOWER_MIN = (5, 10, 15, 20, 30, 60)
LONG_MIN = 300
DAY_MIN = 1440
UPPER_H = (24, 48, 96, 168)
SOLVER_LIMIT_S = 5.0
ROUNDS = 5
"""How often each request is timed with the methods that take milliseconds."""


class Case(NamedTuple):
    layer: str
    horizon_min: int
    objective: str


@dataclass(frozen=True)
class Timing:
    case: Case
    method: str
    times_ms: list[float]
    plans: list[Plan]
    """One for each request, if the method is the planner in process."""
    energies: Sequence[float] | None
    """Of the closed loop at this horizon, as a mean over the days."""


class Bench:
    def __init__(self, scenario: Scenario, http: httpx.Client, count: int) -> None:
        self._scenario, self._http, self._count = scenario, http, count
        self._planner = Planner()
        self._solvers = [MILP, *([NLP] if importlib.util.find_spec("cyipopt") else [])]

    def run(self, profiles: Sequence[Profile], progress: Progress) -> list[Timing]:
        timings: list[Timing] = []
        for done, batch in enumerate(self._batches(profiles), 1):
            timings += batch
            progress(done, len(LOWER_MIN) + len(UPPER_H) + 4)
        return timings

    def _batches(self, profiles: Sequence[Profile]) -> Iterator[list[Timing]]:
        scenario, count, objective = self._scenario, self._count, self._scenario.objective
        runs: dict[int, list[Day]] = {}
        for minutes in LOWER_MIN:
            days = runs[minutes] = [run_day(scenario, profile, minutes) for profile in profiles]
            if not (requests := lower_requests(days, count)):
                raise InputError("the benchmark needs a day with sun")
            energies = np.mean([day.energies for day in days], axis=0).tolist()
            slow = [REBUILT, *self._solvers]
            case = Case("lower", minutes, objective)
            yield self._time(case, requests, [PLAN, BARE, POST], slow, energies)
        requests = stretched_requests(scenario, runs[30], count, "lower", LONG_MIN)
        yield self._time(Case("lower", LONG_MIN, objective), requests, [PLAN, BARE], [])
        for hours in UPPER_H:
            requests = stretched_requests(scenario, runs[30], count, "upper", 60 * hours)
            case = Case("upper", 60 * hours, objective)
            yield self._time(case, requests, [PLAN, BARE, POST], [REBUILT, *self._solvers])
        requests = [_with(request, objective="paper") for request in lower_requests(runs[5], count)]
        yield self._time(Case("lower", 5, "paper"), requests, [], [PLAN, *self._solvers])
        for prices in (ORDINARY, NEGATIVE):
            yield list(self._priced(profiles, prices))

    def _priced(self, profiles: Sequence[Profile], prices: str) -> Iterator[Timing]:
        """Whole days, and each layer's plans within them."""
        days = [run_priced_day(self._scenario, p, prices == NEGATIVE) for p in profiles]
        yield Timing(Case("day", DAY_MIN, prices), LOOP, [ms for ms, _ in days], [], None)
        for name, minutes in (("upper", DAY_MIN), ("lower", round(self._scenario.horizon_min))):
            plans = [plan for _, plans in days for plan in plans if getattr(plan, name)]
            times_ms = [getattr(plan, name).solve_ms for plan in plans]
            yield Timing(Case(name, minutes, prices), LOOP, times_ms, plans, None)

    def _time(
        self,
        case: Case,
        requests: list[Request],
        fast: list[str],
        slow: list[str],
        energies: Sequence[float] | None = None,
    ) -> list[Timing]:
        timings = {
            method: Timing(case, method, [], [], energies if method == PLAN else None)
            for method in (*fast, *slow)
        }
        for method in fast:
            self._prepared(method, requests[0])()  # Compiles the shape.
        for turn, method in enumerate([*fast * ROUNDS, *slow]):
            for request in requests:
                call = self._prepared(method, request)
                began_s = time.perf_counter()
                outcome = call()
                timings[method].times_ms.append(1e3 * (time.perf_counter() - began_s))
                if isinstance(outcome, Plan) and (turn < len(fast) or method in slow):
                    timings[method].plans.append(outcome)
        return list(timings.values())

    def _prepared(self, method: str, request: Request) -> Callable[[], object]:
        request = _with(request, deadline_ms=1e3 * SOLVER_LIMIT_S)
        if method == BARE:
            return bare_lp(self._problem(request))
        if method == REBUILT:
            return rebuilt_milp(self._problem(request), SOLVER_LIMIT_S)
        if method == POST:
            return partial(self._post, request)
        solver = {PLAN: "auto", MILP: "milp", NLP: "nlp"}[method]
        return partial(self._planner.plan, _with(request, solver=solver))

    def _post(self, request: Request) -> object:
        response = self._http.post(
            "plan", content=orjson.dumps(request), timeout=2 * SOLVER_LIMIT_S
        )
        return orjson.loads(response.raise_for_status().content)

    def _problem(self, fields: Request) -> Problem:
        request, plant = admit(fields, self._planner.plant)
        if request.upper:
            return upper_problem(request, request.upper, plant)
        assert request.lower is not None
        return lower_problem(request, request.lower, plant)


def _with(request: Request, **options: object) -> Request:
    return request | {"options": request.get("options", {}) | options}
