"""Plans for several buses: by hand, against one bus, and against the independent MILP."""

import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hessmpc_optimization.fallback.plan import fallback_layer, fallback_plan
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.model.checks import review_of
from hessmpc_optimization.model.from_request import upper_problem
from hessmpc_optimization.model.review import UnsoundPlanError
from hessmpc_optimization.planner import Planner
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from tests.optimization.cases import codes
from tests.optimization.physics import assert_physical, plant_of
from tests.optimization.reference import optimum
from tests.optimization.strategies import requests, with_site_rules

ONE_LAYER = requests(["upper"]) | requests(["lower"])
SHARES = st.sampled_from([0, 0.05, 0.1, 0.2, 0.4])


@st.composite
def with_buses(draw, problems, bands=False):
    problem = copy.deepcopy(draw(problems))
    rated_kw, buses = problem["plant"]["pv"]["rated_kw"], {}
    layers = [problem[name] for name in ("upper", "lower") if name in problem]
    for name in "abc"[: draw(st.integers(1, 3))]:
        supercap = plant_of(problem)["supercap"]
        link = {"rated_kw": rated_kw * draw(st.sampled_from([0, 0.15, 0.5, 3]))}
        buses[name] = {
            "pv": {"rated_kw": rated_kw, "converter_efficiency": draw(st.sampled_from([0.9, 1]))},
            "supercap": supercap | {"capacity_kwh": draw(SHARES) * rated_kw / 100},
            "link": link | {"efficiency": draw(st.sampled_from([0.8, 0.98, 1]))},
        }
        soc = draw(st.sampled_from([0.1, 0.3, 0.6, 1]))
        problem["state"].setdefault("bus_supercap_soc", {})[name] = soc
        for layer in layers:
            own = {
                key: [rated_kw * draw(SHARES) * size for _ in layer["pv_kw"]]
                for key, size in (("pv_kw", 1), ("load_kw", 0.3))
            }
            if not bands:
                layer.pop("pv_low_kw", None)
            elif draw(st.booleans()):
                own["pv_low_kw"] = [kw / 2 for kw in own["pv_kw"]]
            layer.setdefault("buses", {})[name] = own
    problem["plant"]["buses"] = buses
    return problem


@settings(max_examples=100)
@given(with_buses(ONE_LAYER | with_site_rules(ONE_LAYER)))
def test_a_random_network_costs_what_the_milp_finds(problem):
    plan, best = Planner().plan(problem), optimum(problem)
    assert_physical(problem, plan)
    assert plan.status != "fallback", plan.warnings
    if best is not None:
        assert plan.status == "optimal"
        layer, rated_kw = plan.upper or plan.lower, problem["plant"]["pv"]["rated_kw"]
        assert layer.objective == pytest.approx(best, rel=1e-3, abs=5e-3 * min(rated_kw / 1000, 1))


BOTH = requests(["upper", "lower"])


@settings(max_examples=40)
@given(with_buses(BOTH | with_site_rules(BOTH), bands=True))
def test_every_bus_balances_in_the_fallback_and_with_both_layers_and_bands(problem):
    assert_physical(problem, fallback_plan(*admit(problem, Plant()), "a test"))
    plan = Planner().plan(problem)
    assert_physical(problem, plan)
    assert plan.status != "fallback", plan.warnings


@settings(max_examples=40)
@given(ONE_LAYER)
def test_one_bus_behind_a_lossless_link_costs_what_one_bus_does(problem):
    name = "upper" if "upper" in problem else "lower"
    for key in ("pv_low_kw", "pv_high_kw", "ac_load_kw"):
        problem[name].pop(key, None)
    moved, plant = copy.deepcopy(problem), plant_of(problem)
    bus = {"pv": plant["pv"], "supercap": plant["supercap"], "link": {"efficiency": 1}}
    moved["plant"] |= {"buses": {"roof": bus}, "supercap": plant["supercap"] | {"capacity_kwh": 0}}
    moved["state"]["bus_supercap_soc"] = {"roof": problem["state"].get("supercap_soc", 0.5)}
    own = {key: problem[name][key] for key in ("pv_kw", "load_kw")}
    moved[name] |= {"pv_kw": [0] * len(own["pv_kw"]), "load_kw": 0, "buses": {"roof": own}}
    one, network = Planner().plan(problem), Planner().plan(moved)
    assert network.status == one.status
    if one.status == "optimal":
        expected = pytest.approx(getattr(one, name).objective, rel=2e-3, abs=1e-2)
        assert getattr(network, name).objective == expected


def two_buildings(link_kw=50):
    """The roof has 100 kW to spare, and the hall lacks 40 kW."""
    bus = {"pv": {"converter_efficiency": 1}, "link": {"rated_kw": link_kw, "efficiency": 0.8}}
    forecasts = {"roof": {"pv_kw": 110, "load_kw": 10}, "hall": {"pv_kw": 0, "load_kw": 40}}
    return {
        "start": "2026-06-01T12:00:00Z",
        "plant": {"preset": "plain", "buses": {"roof": bus, "hall": bus}},
        "upper": {"pv_kw": [0], "load_kw": 0, "buses": forecasts},
        "options": {"deadline_ms": 60_000},
    }


def by_rule(request):
    return fallback_plan(*admit(request, Plant()), "a test")


@pytest.mark.parametrize("plan_of", [Planner().plan, by_rule])
def test_a_link_loses_its_share_and_what_it_cannot_carry_is_dumped_or_shed(plan_of):
    now = plan_of(two_buildings()).setpoints
    assert now.buses["roof"].link_kw == pytest.approx([-50])
    assert now.buses["roof"].pv_supply_kw == pytest.approx([10 + 50 / 0.8])
    assert now.buses["hall"].link_kw == pytest.approx([40 / 0.8])
    assert now.grid_kw == pytest.approx([0], abs=1e-6)
    plan = plan_of(two_buildings(link_kw=30))
    assert plan.upper.to_frame()["hall.unserved_kw"].tolist() == pytest.approx([40 - 30 * 0.8])
    assert "load_unserved" in codes(plan)


def test_the_check_rejects_an_overloaded_link_and_a_local_bus_out_of_balance():
    def problem(link_kw):
        request, plant = admit(two_buildings(link_kw), Plant())
        return upper_problem(request, request.upper, plant)

    powers = fallback_layer(problem(50), "a test").powers
    with pytest.raises(UnsoundPlanError, match="link to the bus roof"):
        review_of(problem(49), powers)
    with pytest.raises(UnsoundPlanError, match="bus0 bus's balance"):
        review_of(problem(50), powers | {"bus0_pv_supply_kw": powers["bus0_pv_supply_kw"] + 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"buses": {"roof": {"pv_kw": 0, "load_kw": 0}}}, "upper.buses.hall: required"),
        ({"buses": {"halle": {"pv_kw": 0, "load_kw": 0}}}, "did you mean 'hall'"),
        ({"buses": {"roof": {"pv_kw": [0, 0], "load_kw": 0}}}, "roof.pv_kw has 2 values"),
        ({"buses": {"roof": {"pv_kw": 9e4, "load_kw": 0}}}, "roof.pv_kw: 90000 is above"),
        ({"buses": {"a,b": {"pv_kw": 0, "load_kw": 0}}}, "a bus's name is"),
        ({"scenarios": [{}]}, "leave out scenarios"),
    ],
)
def test_a_bad_network_is_refused_by_field(change, message):
    request = two_buildings()
    request["upper"] |= change
    with pytest.raises(InputError, match=message):
        Planner().plan(request)
