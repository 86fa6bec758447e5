"""What each bus of a run did, and how large its link and its supercapacitor must be.

A needed size is the one at which Ye's split, with `filter.time_constant_s`, meets no limit on the
run's data. For a link that is the peak of the low-pass. For a supercapacitor it is the range of the
integral of the rest, divided by the SoC window (Ye section 3.1). The stores' losses are left out.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hessmpc_plant.devices.parameters import Bus, Plant
from hessmpc_plant.devices.storage import Store
from hessmpc_plant.simulation.kpis import step_of
from hessmpc_plant.units import HOUR_S, Array

AT_RATING = 0.999


def bus_figures(series: pd.DataFrame, plant: Plant, split_s: Mapping[str, float]) -> pd.DataFrame:
    """A row for each local bus. `split_s` is the time constant for which each is sized."""
    rows = {name: _figures(series, name, bus, split_s[name]) for name, bus in plant.buses.items()}
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="bus"))


def battery_size(
    series: pd.DataFrame, plant: Plant, split_s: Mapping[str, float]
) -> tuple[float, float]:
    """The kWh and the kW at the bus with which the battery alone keeps grid power at its mean."""
    step_s, efficiency = step_of(series), plant.pv.converter_efficiency
    power_kw = (series["central.load_kw"] - efficiency * series["central.pv_kw"]).to_numpy()
    for name, bus in plant.buses.items():
        power_kw = power_kw + _split(series, name, bus, split_s[name])[0]
    power_kw = power_kw - power_kw.mean()
    return _capacity_kwh(power_kw, step_s, plant.battery), float(np.abs(power_kw).max())


def _figures(series: pd.DataFrame, name: str, bus: Bus, split_s: float) -> dict[str, float]:
    step_s = step_of(series)
    pv_kw, supply_kw, load_kw, unserved_kw, link_kw, supercap_kw = (
        series[f"{name}.{key}_kw"].to_numpy()
        for key in ("pv", "pv_supply", "load", "unserved", "link", "supercap")
    )
    hours, available_kw = step_s / HOUR_S, pv_kw * bus.pv.converter_efficiency
    slow_kw, fast_kw = _split(series, name, bus, split_s)
    return {
        "pv_supplied_kwh": supply_kw.sum() * hours,
        "pv_dumped_kwh": np.maximum(available_kw - supply_kw, 0.0).sum() * hours,
        "load_kwh": load_kw.sum() * hours,
        "unserved_kwh": unserved_kw.sum() * hours,
        "link_rated_kw": bus.link.rated_kw,
        "link_peak_kw": np.abs(link_kw).max(),
        "link_full_min": (np.abs(link_kw) >= AT_RATING * bus.link.rated_kw).sum() * step_s / 60,
        "supercap_kwh": bus.supercap.capacity_kwh,
        "supercap_peak_kw": np.abs(supercap_kw).max(),
        "split_s": split_s,
        "link_needed_kw": np.abs(slow_kw).max(),
        "supercap_needed_kwh": _capacity_kwh(fast_kw, step_s, bus.supercap),
        "supercap_needed_kw": np.abs(fast_kw).max(),
    }


def _split(series: pd.DataFrame, name: str, bus: Bus, split_s: float) -> tuple[Array, Array]:
    """The link's and the supercapacitor's power under Ye's split, if neither had a limit."""
    net = series[f"{name}.load_kw"] - series[f"{name}.pv_kw"] * bus.pv.converter_efficiency
    net_kw, fast_kw = net.to_numpy(), np.zeros(len(net))
    if split_s:
        steps = step_of(series) / split_s
        ends_kw = net.ewm(alpha=-np.expm1(-steps), adjust=False).mean().to_numpy()
        fast_kw = np.diff(ends_kw, prepend=ends_kw[0]) / steps  # T d/dt of the low-pass.
    slow_kw, kept = net_kw - fast_kw, bus.link.efficiency
    return np.maximum(slow_kw / kept, slow_kw * kept), fast_kw


def _capacity_kwh(power_kw: Array, step_s: int, store: Store) -> float:
    """The range of the power's integral (Ye section 3.1), over the store's window."""
    swing_kwh = float(np.ptp(np.append(0.0, power_kw.cumsum()))) * step_s / HOUR_S
    window = store.max_soc - store.min_soc
    return swing_kwh / window if window else np.nan
