"""Situations in which a plan, a simulation and a PMU must all do the same."""

import logging

import numpy as np
import pandas as pd
import pytest

import hessmpc

approx = pytest.approx
START_S = 1_780_272_000
START = "2026-06-01T00:00:00Z"
HOURS = pd.date_range(START, periods=24, freq="h")
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "converter_efficiency": 1}
SOLVED, BY_RULE = {"deadline_ms": 60_000}, {"deadline_ms": 1e-6}


def plant(battery=(), **grid):
    return {
        "preset": "plain",
        "site": {"timezone": "UTC"},
        "pv": {"rated_kw": 100, "converter_efficiency": 1},
        "battery": LOSSLESS | dict(battery),
        "grid": {"inverter_efficiency": 1} | grid,
    }


def simulated(pv_kw=0.0, **keys):
    usual = {"pv": pd.Series(pv_kw, HOURS), "step_s": 1800, "interpolation": "hold"}
    return hessmpc.simulate(**usual | keys)


def codes(plan):
    return {warning.code for warning in plan.warnings}


class Live:
    """A `Pmu` on a clock of its own."""

    def __init__(self, keys, options=(), **arguments):
        self.time_s = START_S
        options = hessmpc.Options(block_s=10, deadline_ms=5000, **dict(options))
        site = hessmpc.Plant(**keys)
        self.pmu = hessmpc.Pmu(
            hessmpc.Planner(), site, options, clock=lambda: self.time_s, **arguments
        )

    def step(self, battery_soc, after_s=10):
        self.time_s += after_s
        return self.pmu.step(pv_kw=0, load_kw=2, battery_soc=battery_soc, supercap_soc=0)


@pytest.mark.parametrize("options", [SOLVED, BY_RULE])
@pytest.mark.parametrize("goal", [{"min_battery_soc": 0.5}, {"final_battery_soc": 0.5}])
def test_a_reserve_is_spent_before_load_is_shed(options, goal):
    # The 80 kWh above the window's floor carry three half hours of 50 kW, and a fifth of the next.
    site, shed_kw = plant({"capacity_kwh": 200}, max_import_kw=0), [0, 0, 0, 40, 50, 50, 50, 50]
    upper = {"pv_kw": [0] * 8, "load_kw": 50}
    upper, options = (
        (upper | goal, options) if "min_battery_soc" in goal else (upper, options | goal)
    )
    plan = hessmpc.plan(
        start=START, plant=site, state={"battery_soc": 0.5}, upper=upper, options=options
    )
    run = simulated(plant=site, load=50, initial_battery_soc=0.5, **goal)
    assert plan.upper.unserved_kw == approx(shed_kw, abs=0.01)
    assert run.series["unserved_kw"][:8].tolist() == approx(shed_kw, abs=0.01)


def test_prices_that_go_unheeded_are_warned_of_on_every_path(caplog):
    upper = {"pv_kw": [0, 0], "load_kw": 2, "import_price": 0.3}
    request = {"start": START, "plant": plant(), "upper": upper}
    assert codes(hessmpc.plan(request, options=SOLVED)) == {"option_unused"}
    assert codes(hessmpc.plan(request, options=SOLVED | {"objective": "cost"})) == set()
    for controller, objective in (("hierarchical", "self_sufficiency"), ("stochastic", "cost")):
        run = simulated(plant=plant(), load=2, import_price=0.3, controller=controller)
        assert run.scenario.objective == objective
        assert any("objective cost" in note for note in run.notes) == (objective != "cost")

    def forecast(start_s, step_s, steps):
        return hessmpc.Forecast(np.zeros(steps), np.full(steps, 2.0), import_price=np.ones(steps))

    with caplog.at_level(logging.WARNING):
        Live(plant(), forecast=forecast).step(0.5)
    assert "A price has no effect without the objective cost" in caplog.text


@pytest.mark.parametrize("controller", ["hierarchical", "stochastic"])
def test_the_last_limits_and_prices_hold_while_a_forecast_is_missing(controller):
    def forecast(start_s, step_s, steps):
        if live.time_s > START_S + 10:
            return None
        hour = (start_s + step_s * np.arange(steps)) % 86_400 / 3600
        price, reserve = np.where((hour >= 3) & (hour < 4), 0.1, 0.3), np.full(steps, 0.5)
        return hessmpc.Forecast(
            np.zeros(steps), np.full(steps, 2.0), import_price=price, min_battery_soc=reserve
        )

    site = plant({"capacity_kwh": 10})
    live = Live(site, {"objective": "cost"}, forecast=forecast, controller=controller)
    live.step(0.5)
    assert live.step(0.5, after_s=3600).battery_kw == approx(0, abs=1e-6)
    # The cheap hour has room for half of the battery, which takes all of its 5 kW.
    assert live.step(0.5, after_s=2 * 3600).battery_kw == approx(-5)
    assert live.step(0.5, after_s=26 * 3600).battery_kw == approx(0, abs=1e-6)


