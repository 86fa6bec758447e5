"""What the product promises on measured weather."""

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.data.joining import load_profile
from hessmpc.runs.simulation import run_on

BROKEN_CLOUD, CLEAR = (6, 20, 24), (12,)


def golden(measured, day, **keys):
    site = measured / "sites" / "golden_2018_09.csv"
    scenario = hessmpc.load_scenario(data=site, day=f"2018-09-{day:02}", **keys)
    return run_on(scenario, load_profile(scenario, scenario.plant))


def test_perfect_foresight_holds_every_block_of_a_broken_cloud_day(measured):
    result = golden(measured, 24)
    assert (result.kpis["grid_held_pct"], result.kpis["unserved_kwh"]) == (100, 0)
    assert np.ptp(result.series["battery_kw"].to_numpy().reshape(48, -1), axis=1).max() < 1e-6
    assert result.kpis["pv_dumped_pct"] < 4
    # An independent prototype gave 11,500 kWh, and 12.5 % held with the battery alone.
    assert result.kpis["import_kwh"] == pytest.approx(11_500, rel=0.01)
    alone = golden(measured, 24, controller="battery_only")
    assert alone.kpis["grid_held_pct"] == pytest.approx(12.5, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "assist_kw", "held_pct", "dumped_pct", "movement_kw"),
    [
        (BROKEN_CLOUD, 0, 85, 12, 4000),
        (BROKEN_CLOUD, 200, 96, 5, 24_000),
        (CLEAR, 0, 99, 1.5, 4000),
        (CLEAR, 200, 99, 1.5, 24_000),
    ],
)
def test_the_grid_is_held_without_knowing_the_future(
    measured, days, assist_kw, held_pct, dumped_pct, movement_kw
):
    runs = [golden(measured, day, forecast="adaptive", battery_assist_kw=assist_kw) for day in days]
    mean = pd.DataFrame([run.kpis for run in runs]).mean()
    assert mean["grid_held_pct"] >= held_pct
    assert mean["pv_dumped_pct"] <= dumped_pct
    assert mean["battery_movement_kw"] <= movement_kw


@pytest.mark.slow
@pytest.mark.parametrize(("forecast", "violations"), [("adaptive", 20), ("perfect", 0)])
def test_the_ramp_limit_is_kept_with_assist_and_no_blocks(measured, forecast, violations):
    keys = {
        "battery_assist_kw": 200,
        "block_s": 10,
        "plant": {"grid": {"max_ramp_kw_per_min": 100}},
    }
    runs = [golden(measured, day, forecast=forecast, **keys) for day in BROKEN_CLOUD]
    mean = pd.DataFrame([run.kpis for run in runs]).mean()
    assert mean["ramp_violations"] <= violations
    assert mean["pv_dumped_pct"] <= 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"forecast": "adaptive"}, {"plant": {"supercap": {"capacity_kwh": 0}}}]
)
def test_a_single_day_of_fast_cloud_runs_without_a_fallback(measured, keys):
    result = hessmpc.simulate(data=measured / "sites" / "livermore_2014_05_18.csv", **keys)
    assert result.kpis["unserved_kwh"] == 0
    assert "fallback" not in set(result.series["source"])
