"""`stochastic` under demand charges, without foresight. Every figure is worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.local_service import local_service
from hessmpc_plant.tariff.shaving import Shaver, Shaving

approx = pytest.approx
ZONE = "Europe/Berlin"
TIMES = pd.date_range("2026-05-20", "2026-07-08", freq="15min", tz=ZONE, inclusive="left")
HOUR = TIMES.hour + TIMES.minute / 60
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "converter_efficiency": 1}
FLAT = [{"per_kwh": 0.1}]


def plant(capacity_kwh=10, power_kw=5):
    sizes = {"capacity_kwh": capacity_kwh, "max_charge_kw": power_kw, "max_discharge_kw": power_kw}
    return {
        "preset": "plain",
        "site": {"timezone": ZONE},
        "pv": {"rated_kw": 10},
        "grid": {"inverter_efficiency": 1},
        "battery": LOSSLESS | sizes | {"min_soc": 0},
    }


def between(first_h, end_h):
    return (first_h <= HOUR) & (end_h > HOUR)


def run(load_kw, **keys):
    usual = {
        "pv": pd.Series(0.0, TIMES),
        "meter_load": pd.Series(load_kw, TIMES, float),
        "plant": plant(),
        "day": "2026-06-22",
        "days": 3,
        "step_s": 900,
        "interpolation": "hold",
        "initial_battery_soc": 1.0,
        "controller": "stochastic",
    }
    return hessmpc.simulate(**usual | keys)


def shaving(net_kw, windows, spent_kwh=0.0):
    battery = Shaver(
        charge_kw=5, discharge_kw=5, round_trip=1, usable_kwh=6, kwh_per_soc=6, from_grid=True
    )
    net_kw = np.array(net_kw, float)
    return Shaving(net_kw, np.ones(net_kw.shape[1]), np.array(windows, bool), battery, spent_kwh)


@pytest.mark.parametrize(
    ("net_kw", "spent_kwh", "allowed", "cap_kw"),
    [
        ([[2, 10, 10, 2]], 0, 0, 7),  # The energy binds.
        ([[2, 12, 2, 2]], 0, 0, 7),  # The power binds.
        ([[6, 10, 10, 2]], 3, 0, 23 / 3),  # The first hour recharges as far as the cap allows.
        ([[2, 10, 10, 2], [2, 14, 14, 2]], 0, 0, 11),
        ([[2, 10, 10, 2], [2, 14, 14, 2]], 0, 1, 7),
    ],
)
def test_the_lowest_cap_that_a_battery_holds(net_kw, spent_kwh, allowed, cap_kw):
    found = shaving(net_kw, [[1] * 4], spent_kwh).cheapest_caps_kw(np.zeros(1), np.ones(1), allowed)
    assert found == approx([cap_kw], abs=0.03)


@pytest.mark.parametrize(("window_price", "caps_kw"), [(0.2, [8.5, 8.5]), (3.0, [10, 7])])
def test_energy_goes_to_the_charge_on_which_it_saves_most(window_price, caps_kw):
    # A kW off both charges takes 4 kWh and saves 1 + price; off the window, 2 kWh and the price.
    found = shaving([[10] * 4], [[1, 1, 1, 1], [0, 0, 1, 1]])
    assert found.cheapest_caps_kw(np.zeros(2), np.array([1, window_price]), 0) == approx(
        caps_kw, abs=0.2
    )


def test_the_reserve_is_what_the_worst_future_still_needs():
    found = shaving([[2, 9, 8, 2], [6, 6, 11, 2]], [[1] * 4])
    assert found.needed_kwh(found.net_kw, np.array([7.0])) == approx([3, 4, 0, 0])


@pytest.mark.slow
def test_a_months_peak_ends_with_the_month():
    load_kw = (
        1 + 5 * between(0, 1) + 14 * (between(12, 13) & (TIMES.day == 29) & (TIMES.month == 6))
    )
    keys = {"day": "2026-06-28", "days": 8, "step_s": 1800}
    for prices in (
        {"import_price": 0.1, "peak_price_per_kw": 10},
        {"tariff": {"import": FLAT, "demand": [{"per_kw": 10, "minutes": 30}]}},
    ):
        grid_kw = run(load_kw, **keys, **prices).series["grid_kw"]
        assert grid_kw[:"2026-06-30"].max() >= 10
        assert grid_kw["2026-07-01":].max() <= 1.3


@pytest.mark.parametrize(("dear", "per_kw", "sells"), [(0.01, 20, False), (0.4, 0.1, True)])
def test_a_small_sure_gain_is_left_if_it_risks_a_dear_peak(dear, per_kw, sells):
    # One evening in five has 4 kW more for two hours, just after the dear ones.
    load_kw = 6 + 4 * (between(19, 21) & (TIMES.day_of_year % 5 == 0))
    rates = [*FLAT, {"per_kwh": dear, "hours": "16:00-19:00"}]
    series = run(load_kw, tariff={"import": rates, "demand": [{"per_kw": per_kw}]}, days=5).series
    at_seven = series["battery_soc"].at_time("18:45")
    assert at_seven.max() < 0.1 if sells else at_seven.min() > 0.6


def test_two_charges_are_shaved_at_once():
    # The noon peak takes 2 (10 - c) kWh, five hours give back 5 (c - 5), and the window's cap e
    # takes 2 (5 - e). So each kW on c, at 20, buys 3.5 kW off e, at 10, until the battery is full
    # again by 18:00: c = 45 / 7 and e = 0.
    load_kw = 5 + 5 * between(11, 13)
    demand = [{"per_kw": 20}, {"per_kw": 10, "hours": "18:00-20:00"}]
    grid_kw = run(load_kw, tariff={"import": FLAT, "demand": demand}).series["grid_kw"]
    noon_kw, evening_kw = grid_kw.max(), grid_kw.between_time("18:00", "19:45").max()
    assert 20 * noon_kw + 10 * evening_kw == approx(20 * 45 / 7, rel=0.04)


def test_a_spike_costs_only_what_it_adds_to_its_quarter_hour():
    times = pd.date_range("2026-06-20", "2026-06-23", freq="10s", tz=ZONE, inclusive="left")
    load_kw = pd.Series(4.0, times)
    load_kw["2026-06-22 12:00:00":"2026-06-22 12:00:50"] = 24  # Far beyond the battery's 5 kW.
    result = run(
        0, meter_load=load_kw, pv=load_kw * 0, step_s=10, block_s=10, days=1,
        tariff={"import": FLAT, "demand": [{"per_kw": 20}]},
    )  # fmt: skip
    assert result.series["grid_kw"].max() >= 19
    # Left alone the quarter hour would have 5.33 kW, and 5 if only the spike itself were cut. The
    # cap may rise to refill what the spike would take if it lasted: 20 kW for a 96th of the day.
    assert result.series["grid_kw"].resample("15min").mean().max() <= 4 + 20 / 96


@pytest.mark.slow
def test_later_data_change_nothing_earlier_and_a_service_gives_the_same():
    load_kw = 5 + 3 * between(10, 15) + np.random.default_rng(0).uniform(0, 2, len(TIMES))
    keys = {"tariff": {"import": FLAT, "demand": [{"per_kw": 20}]}, "days": 2}
    series = run(load_kw, **keys).series
    changed = run(np.where(TIMES > "2026-06-23 12:00", 12, load_kw), **keys).series
    pd.testing.assert_frame_equal(changed[:"2026-06-23 12:00"], series[:"2026-06-23 12:00"])
    assert changed["grid_kw"].max() > series["grid_kw"].max()
    with local_service(workers=1) as url:
        pd.testing.assert_frame_equal(run(load_kw, **keys, url=url).series, series)


def test_a_peak_that_later_days_will_pass_anyway_is_not_shaved():
    request = {
        "start": "2026-06-02T12:00:00+02:00",
        "plant": plant(),
        "tariff": {"import": FLAT, "demand": [{"per_kw": 20}]},
        "upper": {"step_s": 900, "pv_kw": [0] * 8, "load_kw": 8, "scenarios": [{}]},
        "options": {"deadline_ms": 60_000},
    }
    alone = hessmpc.plan(request, state={"battery_soc": 0.4})
    later = hessmpc.plan(request, state={"battery_soc": 0.4, "past_peaks_kw": [[9] * 28]})
    assert alone.upper.peak_kw == approx([6] * 8, abs=0.03)
    assert later.upper.peak_kw == approx([9] * 8)
    policies = [later.policy, *later.later_policies]
    assert [policy.slot_import_kwh for policy in policies] == approx([9 / 4] * 8)
    assert policies[-1].valid_until.isoformat() == "2026-06-02T14:00:00+02:00"
