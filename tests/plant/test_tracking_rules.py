"""Local control under a site's rules, and assist. PV keeps 90 % and the inverter 80 %.

Flows are PV at the bus, battery, supercapacitor, grid, load shed at the bus, PV at the meter and
load shed at the meter.
"""

import math

import pytest
from pytest import approx  # noqa: PT013

from hessmpc_plant.control import tracking
from hessmpc_plant.control.assist import ramped, steadied
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.signals import Observation, Setpoint
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.parameters import Plant

SUPERCAP = {"capacity_kwh": 10, "min_soc": 0.2, "max_soc": 0.7}
SUPERCAP |= {"max_charge_kw": 68, "max_discharge_kw": 200}  # 80 and 170 kW at the bus.
PLANT = equipment_of(Plant().updated({"grid": {"inverter_efficiency": 0.8}, "supercap": SUPERCAP}))


def observed(pv_kw=0, load_kw=0, meter=(0, 0), supercap_soc=0.7, battery_kw=0, **limits):
    """`meter` is PV and load on the meter's side of the inverter."""
    return Observation(
        0, 10, pv_kw, load_kw, 0.7, supercap_soc, battery_kw, 0, Limits(**limits), *meter
    )


def track(setpoint, now, supercap_kw=30):
    return tracking.track(PLANT, setpoint, now, (-100, 100), (-supercap_kw, supercap_kw))


def test_a_setpoint_that_balances_is_delivered_as_it_is():
    """The inverter takes 50 + 25 - 35 = 40 kW, and gives the bus 32."""
    setpoint = Setpoint(50, 20, -10, curtail_kw=15, meter_curtail_kw=5)
    assert track(setpoint, observed(100, 117, (30, 35))) == approx((75, 20, -10, 50, 0, 25, 0))


@pytest.mark.parametrize(
    ("load_kw", "flows"),
    [
        (64, (0, 0, 0, 50, 0, 30, 0)),
        (82, (0, 0, 10, 50, 0, 40, 0)),
        (110, (0, 0, 30, 60, 0, 40, 0)),
    ],
)
def test_curtailed_pv_at_the_meter_meets_a_deficit_before_the_supercapacitor(load_kw, flows):
    setpoint = Setpoint(50, 0, meter_curtail_kw=20)
    assert track(setpoint, observed(0, load_kw, (40, 0))) == approx(flows)


@pytest.mark.parametrize(
    ("hold", "most_kw", "grid_kw", "pv_kw"),
    [(True, 200, -20, 30), (False, 200, -90, 100), (False, 60, -60, 70)],
)
def test_a_surplus_at_the_meter_is_curtailed_under_a_hold_and_else_exported(
    hold, most_kw, grid_kw, pv_kw
):
    now = observed(meter=(100, 10), max_export_kw=most_kw)
    flows = track(Setpoint(-20, 0, hold_grid=hold), now, supercap_kw=0)
    assert flows == approx((0, 0, 0, grid_kw, 0, pv_kw, 0))


def test_pv_at_the_meter_takes_its_part_of_the_export_limit_first():
    """Of the 60 kW that may be exported, 20 are left for the inverter: 25 kW at the bus."""
    now = observed(100, 0, (40, 0), max_export_kw=60)
    assert track(Setpoint(0, 0, hold_grid=False), now) == approx((25, 0, 0, -60, 0, 40, 0))


@pytest.mark.parametrize(("load_kw", "battery_kw"), [(500, 65), (0, 25)])
def test_assist_reaches_from_the_planned_power(load_kw, battery_kw):
    setpoint = Setpoint(0, 40, assist_up_kw=25, assist_down_kw=15)
    assert track(setpoint, observed(100, load_kw)).battery_kw == approx(battery_kw)


@pytest.mark.parametrize(
    ("setpoint", "load_kw", "rule", "flows"),
    [
        (Setpoint(100, -40), 130, "charge_from_grid", (90, 0, 0, 50)),
        (Setpoint(50, -60), 70, "charge_from_grid", (90, -20, 0, 0)),
        (Setpoint(0.5, -0.5), 89.9, "charge_from_grid", (90, -0.1, 0, 0)),
        (Setpoint(-64, 30), 40, "discharge_to_grid", (90, 0, 0, -40)),
        (Setpoint(-32, 60), 110, "discharge_to_grid", (90, 20, 0, 0)),
        (Setpoint(-0.4, 0.7), 90.2, "discharge_to_grid", (90, 0.2, 0, 0)),
    ],
)
def test_a_trade_between_battery_and_grid_is_cut_only_by_its_own_rule(
    setpoint, load_kw, rule, flows
):
    assert track(setpoint, observed(100, load_kw, **{rule: 0}))[:4] == approx(flows)
    (other,) = {"charge_from_grid", "discharge_to_grid"} - {rule}
    free = track(setpoint, observed(100, load_kw, **{other: 0}))
    assert (free.grid_kw, free.battery_kw) == approx(setpoint[:2])


@pytest.mark.parametrize(
    ("setpoint", "load_kw"), [(Setpoint(50, 20), 150), (Setpoint(-40, -20), 20)]
)
def test_the_rules_leave_a_battery_alone_that_does_not_trade_with_the_grid(setpoint, load_kw):
    flows = track(setpoint, observed(100, load_kw, charge_from_grid=0, discharge_to_grid=0))
    assert (flows.grid_kw, flows.battery_kw) == approx(setpoint[:2])


