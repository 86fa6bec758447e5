"""Battery wear of a run. Fade does not feed back into the run.

A battery with a chemistry ages by its law in `devices.ageing`. Any other follows the law that
Argyrou applies to a lithium-ion cell, which knows only the number of cycles: a life of 20 % fade is
1,975 full cycles. Under either, the way back to the run's first SoC counts as cycling.

A fast transient is Javed's, of 50 W/m² a minute; the inequality in its eq. 19 is printed the wrong
way round. Javed calls their share of all transients "cycles saved", which assumes that none of them
reaches the battery.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hessmpc_plant.devices.ageing import (
    CELLS,
    END_OF_LIFE_FADE,
    LONGEST_LIFE_YEARS,
    YEAR_S,
    ageing,
    cycles,
    life_per_cycle,
)
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import Store
from hessmpc_plant.investment.costs import StoreCost
from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S, available_kw, minute_lag, step_of
from hessmpc_plant.units import Array
from hessmpc_plant.validation import MAX_KW

FADE_PER_ROOT_CYCLE = 4.5e-3
"""Argyrou eq. 10."""
CYCLE_LIFE = (END_OF_LIFE_FADE / FADE_PER_ROOT_CYCLE) ** 2
SHALLOWEST_CYCLE = 1e-4
FAST_SHARE_PER_MIN = 0.05
"""Javed eq. 19: 50 W/m² a minute."""
SLOW_SHARE_PER_MIN = 0.01
"""Ours, as Javed names no least change: twice what the sun's own course can cause."""

ASSUMPTIONS = (
    "A new battery fades by 0.45 % times the square root of its equivalent full cycles (Argyrou "
    "2021), and its life ends at 20 % fade, if it always runs as here. Calendar ageing, "
    "temperature and current are left out."
)


def assumptions(battery: Store) -> str:
    if not battery.chemistry:
        return ASSUMPTIONS
    return (
        f"A new battery ages with time and with cycles as {CELLS[battery.chemistry].name} does at "
        "25 °C, if it always runs as here. Its life ends at 20 % fade, or sooner if the table of "
        "its costs says so."
    )


def wear_cost_per_kwh(battery: Store, cost: StoreCost) -> float:
    """The cells' price, times the share of their life that a kWh to the bus uses."""
    assert battery.chemistry
    used = life_per_cycle(battery.chemistry, battery.min_soc, battery.max_soc)
    used = max(used, 1 / cost.life_cycles if cost.life_cycles else 0.0)
    return min(cost.price_per_kwh * used / battery.delivered_per_drawn, MAX_KW)


def transients(pv_kw: Array, battery_kw: Array, step_s: int, fast_kw: float) -> tuple[int, int]:
    """Fast PV transients, and those of them that the battery answers just as fast.

    A transient lasts while PV is more than `fast_kw` above, or below, its value of 60 s earlier.
    """
    lag = minute_lag(step_s)
    direction, begins = _stretches(pv_kw[lag:] - pv_kw[:-lag], fast_kw)
    answered = direction * (battery_kw[:-lag] - battery_kw[lag:]) > fast_kw
    return int(begins.sum()), len(np.unique(begins.cumsum()[answered]))


def transients_by_month(series: pd.DataFrame, plant: Plant) -> pd.DataFrame:
    """Javed's Tables 3 and 4: the `fast` and `slow` PV transients that begin in each month.

    A slow one exceeds 1 % of the rating a minute, but never becomes fast. `fast_pct` is the
    paper's "cycles saved".
    """
    step_s, pv_kw = step_of(series), available_kw(series, plant)
    lag, fast_kw = minute_lag(step_s), _fast_kw(plant, step_s)
    change_kw = pv_kw[lag:] - pv_kw[:-lag]
    in_fast, fast = _stretches(change_kw, fast_kw)
    moving = _stretches(change_kw, fast_kw * SLOW_SHARE_PER_MIN / FAST_SHARE_PER_MIN)[1]
    turns_fast = np.unique(moving.cumsum()[in_fast != 0]) - 1
    begins = {"fast": np.flatnonzero(fast), "slow": np.delete(np.flatnonzero(moving), turns_fast)}
    times = pd.DatetimeIndex(series.index)

    def months(steps: Any) -> pd.PeriodIndex:
        return pd.PeriodIndex(times[steps].tz_localize(None), freq="M")

    every = pd.period_range(months([0])[0], months([-1])[0], name="month")
    counts = {kind: months(steps + lag).value_counts() for kind, steps in begins.items()}
    table = pd.DataFrame({kind: n.reindex(every, fill_value=0) for kind, n in counts.items()})
    return table.assign(fast_pct=100 * table["fast"] / table.sum(axis=1))


def _stretches(change_kw: Array, least_kw: float) -> tuple[Array, NDArray[np.bool_]]:
    """The sign of each change above `least_kw`, and where a stretch of one sign begins."""
    direction = np.sign(change_kw) * (np.abs(change_kw) > least_kw)
    return direction, (np.diff(direction, prepend=0) != 0) & (direction != 0)


def _fast_kw(plant: Plant, step_s: int) -> float:
    pv = plant.pv
    minutes = max(step_s / RAMP_WINDOW_S, 1)
    return FAST_SHARE_PER_MIN * pv.rated_kw * pv.converter_efficiency * minutes


def wear_kpis(
    series: pd.DataFrame, plant: Plant, initial_battery_soc: float, cost: StoreCost | None = None
) -> dict[str, float]:
    """Cycles, fade and life of a new battery. An absent battery has 0 for each.

    With a chemistry, the life is at most that which `cost` states, as in a sizing.
    """
    step_s = step_of(series)
    soc = np.append(initial_battery_soc, series["battery_soc"].to_numpy())
    depths, counts = cycles(soc)
    full_cycles = float(depths @ counts)
    # To repeat the run, the battery must first get back to where it began.
    repeated_cycles = full_cycles + float(abs(soc[-1] - soc[0])) / 2
    years = len(series) * step_s / YEAR_S
    life_years = 1 / max(repeated_cycles / CYCLE_LIFE / years, 1 / LONGEST_LIFE_YEARS)
    fade = FADE_PER_ROOT_CYCLE * full_cycles**0.5
    if plant.battery.chemistry and plant.battery.present:
        aged = ageing(plant.battery.chemistry, soc, step_s)
        fade, life_years = aged.fade(years), aged.life_years
        if cost:
            life_years = min(life_years, cost.lasts_years(repeated_cycles / years))
    fast, reaching = transients(
        available_kw(series, plant),
        series["battery_kw"].to_numpy(),
        step_s,
        _fast_kw(plant, step_s),
    )
    return {
        "battery_cycles": float(counts[depths >= SHALLOWEST_CYCLE].sum()),
        "battery_full_cycles": full_cycles,
        "battery_fade_pct": 100 * fade,
        "battery_life_years": life_years if plant.battery.present else 0.0,
        "pv_transients": fast,
        "battery_transients": reaching,
    }
