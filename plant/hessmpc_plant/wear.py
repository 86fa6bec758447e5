"""Battery wear of a run; docs/electrical.md states the assumptions."""

import numpy as np
import pandas as pd
import rainflow

from hessmpc_plant.kpis import RAMP_WINDOW_S, available_kw, minute_lag, step_of
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import DAY_S, Array

FADE_PER_ROOT_CYCLE = 4.5e-3
"""Argyrou eq. 10."""
END_OF_LIFE_FADE = 0.2
LONGEST_LIFE_YEARS = 100.0
YEAR_S = 365.25 * DAY_S
SHALLOWEST_CYCLE = 1e-4
FAST_SHARE_PER_MIN = 0.05
"""Javed eq. 19: 50 W/m² a minute."""

ASSUMPTIONS = (
    "A new battery fades by 0.45 % times the square root of its equivalent full cycles (Argyrou "
    "2021), and its life ends at 20 % fade, if it always runs as here. Calendar ageing, "
    "temperature and current are left out."
)


def cycles(soc: Array) -> tuple[Array, Array]:
    """Depth and count (1 or 0.5) of each rainflow cycle, by ASTM E1049."""
    moved = soc[np.diff(soc, prepend=np.inf) != 0]
    rising = np.diff(moved) > 0
    turns = moved[1:-1][rising[1:] != rising[:-1]]
    # The library is pure Python, so it gets the turning points only. It needs three points.
    found = list(rainflow.extract_cycles([moved[0], *turns.tolist(), moved[-1], moved[-1]]))
    return np.array([cycle[0] for cycle in found]), np.array([cycle[2] for cycle in found])


def transients(pv_kw: Array, battery_kw: Array, step_s: int, fast_kw: float) -> tuple[int, int]:
    """Fast PV transients, and those of them that the battery answers just as fast.

    A transient lasts while PV is more than `fast_kw` above, or below, its value of 60 s earlier.
    """
    lag = minute_lag(step_s)
    change_kw = pv_kw[lag:] - pv_kw[:-lag]
    direction = np.sign(change_kw) * (np.abs(change_kw) > fast_kw)
    begins = (np.diff(direction, prepend=0) != 0) & (direction != 0)
    answered = direction * (battery_kw[:-lag] - battery_kw[lag:]) > fast_kw
    return int(begins.sum()), len(np.unique(begins.cumsum()[answered]))


def wear_kpis(series: pd.DataFrame, plant: Plant, initial_battery_soc: float) -> dict[str, float]:
    """Cycles, fade and life of a new battery. An absent battery has 0 for each."""
    step_s, efficiency = step_of(series), plant.pv.converter_efficiency
    soc = np.append(initial_battery_soc, series["battery_soc"].to_numpy())
    depths, counts = cycles(soc)
    full_cycles = float(depths @ counts)
    # To repeat the run, the battery must first get back to where it began.
    repeated_cycles = full_cycles + float(abs(soc[-1] - soc[0])) / 2
    cycle_life = (END_OF_LIFE_FADE / FADE_PER_ROOT_CYCLE) ** 2
    life_used_per_year = repeated_cycles / cycle_life * YEAR_S / (len(series) * step_s)
    life_years = 1 / max(life_used_per_year, 1 / LONGEST_LIFE_YEARS)
    fast, reaching = transients(
        available_kw(series, plant),
        series["battery_kw"].to_numpy(),
        step_s,
        FAST_SHARE_PER_MIN * plant.pv.rated_kw * efficiency * max(step_s / RAMP_WINDOW_S, 1),
    )
    return {
        "battery_cycles": float(counts[depths >= SHALLOWEST_CYCLE].sum()),
        "battery_full_cycles": full_cycles,
        "battery_fade_pct": 100 * FADE_PER_ROOT_CYCLE * full_cycles**0.5,
        "battery_life_years": life_years if plant.battery.present else 0.0,
        "pv_transients": fast,
        "battery_transients": reaching,
    }
