"""The arithmetic of sizing: a run's cost a year, and the papers' estimates of a supercapacitor.

Each estimate is an energy at the bus, divided by the discharge efficiencies and by the width of the
SoC window. Farads are given for a pack of 800 V, and go with 1 / V².

- Argyrou's (eq. 27) is a peak power for 20 s. We take as the peak the largest change of load less
  PV within a minute.
- Ye's (section 3.1) is the swing of the integral of the high-pass of load less PV, for time
  constants of 150, 600 and 2,400 s. It includes the whole rise from night to noon, so it is large.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import Store
from hessmpc_plant.simulation.kpis import (
    BLOCK_S,
    DAYLIGHT_SHARE,
    RAMP_WINDOW_S,
    step_of,
    with_meter_side_kw,
)
from hessmpc_plant.simulation.money import Billed
from hessmpc_plant.units import HOUR_S, Array

PULSE_S = 20
"""How long Argyrou's pack must bear its peak power (section 3.5.3)."""


def cost_per_year(
    series: pd.DataFrame,
    kpis: Mapping[str, float],
    plant: Plant,
    billed: Billed | None,
    *,
    years: float,
    broken_block_cost: float,
    ramp_violation_cost: float,
) -> float:
    """The bill, fuel, price of shed load and penalties of a run of `years`, scaled to one year.

    Energy that the stores began with and spent is billed at the mean price. A peak is charged
    twelve times a year however short the run, and each month's counts by its days in the run.
    """
    times, step_s = pd.DatetimeIndex(series.index), step_of(series)
    month_steps = np.unique(12 * times.year + times.month, return_counts=True)[1]
    for_peaks = [0.0] * len(month_steps)
    if billed:
        for_peaks = [
            (1 + billed.tariff.tax) * sum(line.amount for line in month.lines if line.by_month)
            for month in billed.months
        ]
    cost = kpis.get("operating_cost", kpis.get("bill", 0.0)) - sum(for_peaks)
    fuel_price = plant.generator.cost_per_kwh if plant.generator else 0.0
    mean_price = max(series.filter(["import_price", "export_price"]).mean(), default=fuel_price)
    cost += max(-kpis["stored_change_kwh"], 0.0) * mean_price
    cost += ramp_violation_cost * kpis["ramp_violations"] * step_s / RAMP_WINDOW_S
    blocks = (int(times[0].timestamp()) + step_s * np.arange(len(times))) // BLOCK_S
    lit = with_meter_side_kw(series, "pv_kw") > DAYLIGHT_SHARE * plant.pv.rated_kw
    cost += broken_block_cost * len(np.unique(blocks[lit])) * (1 - kpis["grid_held_pct"] / 100)
    return float(cost / years + 12 * np.average(for_peaks, weights=month_steps))


def capacitance_f(energy_j: float, max_v: float, min_v: float, efficiency: float = 1.0) -> float:
    """The capacitance that delivers `energy_j` between two voltages (Argyrou eq. 27)."""
    return 2 * energy_j / (efficiency * (max_v**2 - min_v**2))


def pulse_capacity_kwh(store: Store, deficit_kw: Array, step_s: int) -> float:
    """Argyrou's estimate: bear for 20 s the largest change of `deficit_kw` within a minute."""
    lag = RAMP_WINDOW_S // step_s
    peak_kw = float(np.abs(deficit_kw[lag:] - deficit_kw[:-lag]).max())
    return _capacity_kwh(store, peak_kw * PULSE_S)


def filter_capacity_kwh(
    store: Store, deficit_kw: Array, step_s: int, time_constant_s: float
) -> float:
    """Ye's estimate (section 3.1): hold the whole swing of the integral of the high-pass.

    The high-pass is T times the slope of the low-pass, so its integral is T times the low-pass.
    """
    kept = math.exp(-step_s / time_constant_s)
    low_pass_kw = lfilter([1 - kept], [1, -kept], deficit_kw - deficit_kw[0])
    return _capacity_kwh(store, time_constant_s * float(np.ptp(low_pass_kw)))


def _capacity_kwh(store: Store, bus_kj: float) -> float:
    """Eq. 27 in terms of SoC, which goes with the square of the voltage."""
    return bus_kj / HOUR_S / store.delivered_per_drawn / (store.max_soc - store.min_soc)
