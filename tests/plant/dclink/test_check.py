import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from hessmpc_plant.dclink.cases import Case, Powers, load_step, store_at, worst_steps
from hessmpc_plant.dclink.check import examine
from hessmpc_plant.dclink.design import Link
from hessmpc_plant.dclink.loops import tuned
from hessmpc_plant.dclink.response import respond
from hessmpc_plant.errors import InputError

PLANT = {"voltage_v": 800, "capacitance_mf": 20}
BOTH = {"battery": 0.5, "supercap": 0.5}
SWAP = Case(
    "the battery hands 200 kW to the supercapacitor",
    [Powers(load_w=2e5, battery_w=2e5), Powers(load_w=2e5, supercap_w=2e5)],
    {name: store_at(name, soc) for name, soc in BOTH.items()},
)


def at_step(step_kw, socs=None, **keys):
    link = Link(**PLANT | keys)
    return examine(link, [load_step(link, step_kw, socs or {})])


def response_to(case, finer=1, **keys):
    link = Link(**PLANT | keys)
    return respond(link, tuned(link, [case]), case, finer=finer)


@pytest.mark.parametrize(
    ("step_kw", "voltage_v", "capacitance_mf", "rad_s"),
    [(3, 400, 5, 250), (204, 800, 20, 250), (-204, 800, 20, 250), (10, 700, 30, 40)],
)
def test_a_step_moves_the_link_as_the_closed_form_says(step_kw, voltage_v, capacitance_mf, rad_s):
    found = at_step(
        step_kw, voltage_v=voltage_v, capacitance_mf=capacitance_mf, bandwidth_rad_s=rad_s
    )
    moved_v = found.responses[0].min_v if step_kw > 0 else found.responses[0].max_v
    closed_form_v = 0.707 * 1000 * step_kw / (voltage_v * capacitance_mf / 1000 * rad_s)
    assert voltage_v - moved_v == pytest.approx(closed_form_v, rel=0.05)


def test_stores_that_hold_the_link_follow_an_ode_solver():
    keys = {"holder": "stores", "delay_us": 0, "supercap": {"inductance_mh": 0.2}}
    found = at_step(100, {"supercap": 0.25}, **keys)
    (kp, ki), (current_kp, current_ki) = (loop.gains for loop in found.loops)

    def rates(_, state):
        link_v, current_a, held_a, trim = state
        error_a = (kp * (800 - link_v) + held_a) * 800 / 320 - current_a
        off = 320 / link_v - current_kp * error_a - trim
        into_link_a, across_v = off * current_a - 1e5 / link_v, 320 - off * link_v
        return into_link_a / 0.02, across_v / 2e-4, ki * (800 - link_v), current_ki * error_a

    trace = found.responses[0].trace
    after = trace.time_s > 0
    solved = solve_ivp(rates, (0, 1), [800, 0, 0, 0], "LSODA", trace.time_s[after], rtol=1e-8)
    assert trace.voltage_v[after] == pytest.approx(solved.y[0], abs=0.15)
    assert trace.supercap_a[after] == pytest.approx(solved.y[1], abs=3)


@pytest.mark.parametrize(
    "keys", [{}, {"holder": "stores"}, {"phases": 1}, {"delay_us": 400}, {"skew_ms": 2}], ids=str
)
def test_halving_the_time_step_moves_the_extremes_by_under_one_percent(keys):
    case = load_step(Link(**PLANT | keys), 100, BOTH)
    coarse, fine = (response_to(case, finer, **keys) for finer in (1, 2))
    assert coarse.deviation_pct == pytest.approx(fine.deviation_pct, rel=0.01)


@pytest.mark.parametrize("keys", [{}, {"holder": "stores"}, {"phases": 1, "notch": True}], ids=str)
def test_each_remedy_passes_and_a_little_less_of_it_does_not(keys):
    keys, socs = keys | {"capacitance_mf": 10}, {"supercap": 0.5}
    step_kw = 110 if "phases" in keys else 200
    found = at_step(step_kw, socs, **keys)
    assert found.verdict == "leaves_band"
    remedies = found.remedies
    for key, least in (("capacitance_mf", remedies.capacitance_mf), ("ramp_ms", remedies.ramp_ms)):
        assert at_step(step_kw, socs, **keys | {key: least}).passes
        assert not at_step(step_kw, socs, **keys | {key: 0.97 * least}).passes
    if "phases" not in keys:
        assert at_step(step_kw, socs, **keys | remedies.loops[0].gains._asdict()).passes


def test_no_ramp_removes_the_ripple_of_one_phase():
    found = at_step(3, voltage_v=400, capacitance_mf=0.4, phases=1)  # It ripples by 60 V.
    assert (found.passes, found.remedies.ramp_ms) == (False, None)
    assert found.remedies.capacitance_mf > 3000 / (400 * 100 * np.pi * 40) * 1000


def test_given_gains_are_scaled_with_the_capacitor_that_is_sought():
    gains = at_step(200).tuning.gains._asdict()
    assert at_step(400, **gains).remedies.capacitance_mf == at_step(400).remedies.capacitance_mf


