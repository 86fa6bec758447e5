"""Small plans worked out by hand. The supercapacitor's window is 4.305 kWh."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from hessmpc_optimization.compile import cache
from hessmpc_optimization.compile.instance import Instance
from hessmpc_optimization.layers import SETPOINT_POWERS, Proposal, checked
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.model.checks import review_of
from hessmpc_optimization.model.from_request import lower_problem, upper_problem
from hessmpc_optimization.model.part import Relax
from hessmpc_optimization.model.review import UnsoundPlanError
from hessmpc_optimization.model.site import shape_of
from hessmpc_plant.devices.parameters import Plant
from tests.optimization.cases import FOLDER, case, codes, planned

FULL, EMPTY = {"supercap_soc": 1}, {"supercap_soc": 0.25}
NO_SUPERCAP = {"supercap": {"capacity_kwh": 0}}
IDLE = dict.fromkeys(SETPOINT_POWERS, np.zeros(1))
BLOCK_KW = 4.305 * 0.85 * 12
"""What a full supercapacitor can give through five minutes."""


def lower(state, pv_kw, load_kw, plant=None, **lists):
    layer = {"pv_kw": pv_kw, "load_kw": load_kw, **lists}
    return {"state": state, "lower": layer, "plant": plant or {}}


def cloudy(seed, steps=180):
    pv_kw = 600 + np.random.default_rng(seed).normal(0, 40, steps).cumsum()
    return lower({"supercap_soc": 0.6}, pv_kw.clip(0, 1100).tolist(), 500)


def test_surplus_is_exported_once_the_battery_is_full():
    plan = planned({"state": {"battery_soc": 0.9}, "upper": {"pv_kw": [1000], "load_kw": 400}})
    assert plan.upper.grid_kw == approx([-500 * 0.95])


def test_ac_load_passes_the_inverter():
    layer = {"pv_kw": [0], "load_kw": 95, "ac_load_kw": 90.25}
    assert planned({"state": {"battery_soc": 0.5}, "upper": layer}).upper.grid_kw == approx([200])


def test_negative_pv_is_read_as_zero():
    plan = planned(lower(EMPTY, [-2.0], 380))
    assert (codes(plan), plan.lower.grid_kw) == ({"pv_clipped"}, approx([400]))


def test_stored_energy_is_spread_evenly_when_any_hour_is_as_good():
    plan = planned({"state": {"battery_soc": 0.7}, "upper": {"pv_kw": [0] * 48, "load_kw": 380}})
    assert plan.upper.battery_kw == approx([0.2 * 1464 * 0.85 / 24] * 48)


def test_the_present_battery_power_is_carried_on_until_the_energy_is_spent():
    power_kw = 0.2 * 1464 * 0.85 / 3
    state = {"battery_soc": 0.7, "battery_kw": power_kw}
    plan = planned({"state": state, "upper": {"pv_kw": [0] * 48, "load_kw": 380}})
    assert plan.upper.battery_kw == approx([power_kw] * 6 + [0] * 42)


def test_the_supercapacitor_keeps_its_charge_until_the_last_block():
    plan = planned(lower(FULL, [0] * 90, 380))
    assert plan.lower.supercap_kw == approx([0] * 60 + [BLOCK_KW] * 30)


def test_a_short_dip_is_carried_by_the_supercapacitor_under_a_flat_grid():
    plan = planned(lower(FULL, [500] * 10 + [400] * 5 + [500] * 15, 450))
    assert plan.lower.grid_kw == [0] * 30
    assert plan.lower.supercap_kw == approx([0] * 10 + [90] * 5 + [0] * 15)
    assert plan.lower.objective == approx(90 * 50 / 3600 * (1 / 0.85 - 1))


def test_without_a_supercapacitor_the_grid_covers_the_worst_step_and_the_rest_is_dumped():
    plan = planned(lower({}, [500, 400, 500], 455, NO_SUPERCAP))
    assert (plan.lower.grid_kw, plan.lower.pv_supply_kw) == (approx([100] * 3), approx([360] * 3))


def test_the_lower_layer_takes_the_battery_and_the_prices_from_the_upper():
    request = case("flat_tariff_surplus")
    request["state"] |= EMPTY
    request["lower"] = {"step_s": 1200, "pv_kw": [0, 0, 0], "load_kw": 380}
    plan = planned(request | {"plant": NO_SUPERCAP})
    back_kw = 100 * 0.7225 * 0.85
    assert plan.lower.battery_kw[:2] == approx([-100, (back_kw - 100) / 2])
    assert plan.lower.objective == approx(0.25 * sum(plan.lower.grid_kw) / 3)


def test_an_island_runs_on_its_stores_and_sheds_the_rest():
    island = {"grid": {"max_import_kw": 0, "max_export_kw": 0}}
    plan = planned(lower(FULL | {"battery_soc": 0.7}, [0] * 30, 300, island))
    assert codes(plan) == {"battery_overridden", "load_unserved"}
    assert np.mean(plan.lower.unserved_kw) == approx(300 - 212.5 - BLOCK_KW)


def test_the_hold_yields_before_the_battery_leaves_its_schedule():
    plan = planned(lower({"battery_soc": 0.7}, [0, 0], [380, 475], NO_SUPERCAP, battery_kw=95))
    assert codes(plan) == {"grid_not_flat"}
    assert (plan.lower.battery_kw, plan.lower.grid_kw) == ([95, 95], approx([300, 400]))


def test_assist_holds_the_grid_without_a_warning_and_is_otherwise_unused():
    request = lower({"battery_soc": 0.7}, [0, 0], [380, 475], NO_SUPERCAP)
    plan = planned(request, battery_assist_kw=60)
    assert (plan.status, plan.warnings) == ("optimal", [])
    assert np.ptp(plan.lower.grid_kw) == 0
    calm = lower(FULL | {"battery_soc": 0.7}, [0, 0], [380, 475])
    assert planned(calm, battery_assist_kw=60).lower.battery_kw == [0, 0]


def test_the_schedule_is_reversed_only_as_far_as_the_load_needs():
    plan = planned(lower({"battery_soc": 0.7}, [0], 1200, NO_SUPERCAP, battery_kw=-100))
    assert (codes(plan), plan.lower.battery_kw) == ({"battery_overridden"}, approx([60]))


def test_a_ramp_limit_counts_from_the_history_over_any_minute():
    plant = NO_SUPERCAP | {"grid": {"max_ramp_kw_per_min": 100}}
    state = {"grid_history_kw": [400, 400, 400, 350, 350, 350]}
    plan = planned(lower(state, [500] * 12, 450, plant), block_s=10)
    assert plan.status == "optimal"
    assert plan.lower.grid_kw == approx(np.repeat([300, 250, 200, 150], 3))


def test_a_ramp_limit_that_cannot_be_kept_gives_way_rather_than_the_load():
    plant = NO_SUPERCAP | {"grid": {"max_ramp_kw_per_min": 100}}
    plan = planned(lower({"grid_kw": 0}, [0], 380, plant), block_s=10)
    assert (codes(plan), plan.lower.grid_kw) == ({"ramp_exceeded"}, approx([400]))


@pytest.mark.parametrize("assist_kw", [0, 100])
def test_with_a_band_the_first_block_can_be_held_at_its_low_edge(assist_kw):
    request = lower(FULL | {"battery_soc": 0.7}, [500] * 60, 450, pv_low_kw=300, pv_high_kw=600)
    plan = planned(request, battery_assist_kw=assist_kw)
    assert plan.status == "optimal"
    assert plan.setpoints.grid_kw == approx([(180 - BLOCK_KW - assist_kw) / 0.95] * 30)
    assert plan.lower.supercap_soc == approx([1] * 61)


def test_with_a_band_and_assist_the_battery_keeps_a_reserve_while_the_sun_is_in_doubt():
    layer = {"pv_kw": [0, 400, 400, 0, 0], "load_kw": 500, "pv_low_kw": 0}
    request = {"state": {"battery_soc": 0.5}, "upper": layer}
    socs = planned(request, battery_assist_kw=200, battery_reserve_kwh=60).upper.battery_soc
    assert [*socs[1:4], socs[-1]] == approx([0.5 + 60 / 1464] * 3 + [0.5])
    assert planned(request).upper.battery_soc == [0.5] * 6


def test_unified_mpc_holds_the_battery_over_each_slot_and_the_grid_over_each_block():
    request = lower({"battery_soc": 0.5}, [600] * 180 + [0] * 180, 440, NO_SUPERCAP)
    plan = planned(request, unified=True)
    assert plan.lower.battery_kw == approx(np.repeat([-100, 100 * 0.7225 * 0.85], 180))


def test_a_looser_battery_ramp_lets_unified_mpc_follow_the_load():
    request = lower({"battery_soc": 0.9}, [0, 0], [100, 150], NO_SUPERCAP)
    assert planned(request, unified=True).status == "relaxed"
    plan = planned(request, unified=True, battery_ramp_kw=50)
    assert (plan.status, plan.lower.battery_kw) == ("optimal", approx([100, 150]))


@pytest.mark.parametrize("size", [0.003, 100])
def test_a_plant_of_any_size_gets_the_same_plan_to_scale(size):
    def plan_at(size):
        sized = {
            table: {k: v * size for k, v in keys.items() if k.endswith(("_kw", "_kwh")) and v}
            for table, keys in Plant().request_keys().items()
        }
        for table in ("battery", "supercap"):
            sized[table].pop("wear_cost_per_kwh", None)
        layers = {
            name: {
                "pv_kw": [size * kw for kw in cloudy(seed, n)["lower"]["pv_kw"]],
                "load_kw": 500 * size,
            }
            for name, seed, n in (("upper", 1, 48), ("lower", 2, 180))
        }
        return planned({"state": {"battery_soc": 0.7} | FULL, "plant": sized, **layers})

    usual, scaled = plan_at(1), plan_at(size)
    assert scaled.status == "optimal"
    assert np.divide(scaled.upper.battery_kw, size) == approx(usual.upper.battery_kw, abs=1e-3)
    assert np.divide(scaled.lower.grid_kw, size) == approx(usual.lower.grid_kw, abs=1e-3)


def test_a_plan_does_not_depend_on_what_was_planned_before_or_beside_it():
    requests = [case(path.stem) for path in sorted(FOLDER.glob("*.json"))]
    requests += [cloudy(seed) for seed in range(20)]

    def powers(index):
        timing = {"solve_ms"}
        return planned(requests[index]).model_dump(exclude={"upper": timing, "lower": timing})

    expected = [powers(index) for index in range(len(requests))]
    order = random.Random(0).sample(range(len(requests)), len(requests))
    assert [powers(index) for index in order] == [expected[index] for index in order]
    cache.CACHE.clear()
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(powers, order)) == [expected[index] for index in order]


def test_a_start_anywhere_in_a_block_or_a_slot_needs_no_compilation(monkeypatch):
    request = cloudy(0) | {"upper": {"pv_kw": [0] * 48, "load_kw": 500}}
    request["state"] |= {"battery_soc": 0.5}
    request["upper"]["start"] = "2026-06-01T12:00:00+02:00"
    planned(request)
    monkeypatch.setattr(cache, "compile_model", lambda model: pytest.fail("compiled again"))
    for start_s in range(7, 1800, 97):
        start = f"2026-06-01T12:{start_s // 60:02}:{start_s % 60:02}+02:00"
        assert planned(request | {"start": start}).status == "optimal"


def test_the_model_cache_stays_within_its_bytes_as_shapes_change(monkeypatch):
    cache.CACHE.clear()
    monkeypatch.setattr(cache.CACHE, "_Cache__maxsize", 300_000)
    for steps in range(100, 130):
        assert planned(cloudy(0, steps)).status == "optimal"
    matrix_bytes = sum(entry.matrix.data.nbytes for entry in cache.CACHE.values())
    assert 0 < matrix_bytes < cache.CACHE.currsize <= 300_000


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"grid_kw": 401}, "balance"),
        ({"grid_kw": np.nan}, "balance"),
        ({"grid_kw": 300, "pv_supply_kw": 95}, "PV supply"),
        ({"grid_kw": 300, "supercap_kw": 95}, "supercap's SoC"),
        ({"grid_kw": 100, "battery_kw": 285}, "battery"),
        ({"grid_kw": 1300, "supercap_kw": -855}, "grid"),
        ({"grid_kw": 500, "unserved_kw": -95}, "unserved"),
    ],
)
def test_the_check_rejects_powers_that_break_the_physics(changes, what):
    request, plant = admit(lower(EMPTY, [0], 380) | {"start": "2026-06-01T12:00Z"}, Plant())
    powers = IDLE | {name: np.array([kw]) for name, kw in changes.items()}
    with pytest.raises(UnsoundPlanError, match=what):
        review_of(lower_problem(request, request.lower, plant), powers)


def test_an_unsound_plan_from_the_solver_is_replaced_by_the_rule(monkeypatch):
    monkeypatch.setattr("hessmpc_optimization.compile.instance.Instance.powers", lambda *_: IDLE)
    plan = planned(lower(EMPTY, [0], 380), by_rule=True)
    assert plan.setpoints.grid_kw == approx([400])
    assert "rejected (the main bus's balance" in plan.warnings[0].message


@pytest.mark.parametrize("soc", [0.25, 1])
def test_with_a_band_and_no_sun_to_curtail_the_supercapacitor_rests_at_60_percent_of_its_window(
    soc,
):
    plan = planned(lower({"supercap_soc": soc}, [0] * 180, 380, pv_low_kw=0))
    assert plan.lower.supercap_soc[30] == approx(0.25 + 0.6 * 0.75)


def test_a_crumb_of_energy_is_spent_at_once_and_not_as_a_trickle():
    plan = planned({"state": {"battery_soc": 0.5002}, "upper": {"pv_kw": [0] * 48, "load_kw": 380}})
    assert (plan.status, plan.upper.battery_kw) == (
        "optimal",
        approx([0.2928 * 0.85 * 2] + [0] * 47),
    )


def test_a_pmu_can_send_the_same_options_with_and_without_the_upper_layer():
    request = lower(EMPTY, [0], 380)
    assert codes(planned(request, final_battery_soc=0.8)) == {"option_unused"}
    request["lower"]["battery_kw"] = 0
    assert planned(request, final_battery_soc=0.8).warnings == []


def test_with_a_high_edge_and_assist_the_battery_keeps_room_while_the_sun_is_in_doubt():
    layer = {"pv_kw": [1000], "load_kw": 100, "pv_high_kw": 1200, "import_price": 0.2}
    request = {"state": {"battery_soc": 0.9}, "upper": layer | {"export_price": -0.01}}
    plan = planned(request, objective="cost", battery_assist_kw=200, battery_reserve_kwh=60)
    assert plan.upper.battery_soc[-1] == approx(0.9 - 60 / 1464)


def test_the_papers_objective_counts_import_and_dumped_pv_but_no_losses():
    request = {"state": {"battery_soc": 0.9}, "upper": {"pv_kw": [0], "load_kw": 212.5 + 95}}
    assert planned(request, objective="paper").upper.objective == approx(100 / 2)


@pytest.mark.parametrize(
    ("load_kw", "gap", "status"),
    [
        (0, 0.0049, "optimal"),
        (0, 0.0051, "feasible"),
        (380, 0.099, "optimal"),
        (380, 0.101, "feasible"),
        (380, None, "feasible"),
    ],
)
def test_optimal_means_proven_within_half_a_thousandth_or_five_watt_hours(load_kw, gap, status):
    fields = {"state": {"battery_soc": 0.5}, "upper": {"pv_kw": [0], "load_kw": load_kw}}
    request, plant = admit(fields | {"start": "2026-06-01T12:00Z"}, Plant())
    proposal = Proposal(IDLE | {"grid_kw": np.array([load_kw / 0.95])}, gap)
    assert checked(upper_problem(request, request.upper, plant), proposal).status == status


def test_a_shortened_first_step_leaves_the_cached_model_as_it_was():
    assert planned("mid_slot").upper.battery_kw == planned("mid_slot").upper.battery_kw


def test_a_block_that_is_held_gives_the_solver_one_column_for_its_import():
    request, plant = admit(cloudy(0) | {"start": "2026-06-01T12:00Z"}, Plant())
    problem = lower_problem(request, request.lower, plant)
    instance = Instance(problem, shape_of(problem, Relax.NOTHING))
    assert len({instance.column("grid.import_kw", step) for step in range(180)}) == 6


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cut_ends_at_zero_so_that_a_reversal_is_ranked_apart(sign):
    fields = lower(FULL | {"battery_soc": 0.7}, [0], 380, battery_kw=sign * 100)
    fields |= {"start": "2026-06-01T12:00Z", "options": {"battery_assist_kw": 30}}
    request, plant = admit(fields, Plant())
    problem = lower_problem(request, request.lower, plant)
    bounds = Instance(problem, shape_of(problem, Relax.ALL)).bounds
    cuts = [bounds.highest(f"schedule.cut_{way}_kw").item() for way in ("up", "down")]
    assert cuts == [0, 70][::sign]
