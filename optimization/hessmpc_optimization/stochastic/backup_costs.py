"""The cost to go of a site with a generator or outages, by dynamic programming.

The state is the battery's SoC, the grid's state, and the generator's mode: off, or on with so
many steps still owed. Each step's net load is drawn afresh from the futures, and is seen before the
step's choice is made. The grid follows its `Chain`, or else `grid_available`.
"""

import math
import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.stochastic.backup_step import Choices, Setup, Step, choices
from hessmpc_optimization.stochastic.grid_chain import Chain
from hessmpc_plant.devices.storage import power_range_kw
from hessmpc_plant.units import HOUR_S, Array

DOWN, UP = 0, 1
OFF = 0
"""The generator's first mode. In the mode `1 + n` it runs, and owes `n` more steps."""


class Outlook(NamedTuple):
    """What the recursion is told."""

    setup: Setup
    steps: Sequence[dict[int, Step]]
    """For each step, by each state of the grid that can occur in it."""
    chain: Chain | None
    socs: Array
    end_costs: Array
    """For each step and SoC, what it costs to end the step there."""


def costs_to_go(
    outlook: Outlook, shares: Array, deadline_s: float
) -> list[dict[int, Array]] | None:
    """For each step and state of the grid in it: the cost from its end on, by phase, mode and SoC.

    None if time runs out.
    """
    setup, socs, fuel = outlook.setup, outlook.socs, outlook.setup.fuel
    modes = 1 + fuel.run_steps if fuel.per_start or fuel.run_steps > 1 else 1

    @cache
    def range_kw(hours: float) -> Array:
        return np.transpose(
            [power_range_kw(setup.battery, s, hours * HOUR_S) for s in socs.tolist()]
        )

    later = {UP: np.zeros((1, modes, len(socs)))}
    found, transitions = [], cache(outlook.chain.transitions) if outlook.chain else None
    for number in reversed(range(len(outlook.steps))):
        if time.perf_counter() >= deadline_s:
            return None
        steps, here = outlook.steps[number], {}
        ahead = dict.fromkeys(steps, next(iter(later.values())))
        if transitions and len(later) > 1:
            chances = transitions(next(iter(steps.values())).hours)
            expected = np.einsum("ab,bms->ams", chances, np.concatenate([later[UP], later[DOWN]]))
            ahead = {state: expected[:1] if state == UP else expected[1:] for state in steps}
        elif outlook.chain and DOWN in steps:  # At the horizon's end, all phases are alike.
            ahead[DOWN] = ahead[DOWN].repeat(len(outlook.chain.ends_per_h), axis=0)
        ahead = {state: costs + outlook.end_costs[number] for state, costs in ahead.items()}
        for state, step in steps.items() if number else ():
            offered = choices(setup, step, socs, range_kw(step.hours), shares)
            here[state] = np.array([_least(outlook, offered, a) for a in ahead[state]]).mean(axis=2)
        found.append(ahead)
        later = here
    return found[::-1]


def _least(outlook: Outlook, offered: Choices, ahead: Array) -> Array:
    """By mode, sample and SoC at the step's start."""
    rest = [np.interp(offered.soc, outlook.socs, each) for each in ahead]
    off = (offered.off_cost + rest[OFF]).min(axis=2)
    if offered.on_cost is None:
        return np.broadcast_to(off, (len(ahead), *off.shape))
    on = [(offered.on_cost + each).min(axis=2) for each in rest[1:] or rest]
    started = np.minimum(off, on[-1] + outlook.setup.fuel.per_start)
    return np.array([started, np.minimum(off, on[0]), *on[:-1]][: len(ahead)])


class Choice(NamedTuple):
    battery_kw: float
    generator_kw: float
    soc: float
    mode: int


def best_choice(
    outlook: Outlook, step: Step, ahead: Array, soc: float, owed: int | None, shares: Array
) -> Choice:
    """For a step with one sample. The generator has `owed` steps to run, or None if it is off."""
    setup, fuel = outlook.setup, outlook.setup.fuel
    range_kw = np.reshape(power_range_kw(setup.battery, soc, step.hours * HOUR_S), (2, 1))
    offered = choices(setup, step, np.array([soc]), range_kw, shares)
    socs, mode, made_kw = offered.soc.ravel(), OFF, 0.0
    costs = offered.off_cost.ravel() + np.interp(socs, outlook.socs, ahead[OFF])
    if offered.on_cost is not None:
        on = min(fuel.run_steps if owed is None else max(owed, 1), len(ahead) - 1)
        on_costs = offered.on_cost.ravel() + np.interp(socs, outlook.socs, ahead[on])
        if on_costs.min() + fuel.per_start * (owed is None) < (math.inf if owed else costs.min()):
            assert offered.generator_kw is not None
            costs, mode, made_kw = on_costs, on, offered.generator_kw.item(on_costs.argmin())
    best = int(costs.argmin())
    return Choice(offered.battery_kw.item(best), made_kw, max(socs.item(best), 0.0), mode)
