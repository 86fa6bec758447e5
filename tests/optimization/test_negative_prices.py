"""Five hours in which import earns 0.05 and export costs 0.06, on the paper's plant."""

import pytest

from tests.optimization.cases import planned
from tests.optimization.reference import optimum


def day(wear_cost=0.0):
    cheap = [4 <= step < 14 for step in range(24)]
    return {
        "start": "2026-06-01T08:00:00+02:00",
        "state": {"battery_soc": 0.9, "supercap_soc": 1},
        "upper": {
            "pv_kw": [700] * 24,
            "load_kw": 500,
            "import_price": [-0.05 if now else 0.25 for now in cheap],
            "export_price": [-0.06 if now else 0.0 for now in cheap],
        },
        "plant": {"battery": {"wear_cost_per_kwh": wear_cost}, "grid": {"max_export_kw": 0}},
        "options": {"objective": "cost"},
    }


def test_the_bounded_search_comes_within_a_thousandth_of_the_milp():
    upper, best = planned(day()).upper, optimum(day())
    assert upper.objective == pytest.approx(best, rel=1e-3)
    assert upper.bound <= best + 1e-6 * abs(best)


def test_wear_that_costs_more_than_burning_earns_stops_it():
    """A kWh discharged lets 0.05 x (1 / 0.85^3 - 1) / 0.95 = 0.0331 be earned."""
    assert max(planned(day(0.032)).upper.battery_kw[4:14]) > 100
    assert max(planned(day(0.034)).upper.battery_kw[4:14]) <= 0


def test_a_long_lower_layer_gets_the_same_plan_whatever_the_deadline():
    lower = {"pv_kw": [700] * 180, "load_kw": 500, "import_price": -0.05, "export_price": -0.06}
    request = day() | {"lower": lower}
    del request["upper"]
    first, second = (planned(request, deadline_ms=ms).lower for ms in (20_000, 3_600_000))
    assert first.grid_kw == second.grid_kw == pytest.approx([500 / 0.95] * 180, rel=0.2)
    assert first.bound <= first.objective <= -0.05 * 500 / 0.95 / 2 + 1e-6
