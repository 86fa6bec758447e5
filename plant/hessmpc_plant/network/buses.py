"""The local buses of a running site, and what they add to a simulation's record."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hessmpc_plant.control.signals import Flows, Observation, Setpoint
from hessmpc_plant.devices.equipment import Equipment
from hessmpc_plant.devices.parameters import CENTRAL, Plant
from hessmpc_plant.devices.storage import Range, Storage
from hessmpc_plant.network.tracking import AsOneBus, BusFlows, BusNow, BusSetpoint, LocalStep
from hessmpc_plant.network.whole import devices_by_bus, mean_soc
from hessmpc_plant.units import Array

if TYPE_CHECKING:  # The fallback uses this module, and runs without pandas.
    import pandas as pd

_SUMMED = ("pv_kw", "load_kw", "pv_supply_kw", "supercap_kw", "unserved_kw")


class LocalBuses:
    """In the order of `plant.buses`. A controller reads `now`, and sets `asked`."""

    def __init__(
        self,
        plant: Plant,
        available_kw: Sequence[Array],
        load_kw: Sequence[Array],
        supercaps: Sequence[Storage],
    ) -> None:
        self._plant, self._links = plant, [bus.link for bus in plant.buses.values()]
        self._parts = list(zip(available_kw, load_kw, supercaps, strict=True))
        self._step, self._flows = 0, list[BusFlows]()
        self.asked: Sequence[BusSetpoint] = ()
        self.record = np.empty((len(load_kw[0]), len(load_kw), len(BusFlows._fields) + 1))
        """For each step and bus, its `BusFlows` and then its supercapacitor's SoC."""

    @property
    def now(self) -> list[BusNow]:
        at = self._step
        return [
            BusNow(pv_kw.item(at), load_kw.item(at), s.soc) for pv_kw, load_kw, s in self._parts
        ]

    def joined(
        self, equipment: Equipment, setpoint: Setpoint, now: Observation, range_kw: Range
    ) -> AsOneBus:
        """The whole network in this step. `range_kw` is the central supercapacitor's."""
        ranges_kw = (
            s.range_kw(now.step_s) if setpoint.hold_grid else (0, 0) for *_, s in self._parts
        )
        steps = list(map(LocalStep, self._links, self.now, self.asked, ranges_kw))
        return AsOneBus(equipment, setpoint, now, range_kw, steps)

    def settled(self, one: AsOneBus, flows: Flows) -> Flows:
        """The central bus's part of the `flows` found for `one`. The rest is kept for `apply`."""
        flows, self._flows = one.apart(flows)
        return flows

    def apply(self, step_s: float) -> None:
        for row, (*_, store), flows in zip(
            self.record[self._step], self._parts, self._flows, strict=True
        ):
            store.apply(flows.supercap_kw, step_s)
            row[:] = *flows, store.soc
        self._step += 1

    def whole_site(self, central: "pd.DataFrame", pv_kw: Sequence[Array]) -> "pd.DataFrame":
        """The series with sums in its usual columns, and `BUS.COLUMN` for each bus."""
        import pandas as pd

        plant, tables = self._plant, {CENTRAL: central[[*_SUMMED, "supercap_soc"]]}
        for number, name in enumerate(plant.buses):
            columns = [*BusFlows._fields, "supercap_soc"]
            table = pd.DataFrame(self.record[:, number] + 0.0, central.index, columns)
            tables[name] = table.assign(pv_kw=pv_kw[number], load_kw=self._parts[number][1])
        devices = devices_by_bus(plant)

        def summed(column: str, weights: Mapping[str, float]) -> pd.Series:
            return pd.concat([w * tables[n][column] for n, w in weights.items()], axis=1).sum(
                axis=1
            )

        sums = {column: summed(column, dict.fromkeys(tables, 1.0)) for column in _SUMMED}
        efficiencies = {name: each.pv.converter_efficiency for name, each in devices.items()}
        sums["pv_available_kw"] = summed("pv_kw", efficiencies)
        sums["supercap_soc"] = mean_soc(plant, [table["supercap_soc"] for table in tables.values()])
        links_kw = self.record[:, :, BusFlows._fields.index("link_kw")]
        kept = np.array([bus.link.efficiency for bus in plant.buses.values()])
        lost_kw = np.maximum(links_kw * (1 - kept), links_kw * (1 - 1 / kept)).sum(axis=1)
        own = [table.add_prefix(f"{name}.") for name, table in tables.items()]
        return pd.concat([central.assign(**sums, link_loss_kw=lost_kw + 0.0), *own], axis=1)
