"""PV, store and grid link, each written once. Equation numbers are those of Masaki et al. (2019).

Powers are in kW. Stored energy is in kW x steps and counts from the plan's start, so that
neither the step's length nor the state is part of an equation. Limits are variable bounds,
which `bounds.py` sets for each request. Variables in a block named `given` are data.
"""

from collections.abc import Callable, Iterable
from typing import Any

from pyomo.core import Block, Constraint, Var, inequality

from hessmpc_optimization.model.shape import Efficiencies, Shape

Expr = Any


def add_variables(block: Block, index: Iterable[object], *names: str) -> None:
    for name in names:
        block.add_component(name, Var(list(index)))


def add_constraints(block: Block, index: Iterable[object], *rules: Callable[..., Expr]) -> None:
    """One family of constraints for each rule, under the rule's name."""
    for rule in rules:
        block.add_component(rule.__name__, Constraint(list(index), rule=rule))


def add_store(store: Block, steps: range, efficiencies: Efficiencies) -> None:
    """A battery or a supercapacitor with its converter."""
    store.efficiencies = efficiencies
    add_variables(store, steps, "charge_kw", "discharge_kw", "stored")
    add_constraints(store, steps, store_energy)


def store_energy(store: Block, step: int) -> Expr:
    """Stored energy rises by what charging keeps and falls by what discharging draws (9, 16)."""
    kept, delivered = store.efficiencies
    before = store.stored[step - 1] if step else 0
    change = kept * store.charge_kw[step] - store.discharge_kw[step] / delivered
    return store.stored[step] == before + change


def store_one_way(store: Block, step: int) -> Expr:
    """A store never charges and discharges at once (14, 20)."""
    return store.charge_kw[step] * store.discharge_kw[step] == 0


def store_kw(store: Block, step: int) -> Expr:
    """Power given to the bus (15, 21)."""
    return store.discharge_kw[step] - store.charge_kw[step]


def store_loss_kw(store: Block, step: int) -> Expr:
    """Power lost in the store and its converter."""
    kept, delivered = store.efficiencies
    return (1 - kept) * store.charge_kw[step] + (1 / delivered - 1) * store.discharge_kw[step]


def add_grid(grid: Block, steps: range, shape: Shape) -> None:
    """The grid link, with its hold and its ramp limit where the shape has them."""
    grid.shape = shape
    add_variables(grid, steps, "import_kw", "export_kw")
    if shape.hold and shape.give:
        add_variables(grid, steps, "rise_kw", "fall_kw")
        add_constraints(grid, steps, hold)
    elif shape.hold:
        add_constraints(grid, steps[:1], hold)
        add_constraints(grid, steps[1:], hold_import, hold_export)
    if shape.ramp_lags:
        lags = range(1, shape.ramp_lags + 1)
        pairs = [(step, lag) for step in steps for lag in lags if shape.history or lag <= step]
        if shape.give:
            add_variables(grid, pairs, "over_kw", "under_kw")
        add_constraints(grid, pairs, ramp)


def grid_one_way(grid: Block, step: int) -> Expr:
    """The plant never imports and exports at once (24)."""
    return grid.import_kw[step] * grid.export_kw[step] == 0


def meter_kw(grid: Block, step: int) -> Expr:
    """Power at the meter (25)."""
    return grid.import_kw[step] - grid.export_kw[step]


def grid_bus_kw(grid: Block, step: int) -> Expr:
    """Power given to the bus, through the inverter (in 27a)."""
    efficiency = grid.shape.inverter_efficiency
    return efficiency * grid.import_kw[step] - grid.export_kw[step] / efficiency


def hold(grid: Block, step: int) -> Expr:
    """Within a block, grid power is that of the step before (30b, 34b)."""
    before_kw = meter_kw(grid, step - 1) if step else grid.model().given.held_kw[0]
    give_kw = grid.rise_kw[step] - grid.fall_kw[step] if grid.shape.give else 0
    return meter_kw(grid, step) == before_kw + give_kw


def hold_import(grid: Block, step: int) -> Expr:
    """A hold that cannot give way holds each direction, so a block needs two columns only."""
    return grid.import_kw[step] == grid.import_kw[step - 1]


def hold_export(grid: Block, step: int) -> Expr:
    """The other direction of `hold_import`."""
    return grid.export_kw[step] == grid.export_kw[step - 1]


def ramp(grid: Block, step: int, lag: int) -> Expr:
    """No two steps within 60 s differ by more than the ramp limit."""
    earlier = step - lag
    before_kw = meter_kw(grid, earlier) if earlier >= 0 else grid.model().given.history_kw[earlier]
    give_kw = grid.over_kw[step, lag] - grid.under_kw[step, lag] if grid.shape.give else 0
    limit_kw = grid.shape.ramp_kw
    return inequality(-limit_kw, meter_kw(grid, step) - before_kw - give_kw, limit_kw)
