"""Masaki's baseline, the shares of own energy, and Javed's count of transients."""

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc_plant.simulation.kpis import kpis
from hessmpc_plant.simulation.wear import transients_by_month

LOSSLESS = hessmpc.Plant().updated({"pv": {"rated_kw": 100, "converter_efficiency": 1}})


def test_the_baseline_dumps_what_is_above_the_half_hours_mean_and_imports_what_is_below():
    times = pd.date_range("2026-06-01", periods=1440, freq="min", tz="UTC")
    sun_kw = pd.Series(np.tile([30.0, 10.0], 720), times, name="pv_kw")
    plant = {"preset": "plain", "pv": {"rated_kw": 40, "converter_efficiency": 1}}
    plant["grid"] = {"inverter_efficiency": 1}
    keys = {"pv": sun_kw, "load": 50.0, "step_s": 60, "plant": plant}
    result = hessmpc.simulate(controller="paper_baseline", **keys)
    assert result.series["pv_supply_kw"].to_numpy() == pytest.approx(np.tile([20, 10], 720))
    assert result.series["grid_kw"].to_numpy() == pytest.approx(np.tile([30, 40], 720))
    assert result.kpis["pv_dumped_pct"] == pytest.approx(25)
    assert list(result.references) == ["battery only"]
    assert result.references["battery only"].kpis["pv_dumped_pct"] == pytest.approx(0)


def test_shares_of_own_energy_count_dumping_export_import_and_shedding():
    columns = {"pv_kw": [100, 0], "pv_supply_kw": [80, 0], "load_kw": [50, 50]}
    columns |= {"grid_kw": [-10, 25], "battery_kw": [-20, 20], "unserved_kw": [0, 5]}
    times = pd.date_range("2026-06-01", periods=2, freq="h", tz="UTC")
    series = pd.DataFrame(columns, times, dtype=float).assign(supercap_kw=0.0)
    found = kpis(series, LOSSLESS)
    assert found["self_consumption_pct"] == pytest.approx(80 - 10)
    assert found["self_sufficiency_pct"] == pytest.approx(100 - 25 - 5)
    assert kpis(series * 0, LOSSLESS)["self_consumption_pct"] == 0


def test_transients_are_counted_in_the_local_month_in_which_they_begin():
    june = [50, 50, 70, 70, 72, 74, 74, 74.5, 75]  # A jump, a slow rise, and a mere drift.
    july = [73, 60, 58, 58, 80, 80, 78]  # A fall that turns fast, a jump, and a slow fall.
    times = pd.date_range("2026-06-30 23:51", periods=16, freq="min", tz="Asia/Kolkata")
    table = transients_by_month(pd.DataFrame({"pv_kw": june + july}, times), LOSSLESS)
    assert table.index.astype(str).tolist() == ["2026-06", "2026-07"]
    assert table.to_numpy() == pytest.approx(np.array([[1, 1, 50], [2, 1, 200 / 3]]))
