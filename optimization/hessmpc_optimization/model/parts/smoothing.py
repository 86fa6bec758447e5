"""Among equally good plans for the battery, the one that moves least and acts early.

Given `state.battery_kw`, the plan carries that power on, and spends the battery over some hours
rather than over the whole horizon. A closed loop would otherwise put that off for ever.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Mask, Problem
from hessmpc_optimization.model.store import THROUGHPUT_TIE, store_kw
from hessmpc_plant.units import Array

DELAY_TIE = 1.5
"""How much more a kW through the battery counts at the horizon's end than at its start.

The flattest plan spreads the battery over the whole horizon, and a closed loop that follows its
first step again and again would never use it up. This spreads it over some hours only.
"""

FLAT_DELAY_TIE_STEPS = 6
"""A plan that continues no other should be flat. Its delay tie is this over its steps, at most 1,
which is too little to pay for a change of power."""

TRICKLE_SHARE = 2e-4
"""Of `Problem.scale_kw`: a battery power that is too small to be kept up."""

KEEPING_TIE = 10.0
"""With prices, the tie-break for ending with a kW x step more, counted at the bus. It outweighs
all that speaks against charging, so that free energy is stored before it is exported or dumped."""

_POWERS = ("battery.charge_kw", "battery.discharge_kw")


@dataclass(frozen=True)
class Smoothing(Part):
    """Tie-breaks only. Movement is not counted where slots or a peak's reserve shape the plan."""

    order = 42
    counts_movement: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        counts_movement = problem.same_slot is None and not problem.peak_reserve
        return [cls(counts_movement)] if problem.schedule_kw is None else []

    def build(self, equations: Equations) -> None:
        if self.counts_movement:
            equations.data("before_kw", over=[0])
            equations.variables("rise_kw", "fall_kw")
            equations.rows(self.movement)

    def movement(self, site: Site, step: int) -> Expr:
        """Splits each change of power into a rise and a fall."""
        own = site.smoothing
        before_kw = store_kw(site.battery, step - 1) if step else own.before_kw[0]
        return store_kw(site.battery, step) - before_kw == own.rise_kw[step] - own.fall_kw[step]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        if self.counts_movement:
            swing_kw = sum(most.item(most.argmax()) for most in map(bounds.highest, _POWERS))
            before_kw = min(max(problem.battery_before_kw or 0.0, -swing_kw), swing_kw)
            bounds.fix("smoothing.before_kw", before_kw)
            bounds.limit("smoothing.rise_kw", high=2 * swing_kw)
            bounds.limit("smoothing.fall_kw", high=2 * swing_kw)

    def price(self, problem: Problem, costs: Costs) -> None:
        continued, hours = problem.battery_before_kw is not None, problem.duration_h
        movement, throughput = _ties(
            problem.steps, hours.item(0) / hours.item(-1), continued, self.counts_movement
        )
        if self.counts_movement:
            costs.ties.add(movement, "smoothing.rise_kw", "smoothing.fall_kw")
        costs.ties.add(throughput, *_POWERS)
        if problem.import_price is not None:
            kept = problem.plant.battery.stored_per_charged
            costs.ties.add_at(-1, -KEEPING_TIE / kept, "battery.stored")

    def in_low_case(self) -> None:
        return None

    def trickles(self, problem: Problem, solution: Solution) -> Mapping[str, Mask]:
        """Smoothing spreads a last crumb of energy over hours; gathered, it often costs no more."""
        found = {}
        for name in _POWERS if self.counts_movement else ():
            power_kw = solution[name]
            tiny = (power_kw > solution.zero_kw) & (power_kw < TRICKLE_SHARE * problem.scale_kw)
            if np.count_nonzero(tiny) > 1 and (prolonged := tiny[1:] & tiny[:-1]).any():
                found[name] = np.append(False, prolonged)
        return found


@lru_cache(maxsize=16)
def _ties(
    steps: int, first_share: float, continued: bool, counts_movement: bool
) -> tuple[Array, Array]:
    """The weights on movement and on throughput. The first step is `first_share` of a whole one."""
    step, delay_tie = np.arange(steps), DELAY_TIE
    if counts_movement and not continued:
        delay_tie = min(FLAT_DELAY_TIE_STEPS / steps, 1.0)
    throughput = THROUGHPUT_TIE + delay_tie * step / steps
    throughput[0] *= first_share
    return np.where(step, 1.0, continued), throughput
