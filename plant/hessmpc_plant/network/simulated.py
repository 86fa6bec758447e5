"""The local buses of a simulation, and what they add to its record."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.control.tracking import track
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.parameters import CENTRAL, Plant
from hessmpc_plant.devices.storage import Range, Storage
from hessmpc_plant.network.tracking import AsOneBus, BusFlows, BusNow, BusSetpoint, LocalStep
from hessmpc_plant.network.whole import devices_by_bus, mean_soc
from hessmpc_plant.simulation.profile import Profile

_SUMMED = ("pv_kw", "load_kw", "pv_supply_kw", "supercap_kw", "unserved_kw")


@runtime_checkable
class NetworkController(Protocol):
    """A controller that also runs the local buses, in the order of `plant.buses`."""

    def control_buses(
        self, now: Observation, buses: Sequence[BusNow]
    ) -> tuple[Setpoint, Sequence[BusSetpoint]]:
        """`now` has the central bus's own PV, load and supercapacitor."""


class Network:
    """Runs each step in place of `track`."""

    def __init__(
        self,
        plant: Plant,
        profile: Profile,
        controller: NetworkController,
        supercaps: Mapping[str, Storage],
    ) -> None:
        self._plant, self._profile, self._controller = plant, profile, controller
        self._equipment = equipment_of(plant)
        self._parts = [(bus, profile.buses[n], supercaps[n]) for n, bus in plant.buses.items()]
        steps = profile.stop - profile.first
        self._record = np.empty((steps, len(plant.buses), len(BusFlows._fields) + 1))

    def step(self, now: Observation, battery_range_kw: Range, supercap_range_kw: Range) -> Flows:
        """Ask the controller, run the local buses, and give the central bus's flows."""
        at, step_s = self._profile.index(now.time_s), now.step_s
        buses = [
            BusNow(data.pv_kw.item(at) * bus.pv.converter_efficiency, data.load_kw.item(at), s.soc)
            for bus, data, s in self._parts
        ]
        setpoint, asked = self._controller.control_buses(now, buses)
        steps = [
            LocalStep(
                bus.link, seen, wish, store.range_kw(step_s) if setpoint.hold_grid else (0, 0)
            )
            for (bus, _, store), seen, wish in zip(self._parts, buses, asked, strict=True)
        ]
        one = AsOneBus(self._equipment, setpoint, now, supercap_range_kw, steps)
        flows, local = one.apart(
            track(self._equipment, one.setpoint, one.now, battery_range_kw, one.supercap_range_kw)
        )
        rows = self._record[at - self._profile.first]
        for row, (_, _, store), delivered in zip(rows, self._parts, local, strict=True):
            store.apply(delivered.supercap_kw, step_s)
            row[:] = *delivered, store.soc
        return flows

    def whole_site(self, central: pd.DataFrame) -> pd.DataFrame:
        """The series with sums in its usual columns, and `BUS.COLUMN` for each bus."""
        plant, run = self._plant, slice(self._profile.first, self._profile.stop)
        tables = {CENTRAL: central[[*_SUMMED, "supercap_soc"]]}
        for number, (name, (_, data, _)) in enumerate(zip(plant.buses, self._parts, strict=True)):
            columns = [*BusFlows._fields, "supercap_soc"]
            table = pd.DataFrame(self._record[:, number] + 0.0, central.index, columns)
            tables[name] = table.assign(pv_kw=data.pv_kw[run], load_kw=data.load_kw[run])
        devices = devices_by_bus(plant)

        def summed(column: str, weights: Mapping[str, float]) -> pd.Series:
            return pd.concat([w * tables[n][column] for n, w in weights.items()], axis=1).sum(
                axis=1
            )

        sums = {column: summed(column, dict.fromkeys(tables, 1.0)) for column in _SUMMED}
        efficiencies = {name: each.pv.converter_efficiency for name, each in devices.items()}
        sums["pv_available_kw"] = summed("pv_kw", efficiencies)
        sums["supercap_soc"] = mean_soc(plant, [table["supercap_soc"] for table in tables.values()])
        links_kw = self._record[:, :, BusFlows._fields.index("link_kw")]
        kept = np.array([bus.link.efficiency for bus in plant.buses.values()])
        lost_kw = np.maximum(links_kw * (1 - kept), links_kw * (1 - 1 / kept)).sum(axis=1)
        own = [table.add_prefix(f"{name}.") for name, table in tables.items()]
        return pd.concat([central.assign(**sums, link_loss_kw=lost_kw + 0.0), *own], axis=1)
