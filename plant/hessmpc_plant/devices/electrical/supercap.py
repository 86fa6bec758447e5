"""A supercapacitor cell with slow branches and leakage (Argyrou 2021, 3.5; Ye et al. 2016, 2.3)."""

import math
from typing import NamedTuple

from hessmpc_plant.devices.storage import Range
from hessmpc_plant.units import DAY_S


class Circuit(NamedTuple):
    """The slow branches and the leakage lie across the main capacitor (Argyrou eq. 22)."""

    series_ohm: float
    fixed_f: float
    f_per_v: float
    slow_branches: tuple[tuple[float, float], ...]
    """Resistance in ohm and capacitance in F."""
    leakage_ohm: float = 1e5
    rated_v: float = 2.7

    def charge_c(self, main_v: float) -> float:
        """Argyrou eq. 24."""
        return main_v * (self.fixed_f + self.f_per_v * main_v / 2)

    def main_v(self, charge_c: float) -> float:
        """Argyrou eq. 23, in a form that does not cancel."""
        root = math.sqrt(self.fixed_f**2 + 2 * self.f_per_v * charge_c)
        return 2 * charge_c / (self.fixed_f + root)

    def mean_v(self, start_v: float, end_v: float) -> float:
        """Energy moved over charge moved, between two voltages of the main capacitor."""
        middle_v, squares = (start_v + end_v) / 2, start_v**2 + start_v * end_v + end_v**2
        energy = self.fixed_f * middle_v + self.f_per_v * squares / 3
        return energy / (self.fixed_f + self.f_per_v * middle_v)


CIRCUITS = {
    "two_branch": Circuit(0.29e-3, 2100.0, 623.0, ((1.92, 172.0),)),  # Argyrou 3.5.2.
    "three_branch": Circuit(2.5e-3, 270.0, 190.0, ((0.9, 100.0), (5.2, 220.0))),  # Ye, Table 1.
}


class SupercapCell:
    """Its SoC is the square of the main capacitor's voltage over the rated one (Ye eq. 19)."""

    def __init__(self, circuit: Circuit, soc: float) -> None:
        self.circuit = circuit
        self.main_v = circuit.rated_v * math.sqrt(soc)
        self.slow_v = [self.main_v] * len(circuit.slow_branches)
        self.full_j = circuit.charge_c(circuit.rated_v) * circuit.mean_v(0.0, circuit.rated_v)

    @property
    def soc(self) -> float:
        return (self.main_v / self.circuit.rated_v) ** 2

    def voltage_v(self, current_a: float, step_s: float) -> float:
        end_v = self._after_v(current_a * step_s)
        return self.circuit.mean_v(self.main_v, end_v) - current_a * self.circuit.series_ohm

    def range_a(self, min_soc: float, max_soc: float, step_s: float) -> Range:
        circuit = self.circuit
        floor_v, ceiling_v = (circuit.rated_v * math.sqrt(soc) for soc in (min_soc, max_soc))
        charge_c = circuit.charge_c(self.main_v)
        # Discharge stops a day's leakage early, so that a night's rest does not cross the floor.
        left_c = charge_c - circuit.charge_c(floor_v) - floor_v / circuit.leakage_ohm * DAY_S
        matched_a = self.main_v / (2 * circuit.series_ohm + step_s / circuit.fixed_f)
        low_a = (charge_c - circuit.charge_c(ceiling_v)) / step_s
        return min(low_a, 0.0), max(min(left_c / step_s, matched_a), 0.0)

    def advance(self, current_a: float, step_s: float) -> None:
        """The terminals' charge moves first, then each slow branch relaxes toward the result."""
        circuit = self.circuit
        self.main_v = self._after_v((current_a + self.main_v / circuit.leakage_ohm) * step_s)
        for branch, (resistance_ohm, slow_f) in enumerate(circuit.slow_branches):
            pair_f = 1 / (1 / slow_f + 1 / (circuit.fixed_f + circuit.f_per_v * self.main_v))
            share = -math.expm1(-step_s / (resistance_ohm * pair_f))
            moved_c = pair_f * (self.main_v - self.slow_v[branch]) * share
            self.main_v = self._after_v(moved_c)
            self.slow_v[branch] += moved_c / slow_f

    def _after_v(self, drawn_c: float) -> float:
        return self.circuit.main_v(self.circuit.charge_c(self.main_v) - drawn_c)