def test_pv_at_the_meter_is_curtailed_when_the_battery_must_discharge_past_a_full_inverter():
    """The inverter's 50 kW give 40 of the 90 kW of load. No export may go with the other 50."""
    now = observed(0, 90, (100, 10), max_inverter_kw=50, discharge_to_grid=0)
    assert track(Setpoint(-65, 70), now) == approx((0, 50, 0, 0, 0, 60, 0))


@pytest.mark.parametrize(
    ("pv_kw", "setpoint", "flows"),
    [(100, Setpoint(80, -65), (50, 0, 0, 60)), (0, Setpoint(80, -55, 80), (0, 0, 50, 60))],
)
def test_what_cannot_pass_a_full_inverter_charges_no_battery_while_the_meter_imports(
    pv_kw, setpoint, flows
):
    """The inverter's 40 kW take 50 from the bus, and leave 60 of the meter's load to the grid."""
    now = observed(pv_kw, 0, (0, 100), max_inverter_kw=40, charge_from_grid=0)
    assert track(setpoint, now, supercap_kw=80)[:4] == approx(flows)


@pytest.mark.parametrize(
    ("now", "stores_kw", "grid_kw"),
    [
        (observed(0, 100), 20, 100),
        (observed(100, 30), 15, -60),
        (observed(100, 100, max_pv_kw=40), 20, 50),
        (observed(100, 150, (30, 45)), 20, 65),
    ],
)
def test_the_meter_and_the_stores_each_follow_from_the_other(now, stores_kw, grid_kw):
    assert tracking.meter_kw(PLANT, now, stores_kw) == approx(grid_kw)
    assert tracking.need_kw(PLANT, now, grid_kw) == approx(stores_kw)


@pytest.mark.parametrize(("stores_kw", "grid_kw"), [(-100, 55), (100, -25)])
def test_the_meter_sees_no_more_of_the_bus_than_the_inverters_rating(stores_kw, grid_kw):
    now = observed(meter=(30, 45), max_inverter_kw=40)
    assert tracking.meter_kw(PLANT, now, stores_kw) == approx(grid_kw)


def test_an_assisting_battery_returns_to_its_plan_and_keeps_the_plans_range():
    """The time constant is 20 minutes, and the range is 30 - 50 to 30 + 70 kW."""
    setpoint = Setpoint(0, 30, assist_up_kw=70, assist_down_kw=50)
    found = steadied(PLANT, setpoint, observed(battery_kw=90)._replace(step_s=60))
    battery_kw = 30 + 60 * math.exp(-1 / 20)
    assert found == approx(Setpoint(0, battery_kw, 0, 0, 100 - battery_kw, battery_kw + 20))


@pytest.mark.parametrize(
    ("supercap_soc", "battery_kw"), [(0.5, 200), (0.51, 169.4), (0.7, 30), (0.2, 280)]
)
def test_under_a_hold_the_supercapacitor_keeps_60_percent_within_its_ratings(
    supercap_soc, battery_kw
):
    """The stores owe 200 kW. A hundredth of SoC in 10 s is 36 kW, and 30.6 kW at the bus."""
    setpoint = Setpoint(50, 0, assist_up_kw=500)
    now = observed(0, 240, supercap_soc=supercap_soc)
    assert steadied(PLANT, setpoint, now).battery_kw == approx(battery_kw)


def test_under_a_ramp_limit_the_supercapacitor_keeps_90_percent():
    """The grid's 150 kW give 120 of the 300, and the supercapacitor spares 30.6."""
    now = observed(0, 300, supercap_soc=0.66)
    found = ramped(PLANT, Setpoint(50, 10, assist_up_kw=500), now, 100, [50])
    assert (found.grid_kw, found.battery_kw) == approx((150, 149.4))


@pytest.mark.parametrize(
    ("planned_kw", "load_kw", "ramp_kw", "last_minute_kw", "grid_kw"),
    [
        (50, 20, 100, [250, 280], 180),
        (50, 180, None, [20, 50], 200),
        (50, 180, 100, [], 200),
        (230, 180, None, [], 230),
        (50, 900, None, [], 400),
    ],
)
def test_the_grid_keeps_the_ramp_limit_downward_its_plan_and_the_import_limit(
    planned_kw, load_kw, ramp_kw, last_minute_kw, grid_kw
):
    now = observed(0, load_kw, max_import_kw=400)
    found = ramped(PLANT, Setpoint(planned_kw, 20), now, ramp_kw, last_minute_kw)
    assert found.grid_kw == approx(grid_kw)


def test_the_rules_at_a_full_inverter_hold_for_a_plant_of_under_a_kilowatt():
    now = observed(0, 0.9, (1, 0.1), max_inverter_kw=0.5, discharge_to_grid=0)
    assert track(Setpoint(-0.65, 0.7), now) == approx((0, 0.5, 0, 0, 0, 0.6, 0))
    now = observed(1, 0, (0, 1), max_inverter_kw=0.4, charge_from_grid=0)
    assert track(Setpoint(0.8, -0.65), now)[:4] == approx((0.5, 0, 0, 0.6))


def test_a_negative_reading_of_pv_counts_as_none():
    now = observed(-0.5, 40)
    assert track(Setpoint(40, 0), now)[:4] == approx((0, 0, 8, 40))
    assert tracking.need_kw(PLANT, now, 0) == approx(40)
    assert tracking.meter_kw(PLANT, now, 0) == approx(50)
