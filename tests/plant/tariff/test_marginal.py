"""The billing state and the marginal prices, against the exact bill."""

from datetime import UTC

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from hessmpc_plant.errors import InputError
from hessmpc_plant.tariff.definition import Tariff, tariff_of_prices
from hessmpc_plant.tariff.ledger import Ledger, monthly_bills
from hessmpc_plant.tariff.marginal import marginal_costs
from hessmpc_plant.tariff.state import BillingState, DemandState
from tests.plant.tariff.meters import FLAT, PEAK, TIMED, ZONE, at, meter

TIERS = {"per_kwh": 0.1, "tiers": [{"above_kwh": 300, "per_kwh": 0.25}]}
SPOT = {"import": [{"spot": True, "per_kwh": 0.1}, PEAK], "export": [{"spot": True}]}
DEMAND = [{"per_kw": 9, "ratchet": 0.9}, {"per_kw": 4, "hours": "16:00-20:00", "minutes": 60}]
TARIFFS = {
    "timed": TIMED,
    "spot": SPOT,
    "tiers": FLAT | {"import": [TIERS, PEAK]},
    "daily allowance": {
        "import": [
            {"per_kwh": 0.1, "hours": "20:00-16:00"},
            PEAK
            | {"tiers": [{"above_kwh": 9, "per_kwh": 0.5}], "tier_period": "mean_day"}
            | {"tiers_count": "all"},
        ]
    },
    "month": TIMED | {"netting": "month"},
    "month by rate": TIMED | {"netting": "month", "netting_by_rate": True},
    "month of spot": SPOT | {"netting": "month"},
    "month of tiers": FLAT | {"import": [TIERS], "netting": "month"},
    "year": TIMED | {"netting": "year"},
}
STATEFUL = {
    "hour": SPOT | {"netting": "hour", "import": [TIERS | {"spot": True}, PEAK]},
    "day": {"import": [{"tiers": [{"above_kwh": 5, "per_kwh": 1}], "tier_period": "day"}]},
    "day and hour": {
        "import": [{"tiers": [{"above_kwh": 90, "per_kwh": 1}], "tier_period": "day"}],
        "netting": "hour",
    },
    "credit": TIMED | {"netting": "month", "netting_by_rate": True, "carry_credit": True},
}
START_S = at("2026-06-01")


def total(tariff, start_s, step_s, grid_kw, prices=None):
    return sum(m.total for m in monthly_bills(tariff, ZONE, start_s, step_s, grid_kw, prices))


@pytest.mark.parametrize("name", TARIFFS | STATEFUL)
def test_the_bill_is_the_same_step_by_step_through_json(name):
    tariff = Tariff.model_validate((TARIFFS | STATEFUL)[name] | {"demand": DEMAND, "tax": 0.2})
    random, start_s, step_s = np.random.default_rng(0), at("2026-06-29 22:03"), 420
    grid_kw, spot = random.normal(0, 90, 500), random.normal(0.1, 0.1, 500)
    state, months, first = None, [], 0
    while first < 500:
        own = slice(first, first + random.choice([1, 1, 2, 40]))
        ledger = Ledger(Tariff.model_validate_json(tariff.model_dump_json()), ZONE, state)
        ledger.add(start_s + step_s * first, step_s, grid_kw[own], {"spot_price": spot[own]})
        state, first = BillingState.model_validate_json(ledger.state().model_dump_json()), own.stop
        months += ledger.finished if first < 500 else ledger.bills()
    whole = monthly_bills(tariff, ZONE, start_s, step_s, grid_kw, {"spot_price": spot})
    assert [m.month for m in months] == ["2026-06", "2026-07"]
    assert [(m.energy, m.demand) for m in months] == [approx((m.energy, m.demand)) for m in whole]


@pytest.mark.parametrize("pv_kw", [0, 3.5, 5.5, 9])
@pytest.mark.parametrize("name", TARIFFS)
def test_prices_are_the_finite_differences_of_the_bill(name, pv_kw):
    """Every day of the month is alike, so its first ten show how it ends."""
    tariff, hours = Tariff.model_validate(TARIFFS[name] | {"tax": 0.2}), np.arange(720) % 24
    grid_kw, spot = 1.5 - pv_kw * ((hours >= 9) & (hours < 17)), 0.1 + 0.05 * np.sin(hours)
    ledger = Ledger(tariff, ZONE)
    ledger.add(START_S, 3600, grid_kw[:240], {"spot_price": spot[:240]})
    found = marginal_costs(
        tariff, ZONE, ledger.time_s, 3600, 24, ledger.state(), {"spot_price": spot[:24]}
    )
    for hour in (3, 12, 16, 18):
        more_kw = grid_kw + 1e-4 * (np.arange(720) == 240 + hour)
        after, before = (
            total(tariff, START_S, 3600, kw, {"spot_price": spot}) for kw in (more_kw, grid_kw)
        )
        prices = found.import_price if grid_kw[hour] > 0 else found.export_price
        assert prices[hour] == approx((after - before) / 1e-4, abs=1e-6), hour


def test_daily_tiers_start_again_tomorrow():
    tariff = Tariff.model_validate(STATEFUL["day"])
    ledger = Ledger(tariff, ZONE)
    ledger.add(START_S, 3600, np.ones(22))
    found = marginal_costs(tariff, ZONE, ledger.time_s, 3600, 4, ledger.state())
    assert found.import_price.tolist() == [1, 1, 0, 0]


