import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessmpc.records import Target
from hessmpc.report.sizing import verdict
from hessmpc.runs.sizing import size, smallest
from hessmpc_plant.errors import InputError
from tests.hessmpc.baselines.command_line import EXAMPLES, hessmpc


@given(st.floats(0.2, 100))
def test_search_ends_within_5_percent_above_the_threshold(threshold_kwh):
    assert threshold_kwh <= smallest(lambda kwh: kwh >= threshold_kwh, 100) <= 1.05 * threshold_kwh


def test_search_finds_a_band_that_the_largest_size_misses():
    assert smallest(lambda kwh: 3 <= kwh <= 8, 100) == pytest.approx(3.07, abs=0.08)


@pytest.mark.parametrize(
    ("held_pct", "dumped_pct", "met"), [(95, 5, True), (94.9, 0, False), (100, 5.1, False)]
)
def test_every_limit_of_a_target_counts(held_pct, dumped_pct, met):
    kpis = {"grid_held_pct": held_pct, "pv_dumped_pct": dumped_pct, "ramp_violations": 999}
    assert (Target(min_held_pct=95, max_dumped_pct=5).shortfall(kpis) == 0) == met


def test_size_for_one_cloud_is_the_energy_under_the_ramp(one_cloud):
    # The grid may rise by 100 kW a minute, so the store gives 200 kW and then 100 kW, a minute
    # each: 5 kWh. It starts at 90 %.
    sizing = size(
        controller="ramp_rate",
        max_ramp_violations=0,
        max_kwh=512,
        initial_supercap_soc=0.9,
        **one_cloud,
    )
    assert 5 / 0.9 <= sizing.capacity_kwh <= 1.05 * 5 / 0.9
    curve = sizing.curve
    assert curve["reached"].tolist() == (curve.index >= 5 / 0.9).tolist()
    assert sizing.result.scenario.plant.supercap.capacity_kwh == sizing.capacity_kwh
    assert sizing.result.scenario.plant.grid.max_ramp_kw_per_min == 100
    assert sizing.estimates_kwh["Argyrou, 20 s pulse"] == pytest.approx(300 * 20 / 3600)
    assert sizing.estimates_kwh["Ye, 600 s filter"] == pytest.approx(300 * 600 / 3600)


@pytest.mark.slow
def test_it_says_so_if_no_size_reaches_the_target(one_cloud, tmp_path):
    sizing = size(controller="ramp_rate", max_ramp_violations=0, max_kwh=2, **one_cloud)
    sizing.save(tmp_path)
    assert verdict(sizing).startswith("No size up to 2 kWh reaches the target")
    assert json.loads((tmp_path / "sizing.json").read_text())["capacity_kwh"] is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"min_held_pct": 101}, "min_held_pct"),
        ({"max_dumped_pct": float("nan")}, "max_dumped_pct"),
        ({"max_ramp_violations": -1}, "max_ramp_violations"),
        ({"max_kwh": 0}, "max_kwh"),
        ({"controller": "battery_only"}, "never uses the supercapacitor"),
        ({"plant": {"supercap": {"min_soc": 1.0}}}, "min_soc equal to max_soc"),
        ({"plant": {"supercap": {"max_charge_kw": 0}}}, "max_charge_kw"),
    ],
)
def test_a_search_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        size(**keys)


def test_command_reports_that_no_supercapacitor_is_needed(tmp_path):
    done = hessmpc("size", EXAMPLES / "kumar2022.toml", "--max-dumped-pct", 50, "--out", tmp_path)
    assert "reached with no supercapacitor" in done.stdout, done.stderr
    assert "reached with no supercapacitor" in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "curve.csv")["capacity_kwh"][0] == 0
