"""The fallback's rule for local buses: each link carries what its bus lacks or has to spare."""

from dataclasses import replace

import numpy as np

from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch
from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.devices.equipment import equipment_of, to_ac_kw
from hessmpc_plant.devices.storage import IdealStore, Range
from hessmpc_plant.network.tracking import AsOneBus, BusFlows, BusNow, BusSetpoint, LocalStep
from hessmpc_plant.network.whole import carried_kw


def as_one_bus(problem: Problem) -> Problem:
    """`problem` with each local bus's PV and load as the central bus meets them through a link."""
    demand_kw, available_kw = problem.demand_kw, problem.available_kw
    for bus in problem.buses.values():
        dark_kw = carried_kw(bus.device.link, bus.demand_kw)
        sunny_kw = carried_kw(bus.device.link, bus.demand_kw - bus.available_kw)
        demand_kw, available_kw = demand_kw + dark_kw, available_kw + dark_kw - sunny_kw
    return replace(problem, demand_kw=demand_kw, available_kw=available_kw, buses={})


class LocalBuses:
    """Their supercapacitors act only to hold the grid, or where a link is too small."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._equipment = problem, equipment_of(problem.plant)
        self._stores = [
            None if bus.supercap_soc is None else IdealStore(bus.device.supercap, bus.supercap_soc)
            for bus in problem.buses.values()
        ]
        self._rows: list[list[BusFlows]] = []

    def joined(self, step: int, setpoint: Setpoint, now: Observation, range_kw: Range) -> AsOneBus:
        """The network in this step. Of `now`, the PV and the load are not read."""
        problem, steps = self._problem, []
        for bus, store in zip(problem.buses.values(), self._stores, strict=True):
            link, load_kw = bus.device.link, bus.demand_kw.item(step)
            available_kw = bus.available_kw.item(step)
            curtail_kw = min(setpoint.curtail_kw, available_kw)
            link_kw = to_ac_kw(load_kw - available_kw + curtail_kw, link.efficiency)
            given = BusNow(available_kw, load_kw, 0.0), BusSetpoint(link_kw, 0.0, curtail_kw)
            steps.append(LocalStep(link, *given, store.range_kw(now.step_s) if store else (0, 0)))
        pv_kw = problem.available_kw.item(step) / self._equipment.pv_efficiency
        now = now._replace(pv_kw=pv_kw, load_kw=problem.demand_kw.item(step))
        return AsOneBus(self._equipment, setpoint, now, range_kw, steps)

    def settle(self, one: AsOneBus, flows: Flows) -> Flows:
        """Run the local buses at the `flows` found for `one`, and give the central bus's."""
        flows, local = one.apart(flows)
        for store, delivered in zip(self._stores, local, strict=True):
            if store:
                store.apply(delivered.supercap_kw, one.now.step_s)
        self._rows.append(local)
        return flows

    @property
    def powers(self) -> Dispatch:
        table = np.array(self._rows) + 0.0
        return {
            f"{name}_{field}": table[:, number, column]
            for number, name in enumerate(self._problem.buses)
            for column, field in enumerate(BusFlows._fields)
        }
