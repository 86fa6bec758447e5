"""Kinds of fault that users of energy optimisers report. Expected values are worked out by hand.

With the paper's plant: the battery keeps 0.85 x 0.85 = 0.7225 of what it takes from the bus,
takes up to 250 / 0.85 = 294.1 kW and gives up to 212.5 kW. A load of 380 kW is 400 kW at the meter.
"""

import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from hessmpc_optimization.planner import Planner
from hessmpc_plant.validation import FieldError
from tests.optimization.cases import case, codes, planned


def test_unreachable_final_soc_is_approached_at_full_power():
    plan = planned("final_soc_out_of_reach")
    assert (plan.status, codes(plan)) == ("optimal", {"final_soc_missed"})
    assert plan.upper.battery_soc[-1] == approx(0.5 + 250 * 0.85 / 1464)


def test_reachable_final_soc_is_met_exactly_and_without_warning():
    plan = planned("final_soc_out_of_reach", final_battery_soc=0.6)
    assert not plan.warnings
    assert plan.upper.battery_soc[-1] == approx(0.6)


def test_final_soc_yields_before_load():
    plan = planned("load_above_all_supply", final_battery_soc=0.9)
    assert codes(plan) == {"load_unserved", "final_soc_missed"}
    assert plan.upper.battery_kw == approx([212.5] * 2)


def test_load_is_shed_only_beyond_grid_and_battery():
    plan = planned("load_above_all_supply")
    assert (plan.status, codes(plan)) == ("relaxed", {"load_unserved"})
    assert plan.upper.unserved_kw == approx([1500 - 1200 * 0.95 - 212.5] * 2)


def test_surplus_is_curtailed_with_no_export_and_a_full_battery():
    plan = planned("no_export_and_full")
    assert plan.status == "optimal"
    assert (plan.upper.pv_supply_kw, plan.upper.battery_kw) == (approx([400] * 2), [0, 0])


def test_battery_below_its_floor_is_planned_from_there_and_goes_no_lower():
    plan = planned("soc_below_floor")
    assert (plan.status, codes(plan)) == ("optimal", {"soc_outside_window"})
    assert plan.upper.battery_soc == [0.3, 0.3, 0.3]


def test_battery_above_its_ceiling_takes_no_more():
    request = case("no_export_and_full") | {"state": {"battery_soc": 0.97}}
    plan = planned(request)
    assert (codes(plan), plan.upper.battery_soc) == ({"soc_outside_window"}, [0.97] * 3)


@pytest.mark.parametrize(
    ("soc", "schedule_kw", "mean_kw"),
    [(0.895, -200, -7.32 / 0.7225 * 12), (0.505, 200, 7.32 * 0.85 * 12)],
)
def test_schedule_past_the_window_is_cut_to_it_with_the_grid_still_flat(soc, schedule_kw, mean_kw):
    request = case("schedule_overfills")
    request["state"]["battery_soc"], request["lower"]["battery_kw"] = soc, schedule_kw
    plan = planned(request)
    assert (plan.status, codes(plan)) == ("relaxed", {"battery_overridden"})
    assert np.mean(plan.lower.battery_kw) == approx(mean_kw)
    assert all(-1e-9 <= kw / schedule_kw <= 1 + 1e-9 for kw in plan.lower.battery_kw)


@pytest.mark.parametrize("price", [-0.1, 0])
def test_free_energy_is_not_burnt_within_a_step(price):
    request = case("negative_import_price")
    request["upper"] |= {"import_price": price, "pv_kw": [0]}
    plan = planned(request)
    assert (plan.upper.grid_kw, plan.upper.battery_kw) == (approx([400]), [0])
    assert plan.upper.objective == approx(200 * price)


def test_no_round_trip_through_the_meter_when_export_pays_more():
    plan = planned("export_pays_more")
    assert (plan.status, plan.upper.grid_kw) == ("optimal", approx([400]))
    assert plan.upper.objective == approx(0.1 * 200)


def test_pv_is_curtailed_rather_than_exported_at_a_negative_price():
    plan = planned("negative_export_price")
    assert (plan.upper.grid_kw, plan.upper.pv_supply_kw) == ([0], approx([400]))


def test_battery_idles_until_the_spread_pays_for_losses_and_wear():
    # A kWh from the battery costs 0.1 / (0.95 x 0.7225 x 0.85) + 0.05 = 0.221, and saves p / 0.95.
    request = case("spread_below_losses")
    assert planned(request).upper.battery_kw == [0, 0]
    request["upper"]["import_price"] = [0.1, 0.22]
    assert planned(request).upper.battery_kw == approx([-250 / 0.85, 250 * 0.85 * 0.85])


def test_surplus_is_stored_for_the_evening_under_a_flat_tariff():
    assert planned("flat_tariff_surplus").upper.battery_kw == approx([-100, 100 * 0.7225 * 0.85])


@pytest.mark.parametrize("objective", ["self_sufficiency", "paper"])
def test_nothing_shuttles_when_there_is_nothing_to_gain(objective):
    lower = planned("nothing_to_gain", objective=objective).lower
    assert not any(lower.battery_kw + lower.supercap_kw)


def test_steps_count_elapsed_time_across_a_clock_change():
    vienna = ZoneInfo("Europe/Vienna")
    request = case("clock_change") | {"start": datetime(2026, 10, 25, tzinfo=vienna)}
    plan = Planner().plan(request | {"options": {"deadline_ms": 60_000}})
    upper = plan.upper
    assert plan.status == "optimal"
    assert upper.objective == approx(400 * 25)
    assert upper.times()[-1] + timedelta(minutes=30) == datetime(2026, 10, 26, tzinfo=vienna)


