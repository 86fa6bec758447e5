"""The search by runs alone, over round sizes of one store. It suits runs that are quick."""

import math
from collections.abc import Callable

from hessmpc.records import StoreSize
from hessmpc.runs.buying.choice import NOTHING
from hessmpc.runs.buying.trials import Trials

ROUND_SIZES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
"""Sizes are these times a power of ten. A rung is a place in that series, and rung 0 is 1."""
DOUBLING = 3
RUNGS = 21
"""How far below the largest size the search goes: a factor of 128."""
USUAL_HOURS = {"battery": 2.0, "supercap": 1 / 120}
SHORTEST_HOURS = {"battery": 0.5, "supercap": 1 / 3600}
LONGEST_HOURS = {"battery": 24.0, "supercap": 1 / 6}
"""How long a store's capacity lasts at its power: at the search's start, at least and at most."""


def climb_ladder(trials: Trials, name: str, largest_kwh: float) -> None:
    """Vary one store, with all else as in the best choice so far."""
    others, top = trials.choice, rung_below(largest_kwh)

    def gain(energy: int, power: int) -> float:
        size = StoreSize(round_size(energy), round_size(power))
        lasts = SHORTEST_HOURS[name] <= size.capacity_kwh / size.power_kw <= LONGEST_HOURS[name]
        if not (lasts and top - RUNGS <= energy <= top):
            return -math.inf
        return trials.npv(others.with_store(name, size))

    trials.run([others.with_store(name, NOTHING)])
    climb(gain, top, rung_below(1 / USUAL_HOURS[name]))


def round_size(rung: int) -> float:
    decade, place = divmod(rung, len(ROUND_SIZES))
    return float(f"{ROUND_SIZES[place]}e{decade}")


def rung_below(size: float) -> int:
    """The highest rung that is not above `size`."""
    near = round(len(ROUND_SIZES) * math.log10(size))
    return max(rung for rung in range(near - 2, near + 2) if round_size(rung) <= size)


def climb(gain: Callable[[int, int], float], top: int, lead: int) -> None:
    """Call `gain(energy rung, power rung)` until no neighbour of the best point is better.

    Energy first doubles up to the rung `top`, with power `lead` rungs above it. `gain` should
    remember its answers, and give minus infinity for a size that is not allowed.
    """
    ladder = [(rung, rung + lead) for rung in range(top - RUNGS, top + 1, DOUBLING)]
    best = max(ladder, key=lambda point: gain(*point))
    for stride in (2, 1):
        moves = [(0, -stride), (0, stride), (-stride, 0), (stride, 0)]
        moves += [(-stride, -stride), (stride, stride)]
        while True:
            near = ((best[0] + energy, best[1] + power) for energy, power in moves)
            if not (better := next((p for p in near if gain(*p) > gain(*best)), None)):
                break
            best = better
