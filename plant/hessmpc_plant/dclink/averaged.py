"""The converters in time, averaged over a switching period, in fixed steps.

numba compiles this file and keeps the result on disk. Its cache notices changes to this file only,
so all compiled code is here. The caller makes the arrays, which halves the time to compile.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar

from hessmpc_plant.jit import cached
from hessmpc_plant.units import Array

P = ParamSpec("P")
R = TypeVar("R")

SETPOINTS, STORES_HOLD, RULES = range(3)
"""Where the stores' references come from."""

BATTERY, SUPERCAP, INVERTER = range(3)
CURRENT, INTEGRAL, SOC, BLOCKED, REFERENCE, PEAK = range(6)
"""What is kept for each of those converters."""


class Bridge(NamedTuple):
    """A store and its half bridge. With no inductance, it is absent."""

    store_v: float = 1.0
    inductance_h: float = 0.0
    kp: float = 0.0
    ki: float = 0.0
    charge_c: float = math.inf
    min_soc: float = 0.0
    max_soc: float = 1.0


class Circuit(NamedTuple):
    mode: int
    start_s: float
    step_s: float
    steps: int
    stride: int
    """Steps to a row of the trace."""
    nominal_v: float
    stop_v: float
    """From time 0, the run ends if the voltage is this far from nominal."""
    capacitance_f: float
    kp: float
    ki: float
    inverter_w_per_a: float
    delay_steps: float
    inverter_follows: float
    """The share of its error that the inverter makes up in one step."""
    inverter_trails: float
    """The share of that error which is left, on average over the step."""
    split_follows: float
    """The share that the low-pass makes up."""
    split_step_w: float
    """The most that the rate limiter moves in one step."""
    battery_share: float
    pulse_rad_s: float
    """The grid's frequency if there is one phase, or else 0."""
    notch_rad_s: float
    notch_width: float
    decoupling: bool
    scale_references: bool


def _compiled(function: Callable[P, R]) -> Callable[P, R]:
    return cached(function, error_model="numpy")


@_compiled
def _blocked(bridge: Bridge, soc: float, blocked: float, wanted_w: float) -> float:
    """The sign of the power that a store refuses, or 0.

    A limit is latched until the wanted power changes sign, or the store would chatter at it.
    """
    if bridge.inductance_h == 0:
        return 1.0 if wanted_w >= 0 else -1.0
    if soc >= bridge.max_soc:
        return -1.0
    if soc <= bridge.min_soc:
        return 1.0
    return 0.0 if blocked * wanted_w < 0 else blocked


