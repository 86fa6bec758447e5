"""Wiring, rules and tariffs of real sites, with values worked out by hand.

Unless a case says otherwise, its battery holds 10 kWh, moves 5 kW, has a floor of 0.1 and keeps
95 % each way. The converters are lossless, and a step is an hour.
"""

import pytest

import hessmpc
from hessmpc_optimization.fallback.plan import fallback_plan
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.model.limits import step_limits
from hessmpc_optimization.planner import Planner
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore
from hessmpc_plant.validation import FieldError, merged
from tests.optimization.cases import case, codes, planned
from tests.optimization.physics import assert_physical


def changed(name, **changes):
    return merged(case(name), changes)


def by_rule(request):
    plan = fallback_plan(*admit(request, Plant()), "a test")
    assert_physical(request, plan)
    return plan


def near(values):
    return pytest.approx(values, abs=1e-3)


def test_energy_with_a_worth_serves_the_load_and_is_not_sold_for_less():
    upper = planned("energy_left_has_worth").upper
    assert (upper.battery_kw, upper.grid_kw) == (near([1.9] * 3), near([0] * 3))
    assert upper.objective == near(6 * 0.2)
    assert planned("energy_left_has_worth", stored_energy_value=None).upper.battery_soc[-1] == near(
        0.1
    )


def test_free_pv_is_stored_first_then_exported_and_dumped_last_and_equally_in_equal_steps():
    upper = planned("free_pv_and_no_export").upper
    assert (upper.battery_kw, upper.pv_supply_kw) == (near([-2] * 4), near([4] * 4))
    upper = planned(changed("free_pv_and_no_export", plant={"grid": {"max_export_kw": 0.6}})).upper
    assert upper.battery_soc[-1] == near(1)
    assert (upper.grid_kw, upper.pv_supply_kw) == (near([-0.6] * 4), near([4.6] * 4))


def test_a_store_that_was_charged_past_its_floor_does_not_go_below_it_again():
    upper = planned("charged_past_the_floor").upper
    assert (upper.battery_soc[1], upper.battery_soc[-1]) == near((0.23, 0.1))
    assert sum(upper.grid_kw) == near(4 - 1.3 * 0.95)


def test_a_store_that_starts_above_its_ceiling_is_not_charged_above_it_again():
    changes = {"plant": {"battery": {"max_soc": 0.9}}, "state": {"battery_soc": 1}}
    request = changed("free_pv_and_no_export", upper={"pv_kw": [0, 9], "load_kw": 3.8}, **changes)
    assert planned(request).upper.battery_soc == near([1, 0.6, 0.9])


def test_a_store_that_is_still_below_its_floor_gives_nothing():
    upper = planned(changed("charged_past_the_floor", upper={"pv_kw": [2.4, 0, 0]})).upper
    assert upper.battery_kw[1:] == [0, 0]


@pytest.mark.parametrize("plan", [planned, by_rule])
def test_standby_loss_at_the_floor_is_made_up_from_the_grid(plan):
    upper = plan(case("standby_at_the_floor")).upper
    assert (upper.grid_kw, upper.battery_soc) == (near([0.1] * 4), near([0.1] * 5))


def test_standby_that_may_not_be_made_up_drains_the_cells_until_they_are_empty():
    battery = {"charge_from_grid": False, "standby_kw": 0.4}
    plan = planned(changed("standby_at_the_floor", plant={"battery": battery}))
    assert plan.upper.battery_soc == near([0.1, 0.06, 0.02, 0, 0])
    assert codes(plan) == {"min_soc_missed"}


def test_a_simulated_store_has_the_same_standby_and_taper():
    plant = Plant().updated(
        changed("tapered_charging", plant={"battery": {"standby_kw": 1}})["plant"]
    )
    store = IdealStore(plant.battery, 0.9)
    # Charging 3 kW for an hour would end at 1.1; 2 kW ends at 1, where the limit is 2 kW.
    assert store.range_kw(3600) == near((-2, 5))
    store.apply(0, 3600)
    assert (store.soc, store.range_kw(3600)[0]) == near((0.8, -2.5))
    assert Limits(*step_limits(plant, {}, 1)[0]).min_battery_soc == 0.1


@pytest.mark.parametrize("plan", [planned, by_rule])
def test_load_at_the_meter_meets_the_grid_with_no_conversion(plan):
    """A stored kWh would cost 0.2 / 0.95^4 = 0.246, and the import limit is just above the load."""
    upper = plan(case("load_at_the_meter")).upper
    assert (upper.grid_kw, upper.unserved_kw, upper.objective) == (near([0, 3]), [0, 0], near(0.72))


