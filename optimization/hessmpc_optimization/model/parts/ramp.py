"""The ramp limit at the meter, which the paper does not have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.parts.grid import meter_kw
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Rank, Ranks, Review


@dataclass(frozen=True)
class Ramp(Part):
    """A row for each step and each of the `lags` steps before it."""

    order = 32
    limit_kw: float
    lags: int
    has_history: bool
    gives_way: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        if not problem.ramp_lags:
            return []
        limit_kw = problem.plant.grid.max_ramp_kw_per_min or 0.0
        has_history = problem.history_kw is not None
        return [cls(limit_kw, problem.ramp_lags, has_history, setting.relax >= Relax.GRID)]

    def build(self, equations: Equations) -> None:
        lags = range(1, self.lags + 1)
        pairs = [(s, lag) for s in equations.steps for lag in lags if self.has_history or lag <= s]
        if self.has_history:
            equations.data("history_kw", over=range(self.lags))
        if self.gives_way:
            equations.variables("over_kw", "under_kw", over=pairs)
        equations.rows(self.within_limit, over=pairs)

    def within_limit(self, site: Site, step: int, lag: int) -> Expr:
        """No two steps within 60 s differ by more than the ramp limit."""
        ramp, earlier = site.ramp, step - lag
        before_kw = (
            meter_kw(site, earlier) if earlier >= 0 else ramp.history_kw[self.lags + earlier]
        )
        slack_kw = ramp.over_kw[step, lag] - ramp.under_kw[step, lag] if self.gives_way else 0
        return -self.limit_kw, meter_kw(site, step) - before_kw - slack_kw, self.limit_kw

    def slacks(self) -> Mapping[str, Rank]:
        names = ("ramp.over_kw", "ramp.under_kw") if self.gives_way else ()
        return dict.fromkeys(names, Ranks.STEADY_GRID)

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        if problem.history_kw is not None:
            bounds.fix("ramp.history_kw", problem.history_kw)

    def check(self, problem: Problem, review: Review) -> None:
        grid_kw, history_kw = review.powers["grid_kw"], problem.history_kw
        if history_kw is None:
            history_kw = np.full(self.lags, grid_kw[0])
        before_kw = np.lib.stride_tricks.sliding_window_view(
            np.concatenate([history_kw, grid_kw[:-1]]), self.lags
        )
        excess_kw = np.abs(before_kw - grid_kw[:, None]).max(axis=1) - self.limit_kw
        review.concede(Ranks.STEADY_GRID, "ramp_exceeded", "The ramp limit is exceeded", excess_kw)