@_compiled
def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@_compiled
def integrate(
    circuit: Circuit,
    bridges: tuple[Bridge, Bridge],
    knots: Array,
    state: Array,
    commands: Array,
    trace: Array,
) -> tuple[int, float, float, bool]:
    """Fill `trace`, and give its rows, the least and greatest voltage, and whether it ended early.

    Its columns are those of `Trace`. A row of `knots` is a time, the `Powers` then, and their
    slopes. `state` has a row for each converter, and `commands` a ring of its recent commands.
    """
    c, step_s, ring = circuit, circuit.step_s, commands.shape[1]
    battery, supercap = bridges
    link_v = lowest_v = highest_v = c.nominal_v
    integral_a = notch_v = below_notch_v = filtered_w = average_w = 0.0
    lagged_w = commands[INVERTER, 0]
    whole_delay = int(c.delay_steps)
    part_delay = c.delay_steps - whole_delay
    knot = rows = newest = until_row = 0
    for step in range(c.steps):
        time_s = c.start_s + step * step_s
        while knot + 1 < knots.shape[0] and knots[knot + 1, 0] <= time_s:
            knot += 1
        since_s = time_s - knots[knot, 0]
        pv_w = knots[knot, 1] + since_s * knots[knot, 8]
        load_w = knots[knot, 2] + since_s * knots[knot, 9]
        load_w += (knots[knot, 3] + since_s * knots[knot, 10]) * (link_v / c.nominal_v) ** 2
        ac_load_w = knots[knot, 4] + since_s * knots[knot, 11]
        battery_w = knots[knot, 5] + since_s * knots[knot, 12]
        supercap_w = knots[knot, 6] + since_s * knots[knot, 13]
        inverter_w = knots[knot, 7] + since_s * knots[knot, 14]

        # The voltage loop (Argyrou 3.8.3; Kumar eq. 3 and 4).
        error_v = c.nominal_v - link_v
        notch_v += step_s * c.notch_rad_s * (error_v - below_notch_v - c.notch_width * notch_v)
        below_notch_v += step_s * c.notch_rad_s * notch_v
        error_v -= c.notch_width * notch_v
        integral_a += step_s * c.ki * error_v
        held_a = c.kp * error_v + integral_a

        net_w = held_a * c.nominal_v
        if c.mode != STORES_HOLD:
            inverter_w += held_a * c.inverter_w_per_a
            net_w = load_w + ac_load_w - pv_w
        if c.mode != SETPOINTS:  # The split (Argyrou eq. 99 to 101; Kumar eq. 5 and 6).
            filtered_w += c.split_follows * (net_w - filtered_w)
            average_w += _clip(filtered_w - average_w, -c.split_step_w, c.split_step_w)
            swing_w = net_w - average_w
            no_battery = _blocked(battery, state[BATTERY, SOC], state[BATTERY, BLOCKED], net_w)
            no_supercap = _blocked(
                supercap, state[SUPERCAP, SOC], state[SUPERCAP, BLOCKED], swing_w
            )
            state[BATTERY, BLOCKED], state[SUPERCAP, BLOCKED] = no_battery, no_supercap
            battery_works, supercap_works = no_battery * net_w <= 0, no_supercap * swing_w <= 0
            slow_w = c.battery_share * average_w if battery_works else 0.0
            fast_w = swing_w if supercap_works else 0.0
            if c.mode == RULES:  # Argyrou's Table 3.6.
                if battery_works and supercap_works:  # Eq. 103.
                    fast_w += slow_w - state[BATTERY, CURRENT] * battery.store_v
                elif battery_works:
                    slow_w += swing_w
            else:  # Kumar eq. 11 to 14, but a battery that is alone takes the swing.
                if battery_works and supercap.inductance_h == 0:
                    slow_w += swing_w
                inverter_w += net_w - slow_w - fast_w
                if not c.scale_references:
                    slow_w *= battery.store_v / c.nominal_v
                    fast_w *= supercap.store_v / c.nominal_v
            battery_w += slow_w
            supercap_w += fast_w
        state[BATTERY, REFERENCE] = battery_w / battery.store_v
        state[SUPERCAP, REFERENCE] = supercap_w / supercap.store_v

        newest = newest + 1 if newest + 1 < ring else 0
        late = newest - whole_delay  # A negative index counts from the ring's end.
        into_link_a = 0.0
        for store in range(2):  # The half bridges (Argyrou eq. 30 and 31).
            bridge, current_a = bridges[store], state[store, CURRENT]
            if bridge.inductance_h == 0:
                continue
            error_a = state[store, REFERENCE] - current_a
            duty = 1 - bridge.store_v / (link_v if c.decoupling else c.nominal_v)
            duty += bridge.kp * error_a + state[store, INTEGRAL]
            if (duty < 1 or error_a < 0) and (duty > 0 or error_a > 0):  # Anti-windup.
                state[store, INTEGRAL] += step_s * bridge.ki * error_a
            commands[store, newest] = _clip(duty, 0.0, 1.0)
            duty = commands[store, late]
            duty += part_delay * (commands[store, late - 1] - duty)
            rise_a = step_s * (bridge.store_v - (1 - duty) * link_v) / bridge.inductance_h
            into_link_a += (1 - duty) * (current_a + rise_a / 2)
            state[store, CURRENT] = current_a + rise_a
            state[store, SOC] -= step_s * (current_a + rise_a / 2) / bridge.charge_c

        commands[INVERTER, newest] = inverter_w
        inverter_w = commands[INVERTER, late]
        inverter_w += part_delay * (commands[INVERTER, late - 1] - inverter_w)
        grid_w = inverter_w + c.inverter_trails * (lagged_w - inverter_w)
        lagged_w += c.inverter_follows * (inverter_w - lagged_w)
        state[INVERTER, CURRENT] = (grid_w - ac_load_w) / c.inverter_w_per_a
        # One phase delivers its power in pulses (Argyrou eq. 75).
        pulse = 1 - math.cos(2 * c.pulse_rad_s * time_s) if c.pulse_rad_s else 1.0
        into_link_a += (pv_w - load_w + pulse * (grid_w - ac_load_w)) / link_v

        ended = False
        if time_s >= 0 or not abs(link_v - c.nominal_v) < c.nominal_v / 2:
            ended = not abs(link_v - c.nominal_v) < c.stop_v  # Written so that a NaN ends it.
            if ended:
                link_v = c.nominal_v + (c.stop_v if link_v > c.nominal_v else -c.stop_v)
            lowest_v = link_v if link_v < lowest_v else lowest_v
            highest_v = link_v if link_v > highest_v else highest_v
            for converter in range(3):
                if not ended and abs(state[converter, CURRENT]) > state[converter, PEAK]:
                    state[converter, PEAK] = abs(state[converter, CURRENT])
        if until_row == 0 or ended:
            trace[rows, 0], trace[rows, 1], trace[rows, 4] = time_s, link_v, grid_w
            trace[rows, 2], trace[rows, 3] = state[BATTERY, CURRENT], state[SUPERCAP, CURRENT]
            trace[rows, 5], trace[rows, 6] = state[BATTERY, SOC], state[SUPERCAP, SOC]
            rows, until_row = rows + 1, c.stride
        if ended:
            return rows, lowest_v, highest_v, True
        until_row -= 1
        link_v += step_s * into_link_a / c.capacitance_f  # Argyrou eq. 81.
    return rows, lowest_v, highest_v, False
