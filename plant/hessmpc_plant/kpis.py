"""The figures by which a run is judged. Each is a plain function of the recorded series."""

from typing import TYPE_CHECKING

import numpy as np

from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import HOUR_S, Array

if TYPE_CHECKING:  # The planner uses the constants below, and runs without pandas.
    import pandas as pd

BLOCK_S = 300
RAMP_WINDOW_S = 60
DAYLIGHT_SHARE = 0.01
HELD_SHARE = 0.01
RAMP_SHARE = 0.1
ALLOWANCE_KW = 0.01


def step_of(series: "pd.DataFrame") -> int:
    """The step of a recorded series, in seconds."""
    return int((series.index[1] - series.index[0]).total_seconds())


def grid_held_pct(times_s: Array, pv_kw: Array, grid_kw: Array, rated_kw: float) -> float:
    """Share of daylight 5-minute clock blocks with a steady grid; 100 if there is no daylight."""
    starts = np.unique(times_s // BLOCK_S, return_index=True)[1]
    daylight = np.maximum.reduceat(pv_kw, starts) > DAYLIGHT_SHARE * rated_kw
    spread_kw = np.maximum.reduceat(grid_kw, starts) - np.minimum.reduceat(grid_kw, starts)
    held = spread_kw[daylight] <= HELD_SHARE * rated_kw + ALLOWANCE_KW
    return 100 * float(held.mean()) if held.size else 100.0


def ramp_limit_kw_per_min(plant: Plant) -> float:
    """The plant's ramp limit, or else 10 % of its rating."""
    limit = plant.grid.max_ramp_kw_per_min
    return RAMP_SHARE * plant.pv.rated_kw if limit is None else limit


def minute_lag(step_s: int) -> int:
    """How many steps back 60 s lie; one, if a step is longer."""
    return max(RAMP_WINDOW_S // step_s, 1)


def ramp_violations(grid_kw: Array, step_s: int, limit_kw: float) -> int:
    """Steps at which grid power differs from 60 s earlier by more than the limit."""
    lag, minutes = minute_lag(step_s), max(step_s / RAMP_WINDOW_S, 1)
    return int((np.abs(grid_kw[lag:] - grid_kw[:-lag]) > minutes * limit_kw + ALLOWANCE_KW).sum())


def with_meter_side_kw(series: "pd.DataFrame", name: str) -> Array:
    """A column such as `load_kw`, plus that of the meter's side where the site has one."""
    power_kw = series[name].to_numpy()
    return power_kw + series[f"meter_{name}"].to_numpy() if f"meter_{name}" in series else power_kw


def available_kw(series: "pd.DataFrame", plant: Plant) -> Array:
    """What all PV could deliver, after its converter."""
    bus_kw = series["pv_kw"].to_numpy() * plant.pv.converter_efficiency
    if plant.buses:
        bus_kw = series["pv_available_kw"].to_numpy()
    return np.asarray(bus_kw + series["meter_pv_kw"] if "meter_pv_kw" in series else bus_kw)


def kpis(series: "pd.DataFrame", plant: Plant) -> dict[str, float]:
    """Energy, grid and storage figures of one run; docs/simulator.md defines them."""
    step_s = step_of(series)
    times_s = series.index[0].timestamp() + step_s * np.arange(len(series))
    pv_kw, supply_kw, grid_kw, battery_kw, supercap_kw = (
        with_meter_side_kw(series, f"{name}_kw")
        for name in ("pv", "pv_supply", "grid", "battery", "supercap")
    )

    def kwh(power_kw: Array) -> float:
        return float(power_kw.sum()) * step_s / HOUR_S

    whole_kw, load_kwh = available_kw(series, plant), kwh(with_meter_side_kw(series, "load_kw"))
    import_kwh, export_kwh = kwh(np.maximum(grid_kw, 0)), kwh(np.maximum(-grid_kw, 0))
    unserved_kwh = kwh(series["unserved_kw"].to_numpy())
    return {
        "pv_generated_kwh": kwh(pv_kw),
        "pv_supplied_kwh": kwh(supply_kw),
        "pv_dumped_pct": 100 * kwh(whole_kw - supply_kw) / (kwh(whole_kw) or 1.0),
        "load_kwh": load_kwh,
        "import_kwh": import_kwh,
        "export_kwh": export_kwh,
        "unserved_kwh": unserved_kwh,
        "self_consumption_pct": _share_pct(kwh(supply_kw) - export_kwh, kwh(whole_kw)),
        "self_sufficiency_pct": _share_pct(load_kwh - unserved_kwh - import_kwh, load_kwh),
        "grid_held_pct": grid_held_pct(times_s, pv_kw, grid_kw, plant.pv.rated_kw),
        "ramp_violations": ramp_violations(grid_kw, step_s, ramp_limit_kw_per_min(plant)),
        "battery_movement_kw": float(np.abs(np.diff(battery_kw)).sum()),
        "peak_storage_kw": float(np.abs(battery_kw + supercap_kw).max()),
    }


def _share_pct(part_kwh: float, whole_kwh: float) -> float:
    return 100 * max(part_kwh, 0.0) / whole_kwh if whole_kwh else 0.0
