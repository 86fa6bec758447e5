"""The order in which local control closes a gap. Load 500 kW; 500 kW of PV is 450 at the bus."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from hessmpc_plant.control import Observation, Setpoint
from hessmpc_plant.parameters import Plant
from hessmpc_plant.storage import IdealStore
from hessmpc_plant.tracking import ramped, steadied, track

PLANT = Plant().updated({"grid": {"max_import_kw": 200, "max_export_kw": 95}})
RANGES = (-100, 100), (-30, 30)
HELD = Setpoint(grid_kw=100, battery_kw=0, curtail_kw=45, assist_up_kw=20, assist_down_kw=20)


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
    assert track(PLANT, HELD, 500, load_kw, *RANGES) == approx(flows)


def test_without_a_hold_the_grid_takes_the_gap_up_to_its_limit():
    setpoint = Setpoint(0, 0, hold_grid=False)
    assert track(PLANT, setpoint, 500, 400, *RANGES) == approx((450, 0, 0, -47.5, 0))
    assert track(PLANT, setpoint, 500, 300, *RANGES) == approx((400, 0, 0, -95, 0))


def test_a_battery_that_has_nowhere_to_discharge_is_cut_back():
    assert track(PLANT, Setpoint(0, 100), 0, 0, (-100, 150), (0, 0)).battery_kw == approx(100)
    assert track(PLANT, Setpoint(0, 150), 0, 10, (-100, 150), (0, 0)).battery_kw == approx(110)


@given(
    st.tuples(*[st.floats(-2000, 2000)] * 3), st.tuples(*[st.floats(0, 2000)] * 5), st.booleans()
)
def test_any_setpoint_gives_balanced_flows_within_the_limits(signed, amounts, hold):
    pv_kw, load_kw, *rest = amounts
    flows = track(PLANT, Setpoint(*signed, *rest, hold), pv_kw, load_kw, *RANGES)
    from_grid_kw = min(flows.grid_kw * 0.95, flows.grid_kw / 0.95)
    assert sum(flows) - flows.grid_kw + from_grid_kw == approx(load_kw, abs=1e-6)
    assert -95 <= flows.grid_kw <= 200
    assert abs(flows.battery_kw) <= 100
    assert abs(flows.supercap_kw) <= 30
    assert 0 <= flows.pv_supply_kw <= 0.9 * pv_kw
    assert flows.unserved_kw == approx(
        max(load_kw - 0.9 * pv_kw - 190 - 100 - 30 * hold, 0), abs=1e-6
    )


def observed(load_kw, supercap_soc, battery_kw=0.0):
    return Observation(0, 10, 0, load_kw, 0.7, supercap_soc, battery_kw, 0, None)


def test_an_assisting_battery_only_drifts_until_the_supercapacitor_reaches_its_kept_share():
    setpoint = Setpoint(0, 0, assist_up_kw=200, assist_down_kw=200)
    assert steadied(Plant(), setpoint, observed(150, 1.0, 40)).battery_kw == approx(
        40 * (1 - 10 / 1200), rel=1e-4
    )
    assert steadied(Plant(), setpoint, observed(150, 0.25 + 0.6 * 0.75, 40)).battery_kw == approx(
        150
    )
    assert steadied(Plant(), setpoint, observed(150, 0.3, 40)).battery_kw == 200


def test_without_blocks_the_grid_meets_a_drop_as_far_as_the_ramp_limit_allows():
    plant = Plant().updated({"grid": {"max_ramp_kw_per_min": 100}})
    assert ramped(plant, Setpoint(50, 0), observed(95, 1), [20, 50]).grid_kw == approx(100)
    assert ramped(plant, Setpoint(50, 0), observed(380, 1), [20, 50]).grid_kw == 120


def test_a_store_keeps_and_gives_what_its_efficiencies_say():
    battery = IdealStore(Plant().battery, 0.5)
    assert battery.range_kw(3600) == approx((-250 / 0.85, 0))
    battery.apply(-100, 3600)
    assert battery.soc == approx(0.5 + 72.25 / 1464)
    assert battery.range_kw(3600)[1] == approx(72.25 * 0.85)
