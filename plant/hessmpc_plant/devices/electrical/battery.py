"""A lithium-ion cell with two RC networks (Argyrou 2021, section 3.4: Panasonic NCR18650PF)."""

import math
from functools import lru_cache

from hessmpc_plant.devices.storage import Range
from hessmpc_plant.units import HOUR_S

CHARGE_C = 2.9 * HOUR_S
SERIES_OHM = 0.0314
NETWORKS = ((0.0181, 1712.0), (0.0281, 55257.0))
"""Resistance in ohm and capacitance in F."""
MIN_V, MAX_V = 2.5, 4.2


def open_circuit_v(soc: float) -> float:
    """Eq. 11."""
    return 3.2416 + soc * (1.3905 + soc * (-1.3781 + soc * 0.9206))


def mean_open_circuit_v(soc: float, end_soc: float) -> float:
    """Two-point Gauss quadrature, which is exact for a cubic."""
    middle, offset = (soc + end_soc) / 2, (end_soc - soc) / math.sqrt(12)
    return (open_circuit_v(middle - offset) + open_circuit_v(middle + offset)) / 2


@lru_cache(maxsize=8)
def _step_response(step_s: float) -> tuple[float, tuple[float, ...]]:
    """The mean resistance over a step, and the mean share that is left of each network's drop."""
    left = tuple(-math.expm1(-step_s / (r * c)) * r * c / step_s for r, c in NETWORKS)
    networks_ohm = sum(r * (1 - share) for (r, _), share in zip(NETWORKS, left, strict=True))
    return SERIES_OHM + networks_ohm, left


class BatteryCell:
    """Its SoC counts charge (eq. 12). Each step is solved exactly."""

    full_j = CHARGE_C * mean_open_circuit_v(0.0, 1.0)

    def __init__(self, soc: float) -> None:
        self.soc = soc
        self.drops_v = [0.0, 0.0]

    def voltage_v(self, current_a: float, step_s: float) -> float:
        """Eq. 19."""
        resistance_ohm, left = _step_response(step_s)
        source_v = mean_open_circuit_v(self.soc, self.soc - current_a * step_s / CHARGE_C)
        drop_v = self.drops_v[0] * left[0] + self.drops_v[1] * left[1]
        return source_v - drop_v - current_a * resistance_ohm

    def range_a(self, min_soc: float, max_soc: float, step_s: float) -> Range:
        idle_v, resistance_ohm = self.voltage_v(0.0, step_s), _step_response(step_s)[0]
        low_a = max((self.soc - max_soc) * CHARGE_C / step_s, (idle_v - MAX_V) / resistance_ohm)
        high_a = min((self.soc - min_soc) * CHARGE_C / step_s, (idle_v - MIN_V) / resistance_ohm)
        return min(low_a, 0.0), max(high_a, 0.0)

    def advance(self, current_a: float, step_s: float) -> None:
        """Eq. 12 and 18."""
        self.soc -= current_a * step_s / CHARGE_C
        self.drops_v = [
            current_a * r + (drop_v - current_a * r) * math.exp(-step_s / (r * c))
            for drop_v, (r, c) in zip(self.drops_v, NETWORKS, strict=True)
        ]