def test_pv_at_the_meter_is_converted_only_on_its_way_through_the_battery():
    layer = {"meter_pv_kw": [6, 0], "meter_load_kw": [1, 3], "max_export_kw": 0}
    upper = planned(
        changed("load_at_the_meter", upper=layer, options={"stored_energy_value": -0.01})
    ).upper
    assert upper.grid_kw == near([0, 0])
    assert upper.meter_pv_supply_kw == near([1 + 3 / 0.95**4, 0])


def test_load_shed_at_the_meter_is_part_of_unserved_kw():
    plan = planned(changed("load_at_the_meter", upper={"max_import_kw": [0, 2]}))
    assert (plan.status, plan.upper.unserved_kw) == ("relaxed", near([0, 1]))


@pytest.mark.parametrize("plan", [planned, by_rule])
@pytest.mark.parametrize("key", ["meter_load_kw", "ac_load_kw"])
@pytest.mark.parametrize("load_kw", [2, 7])
def test_the_inverters_rating_limits_load_and_export_together(plan, key, load_kw):
    request = changed("small_inverter", upper={"meter_load_kw": 0} | {key: load_kw})
    assert plan(request).upper.grid_kw == near([load_kw - 6] * 2)


@pytest.mark.parametrize("key", ["charge_from_grid", "discharge_to_grid"])
def test_either_ban_stops_the_battery_from_trading(key):
    assert (
        planned(changed("no_trade_with_the_grid", plant={"battery": {key: True}})).upper.objective
        == 0
    )


def test_a_battery_that_may_not_export_cannot_free_pv_for_export_by_serving_the_load():
    request = changed(
        "no_trade_with_the_grid", state={"battery_soc": 1}, upper={"pv_kw": [0, 3], "load_kw": 2}
    )
    upper = planned(request).upper
    assert (upper.battery_kw, upper.grid_kw) == (near([2, 0]), near([0, -1]))


def test_a_schedule_that_would_charge_from_the_grid_is_cut():
    request = changed("no_trade_with_the_grid", options={"objective": "paper"})
    del request["upper"]
    plan = planned(request | {"lower": {"pv_kw": [1, 1], "load_kw": 0, "battery_kw": -3}})
    assert (plan.lower.battery_kw, codes(plan)) == (near([-1, -1]), {"battery_overridden"})


@pytest.mark.parametrize("plan", [planned, by_rule])
def test_energy_is_kept_for_the_hour_with_a_low_import_limit(plan):
    assert plan(case("import_limit_tightens")).upper.battery_kw == near([0.8, 3])


@pytest.mark.parametrize("plan", [planned, by_rule])
def test_a_reserve_is_kept_in_its_hour_and_spent_after_it(plan):
    assert plan(case("reserve_for_an_hour")).upper.battery_kw == near([0.95, 2])


@pytest.mark.parametrize("plan", [planned, by_rule])
def test_a_reserve_out_of_reach_is_approached_and_load_comes_before_it(plan):
    layer = {"min_battery_soc": 1, "max_import_kw": [3, 1]}
    answer = plan(changed("reserve_for_an_hour", upper=layer))
    assert answer.upper.battery_kw == near([-1, 1])
    assert codes(answer) - {"solver_failed"} == {"min_soc_missed"}


def test_the_lower_layer_inherits_limits_and_a_floor_that_is_due_only_at_the_slots_end():
    lower = {"step_s": 1800, "pv_kw": [0] * 4, "load_kw": [2, 2, 2, 5]}
    upper = {"min_battery_soc": [0.69, 0.1], "max_import_kw": [20, 0.5]}
    plan = planned(changed("reserve_for_an_hour", upper=upper, lower=lower))
    assert plan.lower.battery_kw == near([-2, -2, 2, 4.5])
    assert codes(plan) == {"battery_overridden"}
    own = planned(changed("reserve_for_an_hour", upper=upper, lower=lower | {"max_import_kw": 9}))
    assert (own.status, own.lower.grid_kw[-1]) == ("optimal", near(3))


def test_no_peak_is_made_for_a_smaller_gain_and_one_that_is_paid_for_is_used():
    upper = planned("peak_charge").upper
    assert (upper.grid_kw, upper.objective) == (near([2, 2]), near(1 + 3 * 2))
    upper = planned(changed("peak_charge", state={"peak_kw": 3})).upper
    assert upper.grid_kw == near([3, 2 - 0.95**2])
    assert upper.objective == near(0.3 + 0.4 * (2 - 0.95**2))


def test_the_peak_is_shaved_evenly():
    request = changed("peak_charge", state={"battery_soc": 0.5}, upper={"load_kw": [4, 3]})
    assert planned(request).upper.grid_kw == near([1.6, 1.6])


def test_a_shortened_first_step_is_charged_on_the_mean_of_its_whole_slot():
    state, layer = {"peak_kw": 3, "slot_import_kwh": 1}, {"start": "2026-06-01T11:30:00+02:00"}
    assert planned(changed("peak_charge", state=state, upper=layer)).upper.grid_kw[0] == near(4)


