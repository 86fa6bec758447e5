"""The hold: grid power is constant within each block."""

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
class Hold(Part):
    """A row between every two steps, of which those across a block's edge are switched off."""

    order = 31
    gives_way: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [] if problem.same_block is None else [cls(setting.relax >= Relax.GRID)]

    def build(self, equations: Equations) -> None:
        equations.data("held_kw", over=[0])
        if self.gives_way:
            equations.variables("rise_kw", "fall_kw")
            equations.rows(self.same_power)
        else:
            equations.rows(self.same_power, over=[0])
            equations.rows(self.same_import, self.same_export, over=equations.steps[1:])

    def same_power(self, site: Site, step: int) -> Expr:
        """Within a block, grid power is that of the step before (30b, 34b)."""
        before_kw = meter_kw(site, step - 1) if step else site.hold.held_kw[0]
        slack_kw = site.hold.rise_kw[step] - site.hold.fall_kw[step] if self.gives_way else 0
        return meter_kw(site, step) == before_kw + slack_kw

    def same_import(self, site: Site, step: int) -> Expr:
        """A hold that cannot give way holds each direction, so a block needs two columns only."""
        return site.grid.import_kw[step] == site.grid.import_kw[step - 1]

    def same_export(self, site: Site, step: int) -> Expr:
        """The other direction of `same_import`."""
        return site.grid.export_kw[step] == site.grid.export_kw[step - 1]

    def slacks(self) -> Mapping[str, Rank]:
        names = ("hold.rise_kw", "hold.fall_kw") if self.gives_way else ()
        return dict.fromkeys(names, Ranks.STEADY_GRID)

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        assert problem.same_block is not None
        bounds.fix("hold.held_kw", problem.held_kw)
        bounds.only_at("hold.same_power", problem.same_block)
        if self.gives_way:
            return
        bounds.only_at("hold.same_import", problem.same_block)
        bounds.only_at("hold.same_export", problem.same_block)
        if bounds.tighten and problem.same_block[0]:
            later = np.where(np.arange(problem.steps) < problem.first_block_steps, 0.0, np.inf)
            bounds.limit("grid.import_kw", high=later + max(problem.held_kw, 0.0))
            bounds.limit("grid.export_kw", high=later + max(-problem.held_kw, 0.0))

    def check(self, problem: Problem, review: Review) -> None:
        grid_kw = review.powers["grid_kw"]
        before_kw = np.concatenate(([problem.held_kw], grid_kw[:-1]))
        moved_kw = np.abs(grid_kw - before_kw) * problem.same_block
        what = "Grid power steps within a block"
        review.concede(Ranks.STEADY_GRID, "grid_not_flat", what, moved_kw)
