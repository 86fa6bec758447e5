"""The figures by which a run is judged. Each is a plain function of the recorded series.

The manual's table is made from this list, which also has the KPIs that other modules add.

- `pv_generated_kwh`, `pv_supplied_kwh`, `load_kwh`, `import_kwh`, `export_kwh`, `unserved_kwh`,
  `link_loss_kwh`: Sums over the run.
- `bill`: The whole bill under the tariff. With plain prices it is the cost of import, less the
  revenue of export, plus each calendar month's peak charge. Shed load and wear are not billed.
- `bill_without_storage`: The bill of the same site with no battery, no supercapacitor and no
  control. Its scheduled devices follow their plain rules.
- `peak_import_kw`: Under a peak or demand charge, the highest mean import that it measured.
- `pv_dumped_pct`: Curtailed PV, as a share of what the PV converter could have delivered.
- `self_consumption_pct`: Supplied PV less export, as a share of the same. It is at least 0.
- `self_sufficiency_pct`: Served load less import, as a share of the load, with what scheduled
  devices drew counted as load, and what a generator gave as import. It is at least 0, and counts
  energy that the stores began with.
- `grid_held_pct`: The share of daylight 5-minute blocks that are held, with an allowance of
  0.01 kW, or 100 if there are none. Daylight is PV above 1 % of its rating at some step.
- `ramp_violations`: Steps at which grid power differs from 60 s earlier by more than the ramp
  limit, or else 10 % of the PV rating, plus 0.01 kW.
- `battery_movement_kw`: The sum of the absolute changes of battery power from step to step.
- `peak_storage_kw`: The largest absolute value of battery plus supercapacitor power.
- `initial_battery_soc`, `initial_supercap_soc`, `stored_change_kwh`: Where the stores began, and
  the energy that they gained.
- `NAME_charged_kwh`, `NAME_discharged_kwh`, `NAME_gained_kwh`: For each of `plant.stores`, the
  electricity that it took and gave, and the electricity that its gain in energy took to store.
- `NAME_floors_missed`, `NAME_shortfall_kwh`, `NAME_unmet_draw_kwh`: How often it was below the SoC
  asked of it, by how much at most, and the draw that found it empty.
- `NAME_used_kwh`, `NAME_running_hours`, `NAME_runs_missed`, `NAME_missed_hours`: For each of
  `plant.loads`, what it took, how long it ran, and how often and by how much it ran too little.
- `generator_kwh`, `generator_dumped_kwh`, `generator_hours`, `generator_starts`: What a generator
  made, what of that was dumped, its running hours and its starts.
- `generator_cost`: The cost of its energy, its hours and its starts.
- `operating_cost`, `dark_hours`, `outage_hours`: With a generator, outages or a price of shed load:
  the bill plus the generator's cost plus that price, the time in which some load was shed, and the
  time in which the grid was down.
- `import_adjusted_kwh`, `bill_adjusted`: In a comparison, the import and the bill, less the import
  that this gain would replace, at the run's mean price. No controller then wins by ending empty.
- `plans`, `plan_ms_median`, `plan_ms_max`: The number of plans, and the time that they took.
- `battery_cycles`: Rainflow cycles of the SoC (ASTM E1049) that are at least 0.0001 deep.
- `battery_full_cycles`: Equivalent full cycles N, the sum of the rainflow cycles' depths.
- `battery_fade_pct`: The capacity that a new battery loses in the run, by the law of its
  `chemistry`, or else 0.45 % times √N.
- `battery_life_years`: The time to 20 % fade if the run repeats for ever, and at most 100. With a
  `chemistry`, it is also at most the life that `[costs.battery]` states.
- `pv_transients`: Stretches in which PV differs from 60 s earlier by over 5 % of its rating.
- `battery_transients`: Those in which battery power moves as far the other way within 60 s.
"""

from typing import TYPE_CHECKING

import numpy as np

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import HOUR_S, Array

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
    """Energy, grid and storage figures of one run, as this module's docstring defines them."""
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
    used_kwh = load_kwh - sum(
        each.sign * kwh(series[f"{each.name}_kw"].to_numpy()) for each in plant.devices
    )
    fuelled_kwh = 0.0
    if plant.generator:
        made_kwh = kwh(series["generator_kw"].to_numpy())
        used_kwh += made_kwh
        fuelled_kwh = made_kwh - kwh(series["generator_dumped_kw"].to_numpy())
    return {
        "pv_generated_kwh": kwh(pv_kw),
        "pv_supplied_kwh": kwh(supply_kw),
        "pv_dumped_pct": 100 * kwh(whole_kw - supply_kw) / (kwh(whole_kw) or 1.0),
        "load_kwh": load_kwh,
        "import_kwh": import_kwh,
        "export_kwh": export_kwh,
        "unserved_kwh": unserved_kwh,
        "self_consumption_pct": _share_pct(kwh(supply_kw) - export_kwh, kwh(whole_kw)),
        "self_sufficiency_pct": _share_pct(
            used_kwh - unserved_kwh - import_kwh - fuelled_kwh, max(used_kwh, 0.0)
        ),
        "grid_held_pct": grid_held_pct(times_s, pv_kw, grid_kw, plant.pv.rated_kw),
        "ramp_violations": ramp_violations(grid_kw, step_s, ramp_limit_kw_per_min(plant)),
        "battery_movement_kw": float(np.abs(np.diff(battery_kw)).sum()),
        "peak_storage_kw": float(np.abs(battery_kw + supercap_kw).max()),
    }


def _share_pct(part_kwh: float, whole_kwh: float) -> float:
    return 100 * max(part_kwh, 0.0) / whole_kwh if whole_kwh else 0.0
