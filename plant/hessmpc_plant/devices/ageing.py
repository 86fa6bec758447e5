"""Calendar and cycle ageing of three kinds of cell, at 25 °C.

Each law has the form fade = calendar dose ^ p + cycle dose ^ q. A dose adds up from day to day
whatever the duty, so a run gives the dose of a year, and that gives the fade at any age.

- `lfp` and `nmc` are the 250 Ah prismatic LFP cell and the 50 Ah pouch cell "NMC B1" of Gasper et
  al., Journal of Energy Storage (2023), doi:10.1016/j.est.2023.109042. The coefficients are those
  that NREL's BLAST-Lite 1.1.1 gives for them. The cells were cycled 80 to 100 % deep, and the LFP
  cell charged at up to 0.65 C, so other duties are extrapolated.
- `lead_acid` has the cycle life by depth of the default lead-acid battery of NREL's System Advisor
  Model (PySAM 7.1), summed over rainflow cycles. That has no calendar ageing, so we add a life of
  10 years at rest, the most that the "Deep Cycle Battery FAQ" gives an AGM battery. Sulphation
  at a low SoC is left out.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import rainflow
from scipy.optimize import brentq

from hessmpc_plant.devices.storage import Chemistry
from hessmpc_plant.units import DAY_S, HOUR_S, Array

END_OF_LIFE_FADE = 0.2
LONGEST_LIFE_YEARS = 100.0
YEAR_S = 365.25 * DAY_S
CELL_K = 298.15
SAMPLE_S = 300
"""Calendar ageing follows the SoC slowly, so it is read no more often than this."""
LEAD_CYCLES = {0.3: 1353, 0.5: 854, 0.6: 714, 1.0: 267}
"""Cycles until 80 % of the capacity is left, by their depth."""
LEAD_REST_YEARS = 10


class Cell(NamedTuple):
    name: str
    calendar_power: float
    cycle_power: float
    at_rest: Callable[[Array], Array]
    """The fade of a new cell in one day, at each SoC."""
    cycle_dose: Callable[[Array, float], float]
    """Of about a day's SoCs, which take so many hours."""


class Ageing(NamedTuple):
    """How a new battery ages if it always has one duty."""

    chemistry: Chemistry
    calendar_dose_per_year: float
    cycle_dose_per_year: float

    def fade(self, years: float) -> float:
        """The share of the capacity that is lost."""
        cell = CELLS[self.chemistry]
        calendar = (self.calendar_dose_per_year * years) ** cell.calendar_power
        return min(float(calendar + (self.cycle_dose_per_year * years) ** cell.cycle_power), 1.0)

    @property
    def life_years(self) -> float:
        if self.fade(LONGEST_LIFE_YEARS) <= END_OF_LIFE_FADE:
            return LONGEST_LIFE_YEARS
        return float(brentq(lambda age: self.fade(age) - END_OF_LIFE_FADE, 0, LONGEST_LIFE_YEARS))


