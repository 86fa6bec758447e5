"""When each power of a case changes, given the link's ramp and skew."""

from itertools import product
from typing import NamedTuple

import numpy as np

from hessmpc_plant.dclink.cases import Case, Powers
from hessmpc_plant.dclink.design import Link
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import Array

INSTANT_S = 1e-9
RIPPLE_INSTANTS = 4
INTO_LINK = np.array(Powers(1, -1, -1, -1, 1, 1, 1))


class Timing(NamedTuple):
    """What a design cannot choose about a step, so that the worst must be tried."""

    late_sign: int = 0
    """The changes that raise the link (1), or those that lower it (-1), come late by the skew."""
    offset_s: float = 0.0
    """From a zero of the grid's voltage."""


def timings(link: Link, case: Case) -> list[Timing]:
    signs = (1, -1) if link.skew_ms else (0,)
    instants = RIPPLE_INSTANTS if link.phases == 1 and case.interval_s is None else 1
    offsets_s = [n / (2 * link.grid_hz * instants) for n in range(instants)]
    return [Timing(*pair) for pair in product(signs, offsets_s)]


def knots(link: Link, case: Case, timing: Timing, start_s: float) -> Array:
    """Rows of a time, the powers that the converters are told then, and their slopes."""
    powers_w = np.array(case.powers, float)
    if not link.feedforward:  # The holder finds its power through the voltage loop.
        holder = "grid_w" if link.holder == "inverter" else f"{case.fast_store}_w"
        column = Powers._fields.index(holder)
        powers_w[:, column] = powers_w[0, column]
    changes_w = np.diff(powers_w, axis=0)
    ramp_s, skew_s = max(link.ramp_ms / 1000, INSTANT_S), link.skew_ms / 1000
    if case.interval_s and ramp_s + skew_s > case.interval_s:
        raise InputError(f"ramp and skew must fit in the {case.interval_s:g} s between the steps")
    on_time_s = timing.offset_s + (case.interval_s or 0.0) * np.arange(len(changes_w))
    begin_s = on_time_s[:, None] + skew_s * (changes_w * INTO_LINK * timing.late_sign > 0)
    times_s = np.unique([start_s, *begin_s.ravel(), *(begin_s.ravel() + ramp_s)])
    done = ((times_s[:, None, None] - begin_s) / ramp_s).round(6).clip(0, 1)
    values_w = powers_w[0] + (done * changes_w).sum(axis=1)
    slopes = np.zeros_like(values_w)
    slopes[:-1] = np.diff(values_w, axis=0) / np.diff(times_s)[:, None]
    return np.column_stack([times_s, values_w, slopes])
