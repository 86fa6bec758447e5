"""`stochastic` on sites whose future is known only by its calendar, or by its odds."""

import logging

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import hessmpc
from hessmpc.site.merged_forecast import MergedForecast
from tests.hessmpc.house import KEYS, MIDNIGHT_S, PLANT, house, own, site

BERLIN = "Europe/Berlin"


def within(times, first, last):
    return (times.hour >= first) & (times.hour < last)


def run(day, days, battery=(), **columns):
    """20 kWh that start empty, after four weeks of history. Import costs 0.1 before 06:00."""
    first = pd.Timestamp(day, tz=BERLIN) - pd.Timedelta(29, "D")
    times = pd.date_range(first, periods=48 * (31 + days), freq="30min")
    data = {"import_price": np.where(times.hour < 6, 0.1, 0.3), "pv_kw": 0.0}
    data |= {name: v(times) if callable(v) else v for name, v in columns.items()}
    sizes = {"capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
    plant = KEYS | {
        "site": {"timezone": BERLIN},
        "battery": KEYS["battery"] | sizes | dict(battery),
    }
    keys = {"step_s": 1800, "interpolation": "hold", "day": day, "days": days}
    return hessmpc.simulate(
        data=pd.DataFrame(data, times),
        plant=plant,
        controller="stochastic",
        initial_battery_soc=0.0,
        **keys,
    )


def daily_bills(result):
    series = result.series
    return (
        (series["grid_kw"].clip(lower=0) * series["import_price"] / 2).resample("D").sum().tolist()
    )


def noon_sun(times):
    return 5.0 * within(times, 10, 14)


def test_an_office_buys_only_what_saturday_morning_needs():
    office_kw = lambda t: np.where(within(t, 8, 18) & (t.day_of_week < 5), 4, 0.5)  # noqa: E731
    result = run("2026-05-30", 2, load_kw=office_kw, pv_kw=noon_sun)
    assert result.kpis["bill"] == approx(10 * 0.5 * 0.1, abs=0.005)


def test_the_morning_load_is_bought_at_night_also_after_the_clocks_change():
    load_kw = lambda t: 6.0 * within(t, 6, 7) + 2 * within(t, 18, 22)  # noqa: E731
    result = run(
        "2026-10-24", 4, {"capacity_kwh": 8}, load_kw=load_kw, pv_kw=lambda t: 0.8 * noon_sun(t)
    )
    assert daily_bills(result) == approx([0.6] * 4, abs=0.005)


@pytest.mark.parametrize(("one_in", "heavy"), [(3, 0), (3, 1), (3, 2), (5, 3)])
def test_it_is_ready_for_a_heavy_evening_that_may_not_come(one_in, heavy):
    """45 kWh are used, and at most the 9 kWh of a heavy evening are left, all bought at night."""
    load_kw = lambda t: 0.5 + 3 * within(t, 18, 21) * (t.day_of_year % one_in == heavy)  # noqa: E731
    result = run("2026-06-01", 3, load_kw=load_kw)
    dear_kwh = result.series["grid_kw"].between_time("06:00", "23:59").sum() / 2
    assert dear_kwh == approx(0, abs=0.01 * 9)
    assert result.kpis["bill"] <= 5.4 * 1.01


def test_snow_that_the_users_forecast_misses_is_learnt_and_warned_of_and_so_is_the_thaw():
    """Under snow, 9 + 20 kWh are bought at night and 7 by day. In sun, 9 + 6 + 1 at night."""
    pv_kw = lambda t: noon_sun(t) * ((t.month < 6) | (t.day > 3))  # noqa: E731
    result = run("2026-06-01", 6, load_kw=1.5, pv_kw=pv_kw, forecast_pv_kw=noon_sun)
    bills = daily_bills(result)
    assert bills[1:3] == approx([5.0, 5.0], abs=0.01)
    assert bills[-1] == approx(1.6, abs=0.05)
    assert any(note.startswith("warning: own_forecast: PV was") for note in result.notes)


def test_a_load_forecast_that_is_an_hour_late_and_too_low_is_put_right():
    result = run(
        "2026-06-01",
        1,
        load_kw=lambda t: 6.0 * within(t, 6, 8),
        forecast_load_kw=lambda t: 4.0 * within(t, 7, 9),
    )
    assert result.kpis["bill"] == approx(1.2, abs=0.02)
    assert any("the load was 150 % of your own forecast over 7 days" in n for n in result.notes)


def test_a_true_forecast_is_not_warned_of():
    result = run("2026-06-01", 1, load_kw=1.5, pv_kw=noon_sun, forecast_pv_kw=noon_sun)
    assert not any("own_forecast" in note for note in result.notes)


@pytest.mark.parametrize("side", ["pv_kw", "meter_pv_kw"])
def test_a_pmu_learns_of_the_snow_too_and_warns_once_a_day(side, caplog):
    learnt = hessmpc.LiveForecasts("ensemble", PLANT, step_s=1800)
    sunny = own(**{"pv_kw": 0, "load_kw": 1.5, side: lambda hour: 5 * (10 <= hour % 24 < 14)})
    merged, noon_kw = MergedForecast(learnt, sunny, None, True, False, None), []
    with caplog.at_level(logging.WARNING):
        for time_s in range(MIDNIGHT_S, MIDNIGHT_S + 3 * 86400 + 1, 1800):
            learnt.record(time_s, 0.0, 1.5)
            found = merged.forecast(now_s=time_s, start_s=time_s, step_s=1800, steps=48)
            noon_kw.append(found.futures[side][:, 24].mean())
    assert noon_kw[::48] == approx([5, 0, 0, 0], abs=0.1)
    assert found.load_kw == approx(1.5)
    assert caplog.text.count("PV was 0 % of your own forecast") == 2


@pytest.mark.parametrize("export_price", [0.0, 0.2, 0.25, 0.265, 0.3])
def test_under_a_flat_price_it_never_trades_at_a_loss(export_price):
    """It stores only PV and serves only load, and each kWh that it does so with pays."""
    random = np.random.default_rng(1)
    result = run(
        "2026-06-01",
        3,
        {"charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        load_kw=lambda t: random.gamma(2, 0.3, len(t)) * random.uniform(0.1, 2, 99)[t.day],
        pv_kw=lambda t: noon_sun(t) * random.random(99)[t.day],
        import_price=0.3,
        export_price=export_price,
    )
    battery_kw, grid_kw = result.series["battery_kw"], result.series["grid_kw"]
    assert (battery_kw * grid_kw).min() > -1e-6
    kpis = result.kpis
    paid_for_what_is_left = kpis["stored_change_kwh"] / 0.95 * export_price
    assert kpis["bill"] - paid_for_what_is_left <= kpis["bill_without_storage"] + 1e-6


def test_what_was_stored_for_a_load_that_stayed_away_is_not_sold_at_a_loss():
    result = run(
        "2026-06-01",
        3,
        {"charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        load_kw=lambda t: 1.0 * ((t.month < 6) | (t.day == 1) & (t.hour < 14) | (t.day > 2)),
        pv_kw=lambda t: noon_sun(t) * ((t.month < 6) | (t.day < 3)),
        import_price=0.3,
        export_price=0.265,
    )
    assert (result.series["battery_kw"] * result.series["grid_kw"]).min() > -1e-6
    assert result.kpis["bill"] < result.kpis["bill_without_storage"]


@pytest.mark.slow
def test_only_holding_blocks_can_cost_more_than_no_storage_and_the_run_says_so():
    random = np.random.default_rng(0)
    data = site(1, 5, pv_kw=0, load_kw=lambda _: random.uniform(0, 4), import_price=0.3)
    plant = KEYS | {"battery": KEYS["battery"] | {"charge_efficiency": 0.8}}
    keys = house(data, controller="stochastic", plant=plant, step_s=60, initial_battery_soc=0.0)
    steady, cheap = hessmpc.simulate(**keys, block_s=900), hessmpc.simulate(**keys, block_s=10)
    assert any("set block_s to 10" in note for note in steady.notes)
    assert cheap.kpis["bill"] == approx(cheap.kpis["bill_without_storage"])
    assert not any("block_s" in note for note in cheap.notes)
