"""A store with its converter. The battery and the supercapacitor are two of them."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution, Value
from hessmpc_optimization.model.part import Part
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import MAIN_BUS, TOLERANCE, Dispatch, Review
from hessmpc_plant.devices.storage import soc_path
from hessmpc_plant.units import HOUR_S, Array

_Soc = TypeVar("_Soc", float, Array)

TRICKLE_SOC = 1e-6
"""Less energy or room than this is not worth a setpoint."""

THROUGHPUT_TIE = 4.0
"""The tie-break on a kW through a store. Keeping a kW x step stored, or moving by a kW, is 1."""


class Reach(NamedTuple):
    """How far a store can go in each step, with energy in kW x steps from the start."""

    charge_kw: Value
    discharge_kw: Value
    floor: float
    ceiling: float


@dataclass(frozen=True)
class StorePart(Part):
    """The store `problem.stores[name]`."""

    stored_per_charged: float
    delivered_per_drawn: float

    @property
    def bus(self) -> str:
        return MAIN_BUS

    def build(self, equations: Equations) -> None:
        equations.variables("charge_kw", "discharge_kw")
        equations.variables("stored", signed=True)
        equations.rows(self.energy, self.one_way)
        equations.inject(lambda site, step: store_kw(site.component(self.name), step), self.bus)

    def energy(self, site: Site, step: int) -> Expr:
        """Stored energy rises by what charging keeps and falls by what discharging draws (9)."""
        store = site.component(self.name)
        before = store.stored[step - 1] if step else 0
        kept = self.stored_per_charged * store.charge_kw[step]
        drawn = store.discharge_kw[step] / self.delivered_per_drawn
        return store.stored[step] == before + kept - drawn

    def one_way(self, site: Site, step: int) -> Expr:
        """A store never charges and discharges at once (14, 20)."""
        store = site.component(self.name)
        return store.charge_kw[step] * store.discharge_kw[step] == 0

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        name, reach = self.name, store_reach(problem, self.name, bounds.tighten)
        bounds.limit(f"{name}.charge_kw", high=reach.charge_kw)
        bounds.limit(f"{name}.discharge_kw", high=reach.discharge_kw)
        bounds.limit(f"{name}.stored", reach.floor, reach.ceiling)
        # A shortened first step moves less energy for the same power.
        if (share := problem.duration_h.item(0) / (problem.step_s / HOUR_S)) < 1:
            bounds.scale(f"{name}.energy", 0, f"{name}.charge_kw", share)
            bounds.scale(f"{name}.energy", 0, f"{name}.discharge_kw", share)

    def price(self, problem: Problem, costs: Costs) -> None:
        name, hours = self.name, problem.duration_h
        if problem.import_price is None:
            costs.losses.add((1 - self.stored_per_charged) * hours, f"{name}.charge_kw")
            costs.losses.add((1 / self.delivered_per_drawn - 1) * hours, f"{name}.discharge_kw")
        else:
            wear_cost = problem.stores[name].device.wear_cost_per_kwh
            costs.stated.add(wear_cost * hours, f"{name}.discharge_kw")

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        name = self.name
        return {f"{name}_kw": solution[f"{name}.discharge_kw"] - solution[f"{name}.charge_kw"]}

    def check(self, problem: Problem, review: Review) -> None:
        (store, soc), power_kw = problem.stores[self.name], review.powers[f"{self.name}_kw"]
        what = store_label(problem, self.name)
        review.inject(power_kw, self.bus)
        review.require(what, power_kw, -store.bus_charge_limit_kw, store.bus_discharge_limit_kw)
        if soc is not None:
            path = soc_path(
                store, soc, power_kw, problem.duration_h, problem.drains_kw.get(self.name)
            )
            low, high = window(problem, self.name)
            review.require(f"{what}'s SoC", path, low, high, 10 * TOLERANCE)
            review.socs[self.name] = np.minimum(np.maximum(path, low), high)
        review.objective += self.stated_cost(problem, power_kw)

    def stated_cost(self, problem: Problem, power_kw: Array) -> float:
        """Its wear or its losses, whichever the objective counts."""
        if problem.import_price is not None:
            wear_cost = problem.stores[self.name].device.wear_cost_per_kwh
            return wear_cost * float(np.maximum(power_kw, 0.0) @ problem.duration_h)
        if problem.options.objective != "self_sufficiency":
            return 0.0
        lost_kw = np.maximum(
            power_kw * (1 / self.delivered_per_drawn - 1), power_kw * (self.stored_per_charged - 1)
        )
        return float(lost_kw @ problem.duration_h)


@dataclass(frozen=True)
class StoreRule(Part):
    """A rule for one of `problem.stores`. The low case of a band goes without it."""

    is_store_rule = True
    name: str
    store: str

    @property
    def needs_battery(self) -> bool:
        return self.store == "battery"

    def in_low_case(self) -> None:
        return None


def store_kw(store: Site, step: int) -> Expr:
    """Power given to the bus (15, 21)."""
    return store.discharge_kw[step] - store.charge_kw[step]


def store_label(problem: Problem, name: str) -> str:
    """A store's name in a message."""
    if bus := problem.buses.get(name.removesuffix("_supercap")):
        return f"the supercap of the bus {bus.label}"
    return problem.devices[name].device.label if name in problem.devices else f"the {name}"


