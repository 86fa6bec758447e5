"""Margins and tuning, against the papers and against python-control."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hessmpc_plant.dclink import argyrou, kumar
from hessmpc_plant.dclink.cases import load_step
from hessmpc_plant.dclink.design import Link
from hessmpc_plant.dclink.loops import loops_at, tuned
from hessmpc_plant.dclink.transfer import Gains, Transfer, delay, margins, tune

PLANTS = argyrou.design_plants()
ARGYROU = [
    ("supercap", 0.113, 685.58, 10_470, 60),
    ("buck", 0.113, 684.88, 10_470, 60),
    ("battery", 0.068, 246.25, 6280, 60),
    ("buck", 0.068, 246.24, 6280, 60),
    ("link", 2.79, 324.81, 250, 65),
]
s = control.tf("s")


def by_python_control(loop, delay_s=0.0):
    """Crossover and margin with the exact delay, which leaves the gain as it is."""
    _, margin_deg, _, _, crossover_rad_s, _ = control.stability_margins(loop)
    return crossover_rad_s, margin_deg - np.degrees(crossover_rad_s * delay_s)


def assert_margins(found, crossover_rad_s, margin_deg, rel=1e-4, degrees=0.02):
    assert found.crossover_rad_s == pytest.approx(crossover_rad_s, rel=rel)
    assert found.phase_deg == pytest.approx(margin_deg, abs=degrees)


@pytest.mark.parametrize(
    ("plant", "numerator", "denominator"),
    [
        ("battery", [8e4, 8e4 * 8], [1, 4, 900]),
        ("supercap", [8e4, 8e4 * 8], [1, 4, 1225]),
        ("buck", [8e4, 8e4 * 16.67], [1, 16.67, 4e4]),
        ("link", [81.32], [1, 0]),
    ],
)
def test_plants_are_argyrous_table_3_5_and_eq_90(plant, numerator, denominator):
    ours = PLANTS[plant]
    assert np.divide(ours.numerator, ours.denominator[0]) == pytest.approx(numerator, rel=1e-3)
    assert np.divide(ours.denominator, ours.denominator[0]) == pytest.approx(denominator, rel=1e-3)


@pytest.mark.parametrize(("plant", "kp", "ki", "crossover_rad_s", "margin_deg"), ARGYROU)
def test_argyrous_gains_and_margins_lead_to_each_other(plant, kp, ki, crossover_rad_s, margin_deg):
    found = margins(Gains(kp, ki).transfer * PLANTS[plant])
    assert_margins(found, crossover_rad_s, margin_deg, rel=0.01, degrees=0.5)
    assert tune(PLANTS[plant], crossover_rad_s, margin_deg) == pytest.approx((kp, ki), rel=0.01)


@pytest.mark.parametrize(
    ("loop", "delay_us", "margin_deg"),
    [(0, 50, 30), (0, 150, -30), (2, 50, 42), (2, 150, 6), (4, 50, 64), (4, 150, 63)],
)
def test_a_digital_delay_eats_argyrous_margins(loop, delay_us, margin_deg):
    name, kp, ki, *_ = ARGYROU[loop]
    plant = PLANTS[name]
    found = margins(Gains(kp, ki).transfer * plant * delay(delay_us / 1e6))
    assert found.phase_deg == pytest.approx(margin_deg, abs=0.5)
    assert found.stable == (margin_deg > 0)
    theirs = (kp + ki / s) * control.tf(plant.numerator, plant.denominator)
    assert_margins(found, *by_python_control(theirs, delay_us / 1e6))


def test_kumars_gains_do_not_give_the_published_margins():
    """The figures are those of an independent model; the paper has 60° for each."""
    for gains, plant, crossover_rad_s, margin_deg in [
        (kumar.BATTERY_GAINS, kumar.current_plant(48), 1806, 82),
        (kumar.SUPERCAP_GAINS, kumar.current_plant(32), 8984, 87),
        (kumar.VOLTAGE_GAINS, kumar.voltage_plant(32), 260, 112),
    ]:
        assert_margins(margins(gains.transfer * plant), crossover_rad_s, margin_deg, 0.01, 1)
    assert tune(kumar.current_plant(48), 1970, 60).ki == pytest.approx(94, rel=0.02)
    assert tune(kumar.current_plant(32), 6430, 60) == pytest.approx((0.35, 1223), rel=0.02)


@pytest.mark.parametrize(("supercap_v", "stable"), [(32, True), (16.2, False)])
def test_kumars_voltage_loop_is_unstable_at_the_packs_own_voltage(supercap_v, stable):
    off, ohm, farad, henry = supercap_v / 80, 25, 220e-6, 5e-3
    current = (80 * farad * s + 160 / ohm) / (henry * farad * s**2 + henry / ohm * s + off**2)
    voltage = ohm * off * (1 - henry / (ohm * off**2) * s) / (2 + ohm * farad * s)
    theirs = (0.23 + 15 / s) * control.feedback((0.56 + 120 / s) * current) * voltage
    found = margins(kumar.VOLTAGE_GAINS.transfer * kumar.voltage_plant(supercap_v))
    assert_margins(found, *by_python_control(theirs))
    assert found.stable == stable == (control.feedback(theirs).poles().real < 0).all()
    assert stable or found.phase_deg == pytest.approx(-13, abs=1)


@settings(max_examples=25)
@given(st.floats(50, 1500), st.floats(0.5, 100), st.floats(20, 600), st.floats(0, 200))
def test_a_tuned_link_has_the_margins_asked_for(voltage_v, capacitance_mf, rad_s, delay_us):
    keys = {"voltage_v": voltage_v, "capacitance_mf": capacitance_mf, "delay_us": delay_us}
    link = Link(**keys, bandwidth_rad_s=rad_s, battery={"inductance_mh": 2.0})
    case = load_step(link, 1, {"battery": 0.5})
    voltage, current = loops_at(link, tuned(link, [case]), case)
    per_volt = 1.5 * 230 * 2**0.5 / (voltage_v * capacitance_mf / 1000 * s) / (1e-4 * s + 1)
    for loop, plant, margin_deg in ((voltage, per_volt, 65), (current, voltage_v / 2e-3 / s, 60)):
        theirs = by_python_control((loop.gains.kp + loop.gains.ki / s) * plant, delay_us / 1e6)
        assert_margins(loop.margins, *theirs)
        assert theirs[1] == pytest.approx(margin_deg, abs=0.02)
    assert voltage.margins.crossover_rad_s == pytest.approx(rad_s, rel=1e-4)


def test_a_margin_out_of_reach_keeps_the_crossover_and_positive_gains():
    plant = Transfer((1.0,), (1.0, 0.0)) * delay(np.radians(50) / 1000)
    gains = tune(plant, 1000, 60)
    assert min(gains) > 0
    assert_margins(margins(gains.transfer * plant), 1000, 90 - 50 - 3)


def test_a_delay_of_a_whole_turn_is_unstable_though_its_margin_looks_sound():
    found = margins(Transfer((1000.0,), (1.0, 0.0)) * delay(2 * np.pi / 1000))
    assert found.phase_deg == pytest.approx(90, abs=1)
    assert not found.stable
