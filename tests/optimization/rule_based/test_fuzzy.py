import numpy as np
import pytest

from hessmpc_plant.devices.parameters import Plant
from tests.optimization.rule_based.rig import drive, lossless

ISLAND = {"max_import_kw": 0.0, "max_export_kw": 0.0}


def test_fast_flicker_leaves_the_battery_at_rest():
    pv_kw = [500] + [400, 600] * 20
    run = drive("fuzzy", lossless(grid=ISLAND), pv_kw, 500, socs=(0.5, 0.9), step_s=1)
    assert run["battery_kw"][1:].abs().max() < 1
    assert run["supercap_kw"][1:].abs().min() > 98


def test_slow_change_goes_to_the_battery():
    pv_kw = 800 - 25 / 6 * np.arange(120)  # 2.5 % a minute.
    run = drive("fuzzy", Plant(), pv_kw, 600, socs=(0.8, 0.925))[30:70]
    assert run["battery_kw"].diff().mean() == pytest.approx(0.9 * 25 / 6, rel=0.1)
    assert run["supercap_kw"].abs().max() < 15


def test_supercapacitor_recharges_in_steady_light():
    run = drive("fuzzy", Plant(), 600, [500] * 720, socs=(0.7, 0.3))
    assert run["supercap_soc"].iloc[-1] == pytest.approx(0.925, abs=0.01)


def test_battery_steps_in_sooner_when_the_supercapacitor_is_low():
    def battery_step_kw(supercap_soc):
        run = drive("fuzzy", Plant(), [500, 450], 450, socs=(0.7, supercap_soc))
        return run["battery_kw"].diff()[1]

    assert battery_step_kw(0.95) < 1 < 5 < battery_step_kw(0.35)
