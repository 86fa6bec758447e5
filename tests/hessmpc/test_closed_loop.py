"""Whole runs on generated data, through the Python API."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import hessmpc
from hessmpc.data.joining import load_profile
from hessmpc.runs.simulation import closed_loop, run_on
from hessmpc_plant.errors import PlannerUnavailableError


def hours(first_h, last_h, **keys):
    """A scenario and its data, by default the case study's, cut to some hours of its day."""
    scenario = hessmpc.load_scenario(**keys)
    profile = load_profile(scenario, scenario.plant)
    first, stop = (profile.first + round(360 * hour) for hour in (first_h, last_h))
    return scenario, replace(profile, first=first, stop=stop)


class Watched(hessmpc.Planner):
    def __init__(self, down=lambda request: False):
        super().__init__()
        self.requests, self.down = [], down

    def plan(self, request):
        if self.down(request):
            raise PlannerUnavailableError
        self.requests.append(request)
        return super().plan(request)


def test_the_case_study_holds_every_block_and_has_the_three_columns_of_table_2():
    result = hessmpc.simulate()
    series = result.series
    assert list(result.references) == ["as planned", "paper baseline", "battery only"]
    assert "enerated" in result.data_label
    assert (
        result.kpis["grid_held_pct"] == result.references["as planned"].kpis["grid_held_pct"] == 100
    )
    assert result.references["battery only"].kpis["grid_held_pct"] < 70
    assert np.ptp(series["battery_kw"].to_numpy().reshape(48, -1), axis=1).max() < 1e-6
    from_grid_kw = np.minimum(series["grid_kw"] * 0.95, series["grid_kw"] / 0.95)
    given_kw = series["pv_supply_kw"] + series["battery_kw"] + series["supercap_kw"] + from_grid_kw
    assert given_kw.to_numpy() == approx(series["load_kw"].to_numpy())
    drawn_kwh = np.maximum(series["supercap_kw"] / 0.85, series["supercap_kw"] * 0.68) / 360
    assert series["supercap_soc"].to_numpy() == approx(0.5 - drawn_kwh.cumsum().to_numpy() / 5.74)


def test_the_upper_layer_plans_a_whole_day_at_each_slot_even_as_the_data_end():
    scenario, profile = hours(23, 24)
    series = {k: v[: profile.stop] for k, v in vars(profile).items() if isinstance(v, np.ndarray)}
    planner = Watched()
    closed_loop(scenario, replace(profile, **series), planner)
    upper_steps = [request.upper and len(request.upper.pv_kw) for request in planner.requests]
    assert upper_steps == ([48] + [None] * 5) * 2


def test_an_outage_runs_on_the_last_plan_then_a_rule_then_plans_again():
    scenario, profile = hours(11, 13)
    start_s = profile.time_s(profile.first)
    planner = Watched(lambda request: 600 <= request.start.timestamp() - start_s < 4200)
    result = closed_loop(scenario, profile, planner)
    # The last plan was made at minute 5 and reaches minute 35; the service is back at minute 70.
    expected = np.repeat(["optimal", "last_plan", "local_rule", "optimal"], [60, 150, 210, 300])
    assert result.series["source"].tolist() == expected.tolist()
    assert (result.kpis["unserved_kwh"], result.kpis["grid_held_pct"]) == (0, 100)
    assert "60 minutes ran without the planning service." in result.notes


@pytest.mark.parametrize(
    "keys", [{"forecast": "persistence"}, {"forecast": "adaptive", "battery_assist_kw": 200}]
)
def test_changing_the_afternoon_does_not_change_the_morning(keys):
    times = pd.date_range("2026-06-01", periods=2880, freq="min", tz="Africa/Johannesburg")
    sun_kw = np.maximum(-1000 * np.cos(np.arange(2880) * 2 * np.pi / 1440), 0)
    pv_kw = sun_kw * np.random.default_rng(0).uniform(0.5, 1, 2880)
    data = pd.DataFrame({"pv_kw": pv_kw, "load_kw": 400.0}, times)
    changed = data.copy()
    changed[times > "2026-06-02T12:00+02:00"] *= 0.5
    first, second = (
        run_on(*hours(10, 13, data=frame, day="2026-06-02", **keys)).series
        for frame in (data, changed)
    )
    pd.testing.assert_frame_equal(first[:720], second[:720], check_exact=True)
    assert not first[720:].equals(second[720:])


