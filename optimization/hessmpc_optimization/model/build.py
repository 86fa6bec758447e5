"""The upper layer (31-32), the lower layer (33-34) and unified MPC (29-30) as one composition."""

from pyomo.core import Block, ConcreteModel, Objective, quicksum

from hessmpc_optimization.model.battery import add_battery_duties
from hessmpc_optimization.model.components import (
    Expr,
    add_constraints,
    add_grid,
    add_store,
    add_variables,
    grid_bus_kw,
    grid_one_way,
    meter_kw,
    store_kw,
    store_loss_kw,
    store_one_way,
)
from hessmpc_optimization.model.shape import Give, Shape


def build_model(shape: Shape) -> ConcreteModel:
    """The model, with one objective for each term that `costs.py` can weigh."""
    model = ConcreteModel()
    steps = range(shape.steps)
    model.given = given = Block()
    add_variables(given, steps, "available_kw", "demand_kw")
    add_variables(given, steps if shape.scheduled else (), "schedule_kw")
    add_variables(given, steps if shape.battery_reserve else (), "reserve", "headroom")
    add_variables(given, range(-shape.ramp_lags, 0), "history_kw")
    add_variables(given, [0], "held_kw", "battery_kw", "final", "room")

    _add_bus(model, steps, shape, sheds=shape.give is Give.ALL)
    add_constraints(model, steps, balance)
    add_constraints(model.grid, steps, grid_one_way)
    for store in _stores(model):
        add_constraints(store, steps, store_one_way)
    if shape.battery:
        add_battery_duties(model.battery, steps, shape)
    if shape.stress_steps:
        model.low = Block()
        _add_bus(model.low, steps[: shape.stress_steps], shape, sheds=True)
        add_constraints(model.low, steps[: shape.stress_steps], cover, commit)
        add_variables(model.supercap, steps[: shape.stress_steps], "excess")
        add_constraints(model.supercap, steps[: shape.stress_steps], keep_room)
    _add_terms(model, steps, shape)
    return model


def balance(bus: Block, step: int) -> Expr:
    """What reaches the bus equals the demand (27a, 30a, 34a)."""
    return _supply_kw(bus, step) == bus.model().given.demand_kw[step]


def cover(low: Block, step: int) -> Expr:
    """With PV at the band's low edge, the same devices still cover the demand."""
    return _supply_kw(low, step) >= low.model().given.demand_kw[step]


def commit(low: Block, step: int) -> Expr:
    """The first block's grid power is chosen before it is known which case comes."""
    return meter_kw(low.grid, step) == meter_kw(low.model().grid, step)


def keep_room(supercap: Block, step: int) -> Expr:
    """Room is kept for a fall in load that curtailing could not meet, or the lack is paid for."""
    return supercap.stored[step] - supercap.excess[step] <= supercap.model().given.room[0]


def _add_bus(bus: Block, steps: range, shape: Shape, sheds: bool) -> None:
    add_variables(bus, steps, "pv_supply_kw", *(["unserved_kw"] if sheds else []))
    bus.grid = Block()
    add_grid(bus.grid, steps, shape)
    for name, efficiencies in (("battery", shape.battery), ("supercap", shape.supercap)):
        if efficiencies:
            bus.add_component(name, Block())
            add_store(bus.component(name), steps, efficiencies)


def _stores(bus: Block) -> list[Block]:
    return [getattr(bus, name) for name in ("battery", "supercap") if hasattr(bus, name)]


def _supply_kw(bus: Block, step: int) -> Expr:
    supply_kw = bus.pv_supply_kw[step] + grid_bus_kw(bus.grid, step)
    supply_kw += sum(store_kw(store, step) for store in _stores(bus))
    if not hasattr(bus, "battery"):
        supply_kw += bus.model().given.schedule_kw[step]
    return supply_kw + (bus.unserved_kw[step] if hasattr(bus, "unserved_kw") else 0)


def _add_terms(model: ConcreteModel, steps: range, shape: Shape) -> None:
    """The terms that are not simply the sum of one variable."""
    controlled = [s for s in _stores(model) if not (shape.scheduled and s.name == "battery")]
    model.dumped = Objective(
        expr=quicksum(model.given.available_kw[step] - model.pv_supply_kw[step] for step in steps)
    )
    model.lost = Objective(
        expr=quicksum(store_loss_kw(store, step) for store in controlled for step in steps)
    )
