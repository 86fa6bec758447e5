"""How the PMU follows the load: through a late meter, under curtailment and on a hybrid."""

import math

import numpy as np
import pytest

from hessmpc.site.emulator.image import Image
from tests.hessmpc.site.rig import FULL, PLANT, WIRINGS


@pytest.mark.parametrize("wiring", WIRINGS)
def test_curtailed_pv_rises_again_with_the_load_and_nothing_is_exported(rig, wiring):
    site = rig(sun_kw=80.0, load_kw=10.0, soc=FULL, wiring=wiring).start()
    site.run(5)
    assert site.plant.pv_kw == pytest.approx(10, abs=0.2)
    site.load_kw = 60.0
    assert min(site.run(60)) > -0.3
    assert site.plant.pv_kw == pytest.approx(60, abs=0.5)
    site.load_kw = 95.0
    site.run(60)
    assert site.plant.limit_kw == math.inf


def test_a_limit_keeps_to_its_floor(rig):
    site = rig(sun_kw=80.0, load_kw=2.0, soc=FULL)
    site.start(edit={'kind = "inverter"': 'kind = "inverter"\nmin_limit_pct = 10'}).run(5)
    assert site.plant.limit_kw == pytest.approx(10)


def after_a_load_step(site, **keys):
    site.start(**keys).run(30)
    site.load_kw += 10
    return np.array(site.run(90))


def test_with_a_meter_2_s_late_a_load_step_settles(rig):
    grid_kw = after_a_load_step(rig(meter_lag_s=2.0))
    assert grid_kw.max() == pytest.approx(10, abs=0.2)
    assert grid_kw.min() > -0.5
    # Once the meter shows the step, it fades at least as fast as a filter of 6 s lets it.
    fading_kw = 10 * np.exp(-np.arange(len(grid_kw) - 3) / 6)
    assert (abs(grid_kw[3:]) <= fading_kw + 0.11).all()  # Beside the dead band.


@pytest.mark.parametrize("wiring", WIRINGS)
@pytest.mark.parametrize("step_kw", [10, -10])
def test_with_a_late_meter_curtailed_pv_settles_too(rig, wiring, step_kw):
    site = rig(sun_kw=80.0, soc=FULL, meter_lag_s=2.0, wiring=wiring).start()
    site.run(200)
    site.load_kw += step_kw
    grid_kw = np.array(site.run(120))
    assert abs(grid_kw).max() < 10.5
    assert abs(grid_kw[30:]).max() < 0.5


def test_a_matched_delay_settles_as_soon_as_the_meter_shows_the_step(rig):
    grid_kw = after_a_load_step(rig(meter_lag_s=2.0), delay_s=2, smooth_s=0)
    assert grid_kw == pytest.approx([10] * 3 + [0] * 87, abs=0.11)


def test_with_neither_remedy_a_late_meter_does_swing(rig):
    assert np.ptp(after_a_load_step(rig(meter_lag_s=2.0), smooth_s=0)[-30:]) > 10


def test_a_hybrid_is_commanded_in_dc_and_within_its_shared_ac_rating(rig):
    losses = {"converter_efficiency": 0.97}
    plant = PLANT.updated({"pv": losses, "battery": losses, "grid": {"inverter_kw": 60.0}})
    site = rig(plant=plant, sun_kw=40.0, load_kw=80.0, wiring="hybrid").start()
    site.run(3)
    assert site.plant.forced_kw == pytest.approx(60 - 0.97 * 40, abs=0.1)
    assert site.program.state["command_grid_kw"] == pytest.approx(20, abs=0.1)
    site.sun_kw, site.load_kw = 100.0, 10.0
    site.run(60)
    # The limit is what leaves the inverter: the load, though 50 kW of DC go to the battery.
    assert site.plant.limit_kw == pytest.approx(10, abs=0.2)
    assert site.plant.pv_kw == pytest.approx(10 + 50 / 0.97, abs=0.2)


def test_another_inverter_beside_a_hybrid_does_not_count_against_its_rating(rig):
    plant = PLANT.updated({"grid": {"inverter_kw": 30.0}})
    site = rig(plant=plant, load_kw=65.0 - 40.0, wiring="hybrid")  # The other meets 40 of 65 kW.
    site.server.units[9] = other = Image("other", (103,))
    other.measure(103, "W", 40_000)
    table = f'[sunspec.other]\nkind = "inverter"\naddress = "{site.server.address}"\nunit = 9\n'
    assert site.start(more=table + "read_only = true").run(3) == pytest.approx([0] * 3, abs=0.1)
    assert site.program.state["load_kw"] == pytest.approx(65, abs=0.1)


@pytest.mark.parametrize("wiring", ["ac", "der"])
def test_ac_coupled_pv_and_the_load_do_not_pass_the_battery_s_inverter(rig, wiring):
    plant = PLANT.updated({"grid": {"inverter_kw": 30.0, "max_export_kw": 200.0}})
    site = rig(plant=plant, sun_kw=90.0, soc=FULL, wiring=wiring).start()
    site.run(20)
    assert site.plant.pv_kw == pytest.approx(90)
    site.sun_kw, site.load_kw = 0.0, 45.0
    site.run(60)
    assert site.plant.forced_kw == pytest.approx(30, abs=0.1)
    assert site.program.state["unserved_kw"] == 0


def test_ac_coupled_pv_beside_a_rated_inverter_keeps_the_export_limit(rig):
    site = rig(plant=PLANT.updated({"grid": {"inverter_kw": 30.0}}), sun_kw=90.0).start()
    site.run(30)
    assert (site.plant.pv_kw, site.plant.battery_kw) == pytest.approx((20 + 30, -30), abs=0.2)
    site.load_kw = 50.0
    site.run(60)
    assert site.plant.pv_kw == pytest.approx(50 + 30, abs=0.5)


@pytest.mark.parametrize("allowed", [False, True])
def test_a_battery_is_let_charge_from_the_grid_only_if_the_plant_says_so(rig, allowed):
    plant = PLANT.updated({"battery": {"charge_from_grid": allowed}})
    site = rig(plant=plant, sun_kw=60.0, wiring="hybrid").start()
    site.run(3)
    assert site.plant.forced_kw == pytest.approx(-40, abs=0.1)
    assert site.plant.battery.get(124, "ChaGriSet") == allowed
