import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from hessmpc_plant.devices.electrical.battery import BatteryCell
from hessmpc_plant.devices.electrical.pack import Pack
from hessmpc_plant.devices.electrical.supercap import CIRCUITS, Circuit, SupercapCell
from hessmpc_plant.devices.storage import Store, Supercap

OPEN_CIRCUIT = np.polynomial.Polynomial([3.2416, 1.3905, -1.3781, 0.9206])
OHM, FARAD = np.array([0.0181, 0.0281]), np.array([1712, 55257])
INSTANT_S = 1e-6


def hold(cell, current_a, duration_s, step_s):
    for _ in range(duration_s // step_s):
        cell.advance(current_a, step_s)
    return cell.voltage_v(current_a, INSTANT_S)


@pytest.mark.parametrize("step_s", [1, 10])
def test_battery_answers_a_current_pulse_with_two_exponentials(step_s):
    cell, soc = BatteryCell(1.0), 1 - 1.5 * 600 / (2.9 * 3600)
    drops_v = 1.5 * OHM * (1 - np.exp(-600 / (OHM * FARAD)))
    loaded_v = OPEN_CIRCUIT(soc) - 1.5 * 0.0314 - drops_v.sum()
    assert hold(cell, 1.5, 600, step_s) == pytest.approx(loaded_v)
    rested_v = OPEN_CIRCUIT(soc) - (drops_v * np.exp(-60 / (OHM * FARAD))).sum()
    assert hold(cell, 0.0, 60, step_s) == pytest.approx(rested_v)
    assert cell.soc == pytest.approx(soc)


@pytest.mark.parametrize("step_s", [1, 10])
def test_main_branch_answers_a_current_pulse_as_equations_21_and_23(step_s):
    cell = SupercapCell(CIRCUITS["two_branch"]._replace(slow_branches=()), 0.0)
    main_v = (-2100 + np.sqrt(2100**2 + 2 * 623 * 200 * 30)) / 623
    assert hold(cell, -200.0, 30, step_s) == pytest.approx(main_v + 200 * 0.29e-3)
    assert cell.soc == pytest.approx((main_v / 2.7) ** 2)


@pytest.mark.parametrize(("step_s", "tolerance_v"), [(1, 2e-4), (10, 2e-3)])
def test_slow_branch_takes_its_share_of_a_pulse_exponentially(step_s, tolerance_v):
    cell = SupercapCell(Circuit(0.0, 3000.0, 0.0, ((1.92, 172.0),)), 0.0)
    tau_s = 1.92 * 3000 * 172 / 3172
    lead_v = 200 * tau_s / 3000 * (1 - np.exp(-30 / tau_s))
    hold(cell, -200.0, 30, step_s)
    main_v = (200 * 30 + 172 * lead_v * np.exp(-300 / tau_s)) / 3172
    assert hold(cell, 0.0, 300, step_s) == pytest.approx(main_v, abs=tolerance_v)


def test_leakage_drains_with_its_time_constant():
    cell = SupercapCell(Circuit(0.0, 100.0, 0.0, (), leakage_ohm=100.0), 1.0)
    assert hold(cell, 0.0, 10_000, 10) == pytest.approx(2.7 / np.e, rel=1e-3)


def battery_circuit():
    """Slopes of the state, heat in W, and stored energy, written apart from the product."""

    def slopes(state, amps):
        drops_v = state[1:]
        heat_w = 0.0314 * amps**2 + (drops_v**2 / OHM).sum()
        return [-amps / 10440, *((amps - drops_v / OHM) / FARAD), heat_w]

    def stored_j(cell):
        return 10440 * OPEN_CIRCUIT.integ()(cell.soc) + FARAD @ np.square(cell.drops_v) / 2

    return Store(), BatteryCell(0.7), [0.7, 0, 0], slopes, stored_j


def supercap_circuit(name):
    circuit = CIRCUITS[name]
    ohm, farad = np.array(circuit.slow_branches).T

    def slopes(state, amps):
        volts, slow_a = state[0], (state[0] - state[1:]) / ohm
        main_f = circuit.fixed_f + circuit.f_per_v * volts
        heat_w = circuit.series_ohm * amps**2 + ohm @ slow_a**2 + volts**2 / 1e5
        return [-(amps + slow_a.sum() + volts / 1e5) / main_f, *(slow_a / farad), heat_w]

    def stored_j(cell):
        main_j = circuit.fixed_f * cell.main_v**2 / 2 + circuit.f_per_v * cell.main_v**3 / 3
        return main_j + farad @ np.square(cell.slow_v) / 2

    cell = SupercapCell(circuit, 0.6)
    return Supercap(), cell, [cell.main_v] * (1 + len(ohm)), slopes, stored_j


@pytest.mark.parametrize(
    ("build", "step_s", "share_of_losses"),
    [
        (battery_circuit, 10, 1e-6),
        (lambda: supercap_circuit("two_branch"), 1, 1e-3),
        (lambda: supercap_circuit("two_branch"), 10, 1e-2),
        (lambda: supercap_circuit("three_branch"), 1, 1e-2),
    ],
)
def test_energy_from_the_bus_is_stored_or_turns_to_heat(build, step_s, share_of_losses):
    """The heat comes from an ODE solver, which is given only the currents."""
    store, cell, state, slopes, stored_j = build()
    pack, start_j, currents_a = Pack(store, cell), stored_j(cell), []
    advance = cell.advance
    cell.advance = lambda amps, seconds: (currents_a.append(amps), advance(amps, seconds))
    taken_j = converter_j = 0.0
    for wanted_kw in np.random.default_rng(0).uniform(-400, 300, 30).repeat(5):
        power_kw = float(np.clip(wanted_kw, *pack.range_kw(step_s)))
        pack.apply(power_kw, step_s)
        taken_j -= 1000 * power_kw * step_s
        converter_j += 1000 * step_s * max(power_kw * (1 / 0.85 - 1), -power_kw * 0.15)

    state = [*state, 0.0]
    for amps in currents_a:
        state = solve_ivp(
            lambda _, y, a: slopes(y[:-1], a),
            (0, step_s),
            state,
            args=[amps],
            rtol=1e-9,
            atol=1e-12,
        ).y[:, -1]
    unexplained_j = taken_j - converter_j - pack.cells * (stored_j(cell) - start_j)
    assert unexplained_j == pytest.approx(pack.cells * state[-1], rel=share_of_losses)


@pytest.mark.parametrize("cell", [BatteryCell(1.0), SupercapCell(CIRCUITS["two_branch"], 1.0)])
def test_a_slow_full_discharge_yields_the_rated_capacity(cell):
    store = Store(capacity_kwh=10.0, min_soc=0.0, max_soc=1.0, converter_efficiency=1.0)
    pack, given_kwh = Pack(store, cell), 0.0
    for _ in range(600):
        power_kw = min(0.25, pack.range_kw(300)[1])
        pack.apply(power_kw, 300)
        given_kwh += power_kw / 12
    slow_branch = 172 * 2.7**2 / 2 / cell.full_j if isinstance(cell, SupercapCell) else 0
    assert given_kwh == pytest.approx(10 * (1 + slow_branch), rel=0.003)  # Less its I²R.


@settings(max_examples=150)
@given(
    kind=st.sampled_from(["battery", *CIRCUITS]),
    capacity_kwh=st.sampled_from([0.001, 5.0, 1e5]),
    window=st.sampled_from([(0.0, 1.0), (0.25, 0.9), (0.5, 0.5)]),
    soc=st.floats(0, 1),
    step_s=st.sampled_from([1, 10]),
    shares=st.lists(st.sampled_from([-1.0, -0.3, -1e-12, 0.0, 0.5, 1.0]), max_size=40),
)
def test_no_power_in_range_breaks_a_limit(kind, capacity_kwh, window, soc, step_s, shares):
    store = Store(capacity_kwh=capacity_kwh, min_soc=window[0], max_soc=window[1])
    cell = BatteryCell(soc) if kind == "battery" else SupercapCell(CIRCUITS[kind], soc)
    pack = Pack(store, cell)
    for share in shares:
        low_kw, high_kw = pack.range_kw(step_s)
        assert -250 / 0.85 <= low_kw <= 0 <= high_kw <= 250 * 0.85
        pack.apply(share * (high_kw if share > 0 else -low_kw), step_s)
        leaked = 0 if kind == "battery" else 2e-5
        assert min(soc, window[0]) - 1e-12 - leaked <= pack.soc <= max(soc, window[1]) + 1e-12


def test_an_emptied_supercapacitor_stays_in_its_window_overnight():
    pack = Pack(Supercap(), SupercapCell(CIRCUITS["two_branch"], 0.26))
    for _ in range(600):
        pack.apply(pack.range_kw(10)[1], 10)
    hold(pack.cell, 0.0, 20 * 3600, 10)
    assert 0.25 <= pack.soc < 0.2501
