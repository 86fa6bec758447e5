"""The ensemble's futures of the load, on sites whose rules are known."""

from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.forecasting.live import LiveForecasts
from hessmpc_plant.forecasting.simulated import SimulatedForecasts
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.tariff.definition import Rate, Tariff

BERLIN = "Europe/Berlin"


def office_kw(times):
    return np.where((times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 18), 4.0, 0.5)


def times_around(now, step_s=1800, days=28):
    now = pd.Timestamp(now, tz=BERLIN)
    return pd.date_range(
        now - pd.Timedelta(days, "D"), now + pd.Timedelta(3, "D"), freq=f"{step_s}s"
    )


def futures(times, load_kw, now, pv_kw=None, steps=48, step_s=1800, tariff=None):
    start_s, now_s = int(times[0].timestamp()), int(pd.Timestamp(now, tz=BERLIN).timestamp())
    pv_kw = np.zeros(len(times)) if pv_kw is None else pv_kw
    data_s = int((times[1] - times[0]).total_seconds())
    data = Profile(start_s, data_s, ZoneInfo(BERLIN), 0, len(times), pv_kw, load_kw, "a test")
    forecasts = SimulatedForecasts("ensemble", Plant(), data, tariff=tariff)
    return forecasts.forecast(now_s=now_s, start_s=now_s, step_s=step_s, steps=steps).futures


def coming(now, steps=48):
    return pd.date_range(pd.Timestamp(now, tz=BERLIN), periods=steps, freq="30min")


@pytest.mark.parametrize("data_s", [60, 1800])
@pytest.mark.parametrize(
    "now",
    [
        "2026-05-29 12:00",
        "2026-05-30 09:00",
        "2026-05-31 15:00",
        "2026-10-24 20:00",
        "2026-10-25 12:00",
        "2026-10-27 07:30",
        "2026-03-28 23:00",
        "2026-03-31 06:00",
    ],
)
def test_an_office_is_foreseen_across_weekends_and_changes_of_the_clock(now, data_s):
    times = times_around(now, data_s)
    found = futures(times, office_kw(times), now, steps=96)["load_kw"]
    assert found == approx(np.tile(office_kw(coming(now, 96)), (28, 1)), abs=1e-3)


def test_pv_keeps_to_the_sun_when_the_clock_changes():
    now = "2026-10-26 00:00"
    times = times_around(now)
    found = futures(times, office_kw(times), now, 5.0 * (times.tz_convert(UTC).hour == 11))
    assert found["pv_kw"].mean(axis=0) == approx(5.0 * (coming(now).hour == 12))


def test_a_holiday_of_the_tariff_is_a_sunday_in_simulation_and_live():
    now, tariff = (
        "2026-05-25 00:00",
        Tariff(imports=[Rate()], holidays=["2026-05-14", "2026-05-25"]),
    )
    times = times_around(now)
    load_kw = np.where(times.strftime("%F").isin(tariff.holidays), 0.5, office_kw(times))
    assert futures(times, load_kw, now, tariff=tariff)["load_kw"] == approx(0.5, abs=1e-3)
    assert futures(times, load_kw, now)["load_kw"][:, 24].mean() > 3

    live = LiveForecasts("ensemble", Plant().updated({"site": {"timezone": BERLIN}}), step_s=1800)
    live.keep_holidays_of(tariff)
    for time, kw in zip(times[: 28 * 48 + 1], load_kw, strict=False):
        live.record(time.timestamp(), 0.0, kw)
    found = live(int(time.timestamp()), 1800, 96).load_kw
    assert found == approx(np.append(np.full(48, 0.5), office_kw(coming("2026-05-26"))), abs=1e-3)


def test_days_that_differ_only_by_chance_are_all_kept():
    """One evening in three is heavy, whatever the day of the week."""
    now = "2026-06-06 00:00"
    times = times_around(now)
    load_kw = 0.5 + 3.0 * ((times.day_of_year % 3 == 0) & (times.hour >= 18) & (times.hour < 21))
    evening_kw = futures(times, load_kw, now)["load_kw"][:, 38]
    assert (evening_kw > 2.5).sum() in (9, 10)
    assert (evening_kw < 1.2).sum() in (18, 19)


def test_an_error_carries_on_as_it_has_on_this_site_and_the_first_step_is_the_reading():
    """For noise that keeps 0.9 of itself each step, the mean and the spread are known."""
    now = "2026-06-03 12:00"
    times, rng, errors = times_around(now), np.random.default_rng(0), [0.0]
    for _ in times[1:]:
        errors.append(0.9 * errors[-1] + rng.normal())
    load_kw = 50 + np.array(errors)
    load_kw[28 * 48] = 58.0
    found = futures(times, load_kw, now)["load_kw"]
    assert found[:, 0] == approx(58.0)
    assert found.mean(axis=0)[[1, 4, 40]] == approx(50 + 8 * 0.9 ** np.array([1, 4, 40]), abs=1.2)
    assert found.std(axis=0)[[1, 40]] == approx([1, (1 - 0.81) ** -0.5], rel=0.3)
    load_kw[28 * 48 + 1 :] = 1e3
    assert np.array_equal(futures(times, load_kw, now)["load_kw"], found)


@pytest.mark.parametrize("days", [0, 0.3, 1, 1.5, 3, 9])
@pytest.mark.parametrize("step_s", [420, 1800, 86400])
def test_a_steady_load_stays_with_any_history_and_step(days, step_s):
    now = "2026-06-03 12:00"
    times = times_around(now, 60, days)
    found = futures(times, np.full(len(times), 2.0), now, steps=5, step_s=step_s)
    assert found["load_kw"] == approx(2.0)
    assert found["load_kw"].shape == found["pv_kw"].shape
