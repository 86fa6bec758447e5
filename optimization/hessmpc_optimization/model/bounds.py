"""A problem's data as bounds on the model's variables.

Each power's bound is as tight as the data allow when nothing flows both ways at once. These
bounds are also the big-M of the binaries, and they spare the relaxation most ways to cheat.
"""

from typing import NamedTuple

import numpy as np

from hessmpc_optimization.dispatch import soc_window
from hessmpc_optimization.model.compiled import Compiled
from hessmpc_optimization.model.shape import STRESS_S, Give, Shape
from hessmpc_optimization.problem import Problem
from hessmpc_plant.assist import KEPT_SHARE
from hessmpc_plant.parameters import Store
from hessmpc_plant.profile import HOUR_S, Array

TRICKLE_SOC = 1e-6
"""Less energy or room than this is not worth a setpoint."""

Value = Array | float


class Bounds:
    """Lower and upper bounds of all columns, set by variable name. The default is [0, inf)."""

    def __init__(self, model: Compiled) -> None:
        self.columns = model.columns
        self.low = np.zeros(len(model.column_step))
        self.high = np.zeros(len(model.column_step))
        self.high[: model.decisions] = np.inf

    def set(self, name: str, high: Value, low: Value | None = None) -> None:
        """Arrays are cut to the variable's length, and a variable the model lacks is skipped."""
        if (at := self.columns.get(name)) is not None:
            count = at.stop - at.start
            self.high[at] = high[:count] if isinstance(high, np.ndarray) else high
            if low is not None:
                self.low[at] = low[:count] if isinstance(low, np.ndarray) else low

    def give(self, name: str, value: Value) -> None:
        self.set(f"given.{name}", value, value)


class _Limits(NamedTuple):
    charge_kw: Value
    discharge_kw: Value
    floor: float = 0.0
    ceiling: float = 0.0


def bounds_of(problem: Problem, shape: Shape, model: Compiled) -> Bounds:
    bounds = Bounds(model)
    plant, demand_kw = problem.plant, problem.demand_kw
    bounds.give("available_kw", problem.available_kw)
    bounds.give("demand_kw", demand_kw)
    bounds.give("held_kw", problem.held_kw)
    if problem.history_kw is not None:
        bounds.give("history_kw", problem.history_kw)

    supercap = _Limits(0.0, 0.0)
    if shape.supercap:
        supercap = _store_limits(plant.supercap, problem.supercap_soc, problem)
    battery = _store_limits(plant.battery, problem.battery_soc, problem)
    if problem.schedule_kw is not None:
        battery = _bound_schedule(bounds, problem, shape, battery, problem.schedule_kw)
    else:
        _bound_levels(bounds, problem, battery)

    _bound_bus(bounds, problem, shape, battery, supercap)
    if problem.low_kw is not None:
        _bound_low_case(bounds, problem, problem.low_kw, battery, supercap)
    return bounds


def _steps_per_soc(store: Store, problem: Problem) -> float:
    """The store's capacity in the model's unit of energy, kW x steps."""
    return store.capacity_kwh * HOUR_S / problem.step_s


def _store_limits(store: Store, soc: float | None, problem: Problem) -> _Limits:
    """Masaki eq. 11-13 and 17-19. In one step a store can move no more than its window."""
    charge_kw, discharge_kw = store.bus_charge_limit_kw, store.bus_discharge_limit_kw
    if soc is None:
        return _Limits(charge_kw, discharge_kw, -np.inf, np.inf)
    low, high = soc_window(store, soc)
    full = _steps_per_soc(store, problem)
    floor, ceiling = (low - soc) * full, (high - soc) * full
    if problem.schedule_kw is None:
        floor *= soc - low > TRICKLE_SOC
        ceiling *= high - soc > TRICKLE_SOC
    per_step = problem.step_s / HOUR_S / problem.duration_h
    room, left = (ceiling - floor) * per_step, (ceiling - floor) * per_step
    room[0], left[0] = ceiling * per_step[0], -floor * per_step[0]
    return _Limits(
        np.minimum(room / store.stored_per_charged, charge_kw),
        np.minimum(left * store.delivered_per_drawn, discharge_kw),
        floor,
        ceiling,
    )


def _bound_schedule(
    bounds: Bounds, problem: Problem, shape: Shape, battery: _Limits, schedule_kw: Array
) -> _Limits:
    """Returns the battery's limits as the schedule narrows them; they are signed."""
    bounds.give("schedule_kw", schedule_kw)
    if not shape.battery:
        return _Limits(-schedule_kw, schedule_kw)
    assist_kw = problem.options.battery_assist_kw
    bounds.set("battery.assist_up_kw", assist_kw)
    bounds.set("battery.assist_down_kw", assist_kw)
    if shape.give is Give.ALL:
        bounds.set("battery.cut_up_kw", np.maximum(-schedule_kw - assist_kw, 0.0))
        bounds.set("battery.cut_down_kw", np.maximum(schedule_kw - assist_kw, 0.0))
        return battery
    return battery._replace(
        charge_kw=np.minimum(battery.charge_kw, assist_kw - schedule_kw),
        discharge_kw=np.minimum(battery.discharge_kw, assist_kw + schedule_kw),
    )