def test_a_pmu_that_never_had_prices_minimises_import_and_says_so(caplog):
    live = Live(
        plant({"capacity_kwh": 10}),
        {"objective": "cost"},
        forecast=lambda *_: None,
        controller="stochastic",
    )
    assert live.step(0.9).battery_kw == approx(2)
    assert "no prices are known yet" in caplog.text


@pytest.mark.parametrize("controller", ["hierarchical", "stochastic"])
@pytest.mark.parametrize(("from_grid", "battery_kw"), [(True, -5), (False, 0)])
def test_a_battery_below_its_window_is_brought_back_if_that_is_allowed(
    controller, from_grid, battery_kw
):
    site = plant({"capacity_kwh": 10, "min_soc": 0.75, "charge_from_grid": from_grid})
    live = Live(site, controller=controller)
    assert live.step(0.75).battery_kw == approx(0, abs=1e-6)
    assert live.step(0.3).battery_kw == approx(battery_kw, abs=1e-6)
    run = simulated(plant=site, load=2, initial_battery_soc=0.3, controller=controller)
    assert run.series["battery_kw"].iloc[0] == approx(battery_kw, abs=1e-6)
    assert run.series["battery_soc"].iloc[-1] == approx(0.75 if from_grid else 0.3)


@pytest.mark.parametrize("controller", ["hierarchical", "stochastic", "rules"])
@pytest.mark.parametrize(
    ("pv_kw", "ac_load_kw", "import_kw", "grid_kw", "shed_kw"),
    [(90, 10, 100, -20, 0), (90, 40, 100, 10, 0), (90, 40, 4, 4, 6), (0, 40, 100, 40, 0)],
)
def test_ac_load_takes_up_the_inverters_rating_on_every_path(
    controller, pv_kw, ac_load_kw, import_kw, grid_kw, shed_kw
):
    site = plant(inverter_kw=30, max_import_kw=import_kw)
    upper = {"pv_kw": [pv_kw], "load_kw": 0, "ac_load_kw": ac_load_kw}
    for options in (SOLVED, BY_RULE):
        plan = hessmpc.plan(start=START, plant=site, upper=upper, options=options).upper
        assert [*plan.grid_kw, *plan.unserved_kw] == approx([grid_kw, shed_kw], abs=1e-4)
    row = simulated(pv_kw, plant=site, ac_load=ac_load_kw, controller=controller).series.iloc[0]
    assert [row["grid_kw"], row["unserved_kw"]] == approx([grid_kw, shed_kw], abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"unified": True}])
def test_a_car_that_no_upper_layer_plans_is_named_or_given(options):
    site = plant() | {"stores": {"car": {"capacity_kwh": 60}}}
    request = {"start": START, "plant": site, "options": SOLVED | options}
    lower = {"pv_kw": [0, 0], "load_kw": 2}
    (warning,) = hessmpc.plan(request, lower=lower).warnings
    assert warning.code == "option_unused"
    assert "plant.stores.car" in warning.message
    plan = hessmpc.plan(request, lower=lower | {"scheduled_kw": -3, "meter_scheduled_kw": -4})
    assert (plan.warnings, plan.lower.grid_kw, plan.lower.stores_kw) == (
        [],
        approx([9, 9]),
        [-7, -7],
    )


@pytest.mark.parametrize("export_price", [0, 0.1])
@pytest.mark.parametrize("preset", ["plain", "paper"])
def test_unified_plans_the_bill_of_a_site_with_no_battery(preset, export_price):
    site = plant({"capacity_kwh": 0}) | {"preset": preset, "supercap": {"capacity_kwh": 0}}
    lower = {"pv_kw": [0, 0], "load_kw": 36, "import_price": 0.3, "export_price": export_price}
    options = SOLVED | {"unified": True, "objective": "cost"}
    plan = hessmpc.plan(start=START, plant=site, lower=lower, options=options)
    assert (plan.status, plan.lower.objective) == ("optimal", approx(0.2 * 0.3))


@pytest.mark.parametrize("limit", [{"max_export_kw": 30}, {"plant": plant(max_export_kw=30)}])
def test_the_bill_without_storage_earns_only_what_may_be_exported(limit):
    prices = {"import_price": 0.3, "export_price": 0.1}
    run = simulated(90, **{"plant": plant()} | limit, load=10, controller="rules", **prices)
    assert run.kpis["bill_without_storage"] == approx(-24 * 30 * 0.1)
