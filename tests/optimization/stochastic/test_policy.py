"""Following a policy, whatever the futures were and whatever then happens."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from hessmpc import Plant
from hessmpc_optimization.stochastic.policies import followed
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.policy import Policy, follow
from hessmpc_plant.control.signals import MeterHistory, Observation
from hessmpc_plant.control.step import ideal_step
from hessmpc_plant.control.tracking import track
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.storage import IdealStore
from tests.hessmpc.house import PLANT
from tests.optimization.cases import planned
from tests.optimization.rule_based.rig import lossless

LEVELS = Policy(3600, 0.2, 0.4, 0.6, 0.8, 0.9)
UNKNOWN = MeterHistory(math.nan, math.nan, 0, False)


def flows(policy, soc, pv_kw, load_kw, recent=UNKNOWN, grid_kw=math.nan):
    equipment, battery = equipment_of(PLANT), IdealStore(PLANT.battery, soc)
    now = Observation(0, 10, pv_kw, load_kw, soc, 0, 0, grid_kw, Limits(20, 20))
    setpoint = follow(equipment, policy, now, recent)
    return track(equipment, setpoint, now, battery.range_kw(10), (0, 0))[:4]


@pytest.mark.parametrize(
    ("soc", "in_deficit_kw", "in_surplus_kw"),
    [(0.1, -1, -2), (0.3, 0, -2), (0.5, 2, -2), (0.7, 2, 0), (0.85, 2, 0.5)],
)
def test_the_battery_buys_spends_stores_and_sells_by_its_levels(soc, in_deficit_kw, in_surplus_kw):
    """An hour is left, so 0.1 of 10 kWh to a level is 1 kW."""
    assert flows(LEVELS, soc, 0, 2) == approx((0, in_deficit_kw, 0, 2 - in_deficit_kw))
    assert flows(LEVELS, soc, 2, 0) == approx((2, in_surplus_kw, 0, -2 - in_surplus_kw))


def test_a_held_grid_is_let_go_once_its_block_is_broken():
    policy = LEVELS._replace(hold_kw=1)
    assert flows(policy, 0.5, 0, 3)[3] == 1
    assert flows(policy, 0.5, 0, 3, UNKNOWN._replace(broken=True))[3] == approx(0)


def test_the_grid_stays_within_the_ramp_limit_of_the_whole_last_minute():
    assert (
        flows(LEVELS._replace(max_ramp_kw=1), 0.5, 0, 3, MeterHistory(2, 2.5, 0, False), 2)[3]
        == 1.5
    )


def test_while_export_costs_money_a_surplus_is_stored_and_then_curtailed():
    policy = LEVELS._replace(min_grid_kw=0)
    assert flows(policy, 0.7, 2, 0) == approx((2, -2, 0, 0))
    assert flows(policy, 0.95, 2, 0) == approx((0, 0, 0, 0))


def test_the_slots_import_is_capped_even_below_the_level_for_spending():
    recent = UNKNOWN._replace(imported_kwh=1)
    assert flows(LEVELS._replace(slot_import_kwh=2.5), 0.3, 0, 4, recent) == approx(
        (0, 2.5, 0, 1.5)
    )


def test_the_battery_keeps_the_grid_near_its_aim_and_curtails_nothing_for_it():
    policy, most_kw = LEVELS._replace(aim_kw=-2), PLANT.battery.bus_charge_limit_kw
    assert flows(policy, 0.3, 1, 0) == approx((1, 1, 0, -2))
    assert flows(policy, 0.3, 3 + most_kw, 0) == approx((3 + most_kw, -most_kw, 0, -3))


@pytest.mark.parametrize(("room_soc", "curtailed_kw"), [(math.inf, 360), (0.5, 180)])
def test_room_in_the_supercapacitor_is_kept_for_what_the_battery_cannot_take(
    room_soc, curtailed_kw
):
    """Its free 0.5 kWh hold 180 kW for a step. The battery can take the first surplus alone."""
    battery = {"max_charge_kw": 200, "max_discharge_kw": 200}
    plant = lossless(battery=battery, supercap={"capacity_kwh": 1})
    equipment, socs, battery_kw = equipment_of(plant), (0.5, 0.5), 0.0
    policy = LEVELS._replace(hold_kw=0, supercap_kept_soc=0.5, supercap_room_soc=room_soc)
    for pv_kw in (180, 560):
        now = Observation(0, 10, pv_kw, 0, *socs, battery_kw, 0, Limits(1000, 1000))
        done, *socs = ideal_step(equipment, follow(equipment, policy, now, UNKNOWN), now)
        battery_kw = done.battery_kw
    assert (560 - done.pv_supply_kw, done.grid_kw) == approx((curtailed_kw, 0))


SHARE = st.sampled_from([1.0, 0.0, 0.2])
POWER = st.one_of(st.just(0.0), st.floats(0, 1500))


@settings(max_examples=120)
@given(
    scale=st.sampled_from([0.005, 1.0]),
    shares=st.tuples(*[SHARE] * 4),
    socs=st.tuples(st.floats(0.5, 0.9), st.floats(0.25, 1)),
    ramp_kw=st.sampled_from([None, 100.0]),
    block_s=st.sampled_from([300, 10]),
    prices=st.one_of(st.none(), st.tuples(st.floats(-0.1, 0.4), st.floats(-0.1, 0.2))),
    seed=st.integers(0, 99),
    allowed=st.tuples(st.booleans(), st.booleans()),
    surprises=st.lists(st.tuples(POWER, POWER), min_size=6, max_size=6),
)
def test_no_surprise_breaks_a_limit_or_sheds_load_that_could_be_served(
    scale, shares, socs, ramp_kw, block_s, prices, seed, allowed, surprises
):
    def store(kwh, kw):
        return {
            "capacity_kwh": kwh * scale,
            "max_charge_kw": kw * scale,
            "max_discharge_kw": kw * scale,
        }

    def layer(steps):
        pv_kw, load_kw = (scale * random.uniform(0, 1000, (2, 4, steps))).tolist()
        futures = [{"pv_kw": pv, "load_kw": load} for pv, load in zip(pv_kw, load_kw, strict=True)]
        return futures[0] | {"scenarios": futures}

    random = np.random.default_rng(seed)
    import_kw, export_kw = 600 * scale * shares[2], 600 * scale * shares[3]
    keys = {"pv": {"rated_kw": 1000 * scale}, "battery": store(100 * shares[0], 250)}
    keys |= {"supercap": store(5.74 * shares[1], 4857)}
    keys["grid"] = {"max_import_kw": import_kw, "max_export_kw": export_kw}
    keys["grid"]["max_ramp_kw_per_min"] = ramp_kw and ramp_kw * scale
    keys["battery"] |= {"charge_from_grid": allowed[0], "discharge_to_grid": allowed[1]}
    request = {"upper": layer(4), "lower": layer(6), "plant": keys}
    request["state"] = {"battery_soc": socs[0], "supercap_soc": socs[1]}
    if prices:
        request["upper"] |= {"import_price": prices[0], "export_price": prices[1]}
    plan = planned(request, block_s=block_s, objective="cost" if prices else "self_sufficiency")
    assert plan.status != "fallback"

    plant, policy, near = Plant().updated(keys), followed(plan.policy), 1e-6 * scale
    battery, supercap = IdealStore(plant.battery, socs[0]), IdealStore(plant.supercap, socs[1])
    equipment, limits, grids_kw, last = (
        equipment_of(plant),
        Limits(import_kw, export_kw, charge_from_grid=allowed[0], discharge_to_grid=allowed[1]),
        [],
        0.0,
    )
    for step, (pv_kw, load_kw) in enumerate((scale * np.array(surprises)).tolist()):
        seen = grids_kw or [math.nan]
        time_s = int(plan.setpoints.start.timestamp()) + 10 * step
        now = Observation(
            time_s, 10, pv_kw, load_kw, battery.soc, supercap.soc, last, seen[-1], limits
        )
        recent = MeterHistory(min(seen), max(seen), 0.0, max(seen) - min(seen) > 10 * scale)
        ranges = battery.range_kw(10), supercap.range_kw(10)
        done = track(equipment, follow(equipment, policy, now, recent), now, *ranges)
        supplied_kw = sum(done[:3]) + plant.grid.to_bus_kw(done.grid_kw)
        assert supplied_kw + done.unserved_kw == approx(load_kw, abs=near)
        most_kw = 0.9 * pv_kw + ranges[0][1] + ranges[1][1] + 0.95 * import_kw
        assert done.unserved_kw == approx(max(load_kw - most_kw, 0), abs=near)
        assert -export_kw <= done.grid_kw <= import_kw
        assert allowed[0] or min(-done.battery_kw, done.grid_kw) < near
        assert allowed[1] or min(done.battery_kw, -done.grid_kw) < near
        assert 0 <= done.pv_supply_kw <= 0.9 * pv_kw + near
        assert -250 / 0.85 * scale - near <= done.battery_kw <= 212.5 * scale + near
        battery.apply(last := done.battery_kw, 10)
        supercap.apply(done.supercap_kw, 10)
        assert 0.5 - 1e-9 <= battery.soc <= 0.9 + 1e-9
        assert 0.25 - 1e-9 <= supercap.soc <= 1
        grids_kw.append(done.grid_kw)
