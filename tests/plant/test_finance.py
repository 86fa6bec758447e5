import numpy as np
import numpy_financial as npf
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessmpc_plant.errors import InputError
from hessmpc_plant.investment.costs import Costs
from hessmpc_plant.investment.finance import Investment, Item, present_values
from hessmpc_plant.validation import validate

TERMS = {"discount_rate": 0.1, "escalation": 0.1, "incentive_share": 0.3, "upkeep_share": 0.02}
BATTERY = {"price_per_kwh": 100, "price_per_kw": 50, "fixed_price": 70, "life_years": 2}


def test_three_years_by_hand():
    """The battery has lost a tenth in year 2, is replaced at its end, and ends half used."""
    found = Investment({"battery": Item(1000, 2, (0, 0.1, 0.2))}, 800, Costs(years=3, **TERMS))
    flows = [-1000 + 300, 800 - 20, 880 - 88 - 20 - 1000, 968 - 20 + 500]
    assert found.cash_flow == pytest.approx(flows)
    assert found.npv == pytest.approx(-700 + 780 / 1.1 - 228 / 1.21 + 1448 / 1.331)
    assert found.payback_years == pytest.approx(700 / 780)
    # The sum is above 0 after a year, but the replacement takes it below again.
    owed = 700 - 780 / 1.1 + 228 / 1.21
    assert found.discounted_payback_years == pytest.approx(2 + owed / (1448 / 1.331))


def test_2100_that_returns_1210_twice_earns_a_tenth():
    found = Investment({"pv": Item(2100, 2)}, 1210, Costs(years=2))
    assert found.irr == pytest.approx(0.1)
    assert found.with_discount_rate(0.1).npv == pytest.approx(0, abs=1e-9)
    assert found.with_price("pv", 0.5).npv == pytest.approx(2420 - 1050)
    assert found.with_rates(2).npv == pytest.approx(4840 - 2100)


@given(st.integers(1, 40), st.floats(0.3, 30), st.integers(-100, 900), st.floats(0, 0.2))
def test_npv_and_irr_equal_numpy_financials(years, life_years, saving, rate):
    costs = Costs(years=years, **TERMS | {"discount_rate": rate})
    found = Investment({"battery": Item(1000, life_years, (0, 0.05, 0.08))}, saving, costs)
    assert found.npv == pytest.approx(npf.npv(rate, found.cash_flow), abs=1e-6)
    irr = np.nan if found.irr is None else found.irr
    assert irr == pytest.approx(npf.irr(found.cash_flow), rel=1e-6, abs=1e-6, nan_ok=True)


@given(st.integers(1, 40), st.floats(0.1, 50))
def test_without_interest_an_item_costs_its_price_over_its_life_each_year(years, life_years):
    found = Investment({"pv": Item(1000, life_years)}, 0, Costs(years=years))
    assert found.npv == pytest.approx(-1000 * years / life_years)


def test_an_optimisers_straight_line_gives_the_npv():
    costs = Costs(battery=BATTERY, pv={"price_per_kw": 900}, years=7, **TERMS)
    worth = present_values(costs, {"battery": 3})
    line = 800 * worth.of_saving - 4 * worth.per_kw["pv"] - worth.fixed["battery"]
    line -= 10 * worth.per_kwh["battery"] + 5 * worth.per_kw["battery"]
    items = {"battery": Item(1000 + 250 + 70, 3), "pv": Item(3600, 25)}
    assert line == pytest.approx(Investment(items, 800, costs).npv)


def test_a_kwh_costs_the_annuity_and_the_fuel():
    found = Investment({"pv": Item(2100, 2)}, 5000, Costs(years=2, discount_rate=0.1))
    assert found.cost_per_kwh(290, 1000) == pytest.approx((1210 + 290) / 1000)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"battery": BATTERY | {"price_per_kwh": -5}}, "price_per_kwh: a price cannot be negative"),
        ({"pv": {"price_per_kw": -900}}, "pv.price_per_kw: a price cannot be negative"),
        ({"generator": {"price_per_kw": 0}}, "price_per_kw should be above 0"),
        ({"discount_rate": 5}, "discount_rate: 5 looks like percent.*0.05"),
        ({"escalation": 1}, "escalation: 1 looks like percent.*0.01"),
        ({"escalation": -2}, "-2 looks like percent.*-0.02"),
        ({"incentive_share": 30}, "30 looks like percent.*0.3"),
        ({"upkeep_share": 1.5}, "1.5 looks like percent.*0.015"),
        ({"years": 2.5}, "years: .*multiple of 1"),
    ],
)
def test_a_mistaken_price_or_rate_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        validate(Costs, keys)
