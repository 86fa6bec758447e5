import numpy as np
import pandas as pd
import pytest

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.simulation.kpis import kpis


def series(**columns):
    times = pd.date_range("2026-06-01T12:00+02:00", periods=120, freq="10s")
    names = ("pv", "load", "pv_supply", "battery", "supercap", "grid", "unserved")
    return pd.DataFrame({f"{name}_kw": 0.0 for name in names} | columns, times)


def test_only_daylight_blocks_count_and_ten_kilowatts_of_spread_still_hold():
    grid_kw = np.zeros(120)
    grid_kw[[5, 35, 65, 95]] = 500, 10.005, 10.02, 0
    found = kpis(series(pv_kw=np.repeat([10.0, 11, 11, 11], 30), grid_kw=grid_kw), Plant())
    assert found["grid_held_pct"] == pytest.approx(200 / 3)


@pytest.mark.parametrize(("limit_kw", "violations"), [(None, 6), (150, 0)])
def test_a_step_breaks_the_ramp_limit_for_one_minute(limit_kw, violations):
    plant = Plant().updated({"grid": {"max_ramp_kw_per_min": limit_kw}})
    assert kpis(series(grid_kw=np.repeat([0.0, 150], 60)), plant)["ramp_violations"] == violations


def test_energies_and_storage_figures_over_twenty_minutes():
    run = series(
        pv_kw=600.0,
        pv_supply_kw=486.0,
        grid_kw=np.repeat([60.0, -30], 60),
        battery_kw=np.repeat([0.0, 50, -20, -20], 30),
        supercap_kw=-100.0,
        unserved_kw=12.0,
        load_kw=30.0,
    )
    expected = {"pv_generated_kwh": 200, "pv_supplied_kwh": 162, "pv_dumped_pct": 10}
    expected |= {"import_kwh": 10, "export_kwh": 5, "unserved_kwh": 4, "load_kwh": 10}
    expected |= {"battery_movement_kw": 120, "peak_storage_kw": 120}
    found = kpis(run, Plant())
    assert {name: found[name] for name in expected} == pytest.approx(expected)
