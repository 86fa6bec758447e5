import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from hessmpc_plant.devices.electrical.array import array_kw, module_mpp


def test_twelve_modules_give_table_3_3():
    power_w, voltage_v = module_mpp(np.array([1000.0]), np.array([25.0]))
    assert 12 * power_w[0] == pytest.approx(2887, rel=0.005)
    assert 6 * voltage_v[0] == pytest.approx(181, rel=0.005)


@pytest.mark.parametrize(("irradiance", "cell_c"), [(2, -40), (200, 10), (800, 60), (3000, 120)])
def test_power_is_the_maximum_of_the_diode_equation(irradiance, cell_c):
    short_a, open_v = 8.61 + 0.0032 * (cell_c - 25), 37.41 - 0.123 * (cell_c - 25)
    thermal_v = 60 * 1.3 * 8.617333e-5 * (cell_c + 273.15)

    def current_a(volts):
        def excess_a(amps):
            diode = np.expm1((volts + 0.22 * amps) / thermal_v) / np.expm1(open_v / thermal_v)
            return short_a * (irradiance / 1000 - diode) - (volts + 0.22 * amps) / 415 - amps

        return brentq(excess_a, -100, 100)

    best = minimize_scalar(lambda volts: -volts * current_a(volts), bounds=(0, open_v))
    power_w, _ = module_mpp(np.array([irradiance], float), np.array([cell_c], float))
    assert power_w[0] == pytest.approx(-best.fun, rel=1e-5)


def test_array_gives_its_rating_at_standard_conditions():
    air_c = 25 - 1000 / (25 + 6.84)  # Faiman's model, at 1 m/s.
    assert array_kw(3.0, np.array([1000.0, 0.0]), air_c) == pytest.approx([3, 0])


@pytest.mark.parametrize("air_c", [-60.0, 20.0, 60.0])
def test_power_rises_from_darkness_to_full_sun(air_c):
    power_kw = array_kw(1000.0, np.append(0, np.geomspace(1e-6, 1200, 300)), air_c)
    assert power_kw[0] == 0
    assert (np.diff(power_kw) >= 0).all()
