"""One step of a site with random devices and limits. A linear program says what it could bear."""

import math

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.schedule import Wish
from hessmpc_plant.control.signals import Observation, Setpoint
from hessmpc_plant.control.step import Site
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore

TINY = 1e-5
KW = st.integers(0, 24).map(lambda n: n / 2)
SOME_KW = st.just(0.0) | KW
LIMIT = KW | st.just(math.inf)
MOSTLY = st.sampled_from([True, True, False])
BATTERY = {
    "capacity_kwh": 10,
    "max_charge_kw": 4,
    "max_discharge_kw": 4,
    "min_soc": 0,
    "max_soc": 1,
}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "converter_efficiency": 1}


@st.composite
def wishes(draw, plain):
    power_kw = (draw(KW) + 0.5) * (-1 if draw(MOSTLY) else 1)
    least_kw = min(draw(SOME_KW), abs(power_kw))
    return Wish(
        power_kw, draw(st.booleans()), least_kw, plain or draw(MOSTLY), plain or draw(MOSTLY)
    )


@st.composite
def steps(draw, plain=False):
    """An hour. If it is `plain`, nothing is barred from trading with the grid."""
    bans = (float(plain or draw(MOSTLY)) for _ in range(2))
    reserve = draw(st.sampled_from([0, 0, 0.5]))
    limits = Limits(draw(LIMIT), draw(LIMIT), draw(LIMIT), math.inf, 4, 4, reserve, *bans)
    soc = draw(st.sampled_from([0.5, 0.7, 1.0] + [0.0] * (not reserve)))
    now = Observation(
        0, 3600, draw(SOME_KW), draw(SOME_KW), soc, 0, 0, 0, limits, draw(SOME_KW), draw(SOME_KW)
    )
    setpoint = Setpoint(draw(KW) - 6, draw(KW) - 6, hold_grid=draw(st.booleans()))
    asked = draw(st.lists(wishes(plain), min_size=1, max_size=3))
    return draw(st.sampled_from([1, 0.8])), now, setpoint, asked


def run(efficiency, now, setpoint, asked):
    plant = Plant(
        preset="plain",
        pv={"rated_kw": 12, "converter_efficiency": 1},
        battery=BATTERY | LOSSLESS,
        grid={"inverter_efficiency": efficiency},
    )
    stores = IdealStore(plant.battery, now.battery_soc), IdealStore(plant.supercap, 0)
    site = Site(equipment_of(plant), *stores)
    flows = site.step(now, lambda _: setpoint, asked)
    note(f"{efficiency}, {now}, {setpoint}, {asked} gave {flows}, {site.scheduled_kw}")
    assert site.battery.soc == pytest.approx(now.battery_soc - flows.battery_kw / 10)
    return flows, list(site.scheduled_kw)


def shed_kw(flows):
    return flows.unserved_kw + flows.meter_unserved_kw


def can_bear(efficiency, now, asked, powers_kw):
    """Whether any flows carry the load and these powers, and keep the battery's reserve."""
    limits, at_meter = now.limits, np.array([wish.at_meter for wish in asked])
    loads = [now.load_kw - ~at_meter @ powers_kw, now.meter_load_kw - at_meter @ powers_kw]
    spare_kw = 10 * (now.battery_soc - limits.min_battery_soc)
    bounds = [(0, now.pv_kw), (-min(4, 10 - 10 * now.battery_soc), min(4, spare_kw))]
    bounds += [(0, now.meter_pv_kw), (-limits.max_export_kw, limits.max_import_kw)]
    return any(
        linprog(
            [0] * 5, A_eq=[[1, 1, 0, 0, kept], [0, 0, 1, 1, -1]], b_eq=loads, bounds=[*bounds, way]
        ).success
        for kept, way in (
            (efficiency, (0, limits.max_inverter_kw)),
            (1 / efficiency, (-limits.max_inverter_kw, 0)),
        )
    )


@settings(max_examples=1200)
@given(steps())
def test_energy_balances_and_every_limit_and_ban_holds(step):
    efficiency, now, setpoint, asked = step
    (flows, granted), limits = run(*step), now.limits
    sides = [0, 0]
    for wish, kw in zip(asked, granted, strict=True):
        sides[wish.at_meter] += kw
        assert 0 <= kw / wish.power_kw <= 1
        assert not TINY < -kw < wish.least_kw - TINY
        assert wish.may_import or min(-kw, flows.grid_kw) <= TINY
        assert wish.may_export or min(kw, -flows.grid_kw) <= TINY
    ac_kw = flows.grid_kw + flows.meter_pv_supply_kw + flows.meter_unserved_kw
    ac_kw += sides[1] - now.meter_load_kw
    bus_kw = flows.pv_supply_kw + flows.battery_kw + flows.unserved_kw + sides[0]
    assert bus_kw + min(ac_kw * efficiency, ac_kw / efficiency) == pytest.approx(
        now.load_kw, abs=TINY
    )
    for low, value, high in (
        (-limits.max_inverter_kw, ac_kw, limits.max_inverter_kw),
        (-limits.max_export_kw, flows.grid_kw, limits.max_import_kw),
        (0, flows.pv_supply_kw, now.pv_kw),
        (0, flows.meter_pv_supply_kw, now.meter_pv_kw),
        (0, flows.unserved_kw, now.load_kw),
        (0, flows.meter_unserved_kw, now.meter_load_kw),
        (-4, flows.battery_kw, 4),
        (0, now.battery_soc - flows.battery_kw / 10, 1),
    ):
        assert low - TINY <= value <= high + TINY
    assert limits.charge_from_grid or min(-flows.battery_kw, flows.grid_kw) <= TINY
    assert limits.discharge_to_grid or min(flows.battery_kw, -flows.grid_kw) <= TINY
    alone = run(efficiency, now, setpoint, [])[0]
    assert shed_kw(flows) <= shed_kw(alone) + TINY


@settings(max_examples=400)
@given(steps(plain=True))
def test_a_device_gives_way_before_load_or_reserve_and_no_more_than_it_must(step):
    efficiency, now, _, asked = step
    flows, granted = run(*step)
    if can_bear(efficiency, now, asked, np.zeros(len(asked))):
        assert shed_kw(flows) <= TINY
        assert now.battery_soc - flows.battery_kw / 10 >= now.limits.min_battery_soc - TINY
    for place, wish in enumerate(asked):
        if abs(wish.power_kw - granted[place]) > 0.01:
            more = np.array(granted, float)
            more[place] += math.copysign(0.01, wish.power_kw)
            if wish.power_kw < 0:
                more[place] = min(more[place], -wish.least_kw)
            assert not can_bear(efficiency, now, asked, more)


@given(st.booleans(), st.booleans())
def test_the_last_device_gives_way_first(first_at_meter, last_at_meter):
    now = Observation(0, 3600, 0, 1, 0, 0, 0, 0, Limits(max_import_kw=6))
    asked = [Wish(-4, first_at_meter), Wish(-4, last_at_meter)]
    assert run(1, now, Setpoint(0, 0), asked)[1] == pytest.approx([-4, -1])
