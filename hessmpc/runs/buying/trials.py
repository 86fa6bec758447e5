"""Closed-loop runs of choices, each made once, and in parallel where they are slow."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from queue import SimpleQueue

import numpy as np

from hessmpc.baselines import RULE_CONTROLLERS
from hessmpc.processes import Worker
from hessmpc.records import Offer
from hessmpc.runs.buying.choice import Choice, equipped, nothing_bought
from hessmpc.runs.offers import offer_of, yearly_cost
from hessmpc.runs.pricing import tariff_of
from hessmpc.runs.result import Result
from hessmpc.runs.simulation import run_on
from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S
from hessmpc_plant.simulation.money import price_columns
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.simulation.simulator import RUNS_AHEAD, Progress
from hessmpc_service.cores import usable_cores

SLOW_RUN_S = 5.0
"""A run that takes longer repays the start of another process."""
SLOW_PLANNED_DAYS = 45
"""About as many days take that long under a controller that plans."""
FEWEST_RULE_RUNS = 10
MOST_WORKERS = 4
"""Each holds a year's run in memory."""


class Trials:
    """Only the best run is kept, as a long run's series is large."""

    def __init__(self, base: Scenario, profile: Profile, progress: Progress | None) -> None:
        self.base, self.profile, self._progress = base, profile, progress
        self.expected_runs, self._shares = 4, list[float]()
        self._slow = base.controller not in RULE_CONTROLLERS and base.days >= SLOW_PLANNED_DAYS
        self.nothing = nothing_bought(base)
        scenario, bare = equipped(base, profile, self.nothing)
        if _has_nothing_to_decide(scenario, bare):
            self.without = run_on(scenario.model_copy(update={"controller": "rules"}), bare)
        else:
            self.without = self._run_here(self.nothing)
        self.cost_without = yearly_cost(self.without)
        self._bare = self._offer(self.nothing, self.without)
        self.start_again(lambda result, choice: True)

    def start_again(self, accepts: Callable[[Result, Choice], bool]) -> None:
        """Forget all offers. From now on, the best is the best of those that `accepts` lets in."""
        self._accepts, self.offers = accepts, {self.nothing: self._bare}
        self.refused = set() if accepts(self.without, self.nothing) else {self.nothing}
        self.choice, self.result = self.nothing, self.without

    @property
    def best(self) -> Offer:
        return self.offers[self.choice]

    def named_result(self) -> Result:
        """The best choice's run, under the scenario's own controller."""
        is_own = self.result.scenario.controller == self.base.controller
        return self.result if is_own else self._run_here(self.choice)

    def npv(self, choice: Choice) -> float:
        """Minus infinity for a choice that is not let in."""
        self.run([choice])
        return -math.inf if choice in self.refused else self.offers[choice].npv

    def run(self, choices: Iterable[Choice]) -> None:
        new = [choice for choice in dict.fromkeys(choices) if choice not in self.offers]
        workers = min(len(new), usable_cores(), MOST_WORKERS) if self._slow else 1
        results = self._run_apart(new, workers) if workers > 1 else map(self._run_here, new)
        for result, choice in zip(results, new, strict=True):
            self.offers[choice] = self._offer(choice, result)
            if not self._accepts(result, choice):
                self.refused.add(choice)
            elif self.npv(choice) > self.npv(self.choice):
                self.choice, self.result = choice, result

    def _offer(self, choice: Choice, result: Result) -> Offer:
        sources = {"pv_kw": choice.pv_kw, "generator_kw": choice.generator_kw}
        return offer_of(choice.stores, result, self.cost_without, **sources)

    def _run_here(self, choice: Choice) -> Result:
        began_s, advance = time.perf_counter(), self._counter()
        before = RUNS_AHEAD.set(FEWEST_RULE_RUNS)
        try:
            result = run_on(*equipped(self.base, self.profile, choice), lambda *of: advance(of))
        finally:
            RUNS_AHEAD.reset(before)
        # The first run also loads the compiled code.
        self._slow |= len(self._shares) > 2 and time.perf_counter() - began_s > SLOW_RUN_S
        return result

    def _run_apart(self, choices: Sequence[Choice], workers: int) -> Iterator[Result]:
        idle: SimpleQueue[Worker] = SimpleQueue()

        def run(choice: Choice, advance: Callable[[tuple[int, int]], None]) -> Result:
            worker, site = idle.get(), equipped(self.base, self.profile, choice)
            try:
                answer = worker.call(_run_in_a_worker, *site, listener=advance)
            finally:
                idle.put(worker)
            if isinstance(answer, str):
                raise InputError(answer)
            return answer

        with ExitStack() as stack:
            started = [Worker() for _ in range(workers)]
            for worker in started:
                stack.callback(worker.close)
                idle.put(worker)
            threads = stack.enter_context(ThreadPoolExecutor(workers))
            for worker in started:
                stack.callback(worker.kill)  # First, or an error would wait for the other runs.
            yield from threads.map(run, choices, [self._counter() for _ in choices])

    def _counter(self) -> Callable[[tuple[int, int]], None]:
        """Takes one more run's steps done and steps in all, and reports the whole search's."""
        self._shares.append(0.0)
        return partial(self._advance, len(self._shares) - 1)

    def _advance(self, number: int, steps: tuple[int, int]) -> None:
        self._shares[number] = steps[0] / steps[1]
        if self._progress:
            runs = max(self.expected_runs, len(self._shares) + 1)
            self._progress(round(sum(self._shares) * steps[1]), runs * steps[1])


def _run_in_a_worker(
    scenario: Scenario, profile: Profile, tell: Callable[[tuple[int, int]], None]
) -> Result | str:
    try:
        return run_on(scenario, profile, lambda done, total: tell((done, total)))
    except InputError as error:
        return str(error)


def _has_nothing_to_decide(scenario: Scenario, profile: Profile) -> bool:
    """Whether a controller that plans can only do as `rules` does, which is far quicker."""
    plant, tariff = scenario.plant, tariff_of(scenario, profile)
    if scenario.controller in RULE_CONTROLLERS or scenario.step_s <= RAMP_WINDOW_S or not tariff:
        return False
    if plant.battery.present or plant.devices or plant.buses or plant.grid.max_ramp_kw_per_min:
        return False
    if scenario.broken_block_cost or scenario.ramp_violation_cost:
        return False
    # At a negative price it may curtail PV.
    priced = profile.inputs.keys() >= set(tariff.series)
    return priced and all(np.min(each) >= 0 for each in price_columns(tariff, profile).values())
