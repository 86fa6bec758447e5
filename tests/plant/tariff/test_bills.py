"""Bills that are worked out by hand."""

from datetime import date

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from tests.plant.tariff.meters import FLAT, PEAK, TIMED, at, billed

FREE = {"import": [{}]}


def totals(months):
    return approx([month.total for month in months])


def test_tax_is_on_everything_but_export():
    keys = FLAT | {"tax": 0.25, "fixed_per_month": 8, "demand": [{"per_kw": 2}]}
    flows = {"2026-06-03 10:00": 40, "2026-06-04 10:00": -20}
    (june,) = billed(keys, "2026-06-01", "2026-07-01", 0, flows)
    assert (june.energy, june.demand, june.fixed) == approx((3 * 1.25 - 0.5, 100, 10))
    assert june.tax == approx(0.25 * (3 + 80 + 8))


def test_entries_add_up_and_a_span_may_pass_midnight():
    night = {"per_kwh": -0.1, "hours": ["22:00-06:00", "12:00-12:30"], "days": "fri"}
    keys = {"import": [{"per_kwh": 0.3}, night, {"per_kwh": 1, "months": [7]}]}
    # Hourly readings of a Friday and a Saturday: the half hour at noon takes half of one.
    assert totals(billed(keys, "2026-06-05", "2026-06-07", 1, step_s=3600)) == [14.4 - 0.85]


@pytest.mark.parametrize(
    ("holidays", "day", "is_holiday"),
    [
        ("NL", "2026-04-27", True),  # King's Day
        ("US-CA", "2026-03-31", True),  # Cesar Chavez Day
        ("US", "2026-03-31", False),
        ([date(2026, 4, 28)], "2026-04-28", True),
        (None, "2026-04-27", False),
    ],
)
def test_a_holiday_counts_as_a_sunday(holidays, day, is_holiday):
    rates = [{"per_kwh": 1, "days": "mon-sat"}, {"per_kwh": 0.5, "days": "sun"}]
    months = billed({"import": rates, "holidays": holidays}, day, f"{day} 10:00", 1)
    assert totals(months) == [5 if is_holiday else 10]


def test_a_leap_day_is_billed():
    keys = FLAT | {"fixed_per_day": 1, "fixed_per_month": 10}
    (february,) = billed(keys, "2028-02-01", "2028-03-01", 1)
    assert (february.energy, february.fixed) == approx((29 * 24 * 0.3, 39))


@pytest.mark.parametrize(
    ("start", "end", "night_h"),
    [("2026-03-29", "2026-03-30", 1.5), ("2026-10-25", "2026-10-26", 2.5)],
)
def test_hours_follow_the_clock_when_it_changes(start, end, night_h):
    """The half hour from 02:30 is skipped in spring, and comes twice in autumn."""
    keys = {"import": [{}, {"per_kwh": 1, "hours": "02:30-04:30"}, PEAK], "fixed_per_day": 7}
    (month,) = billed(keys, start, end, 1, {f"{start} 16:00": 5})
    assert (month.energy, month.fixed) == approx((night_h + 5 * 0.2, 7))


def test_a_part_month_pays_its_share_of_fixed_charges_and_its_whole_peak():
    keys = FREE | {"fixed_per_month": 30, "minimum_per_month": 60, "demand": [{"per_kw": 3}]}
    june, july = billed(keys, "2026-06-21", "2026-07-01 12:00", 2)
    assert (june.days, june.demand, june.fixed) == approx((10, 6, 20 - 6))
    assert (july.days, july.demand, july.fixed) == approx((0.5, 6, 30 / 62))


@pytest.mark.parametrize(
    ("netting", "expected"),
    [
        ("none", [9 * 0.3 - 6 * 0.1, -2 * 0.1]),
        ("quarter_hour", [8 * 0.3 - 5 * 0.1, -2 * 0.1]),
        ("hour", [6 * 0.3 - 3 * 0.1, -2 * 0.1]),
        ("month", [3 * 0.3, -2 * 0.1]),
        ("year", [3 * 0.3, -2 * 0.3]),
    ],
)
def test_import_and_export_cancel_within_the_netting_period(netting, expected):
    kwh = {"06-02 10:00": 9, "06-02 10:10": -1, "06-02 10:55": -2, "06-02 11:00": -3}
    flows = {f"2026-{time}": 12 * own for time, own in (kwh | {"07-02 11:00": -2}).items()}
    months = billed(FLAT | {"netting": netting}, "2026-06-01", "2026-08-01", 0, flows, 300)
    assert totals(months) == expected


