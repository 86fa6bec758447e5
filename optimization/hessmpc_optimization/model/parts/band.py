"""A forecast band in the lower layer: the plan must also hold if PV is at its low edge.

The model gains a second copy of the bus, with PV at `pv_low_kw`. It shares the first block's grid
power, and must cover the load from the supercapacitor and assist. There the battery charges only as
far as its schedule forces it to. Each kWh that it cannot cover costs as much as 20 of import. Under
a ramp limit the copy lasts at least 5 minutes, in which its grid may ramp. With local buses, all
are at their low edges at once. No high edge is needed, as more sun can always be curtailed.

Each kWh in the supercapacitor at the horizon's end earns `refill` = 1.05 (1 / η + 1 - kept) / kept,
a little more than it costs to store it there from the grid, so that it stays full. With no PV to
curtail it rests at 60 % of its window, since holding a block against a fall in load then needs
room. Each kWh above that level at the first block's end costs `refill`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.parts.grid import meter_kw
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.store import refill_kwh, store_reach
from hessmpc_plant.control.assist import KEPT_SHARE
from hessmpc_plant.units import HOUR_S

STRESS_S = 300
"""Under a ramp limit the low case lasts this long, so that the grid has time to take over."""

UNCOVERED_PRICE = 20.0
"""In kWh for each kWh that gives way in the low case."""


@dataclass(frozen=True)
class Band(Part):
    """A copy of the site, `low`, that shares the first block's grid power with the plan."""

    order = 1000
    low_steps: int
    low_parts: tuple[Part, ...]

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        if problem.low_kw is None:
            return []
        stress_s = max(problem.options.block_s, STRESS_S if problem.ramp_lags else 0)
        steps = min(problem.steps, math.ceil(stress_s / problem.step_s))
        return [cls(steps, tuple(low for part in setting.parts if (low := part.in_low_case())))]

    def build(self, equations: Equations) -> None:
        steps = equations.steps[: self.low_steps]
        equations.data("most_stored", over=[0])
        equations.variables("excess", over=steps)
        equations.rows(self.keep_room, over=steps)
        equations.case("low", self.low_parts, steps).rows(self.commit)

    def keep_room(self, site: Site, step: int) -> Expr:
        """Room is kept for a fall in load that curtailing could not meet, or its lack paid for."""
        return site.supercap.stored[step] - site.band.excess[step] <= site.band.most_stored[0]

    def commit(self, site: Site, step: int) -> Expr:
        """The first block's grid power is chosen before it is known which case comes."""
        return meter_kw(site.low, step) == meter_kw(site, step)

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        assert problem.low_kw is not None
        bounds.fix("band.most_stored", _most_stored(problem, bounds))
        bounds.only_at("low.commit", np.arange(problem.steps) < problem.first_block_steps)
        low_problem = replace(problem, available_kw=problem.low_kw)
        low_bounds = bounds.in_case("low")
        for part in self.low_parts:
            part.bound(low_problem, low_bounds)

    def price(self, problem: Problem, costs: Costs) -> None:
        """The supercapacitor's last energy is worth more than refilling it, so it stays full."""
        refill = refill_kwh(problem) * (problem.step_s / HOUR_S)
        costs.penalties.add_at(-1, -refill, "supercap.stored")
        costs.penalties.add_at(problem.first_block_steps - 1, refill, "band.excess")
        covered = problem.steps if problem.ramp_lags else problem.first_block_steps
        weight = UNCOVERED_PRICE * problem.duration_h * (np.arange(problem.steps) < covered)
        for part in self.low_parts:
            costs.penalties.add(weight, *(f"low.{name}" for name in part.slacks()))


def _most_stored(problem: Problem, bounds: Bounds) -> float:
    """To hold a block, it is filled above its resting level only by what curtailing could undo."""
    reach = store_reach(problem, "supercap", bounds.tighten)
    if problem.same_block is None:
        return reach.ceiling
    resting = reach.floor + KEPT_SHARE * (reach.ceiling - reach.floor)
    sun_kw = float(problem.available_kw[: problem.first_block_steps].mean())
    curtailable = sun_kw * STRESS_S / problem.step_s * problem.plant.supercap.stored_per_charged
    return max(resting, min(resting, 0.0) + curtailable)
