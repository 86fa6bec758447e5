"""The local buses of `plant.buses`: each one's PV, load and supercapacitor, and its link.

The objective `self_sufficiency` counts a link's losses as it does a store's. A request with futures
cannot have buses. The time to plan grows faster than the number of buses, most of all under a fixed
battery schedule that charges.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch, Rank, Ranks, Review
from hessmpc_optimization.model.store import THROUGHPUT_TIE, StorePart, refill_kwh
from hessmpc_plant.units import HOUR_S

LINK_TIE = 0.5
"""On a kW through a link, so that a bus uses its own power first."""


@dataclass(frozen=True)
class LocalSupercap(StorePart):
    """A local bus's supercapacitor. All else being equal, it is kept full and at rest."""

    order = 52
    local_bus: str
    name: str

    @property
    def bus(self) -> str:
        return self.local_bus

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(store.stored_per_charged, store.delivered_per_drawn, name, f"{name}_supercap")
            for name, bus in problem.buses.items()
            if bus.supercap_soc is not None and (store := bus.device.supercap)
        ]

    def price(self, problem: Problem, costs: Costs) -> None:
        """With a band its last energy is worth more than refilling it, as the central one's is."""
        super().price(problem, costs)
        name = self.name
        costs.ties.add(-1.0, f"{name}.stored")
        costs.ties.add(THROUGHPUT_TIE, f"{name}.charge_kw", f"{name}.discharge_kw")
        if problem.low_kw is not None:
            kept = self.stored_per_charged * problem.buses[self.bus].device.link.efficiency
            refill = refill_kwh(problem, kept) * problem.step_s / HOUR_S
            costs.penalties.add_at(-1, -refill, f"{name}.stored")


@dataclass(frozen=True)
class LocalBus(Part):
    """Its PV can be dumped, and its load is the last thing to give way."""

    order = 54
    sheds: bool
    name: str
    low_case: bool = False

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [cls(setting.relax is Relax.ALL, name) for name in problem.buses]

    def build(self, equations: Equations) -> None:
        equations.data("available_kw", "demand_kw")
        equations.variables("supply_kw", *["unserved_kw"] * self.sheds)
        equations.inject(self.net_kw, self.name)

    def net_kw(self, site: Site, step: int) -> Expr:
        """PV less the load that is served (Ye eq. 9)."""
        own = site.component(self.name)
        shed_kw = own.unserved_kw[step] if self.sheds else 0
        return own.supply_kw[step] - own.demand_kw[step] + shed_kw

    def slacks(self) -> Mapping[str, Rank]:
        return {f"{self.name}.unserved_kw": Ranks.LOAD} if self.sheds else {}

    def in_low_case(self) -> Part:
        return replace(self, sheds=True, low_case=True)

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        name, bus = self.name, problem.buses[self.name]
        available_kw = bus.low_kw if self.low_case else bus.available_kw
        bounds.fix(f"{name}.available_kw", available_kw)
        bounds.fix(f"{name}.demand_kw", bus.demand_kw)
        bounds.limit(f"{name}.supply_kw", high=available_kw)
        if self.sheds and not self.low_case:
            bounds.limit(f"{name}.unserved_kw", high=bus.demand_kw)

    def price(self, problem: Problem, costs: Costs) -> None:
        """Without prices, dumped PV counts."""
        if problem.import_price is None:
            costs.stated.add(problem.duration_h, f"{self.name}.available_kw")
            costs.stated.add(-problem.duration_h, f"{self.name}.supply_kw")

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        name = self.name
        shed_kw = solution[f"{name}.unserved_kw"] if self.sheds else np.zeros(problem.steps)
        return {
            f"{name}_pv_supply_kw": solution[f"{name}.supply_kw"],
            f"{name}_unserved_kw": shed_kw,
        }

    def check(self, problem: Problem, review: Review) -> None:
        bus = problem.buses[self.name]
        supply_kw, shed_kw = (
            review.powers[f"{self.name}_{n}_kw"] for n in ("pv_supply", "unserved")
        )
        review.inject(supply_kw + shed_kw - bus.demand_kw, self.name)
        review.require(f"PV supply on the bus {bus.label}", supply_kw, 0.0, bus.available_kw)
        review.require(f"unserved load on the bus {bus.label}", shed_kw, 0.0, bus.demand_kw)
        review.concede(Ranks.LOAD, "load_unserved", f"Load on the bus {bus.label} is shed", shed_kw)
        if problem.import_price is None:
            review.objective += float((bus.available_kw - supply_kw) @ problem.duration_h)


@dataclass(frozen=True)
class Link(Part):
    """A rated converter between the central bus and a local one. It counts at its central end."""

    order = 56
    bus: str
    efficiency: float
    name: str

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(name, bus.device.link.efficiency, f"{name}_link")
            for name, bus in problem.buses.items()
        ]

    def build(self, equations: Equations) -> None:
        equations.variables("sent_kw", "received_kw")
        equations.rows(self.one_way)
        equations.inject(self.central_kw)
        equations.inject(self.local_kw, self.bus)

    def one_way(self, site: Site, step: int) -> Expr:
        """A link never carries power both ways at once."""
        link = site.component(self.name)
        return link.sent_kw[step] * link.received_kw[step] == 0

    def central_kw(self, site: Site, step: int) -> Expr:
        """Power given to the central bus (Ye eq. 12)."""
        link = site.component(self.name)
        return link.received_kw[step] - link.sent_kw[step]

    def local_kw(self, site: Site, step: int) -> Expr:
        """Power given to the local bus."""
        link = site.component(self.name)
        return self.efficiency * link.sent_kw[step] - link.received_kw[step] / self.efficiency

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        """Its rating, and no more than its bus can take or give."""
        bus = problem.buses[self.bus]
        taken_kw, given_kw = bus.demand_kw, bus.available_kw
        if bus.supercap_soc is not None:
            taken_kw = taken_kw + bus.device.supercap.bus_charge_limit_kw
            given_kw = given_kw + bus.device.supercap.bus_discharge_limit_kw
        most_kw = {"sent": taken_kw / self.efficiency, "received": given_kw * self.efficiency}
        for way, kw in most_kw.items():
            bounds.limit(f"{self.name}.{way}_kw", high=np.minimum(kw, bus.device.link.rated_kw))

    def price(self, problem: Problem, costs: Costs) -> None:
        """Its losses count as a store's do, so that burning energy in it never pays."""
        sent, received = f"{self.name}.sent_kw", f"{self.name}.received_kw"
        costs.ties.add(LINK_TIE, sent, received)
        if problem.import_price is None:
            costs.losses.add((1 - self.efficiency) * problem.duration_h, sent)
            costs.losses.add((1 / self.efficiency - 1) * problem.duration_h, received)

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        name = self.name
        return {f"{name}_kw": solution[f"{name}.sent_kw"] - solution[f"{name}.received_kw"]}

    def check(self, problem: Problem, review: Review) -> None:
        bus, link_kw = problem.buses[self.bus], review.powers[f"{self.name}_kw"]
        rated_kw = bus.device.link.rated_kw
        local_kw = np.minimum(link_kw * self.efficiency, link_kw / self.efficiency)
        review.inject(-link_kw)
        review.inject(local_kw, self.bus)
        review.require(f"the link to the bus {bus.label}", link_kw, -rated_kw, rated_kw)
        if problem.options.objective == "self_sufficiency":
            review.objective += float((link_kw - local_kw) @ problem.duration_h)