def test_an_unstable_current_loop_is_a_verdict_and_new_gains_cure_it():
    keys = {"delay_us": 150, "voltage_v": 400, "capacitance_mf": 5}
    supercap = {"voltage_v": 64.8, "inductance_mh": 5}
    found = at_step(3, {"supercap": 0.5}, **keys, supercap=supercap | {"kp": 0.113, "ki": 685.58})
    assert (found.verdict, found.remedies.capacitance_mf) == ("unstable", None)
    cured = supercap | found.remedies.loops[1].gains._asdict()
    assert at_step(3, {"supercap": 0.5}, **keys, supercap=cured).passes


def test_a_supercapacitor_that_holds_the_link_when_full_loses_it_when_half_empty():
    keys = {"holder": "stores", "capacitance_mf": 100, "supercap": {"inductance_mh": 2}}
    keys |= at_step(200, {"supercap": 1.0}, **keys).tuning.gains._asdict()
    assert at_step(200, {"supercap": 1.0}, **keys).passes
    # The zero at v² / (L P) falls from 1,024 to 256 rad/s, which is the crossover.
    assert at_step(200, {"supercap": 0.25}, **keys).verdict == "unstable"


@pytest.mark.parametrize(("delay_us", "stable"), [(4000, True), (5000, False)])
def test_the_trace_grows_just_where_the_margin_is_used_up(delay_us, stable):
    """65° at 250 rad/s are 4.54 ms."""
    keys = {"inverter_lag_us": 0} | at_step(1, delay_us=0, inverter_lag_us=0).tuning.gains._asdict()
    found = at_step(1, **keys, delay_us=delay_us)
    first, *_, last = np.array_split(np.abs(found.responses[0].trace.voltage_v - 800), 3)
    assert found.loops[0].margins.stable == stable == (last.max() < first.max())


def test_a_step_that_drains_the_capacitor_is_a_collapse():
    found = at_step(200, capacitance_mf=0.5)
    assert (found.verdict, found.deviation_pct, found.responses[0].settle_s) == (
        "collapses",
        50,
        None,
    )
    assert found.remedies.capacitance_mf == at_step(200).remedies.capacitance_mf


def test_a_late_setpoint_costs_the_link_the_energy_of_its_lateness():
    slow = {"bandwidth_rad_s": 2, "battery": {"inductance_mh": 0.01}}
    slow["supercap"] = slow["battery"]
    assert response_to(SWAP, **slow).deviation_pct < 0.05
    dip_v = 800 - np.sqrt(800**2 - 2 * 2e5 * 0.02 / 0.2)
    late = response_to(SWAP, **slow, capacitance_mf=200, skew_ms=20)
    assert 800 - late.min_v == pytest.approx(dip_v, rel=0.02)


def test_feedforward_leaves_only_the_delay_and_the_lag_to_the_capacitor():
    moved_v = 800 - at_step(200, feedforward=True, bandwidth_rad_s=5).responses[0].min_v
    assert moved_v == pytest.approx(2e5 * 150e-6 / (800 * 0.02), rel=0.02)


@pytest.mark.parametrize("keys", [{}, {"holder": "stores"}, {"phases": 1}, {"skew_ms": 5}], ids=str)
def test_the_steps_picked_hold_the_worst_of_them_all(keys):
    random, link = np.random.default_rng(1), Link(**PLANT | keys)
    powers_w = np.zeros((40, 7))
    powers_w[:, [0, 4, 5, 6]] = random.normal(0, 3e4, (40, 4))
    powers_w[:, 1] = powers_w.sum(axis=1)
    socs = {name: random.uniform(0.25, 1, 40) for name in BOTH}
    cases = {
        row: Case(
            "",
            [Powers(*powers) for powers in powers_w[row - 1 : row + 1]],
            {name: store_at(name, soc[row - 1]) for name, soc in socs.items()},
        )
        for row in range(1, 40)
    }
    tuning = tuned(link, list(cases.values()))
    moved = {row: respond(link, tuning, case).deviation_pct for row, case in cases.items()}
    picked = worst_steps(link, powers_w, socs)
    assert len(picked) < 16
    assert max(moved[row] for row in picked) == pytest.approx(max(moved.values()), rel=0.01)


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


@settings(max_examples=25, phases=[Phase.generate])
@given(
    st.fixed_dictionaries(
        {
            "voltage_v": decades(1, 4),
            "capacitance_mf": decades(-2, 4),
            "bandwidth_rad_s": decades(1.5, 5),
            "delay_us": decades(0, 3.5),
            "holder": st.sampled_from(["inverter", "stores"]),
            "decoupling": st.booleans(),
        }
    ),
    decades(-2, 4),
    st.floats(0, 1),
)
def test_any_design_gets_a_verdict_and_a_finite_trace(keys, step_kw, soc):
    link = Link(**keys)
    response = response_to(load_step(link, step_kw, {"supercap": soc}), **keys)
    assert np.isfinite(response.trace).all()
    assert np.isfinite(list(response.peak_a.values())).all()
    assert 0 <= response.deviation_pct <= 50 + 1e-9


def test_loops_too_far_apart_in_speed_are_refused():
    with pytest.raises(InputError, match="limit is 20,000,000 steps"):
        at_step(0.1, BOTH, bandwidth_rad_s=1, delay_us=0, battery={"bandwidth_rad_s": 1e6})