def test_a_years_surplus_earns_the_export_rate_and_the_next_year_starts_afresh():
    flows = {"2026-01-05": 10, "2026-02-05": -30, "2026-03-05": 5}
    keys = FLAT | {"netting": "year", "year_starts": 3}
    assert totals(billed(keys, "2026-01-01", "2026-04-01", 0, flows, 3600)) == [3, -3 - 2, 1.5]


def test_credit_is_carried_and_what_is_left_is_paid_at_the_years_end():
    flows = {"2026-09-05": -10, "2026-10-05": 12, "2026-11-05": -8, "2026-12-05": 3}
    keys = FLAT | {"netting": "month", "carry_credit": True}
    months = billed(keys, "2026-09-01", "2027-01-01", 0, flows, 3600)
    assert totals(months) == [0, 0.6, 0, -0.5]
    assert [month.credit_kwh for month in months] == approx([10, 0, 8, 0])


@pytest.mark.parametrize(("by_rate", "expected"), [(False, 6 * 0.5), (True, 10 * 0.5 - 4 * 0.1)])
def test_netting_by_rate_keeps_cheap_export_from_cancelling_dear_import(by_rate, expected):
    keys = TIMED | {"netting": "month", "netting_by_rate": by_rate}
    flows = {"2026-06-02 17:00": 10, "2026-06-02 12:00": -5, "2026-06-02 23:00": 1}
    assert totals(billed(keys, "2026-06-01", "2026-07-01", 0, flows, 3600)) == [expected]


def test_spot_prices_take_a_factor_and_an_adder():
    keys = {
        "import": [{"spot": True, "spot_factor": 1.5, "per_kwh": 0.1}],
        "export": [{"spot": True}],
    }
    prices = {"spot_price": np.array([0.2, -0.1, -0.4])}
    months = billed(
        keys, "2026-06-01", "2026-06-01 03:00", 2, {"2026-06-01 02:00": -1}, 3600, prices
    )
    assert totals(months) == [2 * 0.4 + 2 * -0.05 + 0.4]


@pytest.mark.parametrize(
    ("period", "dear_kwh"), [("month", 30 - 10), ("day", 25 - 10), ("mean_day", 30 - 20)]
)
def test_tiers_by_the_month_and_by_the_day(period, dear_kwh):
    rate = {"per_kwh": 0.1, "tiers": [{"above_kwh": 10, "per_kwh": 0.3}], "tier_period": period}
    flows = {"2026-06-01 23:00": 25, "2026-06-02 00:00": 5}
    months = billed({"import": [rate]}, "2026-06-01", "2026-06-03", 0, flows, 3600)
    assert totals(months) == [3 + 0.2 * dear_kwh]


def test_a_peak_is_the_highest_mean_of_a_clock_interval_in_the_window():
    charges = [{"per_kw": 1}, {"per_kw": 10, "hours": "16:00-20:00", "minutes": 60}]
    flows = {"2026-06-02 15:45": 40, "2026-06-03 16:45": 20, "2026-06-03 17:00": 12}
    (june,) = billed(FREE | {"demand": charges}, "2026-06-01", "2026-07-01", 0, flows)
    peaks = [(line.quantity, line.peak_s) for line in june.lines if line.part == "demand"]
    assert peaks == [(40, at("2026-06-02 15:45")), (5, at("2026-06-03 16:00"))]
    assert june.demand == 90


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"ratchet": 0.8}, [100, 80, 90, 80, 80]),
        ({"ratchet": 0.8, "ratchet_months": 2}, [100, 80, 90, 72, 72]),
        ({"ratchet": 0.5, "ratchet_from": [3]}, [100, 10, 90, 45, 45]),
        ({"contract_kw": 50}, [100, 50, 90, 50, 50]),
        ({"contract_kw": 50, "excess_per_kw": 3}, [200, 50, 170, 50, 50]),
        ({"tiers": [{"above_kw": 20, "per_kw": 2}]}, [180, 10, 160, 10, 10]),
        ({"contract_kw": 50, "months": [2]}, [0, 50, 0, 0, 0]),
        ({"price_period": "day"}, [3100, 280, 2790, 300, 310]),
    ],
)
def test_ratchets_contracts_and_demand_tiers(keys, expected):
    flows = {"2026-01-09": 100, "2026-03-09": 90}
    months = billed(
        FREE | {"demand": [{"per_kw": 1} | keys]}, "2026-01-01", "2026-06-01", 10, flows
    )
    assert totals(months) == expected


def test_a_years_minimum_is_made_up_in_its_last_month():
    months = billed(
        FREE | {"fixed_per_month": 5, "minimum_per_year": 100}, "2026-01-01", "2027-02-01"
    )
    assert totals(months) == [5] * 11 + [45, 5]
