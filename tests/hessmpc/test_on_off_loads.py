"""On/off loads in a plan, in closed loop and in a PMU. Expected runs are found by trying all."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hessmpc
from hessmpc_plant.simulation import simulator
from tests.manual.examples import ROOT, blocks

approx = pytest.approx
ZONE = "Europe/Berlin"
HOURS = pd.date_range("2026-02-23", "2026-11-01", freq="h", tz=ZONE, inclusive="left")
PRICE = pd.Series(np.where(HOURS.hour.isin([3, 4]), 0.1, 0.3) + 0.001 * HOURS.hour, HOURS)
WASHER = {"power_kw": 2, "run_h": 1.75, "hours": "22:00-06:00"}


def plant(grid=(), **loads):
    return {
        "preset": "plain",
        "site": {"timezone": ZONE},
        "pv": {"rated_kw": 5},
        "grid": {"inverter_efficiency": 1, **dict(grid)},
        "loads": loads,
    }


def planned(load, prices, start="00:00", ran_h=0.0, deadline_ms=60_000, own=None, **upper):
    layer = {"start": "2026-06-01T00:00+02:00", "step_s": 3600, "pv_kw": [0] * len(prices)}
    layer |= {"load_kw": 0, "import_price": list(prices), "loads": {"x": own or {}}}
    return hessmpc.plan(
        start=f"2026-06-01T{start}+02:00",
        plant=plant(x=load),
        state={"load_ran_h": {"x": ran_h}},
        upper=layer | upper,
        options={"objective": "cost", "deadline_ms": deadline_ms},
    )


def cheapest(prices, open_h, run_h, interruptible):
    """Over every choice of steps, which are used in order until the run is whole."""
    steps, best = np.flatnonzero(open_h).tolist(), np.inf
    choices = (steps[n:] for n in range(len(steps)))
    if interruptible:
        choices = (itertools.compress(steps, c) for c in np.ndindex(*[2] * len(steps)))
    for choice in choices:
        cost, left_h = 0.0, run_h
        for step in choice:
            cost += prices[step] * min(open_h[step], left_h)
            left_h -= min(open_h[step], left_h)
        best = min(best, cost if left_h < 1e-9 else np.inf)
    return best


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    prices=st.lists(st.integers(-2, 9), min_size=8, max_size=8),
    quarters=st.tuples(st.integers(0, 8), st.integers(20, 32)),
    run_h=st.sampled_from([0.25, 1, 1.5, 2, 2.6]),
    minute=st.sampled_from([0, 20]),
    interruptible=st.booleans(),
    power_kw=st.sampled_from([0.05, 2, 900]),
)
@example([0, 0, 0, -2, 0, 9, -1, 7], (3, 21), 1.5, 0, True, 2)
def test_a_plan_runs_it_whole_at_the_least_cost(
    prices, quarters, run_h, minute, interruptible, power_kw
):
    hours = "-".join(f"{q // 4:02}:{15 * (q % 4):02}" for q in quarters)
    load = {"power_kw": power_kw, "run_h": run_h, "hours": hours, "interruptible": interruptible}
    edges_h = np.append(minute / 60, np.arange(1, 9))
    open_h = np.diff(edges_h.clip(*np.divide(quarters, 4)))
    plan, by_rule = (planned(load, prices, f"00:{minute:02}", deadline_ms=t) for t in (6e4, 1e-6))
    assert (plan.status, by_rule.status) == ("optimal", "fallback")
    least = power_kw * cheapest(prices, open_h, run_h, interruptible)
    assert plan.upper.objective == approx(least, rel=1e-3, abs=5e-3)
    for each in (plan, by_rule):
        ran_h = np.diff(edges_h) * each.upper.loads["x"].power_kw / power_kw
        assert ran_h.sum() == approx(run_h)
        assert (ran_h <= open_h + 1e-9).all()


@pytest.mark.parametrize(
    ("interruptible", "expected_kw"), [(False, [2, 1, 0, 0]), (True, [0, 0, 2, 1])]
)
def test_a_plan_goes_on_from_what_has_run(interruptible, expected_kw):
    load = {"power_kw": 2, "run_h": 2, "hours": "22:00-04:00", "interruptible": interruptible}
    assert planned(load, [9, 9, 1, 2], ran_h=0.5).upper.loads["x"].power_kw == approx(expected_kw)
    assert planned(load, [-9] * 4, ran_h=2).upper.loads["x"].power_kw == [0] * 4


@pytest.mark.parametrize(
    ("hours", "later_price", "interruptible", "expected_kw"),
    [
        ("00:00-09:00", None, False, [0, 2, 2, 0]),
        ("00:00-09:00", 0.5, False, [0, 0, 0, 0]),
        ("00:00-09:00", 1.5, True, [0, 2, 0, 0]),
        ("00:00-05:00", -9, False, [0, 0, 0, 2]),
        ("00:00-05:00", -9, True, [0, 2, 0, 0]),
        ("03:00-05:00", 99, False, [0, 0, 0, 2]),
    ],
)
def test_a_window_may_reach_past_the_horizon(hours, later_price, interruptible, expected_kw):
    load = {"power_kw": 2, "run_h": 2, "hours": hours, "interruptible": interruptible}
    plan = planned(load, [5, 1, 2, 4], own={"later_price": later_price})
    assert (plan.status, plan.upper.loads["x"].power_kw) == ("optimal", approx(expected_kw))


@pytest.mark.parametrize("deadline_ms", [60_000, 1e-6])
@pytest.mark.parametrize(("interruptible", "ran_h"), [(False, 0), (False, 0.5), (True, 0)])
def test_it_gives_way_to_other_load_and_the_plan_says_so(deadline_ms, interruptible, ran_h):
    load = {"power_kw": 2, "run_h": 2, "hours": "23:00-02:00", "interruptible": interruptible}
    plan = planned(load, [1, 1], "00:00", ran_h, deadline_ms, load_kw=1, max_import_kw=[2.5, 9])
    assert plan.upper.unserved_kw == [0, 0]
    assert plan.upper.loads["x"].power_kw[0] == 0
    assert "run_missed" in [warning.code for warning in plan.warnings]


def test_an_appliance_does_not_start_where_it_cannot_finish():
    load = {"power_kw": 2, "run_h": 2, "hours": "00:00-05:00"}
    own = {"available": [1, 0, 1, 1, 1]}
    assert planned(load, [0, 0, 5, 2, 2], own=own).upper.loads["x"].power_kw == [0, 0, 0, 2, 2]
    late = planned(load, [1] * 5, "03:30")
    assert late.upper.loads["x"].power_kw == [0, 0]
    assert "The load x has too little time" in late.warnings[0].message


def test_one_that_cannot_fit_its_window_is_refused_by_name():
    kiln = {"power_kw": 9, "run_h": 3, "hours": "07:00-09:00,17:00-19:00"}
    with pytest.raises(hessmpc.InputError, match=r"loads\.kiln.*allow 2 h in one stretch"):
        hessmpc.Plant().updated(plant(kiln=kiln))
    assert hessmpc.Plant().updated(plant(kiln=kiln | {"interruptible": True})).loads


def home(load, **keys):
    usual = {"plant": plant(washer=load), "pv": 0 * PRICE, "meter_load": 0.5, "days": 3}
    usual |= {"objective": "cost"}
    usual |= {"import_price": PRICE, "day": "2026-06-01", "step_s": 900, "interpolation": "hold"}
    return hessmpc.simulate(**usual | keys)


def starts(power_kw):
    return power_kw.index[np.diff(power_kw > 0, prepend=False) & (power_kw > 0)]


@pytest.mark.parametrize(
    ("controller", "clock"),
    [
        ("rules", ["00:00", "22:00", "22:00", "22:00"]),
        pytest.param("stochastic", ["03:00"] * 3, marks=pytest.mark.slow),
        pytest.param("hierarchical", ["03:00"] * 3, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
def test_it_runs_once_a_night_while_the_clocks_change(controller, clock, day):
    result = home(WASHER, controller=controller, day=day)
    power_kw = result.series["washer_kw"]
    assert starts(power_kw).strftime("%H:%M").tolist() == clock
    assert set(power_kw) == {0, 2}
    assert result.kpis["washer_running_hours"] == approx(1.75 * len(clock))
    assert result.kpis["import_kwh"] == approx(power_kw.sum() / 4 + 0.5 * len(power_kw) / 4)
    assert result.kpis["washer_runs_missed"] == 0


@pytest.mark.parametrize("interruptible", [False, True])
def test_a_window_that_loses_an_hour_still_holds_its_run(interruptible):
    load = {"power_kw": 1, "run_h": 3, "hours": "01:00-04:00", "interruptible": interruptible}
    kpis = home(load | {"days": "sun"}, controller="rules", day="2026-03-28").kpis
    assert (kpis["washer_running_hours"], kpis["washer_runs_missed"]) == (approx(3), 0)


def test_a_run_names_the_windows_that_were_missed():
    result = home(WASHER, controller="rules", max_import_kw=1)
    assert (result.kpis["unserved_kwh"], result.kpis["washer_missed_hours"]) == (0, approx(5.25))
    assert "The load washer ran too little in 3 windows" in " ".join(result.notes)


@pytest.mark.slow
def test_a_compiled_run_is_the_same(monkeypatch):
    pump = WASHER | {"interruptible": True, "hours": "05:00-06:00,20:00-23:00"}
    plain = home(pump, controller="rules").series
    monkeypatch.setattr(simulator, "COMPILED_FROM_STEPS", 1)
    pd.testing.assert_frame_equal(home(pump, controller="rules").series, plain)
    assert plain["washer_kw"].sum() / 4 == approx(3 * 2 * 1.75)


class Away:
    def plan(self, request):
        raise hessmpc.PlannerUnavailableError("away")


@pytest.mark.parametrize(
    ("interruptible", "down_s", "on_s"),
    [(True, 0, 180), (True, 100, 180), (False, 0, 180), (False, 60, 120), (False, 200, 70),
     (False, 86_400 - 70, 250), (True, 86_400 - 70, 250)],
)  # fmt: skip
def test_a_power_cut_neither_repeats_a_run_nor_loses_it(tmp_path, interruptible, down_s, on_s):
    """It is cut 70 s into a run of 180 s. An appliance has run on; the next day is a new window."""
    load = {"power_kw": 2, "run_h": 0.05, "hours": "12:00-12:07", "interruptible": interruptible}
    site = hessmpc.Plant(**plant(x=load))
    time_s, commands_kw = pd.Timestamp("2026-06-01 12:00", tz=ZONE).timestamp(), []
    for steps in (7, 45):
        keys = {"state_file": tmp_path / "state", "clock": lambda: time_s, "horizon_min": 1}  # noqa: B023
        pmu = hessmpc.Pmu(Away(), site, **keys)
        for _ in range(steps):
            pmu.step(pv_kw=0, load_kw=1, battery_soc=0, supercap_soc=0)
            commands_kw.append(pmu.scheduled_kw["x"])
            time_s += 10
        time_s += down_s
    assert sum(commands_kw) == approx(-2 * on_s / 10)


def test_the_manuals_loads_run_for_their_times():
    (block,) = (b for b in blocks(ROOT / "docs/reference/loads.md") if b.mark == "tested-in")
    plant = tomllib.loads(block.text)["plant"] | {"preset": "plain"}
    keys = {"load": 0 * PRICE + 1, "step_s": 900, "day": "2026-06-01", "controller": "rules"}
    kpis = hessmpc.simulate(plant=plant, **keys).kpis
    assert kpis["pump_used_kwh"] == pytest.approx(0.8 * 4)