def _bound_levels(bounds: Bounds, problem: Problem, battery: _Limits) -> None:
    store = problem.plant.battery
    swing_kw = float(np.max(battery.charge_kw) + np.max(battery.discharge_kw))
    bounds.give("battery_kw", min(max(problem.battery_before_kw or 0.0, -swing_kw), swing_kw))
    bounds.set("battery.rise_kw", 2 * swing_kw)
    bounds.set("battery.fall_kw", 2 * swing_kw)
    bounds.set("battery.level_kw", swing_kw, -swing_kw)
    full, soc = _steps_per_soc(store, problem), problem.battery_soc or 0.0
    if problem.final_soc is not None:
        bounds.give("final", (problem.final_soc - soc) * full)
    per_kwh = HOUR_S / problem.step_s
    reserve_kwh, headroom_kwh = problem.reserve_kwh, problem.headroom_kwh
    floor, ceiling = (store.min_soc - soc) * full, (store.max_soc - soc) * full
    bounds.give("reserve", battery.floor if reserve_kwh is None else floor + reserve_kwh * per_kwh)
    bounds.give(
        "headroom", battery.ceiling if headroom_kwh is None else ceiling - headroom_kwh * per_kwh
    )


def _bound_bus(
    bounds: Bounds,
    problem: Problem,
    shape: Shape,
    battery: _Limits,
    supercap: _Limits,
) -> None:
    """No device gives more than the others can take, or takes more than they can give."""
    grid, efficiency = problem.plant.grid, shape.inverter_efficiency
    demand_kw = problem.demand_kw
    surplus_kw = problem.available_kw - (0.0 if shape.give is Give.ALL else demand_kw)
    takes_kw = demand_kw + battery.charge_kw + supercap.charge_kw
    gives_kw = surplus_kw + battery.discharge_kw + supercap.discharge_kw
    import_kw = np.minimum(np.maximum(takes_kw / efficiency, 0.0), grid.max_import_kw)
    export_kw = np.minimum(np.maximum(gives_kw * efficiency, 0.0), grid.max_export_kw)
    if problem.same_block is not None and problem.same_block[0] and not shape.give:
        held = slice(problem.first_block_steps)
        import_kw[held] = np.minimum(import_kw[held], max(problem.held_kw, 0.0))
        export_kw[held] = np.minimum(export_kw[held], max(-problem.held_kw, 0.0))
    bounds.set("pv_supply_kw", problem.available_kw)
    bounds.set("unserved_kw", demand_kw)
    bounds.set("grid.import_kw", import_kw)
    bounds.set("grid.export_kw", export_kw)
    takes_kw += export_kw / efficiency
    gives_kw += import_kw * efficiency
    for name, store in (("battery", battery), ("supercap", supercap)):
        if getattr(shape, name):
            charge_kw = np.minimum(store.charge_kw, gives_kw - store.discharge_kw)
            discharge_kw = np.minimum(store.discharge_kw, takes_kw - store.charge_kw)
            _bound_store(
                bounds, name, store._replace(charge_kw=charge_kw, discharge_kw=discharge_kw)
            )


def _bound_low_case(
    bounds: Bounds, problem: Problem, low_kw: Array, battery: _Limits, supercap: _Limits
) -> None:
    """Only assist may differ from the schedule there, whatever else gives way."""
    if problem.schedule_kw is not None:
        most_kw = problem.schedule_kw + problem.options.battery_assist_kw
        battery = battery._replace(discharge_kw=np.minimum(battery.discharge_kw, most_kw))
        least_kw = np.clip(-most_kw, 0.0, np.maximum(battery.charge_kw, 0.0))
        # A charging schedule that assist cannot undo is a load; the battery's room is no concern.
        bounds.set("low.battery.charge_kw", least_kw, least_kw)
        bounds.set("low.battery.discharge_kw", np.maximum(battery.discharge_kw, 0.0))
        bounds.set("low.battery.stored", np.inf, battery.floor)
    else:
        _bound_store(bounds, "low.battery", battery)
    _bound_store(bounds, "low.supercap", supercap)
    bounds.give("room", _most_stored(problem, supercap))
    bounds.set("low.pv_supply_kw", low_kw)
    bounds.set("low.grid.import_kw", problem.plant.grid.max_import_kw)
    bounds.set("low.grid.export_kw", problem.plant.grid.max_export_kw)


def _most_stored(problem: Problem, supercap: _Limits) -> float:
    """To hold a block, it is filled above its resting level only by what curtailing could undo."""
    if problem.same_block is None:
        return supercap.ceiling
    resting = supercap.floor + KEPT_SHARE * (supercap.ceiling - supercap.floor)
    sun = (
        float(problem.available_kw[: problem.first_block_steps].mean()) * STRESS_S / problem.step_s
    )
    return max(resting, min(resting, 0.0) + sun * problem.plant.supercap.stored_per_charged)


def _bound_store(bounds: Bounds, name: str, limits: _Limits) -> None:
    bounds.set(f"{name}.charge_kw", np.maximum(limits.charge_kw, 0.0))
    bounds.set(f"{name}.discharge_kw", np.maximum(limits.discharge_kw, 0.0))
    bounds.set(f"{name}.stored", limits.ceiling, limits.floor)
