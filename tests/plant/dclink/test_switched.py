"""The averaged model against circuits that really switch, in ngspice."""

import shutil
import subprocess

import numpy as np
import pytest

from hessmpc_plant.dclink.cases import Case, Powers, StoreState
from hessmpc_plant.dclink.design import Link
from hessmpc_plant.dclink.loops import Stage, Tuning
from hessmpc_plant.dclink.response import respond
from hessmpc_plant.dclink.transfer import Gains

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="there is no ngspice on PATH")

# Argyrou's battery converter at a fixed duty of 0.85 and 10 kHz, with a step of 2 A.
HALF_BRIDGE = """
Vstore store 0 60
L1 store node 5m ic=53.333
Slow node 0 gate 0 ideal
Shigh node link 0 gate ideal
Vgate gate 0 pulse(1 -1 42.5u 10n 10n 14.99u 100u)
C1 link 0 5m ic=400
Rload link 0 50
Istep link 0 2
.model ideal sw(vt=0 ron=1u roff=1g)
.tran 10u 0.15 0 10u uic
"""
# Kumar's AC load: 50 ohm beside a rectifier with 20 ohm and 1 mH. Our diodes drop about 0.7 V.
RECTIFIER = """
Vgrid line 0 sin(0 {peak_v} 50)
Rac line 0 50
D1 line plus diode
D2 0 plus diode
D3 minus line diode
D4 minus 0 diode
Lnl plus middle 1m
Rnl middle minus 20
Rfloat minus 0 1meg
.model diode d(is=1p cjo=1n)
.tran 10u 0.04 0.02 10u
"""


def ngspice(folder, netlist, vectors):
    commands = f".control\nrun\nlinearize\nwrdata out.txt {vectors}\nquit\n.endc\n.end\n"
    (folder / "circuit.cir").write_text(f"circuit\n{netlist}{commands}")
    subprocess.run(["ngspice", "-b", "circuit.cir"], cwd=folder, capture_output=True, check=True)
    return np.loadtxt(folder / "out.txt").T[1::2, :-1]


def test_the_averaged_half_bridge_follows_the_switched_one(tmp_path):
    per_period = ngspice(tmp_path, HALF_BRIDGE, "v(link) i(L1)").reshape(2, -1, 10).mean(axis=2)
    link = Link(voltage_v=400, capacitance_mf=5, decoupling=False, bandwidth_rad_s=100)
    # Equal parts of a resistor and of constant power draw a constant current.
    before = Powers(resistor_w=3200, battery_w=3200)
    powers = [before, before._replace(resistor_w=3600, load_w=400)]
    no_control = Tuning(Gains(0, 0), {"battery": Stage(60, 5e-3, Gains(0, 0))})
    trace = respond(link, no_control, Case("", powers, {"battery": StoreState(1)})).trace
    time_s = 1e-4 * (np.arange(1500) + 0.5)
    assert np.interp(time_s, trace.time_s, trace.voltage_v) == pytest.approx(per_period[0], abs=0.2)
    assert np.interp(time_s, trace.time_s, trace.battery_a) == pytest.approx(per_period[1], abs=0.2)
    assert (per_period[0].min(), per_period[1].max()) == pytest.approx((388, 77.5), abs=0.5)


@pytest.mark.parametrize(("grid_v", "thd_pct"), [(230, 0.2), (35, 1.2)])
def test_kumars_load_is_far_from_its_published_distortion_of_13_percent(grid_v, thd_pct, tmp_path):
    (current_a,) = ngspice(tmp_path, RECTIFIER.format(peak_v=grid_v * 2**0.5), "i(Vgrid)")
    spectrum = np.abs(np.fft.rfft(current_a))
    assert 100 * np.linalg.norm(spectrum[2:41]) / spectrum[1] == pytest.approx(thd_pct, rel=0.1)
