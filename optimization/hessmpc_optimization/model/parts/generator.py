"""`plant.generator`, planned in the upper layer. A plan takes its start to be instant.

    min_kw * on <= power <= rated_kw * on,  dumped <= min_kw * on,  power * export = 0
    start[t] >= on[t] - on[t - 1],  the starts within its least run time <= on[t]

Without prices, what it makes counts as import does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import METER_BUS, Dispatch, Review
from hessmpc_plant.devices.scheduled.generator import NEAR_S, GeneratorDevice, steps_owed
from hessmpc_plant.units import HOUR_S, Array

DUMPING_TIE = 3.0
"""PV is curtailed first."""


@dataclass(frozen=True)
class Generator(Part):
    order = 48
    least_kw: float
    rated_kw: float
    run_steps: int
    """Its least run time."""
    name: str

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        if not (name := problem.generator):
            return []
        least_kw, rated_kw, min_run_s, *_ = problem.devices[name].device.model
        run_steps = min(math.ceil((min_run_s - NEAR_S) / problem.step_s), problem.steps)
        return [cls(least_kw, rated_kw, max(run_steps, 1), name)]

    def build(self, equations: Equations) -> None:
        equations.binaries("on")
        equations.variables("power_kw", "dumped_kw", "start")
        equations.data("was_on", over=[0])
        equations.rows(self.at_least, self.at_most, self.dumps, self.starts, self.no_export)
        equations.rows(self.runs_on, self.first_runs_on)
        equations.inject(self.given_kw, METER_BUS)

    def given_kw(self, site: Site, step: int) -> Expr:
        own = site.component(self.name)
        return own.power_kw[step] - own.dumped_kw[step]

    def at_least(self, site: Site, step: int) -> Expr:
        """While it runs, it makes its least power or more."""
        own = site.component(self.name)
        return own.power_kw[step] >= self.least_kw * own.on[step]

    def at_most(self, site: Site, step: int) -> Expr:
        """It makes at most its rating, and nothing while it is off."""
        own = site.component(self.name)
        return own.power_kw[step] <= self.rated_kw * own.on[step]

    def dumps(self, site: Site, step: int) -> Expr:
        """No more than its least power is dumped."""
        own = site.component(self.name)
        return own.dumped_kw[step] <= self.least_kw * own.on[step]

    def starts(self, site: Site, step: int) -> Expr:
        """Counts a start where it runs and did not in the step before."""
        own = site.component(self.name)
        return own.start[step] >= own.on[step] - (own.on[step - 1] if step else own.was_on[0])

    def no_export(self, site: Site, step: int) -> Expr:
        """Nothing is exported while it runs."""
        return site.component(self.name).power_kw[step] * site.grid.export_kw[step] == 0

    def runs_on(self, site: Site, step: int) -> Expr:
        """After a start it runs for its least run time."""
        own, first = site.component(self.name), max(step - self.run_steps + 1, 0)
        return sum(own.start[each] for each in range(first, step + 1)) <= own.on[step]

    def first_runs_on(self, site: Site, step: int) -> Expr:
        """A start in a shortened first step reaches one step further."""
        own = site.component(self.name)
        return own.start[0] <= own.on[step]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        (device, (run_s,), inputs, _), name = problem.devices[self.name], self.name
        assert isinstance(device, GeneratorDevice)
        may_run, steps = inputs["available"] * float(device.present), np.arange(problem.steps)
        available = may_run > 0
        unbroken = np.logical_and.accumulate(available)
        owed = unbroken & (steps < steps_owed(device.model, run_s, problem.duration_h))
        after_a_start = steps_owed(device.model, device.model.delay_s + 1e-9, problem.duration_h)
        bounds.fix(f"{name}.was_on", float(run_s > 0))
        bounds.limit(f"{name}.on", low=owed.astype(float), high=may_run)
        bounds.limit(f"{name}.start", high=1.0)
        bounds.limit(f"{name}.power_kw", high=self.rated_kw * may_run)
        bounds.limit(f"{name}.dumped_kw", high=self.least_kw * may_run)
        bounds.only_at(f"{name}.runs_on", available)
        reached = (steps >= self.run_steps) & (steps < after_a_start)
        bounds.only_at(f"{name}.first_runs_on", unbroken & reached)

    def price(self, problem: Problem, costs: Costs) -> None:
        keys, name, hours = problem.devices[self.name].device.keys, self.name, problem.duration_h
        if problem.import_price is None:
            costs.stated.add(hours, f"{name}.power_kw")
        else:
            costs.stated.add(keys.cost_per_kwh * hours, f"{name}.power_kw")
            costs.stated.add(keys.cost_per_hour * hours, f"{name}.on")
            costs.stated.add(keys.cost_per_start, f"{name}.start")
        costs.ties.add(DUMPING_TIE, f"{name}.dumped_kw", f"{name}.power_kw")

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        name, on = self.name, solution[f"{self.name}.on"] > 0.5
        return {
            f"{name}_kw": solution[f"{name}.power_kw"] * on,
            f"{name}_dumped_kw": solution[f"{name}.dumped_kw"] * on,
        }

    def check(self, problem: Problem, review: Review) -> None:
        (device, state, inputs, _), hours = problem.devices[self.name], problem.duration_h
        assert isinstance(device, GeneratorDevice)
        power_kw, dumped_kw = (review.powers[f"{self.name}{end}_kw"] for end in ("", "_dumped"))
        review.inject(power_kw - dumped_kw, METER_BUS)
        states = device.course(state, inputs, hours, power_kw)
        steps = zip(states, device.rows(inputs, hours), power_kw, HOUR_S * hours, strict=False)
        lawful_kw: Array = np.array([device.law(device.model, *step) for step in steps])
        review.require("the generator", power_kw, lawful_kw, lawful_kw)
        review.require("the generator's dump", dumped_kw, 0.0, np.minimum(power_kw, self.least_kw))
        exported_kw = np.minimum(power_kw, -review.powers["grid_kw"])
        review.require("export while the generator runs", exported_kw, high=0.0)
        figures = device.figures(hours, power_kw, np.ravel(states))
        review.objective += figures["kwh" if problem.import_price is None else "cost"]
