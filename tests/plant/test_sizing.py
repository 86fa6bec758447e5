import numpy as np
import pytest

from hessmpc_plant.devices.storage import Supercap
from hessmpc_plant.investment.sizing import capacitance_f, filter_capacity_kwh, pulse_capacity_kwh


def test_9_kw_for_20_s_needs_argyrous_123_5_farad():
    assert capacitance_f(9000 * 20, 64.8, 35, 0.98) == pytest.approx(123.5, abs=0.05)


def test_pulse_estimate_is_the_same_pack_in_kwh():
    store = Supercap(min_soc=(35 / 64.8) ** 2, converter_efficiency=0.98)
    capacity_kwh = pulse_capacity_kwh(store, np.repeat([1.0, 10.0], 100), 1)
    assert capacity_kwh == pytest.approx(123.5 * 64.8**2 / 2 / 3.6e6, rel=1e-3)


@pytest.mark.parametrize("tau_s", [150, 600, 2400])
def test_filter_estimate_for_a_step_is_its_height_times_the_time_constant(tau_s):
    capacity_kwh = filter_capacity_kwh(Supercap(), np.repeat([500.0, 600.0], 5000), 10, tau_s)
    assert capacity_kwh == pytest.approx(100 * tau_s / 3600 / 0.85 / 0.75)
