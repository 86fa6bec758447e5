"""A starting basis worked out from the request alone, so that plans are fast and repeatable.

It guesses which device balances each step. A wrong guess costs simplex iterations, nothing else.
"""

from itertools import pairwise

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.layout import Indices, Layout, ModelError
from hessmpc_optimization.model.problem import Mask, Problem
from hessmpc_optimization.solvers.program import AT_HIGH, AT_LOW, BASIC
from hessmpc_plant.devices.storage import Store
from hessmpc_plant.units import Array

NEWTON_STEPS = 3


class Basis:
    """The status of each of the model's columns and rows. At first only the rows are basic."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.columns = np.zeros(layout.decisions, np.intp)  # AT_LOW is 0.
        self.rows = np.full(next(reversed(layout.rows.values())).at.stop, BASIC)

    def of(self, variable: str) -> Indices:
        return self.columns[self.layout.columns[variable].at]

    def settle(self, constraint: str, chosen: dict[str, Mask | int]) -> None:
        """In each row of `constraint`, if the model has it, the chosen variable becomes basic."""
        if constraint in self.layout.rows:
            self.rows[self.layout.rows[constraint].at] = AT_LOW
            for variable, where in chosen.items():
                self.of(variable)[:] = where


def starting_basis(problem: Problem, layout: Layout, bounds: Bounds) -> Basis | None:
    """The guess, or None if a part has replaced the variables that it knows."""
    try:
        return _guess(problem, layout, bounds)
    except ModelError:
        return None


def _guess(problem: Problem, layout: Layout, bounds: Bounds) -> Basis:
    basis = Basis(layout)
    need_kw = problem.demand_kw - problem.available_kw
    for name, bus in problem.buses.items():
        own_kw = bus.demand_kw - bus.available_kw
        ways: dict[str, Mask | int] = {"sent": own_kw >= 0, "received": own_kw < 0}
        basis.settle(f"{name}_balance", {f"{name}_link.{way}_kw": at for way, at in ways.items()})
        basis.of(f"{name}.supply_kw")[:] = AT_HIGH
        need_kw += own_kw
    if problem.schedule_kw is not None:
        need_kw -= problem.schedule_kw
        out = problem.schedule_kw >= 0
        chosen: dict[str, Mask | int] = {"battery.discharge_kw": out, "battery.charge_kw": ~out}
        basis.settle("schedule.follow", chosen)
    for store in problem.stores:
        basis.settle(f"{store}.energy", {f"{store}.stored": BASIC})
        if problem.low_kw is not None:
            basis.settle(f"low.{store}.energy", {f"low.{store}.stored": BASIC})
    basis.of("pv.supply_kw")[:] = AT_HIGH
    if problem.peak_reserve:
        _guess_full_battery(basis, problem)
    elif problem.supercap_soc is None:
        _guess_battery(basis, need_kw)
    elif problem.same_block is None or "hold.same_import" not in layout.rows:
        basis.settle(
            "main_balance", {"grid.import_kw": need_kw >= 0, "grid.export_kw": need_kw < 0}
        )
    else:
        stored_at = layout.columns["supercap.stored"].at.start
        window = bounds.low.item(stored_at), bounds.high.item(stored_at)
        _guess_blocks(basis, need_kw, problem.same_block, window, problem.plant.supercap)
    return basis


def _guess_battery(basis: Basis, need_kw: Array) -> None:
    """The battery takes each surplus, and empties evenly over each run of deficits."""
    padded_kw = np.concatenate(([0.0], need_kw, [0.0]))
    short, before_kw, after_kw = need_kw > 0, padded_kw[:-2], padded_kw[2:]
    falls = ~short & (need_kw < before_kw)
    rises = ~falls & ~(short & (before_kw > 0))
    basis.settle("main_balance", {"grid.import_kw": short, "battery.charge_kw": ~short})
    basis.settle(
        "smoothing.movement",
        {"battery.discharge_kw": short, "smoothing.rise_kw": rises, "smoothing.fall_kw": falls},
    )
    basis.of("battery.stored")[short & (after_kw <= 0)] = AT_LOW


def _guess_full_battery(basis: Basis, problem: Problem) -> None:
    """Under a demand charge the battery mostly rests full, and the grid meets the load."""
    short = problem.need_kw >= 0
    grid: dict[str, Mask | int] = {"grid.import_kw": short, "grid.export_kw": ~short}
    basis.settle("battery.energy", {"battery.stored": AT_HIGH, "battery.charge_kw": BASIC})
    if problem.meter is None:
        return basis.settle("main_balance", grid)
    inward = problem.demand_kw >= problem.available_kw
    basis.of("meter_side.supply_kw")[:] = AT_HIGH
    basis.settle("main_balance", {"meter_side.to_dc_kw": inward, "meter_side.to_ac_kw": ~inward})
    return basis.settle("meter_balance", grid)


def _guess_blocks(
    basis: Basis,
    need_kw: Array,
    same_block: Mask,
    window: tuple[float, float],
    supercap: Store,
) -> None:
    """The grid gives each block's least need, or more if the supercapacitor would run empty."""
    steps = len(need_kw)
    edges = [0, *((~same_block[1:]).nonzero()[0] + 1).tolist(), steps]
    needs_kw, stored = need_kw.tolist(), 0.0
    level_kw = np.empty(steps)
    idle, empty, full = [], [], []
    for start, stop in pairwise(edges):
        block_kw = needs_kw[start:stop]
        least_kw = grid_kw = min(block_kw)
        for attempt in range(NEWTON_STEPS + 1):
            end, raise_kw, lowest, spills = _run(block_kw, grid_kw, stored, window, supercap)
            # Only in the last block, after which charge has no value, does the grid give less.
            if raise_kw <= 0 and stop < steps and not attempt:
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
    basis.settle("main_balance", {"supercap.discharge_kw": out, "supercap.charge_kw": ~out})
    basis.of("grid.import_kw")[:], basis.of("grid.export_kw")[:] = level_kw >= 0, level_kw < 0
    pv, stored_status = basis.of("pv.supply_kw"), basis.of("supercap.stored")
    for statuses, where, status in (
        (pv, full, BASIC),
        (stored_status, full, AT_HIGH),
        (stored_status, empty, AT_LOW),
        (basis.of("supercap.charge_kw"), idle, AT_LOW),
    ):
        for step in where:
            statuses[step] = status


def _run(
    needs_kw: list[float],
    grid_kw: float,
    stored: float,
    window: tuple[float, float],
    supercap: Store,
) -> tuple[float, float, int | None, list[int]]:
    """One block at one grid level.

    Returns the energy at its end, the rise in level at which the store would just touch its floor,
    the step at which it would, and the steps at which it is full.
    """
    floor, ceiling = window
    kept, drawn = supercap.stored_per_charged, 1 / supercap.delivered_per_drawn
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
