from datetime import UTC

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.live import LiveForecasts
from hessmpc_plant.forecasting.simulated import SimulatedForecasts
from hessmpc_plant.simulation.profile import Profile

DAY = 8640


def profile(pv_kw, **fields):
    pv_kw = np.asarray(pv_kw, dtype=float)
    return Profile(0, 10, UTC, 0, len(pv_kw), pv_kw, pv_kw + 1, "a test", **fields)


def forecast(name, data, index, step_s, steps, plant=None, **settings):
    forecaster = SimulatedForecasts(name, plant or Plant(), data, **settings)
    return forecaster.forecast(now_s=10 * index, start_s=10 * index, step_s=step_s, steps=steps)


def test_perfect_foresight_repeats_the_last_day_past_the_end():
    found = forecast("perfect", profile(np.arange(2 * DAY) // 180), 2 * DAY - 180, 1800, 3)
    assert found.pv_kw.tolist() == [95, 48, 49]


def test_persistence_is_yesterday_above_and_the_last_value_below():
    data = profile(np.arange(2 * DAY) // 180)
    assert forecast("persistence", data, DAY + 360, 1800, 48).pv_kw.tolist() == [*range(2, 50)]
    assert forecast("persistence", data, DAY + 360, 10, 180).load_kw.tolist() == [50] * 180


def test_with_no_yesterday_the_load_persists_and_the_sun_fades_in_three_hours():
    found = forecast("persistence", profile(12 * (np.arange(DAY) // 180)), 360, 1800, 48)
    assert found.pv_kw == approx([11, 9, 7, 5, 3, 1] + [0] * 40 + [0, 12])
    assert found.load_kw.tolist() == [13] * 46 + [1, 13]


def test_replay_hands_over_the_users_forecast_and_band():
    data = profile(
        [5] * DAY,
        inputs={"forecast_pv_kw": np.full(DAY, 9.0), "forecast_pv_low_kw": np.full(DAY, 2.0)},
    )
    found = forecast("replay", data, 10, 10, 2)
    assert found.lists() == {"pv_kw": [9, 9], "load_kw": [6, 6], "pv_low_kw": [2, 2]}
    with pytest.raises(InputError, match="forecast_pv"):
        forecast("replay", profile([5] * DAY), 10, 10, 2)


def test_a_steady_rise_is_carried_on_with_no_band():
    found = forecast("adaptive", profile(np.arange(DAY) * 0.5), 1001, 10, 30)
    assert found.pv_kw == approx(500 + 0.5 * np.arange(1, 31), abs=2)
    assert found.pv_low_kw == approx(found.pv_kw)


def test_clouds_open_the_band_in_proportion_to_caution():
    data = profile(np.tile(np.repeat([300, 800], 12), DAY // 24))
    depths_kw = [
        800 - forecast("adaptive", data, 2400, 10, 180, caution=caution).pv_low_kw[-1]
        for caution in (0, 1, 2)
    ]
    assert depths_kw[1] > 50
    assert depths_kw[2] - depths_kw[1] == approx(depths_kw[1] - depths_kw[0])


def test_days_that_were_all_alike_are_forecast_again():
    day_kw = np.maximum(-800 * np.cos(np.arange(DAY) * 2 * np.pi / DAY), 0)
    found = forecast("adaptive", profile(np.tile(day_kw, 4)), 3 * DAY, 1800, 48)
    assert found.pv_kw == approx(day_kw.reshape(48, -1).mean(axis=1))


@pytest.mark.parametrize("share", [0.25, 0.75])
def test_a_dull_day_is_forecast_to_stay_dull_for_some_hours(share):
    """Clearness is (today + 50) / (best + 50), and its weight fades as exp(-lead / 2 h)."""
    found = forecast(
        "adaptive", profile([750] * 2 * DAY + [800 * share - 50] * 360), 2 * DAY + 360, 1800, 1
    )
    weight = np.exp(-0.25 / 2)
    assert found.pv_kw == approx([750 * (weight * share + 1 - weight)])


@given(
    st.lists(st.floats(0, 2900), min_size=1, max_size=400),
    st.sampled_from([(10, 180), (10, 8640), (1800, 48), (70, 1)]),
    st.sampled_from([None, 100]),
)
def test_the_band_is_ordered_and_admissible_on_any_history(pv_kw, horizon, ramp_kw):
    plant = Plant().updated({"grid": {"max_ramp_kw_per_min": ramp_kw}})
    found = forecast("adaptive", profile(pv_kw), len(pv_kw), *horizon, plant, assist_kw=200)
    edges = [np.zeros(horizon[1]), found.pv_low_kw, found.pv_kw, found.pv_high_kw]
    assert (np.diff([*edges, np.full(horizon[1], 3000)], axis=0) >= 0).all()
    assert found.load_kw.min() >= 0


@pytest.mark.parametrize("name", ["persistence", "adaptive"])
def test_a_live_plant_gets_the_simulators_forecast_after_weeks_of_running(name):
    data = profile(np.random.default_rng(0).uniform(300, 900, 15 * DAY))
    live = LiveForecasts(name, Plant())
    for index, (pv_kw, load_kw) in enumerate(zip(data.pv_kw, data.load_kw, strict=True)):
        live.record(10 * index, pv_kw, load_kw)
    for horizon in ((10, 180), (1800, 48)):
        expected = forecast(name, data, 15 * DAY, *horizon)
        assert live(150 * DAY, *horizon).lists() == expected.lists()


def test_each_past_day_is_one_future():
    noon_kw = np.repeat([0, 1, 0], [DAY // 4, DAY // 2, DAY // 4])
    data = profile(np.concatenate([kw * noon_kw for kw in (100, 500, 300, 900)]))
    found = forecast("ensemble", data, 3 * DAY, 1800, 48)
    assert found.futures["pv_kw"][:, 24] == approx([100, 500, 300])
    assert found.pv_kw[[0, 24]] == approx([0, 300])


def test_the_next_minutes_go_as_they_went_from_moments_like_this_one():
    """Clouds come every 7 minutes like clockwork, so half a day of them foretells the next."""
    pv_kw = np.tile(np.repeat([800.0, 300], [24, 18]), 200)
    now = 42 * 150 + 12
    found = forecast("ensemble", profile(pv_kw), now, 10, 30).futures["pv_kw"]
    assert np.median(found, axis=0) == approx(pv_kw[now : now + 30], abs=0.01)
    assert found[:, 0] == approx([800] * len(found))


def test_with_no_history_the_shipped_moments_give_futures_in_proportion_to_the_rating():
    small = Plant().updated({"pv": {"rated_kw": 10}})
    pv_kw = np.random.default_rng(0).uniform(300, 900, 100)
    large_kw = forecast("ensemble", profile(pv_kw), 90, 10, 30).futures["pv_kw"]
    assert forecast("ensemble", profile(pv_kw / 100), 90, 10, 30, small).futures["pv_kw"] == approx(
        large_kw / 100
    )
    assert large_kw[:, -1].std() > 50
