"""The order in which local control closes a gap. Load 500 kW; 500 kW of PV is 450 at the bus."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from hessmpc_plant.control import tracking
from hessmpc_plant.control.assist import ramped, steadied
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.signals import Observation, Setpoint
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore

PLANT = equipment_of(Plant())
LIMITS = Limits(max_import_kw=200, max_export_kw=95)
RANGES = (-100, 100), (-30, 30)
HELD = Setpoint(grid_kw=100, battery_kw=0, curtail_kw=45, assist_up_kw=20, assist_down_kw=20)


def track(setpoint, pv_kw, load_kw, *ranges, meter=(0, 0), soc=0.7, **limits):
    now = Observation(0, 10, pv_kw, load_kw, soc, 0.5, 0, 0, LIMITS._replace(**limits), *meter)
    return tracking.track(PLANT, setpoint, now, *(ranges or RANGES))


@pytest.mark.parametrize(
    ("load_kw", "flows"),
    [
        (500, (405, 0, 0, 100, 0)),
        (540, (445, 0, 0, 100, 0)),
        (555, (450, 0, 10, 100, 0)),
        (585, (450, 10, 30, 100, 0)),
        (614, (450, 20, 30, 120, 0)),
        (700, (450, 30, 30, 200, 0)),
        (800, (450, 100, 30, 200, 30)),
        (490, (405, 0, -10, 100, 0)),
        (460, (405, -10, -30, 100, 0)),
        (400, (355, -20, -30, 100, 0)),
        (26, (0, -20, -30, 80, 0)),
    ],
)
def test_each_device_moves_only_when_those_before_it_are_spent(load_kw, flows):
    assert track(HELD, 500, load_kw)[:5] == approx(flows)


def test_without_a_hold_the_grid_takes_the_gap_up_to_its_limit():
    setpoint = Setpoint(0, 0, hold_grid=False)
    assert track(setpoint, 500, 400)[:5] == approx((450, 0, 0, -47.5, 0))
    assert track(setpoint, 500, 300)[:5] == approx((400, 0, 0, -95, 0))


def test_a_battery_that_has_nowhere_to_discharge_is_cut_back():
    assert track(Setpoint(0, 100), 0, 0, (-100, 150), (0, 0)).battery_kw == approx(100)
    assert track(Setpoint(0, 150), 0, 10, (-100, 150), (0, 0)).battery_kw == approx(110)


@given(
    st.tuples(*[st.floats(-2000, 2000)] * 3), st.tuples(*[st.floats(0, 2000)] * 5), st.booleans()
)
def test_any_setpoint_gives_balanced_flows_within_the_limits(signed, amounts, hold):
    pv_kw, load_kw, *rest = amounts
    flows = track(Setpoint(*signed, *rest, hold), pv_kw, load_kw, *RANGES)
    from_grid_kw = min(flows.grid_kw * 0.95, flows.grid_kw / 0.95)
    assert sum(flows) - flows.grid_kw + from_grid_kw == approx(load_kw, abs=1e-6)
    assert -95 <= flows.grid_kw <= 200
    assert abs(flows.battery_kw) <= 100
    assert abs(flows.supercap_kw) <= 30
    assert 0 <= flows.pv_supply_kw <= 0.9 * pv_kw
    assert flows.unserved_kw == approx(
        max(load_kw - 0.9 * pv_kw - 190 - 100 - 30 * hold, 0), abs=1e-6
    )


def observed(load_kw, supercap_soc, battery_kw=0.0, pv_kw=0):
    return Observation(0, 10, pv_kw, load_kw, 0.7, supercap_soc, battery_kw, 0, Limits())


def test_an_assisting_battery_only_drifts_until_the_supercapacitor_reaches_its_kept_share():
    setpoint = Setpoint(0, 0, assist_up_kw=200, assist_down_kw=200)
    assert steadied(PLANT, setpoint, observed(150, 1.0, 40)).battery_kw == approx(
        40 * (1 - 10 / 1200), rel=1e-4
    )
    assert steadied(PLANT, setpoint, observed(150, 0.25 + 0.6 * 0.75, 40)).battery_kw == approx(150)
    assert steadied(PLANT, setpoint, observed(150, 0.3, 40)).battery_kw == 200


@pytest.mark.parametrize(
    ("above_kept_kwh", "spare_kw"), [(0.1, 36 * 0.85), (-0.1, -36 / (0.85 * 0.8))]
)
def test_assist_counts_the_losses_of_the_supercapacitor_and_of_pv(above_kept_kwh, spare_kw):
    """0.1 kWh in 10 s is 36 kW at the cells, and 100 kW of PV is 90 kW at the bus."""
    now = observed(190, 0.7 + above_kept_kwh / 5.74, pv_kw=100)
    setpoint = Setpoint(0, 0, assist_up_kw=200, assist_down_kw=200)
    assert steadied(PLANT, setpoint, now).battery_kw == approx(100 - spare_kw)


def test_without_blocks_the_grid_meets_a_drop_as_far_as_the_ramp_limit_allows():
    assert ramped(PLANT, Setpoint(50, 0), observed(95, 1), 100, [20, 50]).grid_kw == approx(100)
    assert ramped(PLANT, Setpoint(50, 0), observed(380, 1), 100, [20, 50]).grid_kw == 120


def test_a_store_keeps_and_gives_what_its_efficiencies_say():
    battery = IdealStore(Plant().battery, 0.5)
    assert battery.range_kw(3600) == approx((-250 / 0.85, 0))
    battery.apply(-100, 3600)
    assert battery.soc == approx(0.5 + 72.25 / 1464)
    assert battery.range_kw(3600)[1] == approx(72.25 * 0.85)


def test_load_on_the_meters_side_meets_the_grid_with_no_conversion():
    flows = track(Setpoint(0, 0, hold_grid=False), 0, 0, meter=(30, 130))
    assert (flows.grid_kw, flows.meter_pv_supply_kw) == approx((100, 30))


def test_the_inverters_rating_limits_load_and_export_together():
    flows = track(Setpoint(0, 0, hold_grid=False), 500, 0, meter=(0, 30), max_inverter_kw=50)
    assert (flows.grid_kw, flows.pv_supply_kw) == approx((-20, 50 / 0.95))


def test_a_forbidden_charge_from_the_grid_is_cut_to_the_surplus():
    flows = track(Setpoint(0, -100, hold_grid=False), 100, 60, charge_from_grid=0)
    assert flows[:4] == approx((90, -30, 0, 0))


def test_a_forbidden_export_from_the_battery_is_cut_to_the_deficit():
    flows = track(Setpoint(0, 100, hold_grid=False), 0, 60, discharge_to_grid=0)
    assert flows[:4] == approx((0, 60, 0, 0))


def test_the_battery_keeps_the_steps_floor_until_load_would_be_shed():
    """0.1 kWh above the floor is 36 kW for 10 s, and 30.6 kW at the bus."""
    keys = {"soc": 0.6 + 0.1 / 1464, "min_battery_soc": 0.6}
    setpoint = Setpoint(0, 100, hold_grid=False)
    assert track(setpoint, 0, 100, **keys).battery_kw == approx(30.6)
    assert track(setpoint, 0, 270, **keys)[1:5] == approx((80, 0, 200, 0))


POWER = st.one_of(st.just(0.0), st.floats(0, 400))


@settings(max_examples=600)
@given(
    st.builds(Setpoint, *[st.floats(-300, 300)] * 3, *[POWER] * 3, st.booleans(), POWER),
    st.tuples(*[POWER] * 4),
    st.builds(
        Limits, *[POWER] * 6, st.sampled_from([0, 0.7, 0.8]), *[st.sampled_from([0, 1])] * 2, POWER
    ),
)
def test_any_setpoint_obeys_any_site_rules_and_sheds_only_what_it_must(setpoint, powers, limits):
    pv_kw, load_kw, meter_pv_kw, meter_load_kw = powers
    flows = track(setpoint, pv_kw, load_kw, meter=powers[2:], **limits._asdict())
    ac_kw = flows.grid_kw + flows.meter_pv_supply_kw + flows.meter_unserved_kw - meter_load_kw
    bus_kw = min(ac_kw * 0.95, ac_kw / 0.95)
    assert sum(flows[:3]) + flows.unserved_kw + bus_kw == approx(load_kw, abs=1e-6)
    available_kw, most_kw = min(0.9 * pv_kw, limits.max_pv_kw), min(100, limits.max_discharge_kw)
    for power_kw, low_kw, high_kw in (
        (ac_kw, -min(limits.max_inverter_kw, limits.max_inverter_out_kw), limits.max_inverter_kw),
        (flows.grid_kw, -limits.max_export_kw, limits.max_import_kw),
        (flows.battery_kw, -min(100, limits.max_charge_kw), most_kw),
        (flows.supercap_kw, -30, 30),
        (flows.pv_supply_kw, 0, available_kw),
        (flows.meter_pv_supply_kw, 0, meter_pv_kw),
        (flows.unserved_kw, 0, load_kw),
        (flows.meter_unserved_kw, 0, meter_load_kw),
    ):
        assert low_kw - 1e-6 <= power_kw <= high_kw + 1e-6
    assert limits.charge_from_grid or min(-flows.battery_kw, flows.grid_kw) < 1e-6
    assert limits.discharge_to_grid or min(flows.battery_kw, -flows.grid_kw) < 1e-6
    spare_ac_kw = limits.max_import_kw + meter_pv_kw - meter_load_kw
    from_ac_kw = 0.95 * min(max(spare_ac_kw, 0), limits.max_inverter_kw)
    spare_dc_kw = available_kw + most_kw + 30 * setpoint.hold_grid - load_kw
    from_dc_kw = min(0.95 * max(spare_dc_kw, 0), limits.max_inverter_kw, limits.max_inverter_out_kw)
    assert flows.unserved_kw == approx(max(-spare_dc_kw - from_ac_kw, 0), abs=1e-6)
    assert flows.meter_unserved_kw == approx(max(-spare_ac_kw - from_dc_kw, 0), abs=1e-6)


def test_a_held_import_is_kept_by_curtailing_where_the_battery_may_not_charge():
    setpoint = Setpoint(100, 0, assist_down_kw=50)
    flows = track(setpoint, 100, 165, (-100, 100), (0, 0), charge_from_grid=0)
    assert flows[:4] == approx((70, 0, 0, 100))
