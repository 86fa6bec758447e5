import numpy as np
import pytest

from hessmpc.runs.comparison import compare
from tests.optimization.rule_based.rig import drive, lossless


@pytest.mark.parametrize("step_s", [1, 2, 5, 10])
@pytest.mark.parametrize(("limit", "limit_kw"), [(None, 100), (40.0, 40)])
def test_meter_follows_a_cloud_at_the_limit(step_s, limit, limit_kw):
    plant = lossless(grid={"max_ramp_kw_per_min": limit}, battery={"max_discharge_kw": 0.0})
    lag = 60 // step_s
    pv_kw = [500] * lag + [100] * 12 * lag
    grid_kw = drive("ramp_rate", plant, pv_kw, 500, step_s=step_s)["grid_kw"]
    assert grid_kw.diff(lag).abs().max() == pytest.approx(limit_kw)
    assert grid_kw[3 * lag - 1] == pytest.approx(2 * limit_kw)
    assert grid_kw.iloc[-1] == pytest.approx(400)


@pytest.mark.parametrize(("soc", "share"), [(0.95, 1), (0.7, 0.7), (0.3, 0.3), (0.07, 0)])
def test_deficit_is_shared_as_in_table_2(soc, share):
    run = drive("ramp_rate", lossless(), 0, [100], socs=(soc, 0.9))
    assert run.iloc[0][["battery_kw", "grid_kw"]].tolist() == pytest.approx(
        [100 * share, 100 * (1 - share)]
    )


@pytest.mark.parametrize(("soc", "grid_kw"), [(0.5, 0), (1.0, -200)])
def test_excess_charges_the_battery_and_is_exported_once_it_is_full(soc, grid_kw):
    run = drive("ramp_rate", lossless(), [300], 100, socs=(soc, 0.9))
    assert run["grid_kw"][0] == pytest.approx(grid_kw)


def test_rise_is_curtailed_when_both_stores_are_full():
    run = drive("ramp_rate", lossless(), [0] + [500] * 6, 0, socs=(1.0, 1.0))
    assert run["pv_supply_kw"][1:].to_numpy() == pytest.approx(np.full(6, 100))


@pytest.mark.parametrize("day", ["2018-09-06", "2018-09-20", "2018-09-24"])
def test_violations_are_at_most_half_of_battery_only(measured, day):
    data = measured / "sites/golden_2018_09.csv"
    table = compare(controllers=["battery_only", "ramp_rate"], data=data, day=day).table
    before, after = table["ramp_violations"]
    assert before > 100
    assert after <= before / 2