def test_the_hosts_zone_and_the_offset_written_do_not_change_the_plan(monkeypatch):
    request = case("mid_block")
    expected = planned(request).setpoints
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Kathmandu")
        time.tzset()
        found = planned(request | {"start": "2026-06-01T15:49:00+05:45"}).setpoints
    time.tzset()
    assert found == expected


def test_a_start_inside_a_slot_drops_the_past_and_shortens_the_first_step():
    plan = planned("mid_slot")
    # Ten minutes at full charge, then half an hour to give it back.
    assert plan.upper.battery_kw == approx([-250 / 0.85, 250 * 0.85 * 0.85 / 3])
    assert plan.setpoints.valid_until.isoformat() == "2026-06-01T13:00:00+02:00"


def test_a_start_inside_a_block_keeps_the_grid_value_to_its_end():
    plan = planned("mid_block")
    assert (plan.status, plan.setpoints.grid_kw) == ("optimal", [380] * 6)
    assert plan.setpoints.supercap_kw == approx([380 - 380 * 0.95] * 6)
    assert plan.setpoints.valid_until.isoformat() == "2026-06-01T12:05:00+02:00"


@pytest.mark.parametrize(
    ("layer", "state", "words"),
    [
        ({"load_kw": [1, 2, 3]}, {}, "upper: load_kw has 3 values but pv_kw has 2"),
        ({"load_kw": [1]}, {}, "load_kw has 1 values"),
        ({"buses": {"a": {"pv_kw": 0, "load_kw": [1]}}}, {}, "buses.a.load_kw has 1 values but"),
        ({"stores": {"car": {"available": [True]}}}, {}, "stores.car.available has 1 values but"),
        *(({"pv_kw": [1, x]}, {}, r"upper.pv_kw\[1\]") for x in (np.nan, np.inf, None, True, "1")),
        ({"load_kw": [1, -2]}, {}, r"upper.load_kw\[1\]"),
        ({}, {"battery_soc": 70}, "state.battery_soc: 70 looks like percent"),
        ({"pv_kw": [0, 812_000]}, {}, r"upper.pv_kw\[1\].*in W"),
        ({"laod_kw": 3}, {}, "upper.laod_kw: unknown key; did you mean 'load_kw'"),
        ({}, {"battery_soc": None}, "state.battery_soc: required"),
        ({"pv_low_kw": 5, "pv_high_kw": [9, 4]}, {}, r"pv_low_kw\[1\]: is above"),
    ],
)
def test_a_malformed_request_is_refused_by_field_and_cause(layer, state, words):
    request = case("no_export_and_full")
    request["upper"] |= layer
    request["state"] |= state
    with pytest.raises(FieldError, match=words):
        Planner().plan(request)


def test_setpoints_do_not_dither_on_nearly_the_same_input():
    noise, hours = np.random.default_rng(0), np.arange(48) / 2
    pv_kw = np.maximum(1000 * np.sin((hours - 6) / 12 * np.pi), 0)
    found = []
    for _ in range(12):
        load_kw = 400 + noise.uniform(-0.1, 0.1, 180)
        setpoints = planned(
            {
                "state": {"battery_soc": 0.7 + noise.uniform(0, 1e-4), "supercap_soc": 0.6},
                "upper": {"pv_kw": pv_kw.tolist(), "load_kw": load_kw[:48].tolist()},
                "lower": {"pv_kw": [0] * 180, "load_kw": load_kw.tolist()},
            }
        ).setpoints
        found.append([setpoints.battery_kw[0], setpoints.grid_kw[0]])
    assert np.ptp(found, axis=0).max() < 0.5


def test_a_search_cut_short_gives_its_best_plan_and_no_time_gives_a_fallback():
    pv_kw = np.random.default_rng(0).uniform(200, 1000, 360).tolist()
    request = {"state": {"supercap_soc": 0.5}, "lower": {"pv_kw": pv_kw, "load_kw": 500}}
    planned(request)  # Compiles the shape, so that the deadline below is left to the search.
    plan = planned(request, objective="paper", deadline_ms=2000)
    assert plan.status == "feasible"
    assert plan.lower.bound < plan.lower.objective
    plan = planned(request, by_rule=True, objective="paper", deadline_ms=0.001)
    assert (plan.status, codes(plan)) == ("fallback", {"solver_failed"})
    assert np.ptp(plan.setpoints.grid_kw) == 0


def test_a_night_load_step_moves_the_grid_once_and_burns_nothing():
    plan = planned("night_load_step")
    assert (plan.status, codes(plan)) == ("relaxed", {"grid_not_flat"})
    # The supercapacitor fills before the step and empties after it, 4.305 kWh in 150 s each.
    swing_kw = 4.305 * 24
    expected_kw = [(300 + swing_kw / 0.68) / 0.95] * 15 + [(700 - swing_kw * 0.85) / 0.95] * 15
    assert plan.setpoints.grid_kw == approx(expected_kw)


def test_a_schedule_that_overfills_later_is_still_followed_now():
    pv_kw = np.random.default_rng(0).uniform(300, 900, 180).tolist()
    state = {"battery_soc": 0.9 - 200 * 0.7225 / 4 / 1464, "supercap_soc": 0.6}
    plan = planned({"state": state, "lower": {"pv_kw": pv_kw, "load_kw": 500, "battery_kw": -200}})
    assert (codes(plan), plan.setpoints.battery_kw) == ({"battery_overridden"}, [-200] * 30)
