"""A single-diode array at its maximum power point (Argyrou 2021, section 3.1)."""

import numpy as np
from pvlib import pvsystem, temperature
from scipy.constants import Boltzmann, elementary_charge, zero_Celsius

from hessmpc_plant.units import Array

STC_W_M2, STC_C = 1000.0, 25.0

# The module of Table 3.1.
SHORT_CIRCUIT_A, SHORT_CIRCUIT_A_PER_K = 8.61, 0.0032
OPEN_CIRCUIT_V, OPEN_CIRCUIT_V_PER_K = 37.41, -0.123
SERIES_OHM, SHUNT_OHM = 0.22, 415.0
CELLS, IDEALITY = 60, 1.3

DARK_W_M2 = 1e-3
HOTTEST_C = 120.0
CHUNK = 100_000


def _diode(irradiance_w_m2: Array, cell_c: Array) -> dict[str, Array | float]:
    """Eq. 1 to 3, in pvlib's names."""
    short_circuit_a = SHORT_CIRCUIT_A + SHORT_CIRCUIT_A_PER_K * (cell_c - STC_C)
    open_circuit_v = OPEN_CIRCUIT_V + OPEN_CIRCUIT_V_PER_K * (cell_c - STC_C)
    thermal_v = CELLS * IDEALITY * Boltzmann * (cell_c + zero_Celsius) / elementary_charge
    return {
        "photocurrent": short_circuit_a * irradiance_w_m2 / STC_W_M2,
        "saturation_current": short_circuit_a / np.expm1(open_circuit_v / thermal_v),
        "resistance_series": SERIES_OHM,
        "resistance_shunt": SHUNT_OHM,
        "nNsVth": thermal_v,
    }


def module_mpp(irradiance_w_m2: Array, cell_c: Array) -> tuple[Array, Array]:
    """One module's power in W and voltage in V at its maximum power point."""
    point = pvsystem.max_power_point(**_diode(irradiance_w_m2, cell_c), method="newton")
    return np.asarray(point["p_mp"]), np.asarray(point["v_mp"])


def module_current_a(voltage_v: float, irradiance_w_m2: float, cell_c: float) -> float:
    """One module's current at any voltage."""
    diode = _diode(np.array([irradiance_w_m2]), np.array([cell_c]))
    return float(pvsystem.i_from_v(voltage_v, **diode)[0])


def array_kw(rated_kw: float, irradiance_w_m2: Array, air_c: Array | float) -> Array:
    """The power of as many modules as give `rated_kw` at standard test conditions.

    Cell temperature follows Faiman's model, in a wind of 1 m/s.
    """
    cell_c = np.minimum(temperature.faiman(irradiance_w_m2, air_c), HOTTEST_C)
    module_w = np.zeros(len(irradiance_w_m2))
    lit = np.flatnonzero(irradiance_w_m2 > DARK_W_M2)
    for start in range(0, len(lit), CHUNK):  # The solver holds some twenty arrays at once.
        steps = lit[start : start + CHUNK]
        module_w[steps] = module_mpp(irradiance_w_m2[steps], cell_c[steps])[0]
    rated_w = module_mpp(np.array([STC_W_M2]), np.array([STC_C]))[0].item()
    return module_w * (rated_kw / rated_w)
