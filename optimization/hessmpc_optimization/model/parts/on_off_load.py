"""The loads of `plant.loads`. Running time counts in whole steps of the upper layer.

    drawn_kw = power_kw * share
    count[t] = count[t - 1] + work[t] + later[t] + missed[t], from 0 in each window to its duty

An appliance has a binary for each step in which it may start. An interruptible load has one for
each step in which it may run throughout, and one for the step in which it may finish early.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hessmpc_optimization.messages.answer import PlanWarning
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import METER_BUS, Dispatch, Rank, Ranks, Review
from hessmpc_plant.devices.scheduled.load import (
    CLOSES,
    LATER_H,
    NEAR_H,
    OPEN_H,
    STRETCH_H,
    LoadDevice,
)
from hessmpc_plant.units import HOUR_S, Array

RUN_MISSED = Ranks.LOAD + 2
"""Only load that cannot wait is more precious."""


class _Duties(NamedTuple):
    """What a request asks of one load."""

    device: LoadDevice
    ran_h: float
    rows: Array
    windows: list[tuple[slice, float]]
    step_h: float


@dataclass(frozen=True)
class _Load(Part):
    order = 47
    interruptible: ClassVar[bool | None] = None
    power_kw: float
    run_steps: float
    gives_way: bool
    name: str

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(
                device.keys.power_kw,
                round(device.keys.run_h * HOUR_S / problem.step_s, 9),
                setting.relax is Relax.ALL,
                name,
            )
            for name, (device, *_) in problem.devices.items()
            if isinstance(device, LoadDevice) and device.keys.interruptible is cls.interruptible
        ]

    def build(self, equations: Equations) -> None:
        equations.variables("drawn_kw", "share", "count", "later", "missed_kw")
        equations.rows(self.power, self.counted)
        equations.inject(lambda site, step: -site.component(self.name).drawn_kw[step], METER_BUS)

    def power(self, site: Site, step: int) -> Expr:
        """Its mean power follows from the share of a step for which it runs."""
        own = site.component(self.name)
        return own.drawn_kw[step] == self.power_kw * own.share[step]

    def counted(self, site: Site, step: int) -> Expr:
        """What has been run in this window, left for after the horizon, or given up."""
        own = site.component(self.name)
        before = own.count[step - 1] if step else 0
        return own.count[step] == before + self._work(own, step) + self._not_run(own, step)

    @abstractmethod
    def _work(self, own: Site, step: int) -> Expr: ...

    @abstractmethod
    def _bound_switches(self, problem: Problem, bounds: Bounds, duties: _Duties) -> Array:
        """Gives what each window's count must reach, at the window's last step."""

    def _not_run(self, own: Site, step: int) -> Expr:
        return own.later[step] + own.missed_kw[step] / self.power_kw

    def slacks(self) -> Mapping[str, Rank]:
        return {f"{self.name}.missed_kw": RUN_MISSED} if self.gives_way else {}

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        name, duties = self.name, self._duties(problem)
        rows, due = duties.rows, self._bound_switches(problem, bounds, duties)
        most_kw = self.power_kw * rows[:, OPEN_H] / problem.duration_h
        bounds.limit(f"{name}.drawn_kw", high=most_kw * (1 + 1e-9))
        bounds.scale(f"{name}.power", 0, f"{name}.drawn_kw", problem.duration_h[0] / duties.step_h)
        bounds.scale_each(f"{name}.counted", f"{name}.count", 1 - rows[:, CLOSES], lag=1)
        bounds.limit(f"{name}.count", due, np.where(due > 0, due, self.run_steps))
        bounds.limit(f"{name}.missed_kw", high=self.power_kw * due * self.gives_way)
        later = np.zeros(problem.steps)
        if rows[-1, LATER_H] >= due[-1] * duties.step_h - NEAR_H:
            later[-1] = due[-1]
        elif self.interruptible:
            later[-1] = rows[-1, LATER_H] / duties.step_h
        bounds.limit(f"{name}.later", high=later)

    def price(self, problem: Problem, costs: Costs) -> None:
        """All else being equal it runs early, which leaves time to make up for a surprise."""
        costs.penalties.add(self._later_cost(problem, costs), f"{self.name}.later")
        share = problem.duration_h / problem.duration_h.max()
        costs.ties.add((1 - problem.share_left) * share, f"{self.name}.drawn_kw")
        costs.ties.add(self.power_kw, f"{self.name}.later")

    def _later_cost(self, problem: Problem, costs: Costs) -> float:
        """Of running for one step after the horizon, as a penalty."""
        price, prices = problem.devices[self.name].terms.later_price, problem.import_price
        if price is None:
            price = 1.0 if prices is None else np.average(prices, weights=problem.duration_h)
        return float(price) / costs.kwh_worth * self.power_kw * problem.step_s / HOUR_S

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        drawn_kw = solution[f"{self.name}.drawn_kw"]
        drawn_kw = np.where(drawn_kw > self.power_kw * (1 - 1e-8), self.power_kw, drawn_kw)
        return {f"{self.name}_kw": 0.0 - drawn_kw * (drawn_kw > solution.zero_kw)}

    def check(self, problem: Problem, review: Review) -> None:
        """In each step it is off, or does just what the device itself does when switched on."""
        duties, power_kw = self._duties(problem), review.powers[f"{self.name}_kw"]
        device, rows, state = duties.device, duties.rows, problem.devices[self.name].state
        on_kw, paused = np.zeros(problem.steps), np.zeros(problem.steps, dtype=bool)
        steps_s = (problem.duration_h * HOUR_S).tolist()
        for step, (row, kw) in enumerate(zip(rows.tolist(), power_kw.tolist(), strict=True)):
            on_kw[step] = device.law(device.model, state, row, -1.0, steps_s[step])
            paused[step] = not (self.interruptible or kw) and on_kw[step] and state[0] > NEAR_H
            state = device.after(device.model, state, row, kw, steps_s[step])
        # An appliance that has been held up is not planned to make up for it.
        most_kw = np.where((power_kw == 0) | paused.any(), 0.0, on_kw)
        tolerance_kw = review.tolerance_kw + 2 * self.power_kw * NEAR_H / problem.duration_h.min()
        review.require(device.label, power_kw, on_kw, most_kw, tolerance_kw)
        review.inject(power_kw, METER_BUS)

        what, hours = f"The load {device.name}", -power_kw / self.power_kw * problem.duration_h
        missed = paused
        for window, duty_h in duties.windows:
            ran_h, last = 0.0 if window.start else duties.ran_h, window.stop - 1
            run_h, left_h = hours[window].sum(), device.keys.run_h - ran_h
            if self.interruptible or rows[last, LATER_H] >= duty_h - NEAR_H:
                run_h += rows[last, LATER_H]
            elif ran_h + run_h > NEAR_H:
                run_h += problem.devices[self.name].inputs["span_beyond_h"][last] * (
                    1 - rows[last, CLOSES]
                )
            missed[last] |= run_h < duty_h - 10 * NEAR_H
            if duty_h < left_h - 10 * NEAR_H:
                where = review.step(np.arange(problem.steps) == last)
                text = f"{what} has too little time to run {left_h:.3g} h by the end of {where}."
                review.warnings.append(PlanWarning(code="run_missed", message=text))
        review.concede(RUN_MISSED, "run_missed", f"{what} falls short", self.power_kw * missed)

    def _duties(self, problem: Problem) -> _Duties:
        device, state, inputs, _ = problem.devices[self.name]
        assert isinstance(device, LoadDevice)
        rows = device.rows(inputs, problem.duration_h)
        windows = list(device.duties_h(state, rows))
        return _Duties(device, state[0], rows, windows, problem.step_s / HOUR_S)


@dataclass(frozen=True)
class Appliance(_Load):
    """It runs in one stretch. What is left of a run that has begun is `rest_kw`."""

    interruptible = False

    @property
    def _lags(self) -> list[int]:
        """The steps after a start at which the share can change."""
        whole = int(self.run_steps)
        return sorted({0, 1, whole, whole + 1, whole + 2})

    def build(self, equations: Equations) -> None:
        equations.binaries("start", "paused")
        equations.variables("paused_kw")
        equations.data("rest_kw")
        super().build(equations)
        equations.rows(self.stretch, self.pause)

    def power(self, site: Site, step: int) -> Expr:
        own = site.component(self.name)
        rest_kw = own.rest_kw[step] - own.paused_kw[step]
        return own.drawn_kw[step] == self.power_kw * own.share[step] + rest_kw

    def stretch(self, site: Site, step: int) -> Expr:
        """The share rises after a start and falls at its end. Each request sets by how much."""
        own = site.component(self.name)
        change = sum(own.start[step - lag] for lag in self._lags if lag <= step)
        return own.share[step] == (own.share[step - 1] if step else 0) + change

    def pause(self, site: Site, step: int) -> Expr:
        """A pause takes all of `rest_kw`."""
        own = site.component(self.name)
        return own.paused_kw[step] == own.paused[step]

    def _work(self, own: Site, step: int) -> Expr:
        return self.run_steps * own.start[step]

    def slacks(self) -> Mapping[str, Rank]:
        return {**super().slacks(), f"{self.name}.paused_kw": RUN_MISSED} if self.gives_way else {}

    def _bound_switches(self, problem: Problem, bounds: Bounds, duties: _Duties) -> Array:
        name, rows = self.name, duties.rows
        due, rest_h, may_start = np.zeros((3, problem.steps))
        for window, duty_h in duties.windows:
            if not window.start and duties.ran_h > NEAR_H:
                ran_h = np.minimum(rows[window, OPEN_H].cumsum(), duty_h * (duty_h > NEAR_H))
                rest_h[window] = np.diff(ran_h, prepend=0.0)
            elif duty_h:
                due[window.stop - 1] = self.run_steps
                may_start[window] = rows[window, STRETCH_H] >= duty_h - NEAR_H
        rest_kw = self.power_kw * rest_h / duties.step_h
        bounds.fix(f"{name}.rest_kw", rest_kw)
        bounds.limit(f"{name}.start", high=may_start)
        bounds.limit(f"{name}.paused", high=1.0 * (rest_kw > 0) * self.gives_way)
        bounds.scale_each(f"{name}.pause", f"{name}.paused", rest_kw)
        first = rows[:, OPEN_H] / duties.step_h
        for lag in (lag for lag in self._lags if lag < problem.steps):
            change = self._ran(first, lag) - 2 * self._ran(first, lag - 1)
            change = (change + self._ran(first, lag - 2)).round(12)
            bounds.scale_each(f"{name}.stretch", f"{name}.start", change, lag)
        return due

    def _ran(self, first: Array, lag: Array | int) -> Array:
        """The steps run by the end of the step `lag` after a start with the share `first`."""
        return np.asarray(np.clip(first + lag, 0.0, self.run_steps))

    def price(self, problem: Problem, costs: Costs) -> None:
        """A run may end after the horizon."""
        super().price(problem, costs)
        duties = self._duties(problem)
        first, lags = (
            duties.rows[:, OPEN_H] / duties.step_h,
            np.arange(problem.steps, dtype=float)[::-1],
        )
        beyond = self.run_steps - self._ran(first, lags)
        costs.penalties.add(self._later_cost(problem, costs) * beyond, f"{self.name}.start")
        costs.ties.add(self.power_kw * beyond, f"{self.name}.start")


@dataclass(frozen=True)
class Interruptible(_Load):
    """It may pause between steps. Only the step in which it finishes can be part full."""

    interruptible = True

    def build(self, equations: Equations) -> None:
        equations.binaries("on", "last")
        equations.variables("part", "ended")
        super().build(equations)
        equations.rows(self.shared, self.part_if_last, self.ends, self.on_until, self.ends_whole)

    def shared(self, site: Site, step: int) -> Expr:
        """Each request sets the share for which `on` stands: less where a window cuts a step."""
        own = site.component(self.name)
        return own.share[step] == own.on[step] + own.part[step]

    def part_if_last(self, site: Site, step: int) -> Expr:
        own = site.component(self.name)
        return own.part[step] <= own.last[step]

    def ends(self, site: Site, step: int) -> Expr:
        own = site.component(self.name)
        return own.ended[step] == (own.ended[step - 1] if step else 0) + own.last[step]

    def on_until(self, site: Site, step: int) -> Expr:
        own = site.component(self.name)
        return own.on[step] + own.ended[step] <= 1

    def ends_whole(self, site: Site, step: int) -> Expr:
        """It stops within a step only when nothing is left to run."""
        own = site.component(self.name)
        return self._not_run(own, step) <= self.run_steps * (1 - own.ended[step])

    def _work(self, own: Site, step: int) -> Expr:
        return own.share[step]

    def _bound_switches(self, problem: Problem, bounds: Bounds, duties: _Duties) -> Array:
        name, whole = self.name, (duties.rows[:, OPEN_H] / duties.step_h).round(12)
        due, part, may_run = np.zeros((3, problem.steps))
        for window, duty_h in (each for each in duties.windows if each[1] > NEAR_H):
            due[window.stop - 1] = steps = round(duty_h / duties.step_h, 10)
            part[window], may_run[window] = whole[window], whole[window] > 0
            if np.array_equal(whole[window], may_run[window]):
                part[window] *= steps % 1
        bounds.limit(f"{name}.on", high=may_run)
        bounds.limit(f"{name}.last", high=np.sign(part))
        bounds.scale_each(f"{name}.shared", f"{name}.on", whole)
        bounds.scale_each(f"{name}.part_if_last", f"{name}.last", part)
        bounds.scale_each(f"{name}.ends", f"{name}.ended", 1 - duties.rows[:, CLOSES], lag=1)
        return due