def test_a_step_in_which_a_rate_begins_takes_the_mean():
    tariff = Tariff.model_validate({"import": [{}, {"per_kwh": 1, "hours": "00:45-02:00"}]})
    assert marginal_costs(tariff, ZONE, START_S, 3600, 3).import_price == approx([0.25, 1, 0])


def cost_of(term, peak_kw):
    rises = [(term.paid_kw, term.price_per_kw), *term.rises]
    return sum(price * max(peak_kw - kw, 0) for kw, price in rises)


@pytest.mark.parametrize("peak_kw", [45, 55, 70, 90, 140])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"hours": "16:00-20:00", "minutes": 30},
        {"tiers": [{"above_kw": 60, "per_kw": 9}]},
        {"per_kw": 0, "tiers": [{"above_kw": 60, "per_kw": 9}]},
        {"contract_kw": 65, "excess_per_kw": 20},
        {"price_period": "day"},
        {"ratchet": 0.8, "ratchet_months": 3},
        {"ratchet": 0.7, "ratchet_months": 3, "tiers": [{"above_kw": 60, "per_kw": 9}]},
    ],
    ids=str,
)
def test_a_demand_term_gives_what_a_new_peak_adds_to_all_bills(keys, peak_kw):
    """The load is steady, so later months peak as the last one did."""
    tariff = Tariff(imports=[{}], tax=0.1, demand=[{"per_kw": 5} | keys])
    start_s, now = at("2026-05-01"), "2026-06-10 17:00"
    ledger = Ledger(tariff, ZONE)
    ledger.add(start_s, 1800, meter("2026-05-01", now, 50, step_s=1800))
    (term,) = marginal_costs(tariff, ZONE, at(now), 1800, 48, ledger.state()).demand
    after, before = (
        total(tariff, start_s, 1800, meter("2026-05-01", "2026-12-01", 50, {now: kw}, 1800))
        for kw in (peak_kw, 50)
    )
    assert cost_of(term, peak_kw) == approx(after - before, abs=1e-6)


def test_a_horizon_has_a_term_for_each_month_and_knows_the_present_intervals():
    tariff = Tariff.model_validate(FLAT | {"demand": DEMAND, "netting": "hour"})
    ledger = Ledger(tariff, ZONE)
    ledger.add(at("2026-06-30 16:00"), 300, [*[30] * 12, 12, 12, 12, -6, 24])
    found = marginal_costs(tariff, ZONE, at("2026-06-30 17:25"), 300, 120, ledger.state())
    any_hour, evening, july = found.demand
    assert (found.netting_start_s, found.netting_kwh) == (at("2026-06-30 17:00"), approx(4.5))
    assert (any_hour.paid_kw, any_hour.interval_kwh, evening.interval_kwh) == approx((30, 2, 5))
    assert any_hour.interval_start_s == at("2026-06-30 17:15")
    assert [term.steps.sum() for term in found.demand] == [79, 31, 41]
    assert (july.paid_kw, july.interval_kwh) == approx((30, 0)), "as June has peaked"
    assert (any_hour.period_end_s, july.period_end_s) == (at("2026-07-01"), at("2026-08-01"))


def test_a_state_of_an_earlier_month_rolls_over():
    tariff = Tariff.model_validate(FLAT | {"demand": DEMAND[:1]})
    state = BillingState(time_s=at("2026-03-20"), demand=[DemandState(peak_kw=100)])
    (term,) = marginal_costs(tariff, ZONE, START_S, 900, 4, state).demand
    assert term.paid_kw == approx(90)


def test_the_state_of_another_tariff_is_refused():
    state = BillingState(time_s=START_S, demand=[DemandState()] * 2)
    with pytest.raises(InputError, match="does not fit this tariff"):
        marginal_costs(Tariff.model_validate(FLAT), ZONE, START_S, 900, 4, state)


@pytest.mark.parametrize("zone", [UTC, ZONE, "Asia/Kathmandu"], ids=str)
@pytest.mark.parametrize(("step_s", "slot_s"), [(60, 1800), (900, 900), (300, 7200)])
def test_the_price_keys_bill_each_step_and_each_months_highest_slot(zone, step_s, slot_s):
    random, steps = np.random.default_rng(1), 3 * 86400 // step_s - 1
    times = pd.date_range("2026-06-29 03:00", periods=steps, freq=f"{step_s}s", tz="UTC")
    times = times.tz_convert(zone)
    grid_kw, bought, sold = random.normal(0, 9, (3, steps))
    grid_kw[np.argmax(times.month == 7)] = 900  # Its slot may have begun in June.
    slots = pd.Series(grid_kw.clip(0), times.tz_convert(UTC)).resample(f"{slot_s}s").sum()
    peaks_kw = slots.groupby(slots.index.tz_convert(zone).month).max() * step_s / slot_s
    expected = np.where(grid_kw > 0, bought, sold) @ grid_kw * step_s / 3600 + 7 * peaks_kw.sum()
    prices = {"import_price": bought, "export_price": sold}
    tariff = tariff_of_prices(True, True, 7, slot_s)
    months = monthly_bills(tariff, times.tz, times[0].timestamp(), step_s, grid_kw, prices)
    assert sum(month.total for month in months) == approx(expected, rel=1e-12)