def test_with_no_assist_the_battery_stays_on_its_schedule_whatever_the_clouds_do():
    battery_kw = run_on(*hours(10, 14, forecast="adaptive")).series["battery_kw"].to_numpy()
    assert np.abs(battery_kw).max() > 10
    assert np.ptp(battery_kw.reshape(8, -1), axis=1).max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("block_s", [10, 300])
def test_the_ramp_limit_is_carried_across_plans(block_s):
    tight = {"grid": {"max_ramp_kw_per_min": 20}}
    spreads_kw = []
    for plant in ({}, tight):
        window = run_on(*hours(10, 12, plant=plant, block_s=block_s)).series["grid_kw"].rolling(7)
        spreads_kw.append((window.max() - window.min()).max())
    assert spreads_kw[0] > 20.01 > spreads_kw[1]


@pytest.mark.parametrize("block_s", [10, 300])
def test_on_a_calm_night_the_stores_do_not_feed_each_other(block_s):
    keys = {"forecast": "adaptive", "battery_assist_kw": 200, "block_s": block_s, "noise": False}
    second_hour = run_on(*hours(1, 3, initial_battery_soc=0.8, **keys)).series[360:]
    assert second_hour["supercap_kw"].abs().max() < 2
    assert second_hour["supercap_soc"].to_numpy() == approx(0.7 if block_s == 300 else 1, abs=0.05)


def test_blocks_that_are_no_multiple_of_the_step_each_get_their_own_grid_power():
    series = run_on(*hours(7, 8, block_s=45, horizon_min=5, noise=False)).series
    blocks = series["grid_kw"].groupby(np.arange(360) * 10 // 45)
    assert (blocks.nunique() == 1).all()
    assert (blocks.first().diff()[1::2] != 0).any()


def test_the_users_own_forecast_is_replayed_against_what_was_measured():
    times = pd.date_range("2026-06-01", periods=24, freq="h", tz="UTC")
    data = pd.DataFrame({"pv_kw": 500.0, "load_kw": 550.0}, times)
    told = {"forecast": "replay", "forecast_pv": pd.Series(400.0, times)}
    plant = {"supercap": {"capacity_kwh": 0}}
    last = run_on(*hours(22, 24, data=data, plant=plant, **told)).series.iloc[-1]
    # The grid is set for 360 kW of PV at the bus, so the other 90 kW are dumped.
    assert (last["grid_kw"], last["pv_supply_kw"]) == approx((200, 360))


@pytest.mark.slow
def test_unified_mpc_holds_every_block_and_plans_once_a_slot():
    result = run_on(*hours(11, 12, controller="unified"))
    assert (result.kpis["grid_held_pct"], result.kpis["plans"]) == (100, 2)
    assert np.ptp(result.series["battery_kw"].to_numpy().reshape(2, -1), axis=1).max() < 1e-6


def test_a_data_frame_gives_the_step_and_the_start_and_the_plan_comes_back_as_one():
    times = pd.date_range("2026-06-01T12:00+02:00", periods=4, freq="15min")
    forecast = pd.DataFrame({"pv_kw": 0, "load_kw": [95, 190, 285, 380]}, times)
    frame = hessmpc.plan(upper=forecast, state={"battery_soc": np.float64(0.5)}).upper.to_frame()
    assert frame.index.tolist() == times.tolist()
    assert frame["grid_kw"].tolist() == approx([100, 200, 300, 400])
    with pytest.raises(hessmpc.InputError, match="unequal steps"):
        hessmpc.plan(upper=forecast.iloc[[0, 1, 3]], state={"battery_soc": 0.5})


def test_every_exported_name_exists():
    assert [getattr(hessmpc, name).__name__ for name in hessmpc.__all__] == hessmpc.__all__
