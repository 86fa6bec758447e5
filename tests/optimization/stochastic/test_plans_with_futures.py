"""Plans over several futures, on a lossless house with 10 kWh, so that each figure is plain."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from hessmpc import InputError, Plan, Planner
from hessmpc_optimization.fallback.plan import fallback_plan
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.stochastic.rollout import rollout
from hessmpc_plant.jit import compiled
from tests.hessmpc.house import KEYS, PLANT
from tests.optimization.cases import planned


def night(loads_kw, prices=(0.1, 0.3), soc=0.0, **upper):
    """A cheap hour with no load, then a dear one whose load is one of `loads_kw`."""
    futures = [{"load_kw": [0, kw]} for kw in loads_kw]
    layer = {"step_s": 3600, "pv_kw": [0, 0], "load_kw": [0, float(np.mean(loads_kw))]}
    return {
        "state": {"battery_soc": soc},
        "upper": layer | {"import_price": list(prices), "scenarios": futures} | upper,
        "plant": KEYS,
        "options": {"objective": "cost", "stored_energy_value": 0},
    }


def minutes(futures_kw, **options):
    """The paper's plant at noon, with 500 kW of load and PV that may go any of these ways."""
    futures = [{"pv_kw": [700.0] + [kw] * 29} for kw in futures_kw]
    return {
        "state": {"battery_soc": 0.7, "supercap_soc": 1.0},
        "upper": {"pv_kw": [700] * 4 + [0] * 12, "load_kw": 500},
        "lower": {"pv_kw": [700] * 30, "load_kw": 500, "scenarios": futures},
        "options": options,
    }


def test_a_kwh_is_worth_its_price_times_the_chance_that_it_is_needed():
    value = planned(night([1, 2, 4])).upper.battery_value
    at = np.interp([0, 0.1, 0.2, 0.4, 0.5], value.soc, value.value)
    assert np.diff(at) / [1, 1, 2, 1] == approx([0.3, 0.2, 0.1, 0], abs=1e-4)


@pytest.mark.parametrize(("cheap", "kwh"), [(0.05, 4), (0.15, 2), (0.25, 1), (0.35, 0)])
def test_it_buys_while_the_next_kwh_is_worth_more_than_it_costs(cheap, kwh):
    assert planned(night([1, 2, 4], (cheap, 0.3))).policy.buy_below_soc == approx(
        kwh / 10, abs=1e-4
    )


def test_a_rule_of_the_model_shapes_the_value():
    """With import capped at 3 kW, the fourth kWh of load would be shed but for the battery."""
    request = night([4], (0.35, 0.3))
    request["plant"] = KEYS | {"grid": KEYS["grid"] | {"max_import_kw": 3}}
    assert planned(request).policy.buy_below_soc == approx(0.1, abs=1e-4)


def test_energy_left_over_is_not_sold_for_a_trifle():
    request = night([0], (0.3, 0.3), soc=0.9, export_price=0.01) | {
        "options": {"objective": "cost"}
    }
    plan = planned(request)
    assert (plan.policy.sell_above_soc, plan.upper.battery_kw) == (1, approx([0, 0]))
    assert planned(request, stored_energy_value=0.001).policy.sell_above_soc < 0.9


def test_the_grid_is_committed_so_that_the_battery_can_cover_a_likely_cloud():
    """At 100 kW of PV the bus lacks 410 kW. The battery has 212.5 kW, the other 3.66 kWh."""
    least_kw = (410 - 212.5 - 3.66 * 3600 / 290) / 0.95
    plan = planned(minutes([700] * 3 + [100]))
    assert least_kw <= plan.policy.hold_kw < least_kw + 60
    assert plan.setpoints.grid_kw == approx([plan.policy.hold_kw] * 30)
    assert plan.status == "optimal"
    assert planned(minutes([700] * 3 + [100], broken_block_cost=0)).policy.hold_kw < 1


def test_with_one_calm_future_the_surplus_is_stored_and_the_grid_rests():
    plan = planned(minutes([700]))
    assert plan.policy.hold_kw == approx(0, abs=1e-6)
    assert plan.lower.battery_kw == approx([500 - 630] * 30)


def test_in_mid_block_the_present_grid_power_is_held():
    request = minutes([700, 100]) | {"start": "2026-06-01T12:02:00+02:00"}
    request["state"]["grid_kw"] = -40
    plan = planned(request)
    assert (plan.policy.hold_kw, plan.policy.valid_until.minute) == (-40, 5)


def test_the_value_handed_down_gives_the_policy_that_both_layers_give():
    request = minutes([700, 400, 100])
    both = planned(request)
    del request["upper"]
    request["lower"]["battery_value"] = both.upper.battery_value.model_dump(mode="json")
    assert planned(request).policy == both.policy