def ageing(chemistry: Chemistry, soc: Array, step_s: float) -> Ageing:
    """`soc` is the SoC before the first step and after each. The way back to the first counts."""
    cell, steps = CELLS[chemistry], len(soc) - 1
    edges = np.linspace(0, steps, max(round(steps * step_s / DAY_S), 1) + 1).round().astype(int)
    calendar_dose = cycle_dose = 0.0
    for first, last in pairwise(edges):
        day, length_s = soc[first : last + 1], (last - first) * step_s
        at_rest = cell.at_rest(day[1 :: max(int(SAMPLE_S // step_s), 1)]).mean()
        calendar_dose += float(at_rest ** (1 / cell.calendar_power) * length_s / DAY_S)
        moved = np.append(day, soc[0]) if last == steps else day
        cycle_dose += cell.cycle_dose(moved, float(length_s / HOUR_S))
    years = steps * step_s / YEAR_S
    return Ageing(chemistry, calendar_dose / years, cycle_dose / years)


def life_per_cycle(chemistry: Chemistry, min_soc: float, max_soc: float) -> float:
    """The share of a life that a full cycle uses, beyond what time alone would.

    A plan needs one price, so the duty is fixed: once a day through the window, at an even rate.
    """
    if min_soc == max_soc:
        return 0.0
    soc = np.interp(np.arange(25), [0, 12, 24], [min_soc, max_soc, min_soc])
    daily = ageing(chemistry, soc, HOUR_S)
    resting = daily._replace(cycle_dose_per_year=0.0)
    cycles_per_year = (max_soc - min_soc) * YEAR_S / DAY_S
    return (1 / daily.life_years - 1 / resting.life_years) / cycles_per_year


def cycles(soc: Array) -> tuple[Array, Array]:
    """Depth and count (1 or 0.5) of each rainflow cycle, by ASTM E1049."""
    moved = soc[np.diff(soc, prepend=np.inf) != 0]
    rising = np.diff(moved) > 0
    turns = moved[1:-1][rising[1:] != rising[:-1]]
    # The library is pure Python, so it gets the turning points only. It needs three points.
    found = list(rainflow.extract_cycles([moved[0], *turns.tolist(), moved[-1], moved[-1]]))
    return np.array([cycle[0] for cycle in found]), np.array([cycle[2] for cycle in found])


def _anode_v(soc: Array) -> Array:
    """Graphite's potential against lithium. The lower it is, the faster a resting cell ages."""
    filled = 0.0085 + (0.78 - 0.0085) * soc
    steps = (
        (0.044, 0.1958, 0.1088),
        (0.1978, 1.0571, 0.0854),
        (0.6875, -0.0117, 0.0529),
        (0.0175, 0.5692, 0.0875),
    )
    fall_v = sum(height * np.tanh((filled - middle) / width) for height, middle, width in steps)
    return np.asarray(0.6379 + 0.5416 * np.exp(-305.5309 * filled) - fall_v)


def _duty(soc: Array, hours: float) -> tuple[float, float, float]:
    """Full cycles, depth, and the mean C-rate with the rests counted, as the fits take them."""
    moved = float(np.abs(np.diff(soc)).sum())
    return moved / 2, float(np.ptp(soc)), moved / hours


_LFP_CYCLE_POWER, _NMC_CYCLE_POWER, _NMC_CALENDAR_POWER = 0.828, 0.467, 0.708
_NMC_WARMTH = (CELL_K / 308.15) ** 3


def _lfp_at_rest(soc: Array) -> Array:
    return np.asarray(8.37e4 * np.exp(-(5210 + 3560 * _anode_v(soc)) / CELL_K))


def _lfp_cycle_dose(soc: Array, hours: float) -> float:
    full_cycles, depth, c_rate = _duty(soc, hours)
    of_first = (4.38e-8 + 1.55e-8 * depth + 1.68e-7 * c_rate) * np.exp(2190 / CELL_K)
    return float(of_first ** (1 / _LFP_CYCLE_POWER) * full_cycles)


def _nmc_at_rest(soc: Array) -> Array:
    in_10_000_days = 36.2 * np.exp(-4.4 * np.cbrt(_anode_v(soc) / 0.123) / _NMC_WARMTH)
    return np.asarray(in_10_000_days / 1e4**_NMC_CALENDAR_POWER)


def _nmc_cycle_dose(soc: Array, hours: float) -> float:
    full_cycles, depth, c_rate = _duty(soc, hours)
    of_100_000 = 0.844 * (depth**2 * _NMC_WARMTH * c_rate**0.5) ** 0.458
    return float(of_100_000 ** (1 / _NMC_CYCLE_POWER) * full_cycles / 1e5)


def _lead_at_rest(soc: Array) -> Array:
    return np.full(len(soc), END_OF_LIFE_FADE * DAY_S / (LEAD_REST_YEARS * YEAR_S))


def _lead_cycle_dose(soc: Array, hours: float) -> float:
    """A cycle that is shallower than any in the table uses the same life for each kWh."""
    depths, counts = cycles(soc)
    full_cycles = [depth * count for depth, count in LEAD_CYCLES.items()]
    life_in_full_cycles = np.interp(depths, list(LEAD_CYCLES), full_cycles)
    return END_OF_LIFE_FADE * float(counts @ (depths / life_in_full_cycles))


CELLS: dict[Chemistry, Cell] = {
    "lfp": Cell(
        "a 250 Ah LFP cell (Gasper et al. 2023)",
        0.526,
        _LFP_CYCLE_POWER,
        _lfp_at_rest,
        _lfp_cycle_dose,
    ),
    "nmc": Cell(
        "a 50 Ah NMC cell (Gasper et al. 2023)",
        _NMC_CALENDAR_POWER,
        _NMC_CYCLE_POWER,
        _nmc_at_rest,
        _nmc_cycle_dose,
    ),
    "lead_acid": Cell(
        "the lead-acid battery of NREL's System Advisor Model, with 10 years at rest",
        1.0,
        1.0,
        _lead_at_rest,
        _lead_cycle_dose,
    ),
}
