"""Put a link through one case, and read the figures off its trace."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hessmpc_plant.dclink import averaged
from hessmpc_plant.dclink.cases import Case
from hessmpc_plant.dclink.design import STORES, Link, StoreName
from hessmpc_plant.dclink.loops import Tuning, loops_at
from hessmpc_plant.dclink.schedule import Timing, knots, timings
from hessmpc_plant.dclink.small_signal import NOTCH_WIDTH
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import Array

COLLAPSE_PCT = 50.0
"""So far from nominal, the averaged model says no more than that control is lost."""
STEP_RAD = 0.1
"""A time step, at the fastest current loop or resonance."""
VOLTAGE_STEP_RAD = 0.01
"""At the voltage loop and the ripple, which set the extremes."""
MAX_STEPS = 20_000_000
UNSTABLE_STEPS = 200_000
"""The verdict is known by then, and the trace need only show the swing."""
ROWS_OF_A_STEP = 4000
ROWS_PER_CYCLE = 100
LEAD_IN_CYCLES = 25
HARMONICS = 40


class Trace(NamedTuple):
    time_s: Array
    voltage_v: Array
    battery_a: Array
    """In the inductor, which is the store's own current."""
    supercap_a: Array
    grid_w: Array
    """Import, without the pulse of a single phase."""
    battery_soc: Array
    supercap_soc: Array


class Ripple(NamedTuple):
    """Of a single-phase link that has settled."""

    peak_to_peak_v: float
    thd_pct: float | None
    """Of the grid current, from the control alone. None if next to none flows."""
    phase_deg: float | None
    """Between that current and the grid's voltage."""


