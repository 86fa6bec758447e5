"""The papers' quick estimates of a supercapacitor's size. They need no simulation."""

import math

import numpy as np
from scipy.signal import lfilter

from hessmpc_plant.kpis import RAMP_WINDOW_S
from hessmpc_plant.parameters import Store
from hessmpc_plant.profile import HOUR_S, Array

PULSE_S = 20
"""How long Argyrou's pack must bear its peak power (section 3.5.3)."""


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
