import numpy as np
import pytest

from hessmpc_plant.devices.parameters import Plant
from tests.optimization.rule_based.rig import drive, lossless


@pytest.mark.parametrize("step_s", [1, 10])
@pytest.mark.parametrize("tau_s", [150, 600, 2400])
def test_step_response_is_the_exponential(tau_s, step_s):
    steps = 1200 // step_s
    settings = {"time_constant_s": tau_s, "grid_reference_kw": 30, "recharge": False}
    run = drive("filter", lossless(), 0, [30] + [130] * steps, step_s=step_s, **settings)[1:]
    t_s = step_s * np.arange(1, steps + 1)
    given_kj = run["supercap_kw"].cumsum().to_numpy() * step_s
    assert given_kj == pytest.approx(100 * tau_s * (1 - np.exp(-t_s / tau_s)))
    assert (run["battery_kw"] + run["supercap_kw"]).to_numpy() == pytest.approx(100)
    assert (run["grid_kw"] == 30).all()


def test_grid_moves_only_at_the_start_of_a_block():
    pv_kw = 400 + 80 * np.sin(np.arange(360) / 3)
    run = drive("filter", Plant(), pv_kw, 600, socs=(0.7, 0.6))
    blocks = run["grid_kw"].to_numpy().reshape(-1, 30)
    assert np.ptp(blocks, axis=1).max() == 0
    assert np.ptp(blocks[:, 0]) > 10


def test_battery_recharges_an_empty_supercapacitor_without_overshoot():
    run = drive("filter", Plant(), 0, [100] * 180, socs=(0.7, 0.25), grid_reference_kw=100)
    assert run["supercap_soc"].is_monotonic_increasing
    assert run["supercap_soc"].iloc[-1] == pytest.approx(0.25 + 0.9 * 0.75, abs=1e-3)


def test_battery_takes_over_from_an_empty_supercapacitor():
    settings = {"time_constant_s": 600, "grid_reference_kw": 0, "recharge": False}
    run = drive("filter", lossless(), 0, [0, 100], socs=(0.5, 0.0), **settings)
    assert run.iloc[-1][["battery_kw", "grid_kw"]].tolist() == pytest.approx([100, 0])


def test_battery_serves_the_night_down_to_its_reserve():
    plant = lossless(battery={"capacity_kwh": 100.0})
    run = drive("filter", plant, 0, [200] * 1500, time_constant_s=15, recharge=False, reserve=0.2)
    assert run["battery_soc"].iloc[-1] == pytest.approx(0.2, abs=0.005)