@pytest.mark.parametrize("layers", [("upper",), ("lower",), ("upper", "lower")])
def test_a_fallback_has_a_policy_too(layers):
    request = minutes([700, 100]) | {"start": "2026-06-01T12:00:00Z"}
    request["upper"]["scenarios"] = [{}]
    request = {key: value for key, value in request.items() if key in (*layers, "start", "state")}
    late = Planner().plan(request | {"options": {"deadline_ms": 1e-6}})
    for plan in (late, fallback_plan(*admit(request, Planner().plant), "a test")):
        assert plan.status == "fallback"
        assert plan.setpoints.battery_kw[0] == approx(500 - 630)
        assert (plan.policy.buy_below_soc, plan.policy.store_below_soc) == (0, 1)


def test_without_futures_there_is_no_policy():
    assert planned(night([1], scenarios=None)).policy is None


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        ([{}, {"pv_kw": [1, 2, 3]}], r"scenarios\[1\].pv_kw has 3 values but pv_kw has 2"),
        ([{"pv_kw": [0, 5000]}], r"upper.scenarios\[0\].pv_kw\[1\].*in W"),
        ([{"load_kw": [0, -1]}], r"upper.scenarios\[0\].load_kw\[1\]"),
        ([{"pv": [0, 0]}], "did you mean 'pv_kw'"),
        ([{}] * 257, "at most 256"),
        ([], "at least 1"),
    ],
)
def test_a_bad_future_is_named(scenarios, words):
    with pytest.raises(InputError, match=words):
        Planner(PLANT).plan(night([1], scenarios=scenarios) | {"start": "2026-06-01T00:00:00Z"})


def test_the_commitment_allows_for_a_car_that_must_charge_now():
    car = KEYS["battery"] | {"max_discharge_kw": 0, "max_charge_kw": 4}
    request = {
        "state": {"battery_soc": 0, "store_soc": {"car": 0}},
        "upper": {"step_s": 3600, "pv_kw": [0, 0], "load_kw": 1, "scenarios": [{}]},
        "lower": {"pv_kw": [0] * 30, "load_kw": 1},
        "plant": KEYS | {"stores": {"car": car}},
    }
    request["upper"]["stores"] = {"car": {"min_soc": [0.4, 0.4]}}
    plan = Planner().plan(
        request | {"start": "2026-06-01T00:00:00Z", "options": {"deadline_ms": 6e4}}
    )
    assert (plan.status, plan.policy.hold_kw) == ("optimal", approx(5))


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def odd_request(random):
    """Steps, stores and prices at the edges of what a request may have."""

    def layer(*steps_s):
        steps, kw = pick(random, 1, 2, 7), pick(random, 0, 1, 20)
        futures = [
            {"pv_kw": random.uniform(0, kw, steps).tolist()},
            {"load_kw": pick(random, 0, 40)},
        ]
        found = {
            "pv_kw": [kw] * steps,
            "load_kw": pick(random, 0, 3),
            "step_s": pick(random, *steps_s),
        }
        found |= {
            "import_price": pick(random, 0, 0.3, -0.1, 5e4),
            "export_price": pick(random, 0, 0.4, -1),
        }
        rule = pick(random, {}, {"min_battery_soc": 0.9}, {"max_import_kw": 0}, {"meter_pv_kw": 4})
        return found | rule | {"scenarios": futures}

    battery = pick(
        random,
        {},
        {"capacity_kwh": 0},
        {"min_soc": 0.5, "max_soc": 0.5},
        {"min_soc": 0.4},
        {"max_discharge_kw": 0},
        {"standby_kw": 0.1},
        {"taper_soc": 0.2},
        {"charge_from_grid": False},
    )
    grid = pick(
        random,
        {},
        {"max_import_kw": 0, "max_export_kw": 0},
        {"max_ramp_kw_per_min": 0},
        {"inverter_kw": 2},
    )
    plant = KEYS | {"battery": KEYS["battery"] | battery, "grid": KEYS["grid"] | grid}
    plant["supercap"] = {"capacity_kwh": pick(random, 0, 0.05)}
    layers = {"upper": layer(1, 1800, 604_800), "lower": layer(1, 7, 10, 60, 3600)}
    options = {"objective": pick(random, "cost", "self_sufficiency"), "deadline_ms": 60_000}
    options |= {
        "block_s": pick(random, 1, 45, 300, 604_800),
        "peak_price_per_kw": pick(random, 0, 5),
    }
    return {name: layers[name] for name in pick(random, ["upper"], ["lower"], [*layers])} | {
        "start": pick(random, "2026-06-01T12:00:00Z", "2026-06-01T12:04:59.5+05:45"),
        "state": {"battery_soc": pick(random, 0, 0.5, 1), "supercap_soc": pick(random, 0, 1)}
        | pick(random, {}, {"grid_kw": 30, "battery_kw": -9}),
        "plant": plant,
        "options": options,
    }


def test_odd_requests_get_a_solved_plan_and_a_policy_from_one_compiled_look_ahead():
    random = np.random.default_rng(0)
    for request in (odd_request(random) for _ in range(150)):
        plan = Planner().plan(request)
        assert plan.status != "fallback", (request, plan.warnings)
        assert Plan.model_validate_json(plan.model_dump_json()).policy == plan.policy
        assert plan.policy.valid_until > plan.setpoints.start
        assert fallback_plan(*admit(request, PLANT), "a test").policy
    assert len(compiled(rollout).signatures) == 1
