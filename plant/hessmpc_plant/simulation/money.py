"""What a run costs: its bill, and the bill of the same site with no stores."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.inputs import PRICES
from hessmpc_plant.network.whole import carried_kw
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.simulation.scheduled import SimulatedDevices
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.ledger import Ledger
from hessmpc_plant.tariff.marginal import marginal_costs
from hessmpc_plant.tariff.settlement import MonthBill
from hessmpc_plant.units import Array

PARTS = ("energy", "demand", "fixed", "total")


class Billed(NamedTuple):
    """A run's exact bills, month by month. Shed load and wear are not billed."""

    tariff: Tariff
    months: Sequence[MonthBill]
    without_storage: Sequence[MonthBill]

    def kpis(self) -> dict[str, float]:
        found = {
            "bill": math.fsum(month.total for month in self.months),
            "bill_without_storage": math.fsum(month.total for month in self.without_storage),
        }
        if self.tariff.demand:
            found["peak_import_kw"] = max(max(month.peaks_kw) for month in self.months)
        return found

    def table(self) -> pd.DataFrame:
        columns = {"days": [month.days for month in self.months]}
        for ending, months in (("", self.months), ("_without_storage", self.without_storage)):
            columns |= {part + ending: [getattr(m, part) for m in months] for part in PARTS}
        return pd.DataFrame(columns, pd.Index([m.month for m in self.months], name="month"))


def billed(tariff: Tariff, profile: Profile, grid_kw: Array, without_storage_kw: Array) -> Billed:
    edges_s = profile.time_s(profile.first) + profile.step_s * np.arange(len(grid_kw) + 1.0)
    prices, both_kw = _followed(tariff, profile), both_ways_kw(profile)

    def bills(kw: Array) -> list[MonthBill]:
        ledger = Ledger(tariff, profile.zone)
        import_kw, export_kw = (np.maximum(sign * kw, 0.0) + both_kw for sign in (1, -1))
        ledger.add_intervals(edges_s, import_kw, prices, export_kw)
        return ledger.bills()

    return Billed(tariff, bills(grid_kw), bills(without_storage_kw))


def recorded_kw(profile: Profile) -> Array:
    """The net power in a meter's record, at every step of the data."""
    return profile.inputs["grid_import_kw"] - profile.inputs.get("grid_export_kw", 0.0)


def both_ways_kw(profile: Profile) -> Array:
    """What a meter's record has of both import and export within each step of the run."""
    if "grid_export_kw" not in profile.inputs:
        return np.zeros(profile.stop - profile.first)
    both_kw = np.minimum(profile.inputs["grid_import_kw"], profile.inputs["grid_export_kw"])
    return np.asarray(both_kw[profile.first : profile.stop])


def price_columns(tariff: Tariff, profile: Profile) -> dict[str, Array]:
    """What the tariff follows, and each step's prices with tax, before any tier has filled."""
    clock = profile.zone, profile.time_s(profile.first), profile.step_s
    followed, of_energy = _followed(tariff, profile), tariff.model_copy(update={"demand": []})
    found = marginal_costs(of_energy, *clock, profile.stop - profile.first, None, followed)
    return dict(zip(PRICES, (found.import_price, found.export_price), strict=True)) | {
        name: values for name, values in followed.items() if name not in PRICES
    }


def _followed(tariff: Tariff, profile: Profile) -> dict[str, Array]:
    return {name: profile.inputs[name][profile.first : profile.stop] for name in tariff.series}


def storeless_kw(
    series: pd.DataFrame, plant: Plant, limits: Array, devices: SimulatedDevices
) -> Array:
    """The meter's power if the grid alone balances PV and load, within its limits.

    The scheduled devices follow their plain rules.
    """
    allowed, efficiency = (
        dict(zip(Limits._fields, limits.T, strict=True)),
        plant.grid.inverter_efficiency,
    )
    own = "central." if plant.buses else ""
    pv_kw = np.minimum(
        _column(series, f"{own}pv_kw") * plant.pv.converter_efficiency, allowed["max_pv_kw"]
    )
    bus_kw = _column(series, f"{own}load_kw") - pv_kw
    for name, bus in plant.buses.items():
        local_kw = _column(series, f"{name}.pv_kw") * bus.pv.converter_efficiency
        bus_kw += carried_kw(bus.link, _column(series, f"{name}.load_kw") - local_kw)
    meter_kw = _column(series, "meter_load_kw") - _column(series, "meter_pv_kw")
    out_kw = np.minimum(allowed["max_inverter_kw"], allowed["max_inverter_out_kw"])

    def grid_kw(scheduled_kw: Array | float, meter_scheduled_kw: Array | float) -> Array:
        net_kw = bus_kw - scheduled_kw
        ac_kw = np.maximum(net_kw / efficiency, net_kw * efficiency)
        return np.asarray(
            ac_kw.clip(-out_kw, allowed["max_inverter_kw"]) + meter_kw - meter_scheduled_kw
        )

    found_kw = grid_kw(0.0, 0.0)
    if devices.running:
        found_kw = grid_kw(*devices.by_rule_kw(-found_kw, allowed["max_import_kw"]))
    return np.asarray(found_kw.clip(-allowed["max_export_kw"], allowed["max_import_kw"]))


def _column(series: pd.DataFrame, name: str) -> Array:
    return series[name].to_numpy() if name in series else np.zeros(len(series))
