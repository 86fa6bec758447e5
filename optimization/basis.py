"""A starting basis worked out from the request alone, so that plans are fast and repeatable.

It guesses which device balances each step. A wrong guess costs simplex iterations, nothing else.
"""

from itertools import pairwise

import numpy as np

from optimization.model.bounds import Bounds
from optimization.model.compiled import Compiled, Indices
from optimization.model.shape import Efficiencies, Shape
from optimization.problem import Mask, Problem
from optimization.solvers.program import AT_HIGH, AT_LOW, BASIC

NEWTON_STEPS = 3


def starting_basis(
    problem: Problem, shape: Shape, model: Compiled, bounds: Bounds
) -> tuple[Indices, Indices]:
    """The status of each of the model's columns and rows."""
    columns = np.full(model.decisions, AT_LOW)
    rows = np.full(len(model.row_low), BASIC)

    def of(name: str) -> Indices:
        return columns[model.columns[name]]

    def settle(constraint: str, *variables: tuple[str, Mask | int]) -> None:
        """In each row of `constraint`, one of `variables` takes the place of the slack."""
        if constraint in model.rows:
            rows[model.rows[constraint]] = AT_LOW
            for name, chosen in variables:
                of(name)[:] = chosen

    need_kw = problem.demand_kw - problem.available_kw
    if problem.schedule_kw is not None:
        need_kw -= problem.schedule_kw
        out = problem.schedule_kw >= 0
        settle(
            "battery.follow_schedule", ("battery.discharge_kw", out), ("battery.charge_kw", ~out)
        )
    settle("battery.movement", ("battery.rise_kw", BASIC))
    for store in ("battery", "supercap", "low.battery", "low.supercap"):
        settle(f"{store}.store_energy", (f"{store}.stored", BASIC))
    of("pv_supply_kw")[:] = AT_HIGH
    if problem.same_block is None or shape.supercap is None or shape.give:
        settle("balance", ("grid.import_kw", need_kw >= 0), ("grid.export_kw", need_kw < 0))
        return columns, rows

    stored_at = model.columns["supercap.stored"].start
    window = bounds.low.item(stored_at), bounds.high.item(stored_at)
    edges = [0, *(np.flatnonzero(~problem.same_block[1:]) + 1).tolist(), problem.steps]
    needs_kw, stored = need_kw.tolist(), 0.0
    level_kw = np.empty(problem.steps)
    idle, empty, full = [], [], []
    for start, stop in pairwise(edges):
        block_kw = needs_kw[start:stop]
        # The grid gives the block's least need, or more if the supercapacitor would run empty.
        # At the horizon's end its charge has no value, so the grid gives less.
        least_kw = grid_kw = min(block_kw)
        for attempt in range(NEWTON_STEPS + 1):
            end, raise_kw, lowest, spills = _run(block_kw, grid_kw, stored, window, shape.supercap)
            if raise_kw <= 0 and stop < problem.steps and not attempt:
                break
            if attempt == NEWTON_STEPS or not 0.05 < abs(raise_kw) < np.inf:
                break
            grid_kw += raise_kw
        if grid_kw == least_kw or lowest is None:
            idle.append(start + block_kw.index(least_kw))
        else:
            empty.append(start + lowest)
        full += [start + step for step in spills]
        level_kw[start:stop], stored = grid_kw, max(end, window[0])
    out = need_kw > level_kw
    settle("balance", ("supercap.discharge_kw", out), ("supercap.charge_kw", ~out))
    of("grid.import_kw")[:], of("grid.export_kw")[:] = level_kw >= 0, level_kw < 0
    of("pv_supply_kw")[full], of("supercap.stored")[full] = BASIC, AT_HIGH
    of("supercap.stored")[empty] = of("supercap.charge_kw")[idle] = AT_LOW
    return columns, rows


def _run(
    needs_kw: list[float],
    grid_kw: float,
    stored: float,
    window: tuple[float, float],
    efficiencies: Efficiencies,
) -> tuple[float, float, int | None, list[int]]:
    """One block at one grid level.

    Returns the energy at its end, the rise in level at which the store would just touch its floor,
    the step at which it would, and the steps at which it is full.
    """
    floor, ceiling = window
    kept, drawn = efficiencies.stored_per_charged, 1 / efficiencies.delivered_per_drawn
    slope, raise_kw, lowest, spills = 0.0, -np.inf, None, []
    for step, need_kw in enumerate(needs_kw):
        share = kept if grid_kw > need_kw else drawn
        stored += share * (grid_kw - need_kw)
        slope += share
        if stored > ceiling:
            stored, slope = ceiling, 0.0
            spills.append(step)
        elif floor - stored > raise_kw * slope:
            raise_kw, lowest = (floor - stored) / slope, step
    return stored, raise_kw, lowest, spills