def window(problem: Problem, name: str) -> tuple[float, float]:
    """A store's SoC window, widened to where it starts and to what standby or a draw can drain."""
    store, soc = problem.stores[name]
    low = min(store.min_soc, soc or 0.0)
    if (drain_kw := problem.drains_kw.get(name)) is not None:
        low = max(low - float(drain_kw @ problem.duration_h) / store.capacity_kwh, 0.0)
    return low, max(store.max_soc, soc or 0.0)


def stored_at(problem: Problem, name: str, soc: _Soc) -> _Soc:
    """The value of a store's variable `stored` at which it has the state of charge `soc`."""
    store, start_soc = problem.stores[name]
    return (soc - (start_soc or 0.0)) * (store.capacity_kwh * HOUR_S / problem.step_s)


def store_reach(problem: Problem, name: str, tighten: bool) -> Reach:
    """The window and the ratings (11-13, 17-19). Tightened, no step moves more than the window."""
    store, soc = problem.stores[name]
    charge_kw, discharge_kw = store.bus_charge_limit_kw, store.bus_discharge_limit_kw
    if soc is None:
        return Reach(charge_kw, discharge_kw, -np.inf, np.inf)
    low, high = window(problem, name)
    floor, ceiling = stored_at(problem, name, low), stored_at(problem, name, high)
    if not tighten:
        return Reach(charge_kw, discharge_kw, floor, ceiling)
    if problem.schedule_kw is None and name not in problem.drains_kw:
        floor *= soc - low > TRICKLE_SOC
        ceiling *= high - soc > TRICKLE_SOC
    per_step = problem.step_s / HOUR_S / problem.duration_h
    room = (ceiling - floor) * per_step
    left = room.copy()
    room[0], left[0] = ceiling * per_step[0], -floor * per_step[0]
    if name in problem.drains_kw:
        room += problem.drains_kw[name]
    return Reach(
        np.minimum(room / store.stored_per_charged, charge_kw),
        np.minimum(left * store.delivered_per_drawn, discharge_kw),
        floor,
        ceiling,
    )


def refill_kwh(problem: Problem, kept: float | None = None) -> float:
    """A little more than the import and the losses that put a kWh into the supercapacitor.

    `kept` is the share that arrives, for another store than the central one.
    """
    kept = kept or problem.plant.supercap.stored_per_charged
    return 1.05 * (1 / problem.plant.grid.inverter_efficiency + 1 - kept) / kept