def test_charging_starts_earlier_when_the_battery_takes_less_near_the_top():
    upper = planned("tapered_charging").upper
    assert (upper.battery_kw, upper.objective) == (near([-3, -2]), near(0.8))


def test_a_car_is_charged_in_the_cheapest_hours_in_which_it_is_there():
    plan = planned("car_by_morning")
    car = plan.upper.stores["car"]
    assert (car.power_kw, car.soc[-1], plan.warnings) == (near([0, -3, -7, 0]), near(0.5), [])
    assert by_rule(case("car_by_morning")).upper.stores["car"].power_kw == near([0, -7, -3, 0])
    least = changed("car_by_morning", upper={"stores": {"car": {"min_charge_kw": 4}}})
    assert planned(least).upper.stores["car"].power_kw == near([0, -4, -6, 0])


@pytest.mark.parametrize("plan", [planned, by_rule])
def test_the_lower_layer_takes_the_cars_schedule_and_cuts_it_before_it_sheds_load(plan):
    upper = {"max_import_kw": 6, "stores": {"car": {"min_soc": [0, 0, 0.55, 0]}}}
    lower = {"step_s": 3600, "pv_kw": [0] * 3, "load_kw": [0, 0, 2]}
    answer = plan(changed("car_by_morning", upper=upper, lower=lower))
    assert (answer.lower.stores_kw, answer.lower.unserved_kw) == (near([0, -6, -4]), near([0] * 3))
    assert "stores_overridden" in codes(answer)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": {"store_soc": None}}, "state.store_soc.car: required"),
        ({"upper": {"stores": {"cra": {}}}}, "did you mean 'car'"),
        ({"upper": {"stores": {"car": {"min_soc": [0]}}}}, "car.min_soc has 1 values"),
        ({"upper": {"stores": {"car": {"min_sok": 0}}}}, "did you mean 'min_soc'"),
        ({"upper": {"min_battery_soc": 40}}, "percent"),
        ({"plant": {"supercap": {"charge_from_grid": False}}}, "batteries only"),
        ({"plant": {"preset": "plain", "battery": {"capacity_kwh": "9"}}}, "capacity_kwh: input"),
    ],
)
def test_a_bad_site_rule_is_refused_with_its_cause(changes, message):
    with pytest.raises(FieldError, match=message):
        Planner().plan(changed("car_by_morning", **changes))


@pytest.mark.parametrize(
    "key",
    [
        "battery_reserve_kwh",
        "battery_ramp_kw",
        "battery_assist_kw",
        "block_s",
        "peak_price_per_kw",
        "broken_block_cost",
        "ramp_violation_cost",
        "movement_cost_per_kw",
    ],
)
def test_an_option_with_no_effect_is_named_unless_it_is_at_its_default(key):
    (warning,) = planned("standby_at_the_floor", **{key: 30}).warnings
    assert (warning.code, warning.message.split()[0]) == ("option_unused", f"options.{key}")
    assert (
        planned("standby_at_the_floor", **hessmpc.Options(deadline_ms=6e4).model_dump()).warnings
        == []
    )


def test_a_house_that_inherits_the_papers_sizes_is_told_so_and_a_plain_one_inherits_none():
    house = {"pv": {"rated_kw": 5}, "battery": {"capacity_kwh": 10}}
    request = case("reserve_for_an_hour") | {"plant": house}
    request["options"] = {"deadline_ms": 60_000, "objective": "cost"}
    assert codes(Planner().plan(request)) == {"plant_defaults"}
    request["lower"] = {"pv_kw": [0], "load_kw": 2}
    assert Planner(Plant(preset="plain")).plan(request).warnings == []


@pytest.mark.parametrize("layer", ["upper", "lower"])
@pytest.mark.parametrize("key", ["pv_kw", "meter_pv_kw"])
def test_the_fallback_exports_only_while_that_costs_nothing_and_imports_while_that_earns(
    layer, key
):
    prices = {"import_price": [0.3, 0.3, -0.1], "export_price": [0.1, -0.1, -0.2]}
    request = changed("small_inverter", state={"battery_soc": 1})
    del request["upper"]
    request[layer] = {"step_s": 3600, "pv_kw": [0] * 3, "load_kw": 1, key: [4] * 3, **prices}
    assert getattr(by_rule(request), layer).grid_kw == near([-3, 0, 1])


def test_a_plant_file_may_have_its_tables_under_plant_and_an_empty_one_is_said_to_be(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text("[plant.pv]\nrated_kw = 5\n")
    assert hessmpc.load_plant(path).pv.rated_kw == 5
    path.write_text("# nothing yet\n")
    with pytest.raises(hessmpc.InputError, match="is empty"):
        hessmpc.load_plant(path)
