"""`stochastic` asks for no plan while there is nothing to decide, and in time when there is."""

from pytest import approx  # noqa: PT013

from hessmpc import Planner
from hessmpc.data.joining import load_profile
from hessmpc.runs.simulation import as_scenario, closed_loop
from tests.hessmpc.house import cheap_nights, house, site, sun


class Recording(Planner):
    def __init__(self):
        super().__init__()
        self.requests = []

    def plan(self, request):
        self.requests.append(request)
        return super().plan(request)


def last_day(**columns):
    """The KPIs of the fourth day, which starts with an empty battery, and its requests by hour."""
    keys = house(site(4, **columns), controller="stochastic", step_s=60, day="2026-06-04")
    scenario, planner = as_scenario(None, keys), Recording()
    result = closed_loop(scenario, load_profile(scenario, scenario.plant), planner)
    return result.kpis, {r.start.hour + r.start.minute / 60: r for r in planner.requests}


def test_an_empty_battery_in_a_calm_night_is_planned_every_two_hours_and_by_day_every_block():
    _, requests = last_day(pv_kw=sun, load_kw=0.5)
    # At 4:00 the plan sees the battery start to charge at 6:30, and waits only half as long.
    assert [hour for hour in requests if hour < 6][:4] == [0, 2, 4, 5]
    assert sum(12 <= hour < 13 for hour in requests) == 12
    assert [hour for hour, r in requests.items() if r.upper and 12 <= hour < 13] == [12, 12.5]


def test_a_change_of_price_or_a_rule_ahead_is_not_slept_through():
    """The 9 kWh that are needed after 6:00 can all be bought before, at 0.1."""
    kpis, _ = last_day(pv_kw=0, load_kw=0.5, import_price=cheap_nights)
    assert kpis["bill"] == approx(0.1 * kpis["import_kwh"])
    _, requests = last_day(pv_kw=0, load_kw=0.5, max_import_kw=15)
    assert sum(bool(request.upper) for request in requests.values()) == 48