@dataclass(frozen=True)
class Response:
    link: Link
    case: Case
    trace: Trace
    min_v: float
    max_v: float
    peak_a: dict[str, float]
    """Of each store, and the amplitude of the inverter's."""
    stopped: bool
    """Whether the voltage went so far that the run was ended."""

    @property
    def deviation_pct(self) -> float:
        nominal_v = self.link.voltage_v
        return 100 * max(nominal_v - self.min_v, self.max_v - nominal_v) / nominal_v

    @property
    def mean_v(self) -> Array:
        """The voltage without the ripple: its mean over the half cycle around each instant."""
        if self.link.phases == 3:
            return self.trace.voltage_v
        rows = ROWS_PER_CYCLE // 2
        padded = np.pad(self.trace.voltage_v, (rows // 2, rows // 2 - 1), mode="edge")
        mean_v = np.convolve(padded, np.full(rows, 1 / rows), "valid")
        return np.pad(mean_v[rows:-rows], rows, "edge") if len(mean_v) > 2 * rows else mean_v

    @property
    def settle_s(self) -> float | None:
        """The longest time from a step until `mean_v` stays within `settle_pct`; None if never."""
        time_s, link = self.trace.time_s, self.link
        outside = np.abs(self.mean_v / link.voltage_v - 1) > link.settle_pct / 100
        span_s = self.case.interval_s or time_s[-1] + 1e-9
        longest_s = float((time_s[outside & (time_s >= 0)] % span_s).max(initial=0.0))
        # A swing that goes on is inside the band for a moment, twice in each period.
        return None if self.stopped or longest_s > 0.95 * span_s else longest_s

    @property
    def ripple(self) -> Ripple | None:
        """The largest settled ripple, and the grid current's shape where that is largest."""
        if self.link.phases == 3 or self.stopped:
            return None
        time_s, voltage_v, grid_w = self.trace.time_s, self.trace.voltage_v, self.trace.grid_w
        ends_s = np.arange(len(self.case.powers)) * (self.case.interval_s or time_s[-1])
        ends = np.searchsorted(time_s, ends_s) - 1
        cycles = [slice(end - ROWS_PER_CYCLE, end) for end in ends if end >= ROWS_PER_CYCLE]
        peak_to_peak_v = max(float(np.ptp(voltage_v[cycle])) for cycle in cycles)
        cycle = max(cycles, key=lambda cycle: abs(grid_w[cycle].mean()))
        if abs(grid_w[cycle].mean()) < 0.1 * self.case.largest_w:
            return Ripple(peak_to_peak_v, None, None)
        sine = np.sin(2 * math.pi * self.link.grid_hz * time_s[cycle])
        spectrum = np.fft.rfft(grid_w[cycle] * sine)
        thd_pct = 100 * np.linalg.norm(spectrum[2 : HARMONICS + 1]) / abs(spectrum[1])
        turned = spectrum[1] / np.fft.rfft(sine)[1]
        phase_deg = math.degrees(math.atan2(abs(turned.imag), abs(turned.real)))
        return Ripple(peak_to_peak_v, float(thd_pct), phase_deg)


def respond(
    link: Link, tuning: Tuning, case: Case, stop_pct: float = COLLAPSE_PCT, finer: int = 1
) -> Response:
    """The response at the worst timing. It ends early if the voltage is `stop_pct` from nominal.

    `finer` divides the time step.
    """
    responses = []
    for timing in timings(link, case):
        responses.append(_simulated(link, tuning, case, timing, stop_pct, finer))
        if responses[-1].stopped:
            break
    return max(responses, key=lambda response: response.deviation_pct)


class _Clock(NamedTuple):
    start_s: float
    stop_s: float
    step_s: float
    stride: int


def _clock(link: Link, tuning: Tuning, case: Case, finer: int) -> _Clock:
    """Long enough for the slowest motion to die away, and fine enough for the fastest."""
    voltage_loop, *current_loops = loops_at(link, tuning, case)
    crossover_rad_s = voltage_loop.margins.crossover_rad_s or link.bandwidth_rad_s
    kp, ki = tuning.gains
    stop_s = max(25 / crossover_rad_s, min(8 * kp / max(ki, 1e-9), 200 / crossover_rad_s))
    if link.holder == "stores" or case.by_rules:
        stop_s = max(stop_s, 4 * (link.split_s or 0.0))
    stop_s += (link.ramp_ms + link.skew_ms) / 1000 + 20 * link.delay_us / 1e6

    slow_rad_s = [crossover_rad_s]
    if link.phases == 1 or link.notch:
        slow_rad_s.append(4 * math.pi * link.grid_hz)
        stop_s += 10 / link.grid_hz
    fast_rad_s = [loop.margins.crossover_rad_s or 0.0 for loop in current_loops]
    fast_rad_s += [(s.inductance_h * link.capacitance_f) ** -0.5 for s in tuning.stages.values()]
    fast_rad_s.append(case.powers[-1].resistor_w / (link.voltage_v**2 * link.capacitance_f))
    if link.feedforward and (late_us := link.delay_us + link.inverter_lag_us):
        fast_rad_s.append(1e6 / max(late_us, 10))  # That lateness then sets the extremes.
    step_s = min(VOLTAGE_STEP_RAD / max(slow_rad_s), STEP_RAD / max(1.0, *fast_rad_s))

    if case.interval_s:
        stop_s = case.interval_s * (len(case.powers) - 1)
    if not all(loop.margins.stable for loop in (voltage_loop, *current_loops)):
        stop_s = min(stop_s, UNSTABLE_STEPS * step_s)
    start_s, row_s = -min(stop_s, UNSTABLE_STEPS * step_s) / 20, stop_s / ROWS_OF_A_STEP
    if link.phases == 1:  # The ripple must settle before the step.
        start_s, row_s = -LEAD_IN_CYCLES / link.grid_hz, 1 / (ROWS_PER_CYCLE * link.grid_hz)
    stride = finer * math.ceil(row_s / step_s)
    return _Clock(start_s, stop_s, row_s / stride, stride)


def _bridge(tuning: Tuning, case: Case, name: StoreName) -> averaged.Bridge:
    if name not in case.stores:
        return averaged.Bridge()
    _, inductance_h, gains = tuning.stages[name]
    values = tuning.store_v(case, name), inductance_h, *gains, *case.stores[name][2:]
    return averaged.Bridge(*map(float, values))


def _simulated(
    link: Link, tuning: Tuning, case: Case, timing: Timing, stop_pct: float, finer: int
) -> Response:
    start_s, stop_s, step_s, stride = _clock(link, tuning, case, finer)
    steps = round((stop_s - start_s) / step_s) + 1
    lag_steps = max(link.inverter_lag_us / 1e6 / step_s, 1e-12)
    mode = averaged.RULES if case.by_rules else averaged.SETPOINTS
    circuit = averaged.Circuit(
        mode=averaged.STORES_HOLD if link.holder == "stores" else mode,
        start_s=float(start_s),
        step_s=float(step_s),
        steps=min(steps, MAX_STEPS * finer),
        stride=stride,
        nominal_v=float(link.voltage_v),
        stop_v=link.voltage_v * stop_pct / 100,
        capacitance_f=link.capacitance_f,
        kp=float(tuning.gains.kp),
        ki=float(tuning.gains.ki),
        inverter_w_per_a=link.inverter_w_per_a,
        delay_steps=min(link.delay_us / 1e6 / step_s, float(MAX_STEPS // 20)),
        inverter_follows=-math.expm1(-1 / lag_steps),
        inverter_trails=-math.expm1(-1 / lag_steps) * lag_steps,
        split_follows=-math.expm1(-step_s / (link.split_s or math.inf)),
        split_step_w=1000 * step_s * (link.rate_limit_kw_per_s or math.inf),
        battery_share=float(link.battery_share),
        pulse_rad_s=2 * math.pi * link.grid_hz * (link.phases == 1),
        notch_rad_s=4 * math.pi * link.grid_hz * link.notch,
        notch_width=NOTCH_WIDTH,
        decoupling=link.decoupling,
        scale_references=link.scale_references,
    )
    bridges = _bridge(tuning, case, "battery"), _bridge(tuning, case, "supercap")
    state, commands = np.zeros((3, 6)), np.empty((3, int(circuit.delay_steps) + 2))
    commands[averaged.INVERTER] = case.powers[0].grid_w
    for index, (name, bridge) in enumerate(zip(STORES, bridges, strict=True)):
        commands[index] = 1 - bridge.store_v / link.voltage_v
        if name in case.stores:
            state[index, averaged.CURRENT] = case.powers[0].of(name) / bridge.store_v
            state[index, averaged.SOC] = case.stores[name].soc

    table = np.empty((circuit.steps // stride + 2, len(Trace._fields)))
    rows, min_v, max_v, stopped = averaged.integrate(
        circuit, bridges, knots(link, case, timing, start_s), state, commands, table
    )
    if circuit.steps < steps and not stopped:
        raise InputError(
            f"this design needs {stop_s - start_s:.3g} s in steps of {step_s * 1e6:.3g} µs, and "
            f"the limit is {MAX_STEPS:,} steps; bring its fastest and slowest loops closer together"
        )
    peaks_a = dict(zip((*STORES, "inverter"), state[:, averaged.PEAK].tolist(), strict=True))
    peak_a = {name: peaks_a[name] for name in (*case.stores, "inverter")}
    return Response(link, case, Trace(*table[:rows].T), min_v, max_v, peak_a, stopped)
