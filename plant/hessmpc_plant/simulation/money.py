"""What a run costs: its bill, and the bill of the same site with no stores."""

import numpy as np
import pandas as pd

from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.network.whole import carried_kw
from hessmpc_plant.simulation.kpis import step_of
from hessmpc_plant.simulation.scheduled import SimulatedDevices
from hessmpc_plant.units import HOUR_S, Array


def money_kpis(
    series: pd.DataFrame,
    plant: Plant,
    limits: Array,
    peak_price_per_kw: float,
    slot_s: int,
    devices: SimulatedDevices,
) -> dict[str, float]:
    """Empty if no price is known. Shed load and wear are not billed."""
    if not (peak_price_per_kw or {"import_price", "export_price"} & set(series.columns)):
        return {}

    def bill(grid_kw: Array) -> float:
        prices = np.where(
            grid_kw > 0, _column(series, "import_price"), _column(series, "export_price")
        )
        peaks_kw = monthly_peaks_kw(series, grid_kw, slot_s).sum() if peak_price_per_kw else 0.0
        return float(prices @ grid_kw * step_of(series) / HOUR_S + peak_price_per_kw * peaks_kw)

    grid_kw = series["grid_kw"].to_numpy()
    found = {
        "bill": bill(grid_kw),
        "bill_without_storage": bill(_storeless_kw(series, plant, limits, devices)),
    }
    if peak_price_per_kw:
        found["peak_import_kw"] = float(monthly_peaks_kw(series, grid_kw, slot_s).max())
    return found


def monthly_peaks_kw(series: pd.DataFrame, grid_kw: Array, slot_s: int) -> Array:
    """The highest mean import of a clock slot, in each calendar month of the run."""
    times, step_s = pd.DatetimeIndex(series.index), step_of(series)
    slots = (int(times[0].timestamp()) + step_s * np.arange(len(times))) // slot_s
    firsts = np.flatnonzero(np.diff(slots, prepend=-1))
    means_kw = np.add.reduceat(np.maximum(grid_kw, 0.0), firsts) * min(step_s / slot_s, 1.0)
    months = (12 * times[firsts].year + times[firsts].month).to_numpy()
    return np.maximum.reduceat(means_kw, np.flatnonzero(np.diff(months, prepend=-1)))


def _storeless_kw(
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
