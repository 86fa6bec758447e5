"""Transfer functions, their margins, and the tuning of a PI controller."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.units import Array

PADE_ORDER = 6
"""A delay's phase is then right to 0.01° up to 270° of lag."""
SEARCHED_RAD_S = np.geomspace(1e-2, 1e8, 2001)
LEAST_PI_LAG_DEG, MOST_PI_LAG_DEG = 3.0, 87.0
"""Beyond these, one of a PI controller's two gains all but vanishes."""


@dataclass(frozen=True)
class Transfer:
    """A ratio of polynomials in s, highest power first: 1 / (2s + 1) is `((1,), (2, 1))`."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...] = (1.0,)

    def __mul__(self, other: "Transfer") -> "Transfer":
        return Transfer(
            _floats(np.convolve(self.numerator, other.numerator)),
            _floats(np.convolve(self.denominator, other.denominator)),
        )

    def at(self, rad_s: Array | float) -> NDArray[np.complex128]:
        s = 1j * np.asarray(rad_s)
        return np.asarray(np.polyval(self.numerator, s) / np.polyval(self.denominator, s))

    def closed(self) -> "Transfer":
        """With unity negative feedback."""
        return Transfer(self.numerator, _floats(np.polyadd(self.numerator, self.denominator)))

    def bode(self, rad_s: Array) -> tuple[Array, Array]:
        """Gain in dB, and phase in degrees without jumps, from a start between -270° and 90°."""
        response = self.at(rad_s)
        phase_deg = np.degrees(np.unwrap(np.angle(response)))
        gain_db = 20 * np.log10(np.maximum(np.abs(response), 1e-30))
        return gain_db, phase_deg - 360 * (phase_deg[0] > 90)


class Gains(NamedTuple):
    kp: float
    ki: float

    @property
    def transfer(self) -> Transfer:
        return Transfer((self.kp, self.ki), (1.0, 0.0))


class Margins(NamedTuple):
    """Of an open loop. If its gain is 1 at several frequencies, the least margin counts."""

    crossover_rad_s: float | None
    phase_deg: float | None
    stable: bool
    """From the poles of the closed loop, since a margin alone can mislead."""


def delay(delay_s: float) -> Transfer:
    """Padé's approximation."""
    order = PADE_ORDER if delay_s > 1e-9 else 0
    terms = [math.comb(order, k) / math.perm(2 * order, k) * delay_s**k for k in range(order + 1)]
    mirrored = [term * (-1) ** k for k, term in enumerate(terms)]
    return Transfer(tuple(mirrored[::-1]), tuple(terms[::-1]))


def lag(time_constant_s: float) -> Transfer:
    return Transfer((1.0,), (time_constant_s, 1.0) if time_constant_s > 1e-9 else (1.0,))


@lru_cache(maxsize=256)
def margins(loop: Transfer) -> Margins:
    """Crossover, phase margin and stability of the open loop `loop`."""
    stable = bool((np.roots(loop.closed().denominator).real < 0).all())
    above = np.abs(loop.at(SEARCHED_RAD_S)) > 1
    found = []
    for index in np.flatnonzero(above[:-1] != above[1:]):
        near_rad_s = np.linspace(SEARCHED_RAD_S[index], SEARCHED_RAD_S[index + 1], 400)
        rad_s = float(near_rad_s[np.abs(np.abs(loop.at(near_rad_s)) - 1).argmin()])
        found.append((rad_s, math.degrees(cmath.phase(-loop.at(rad_s).item()))))
    if not found:
        return Margins(None, None, stable)
    return Margins(*min(found, key=lambda crossing: abs(crossing[1])), stable)


def tune(plant: Transfer, crossover_rad_s: float, margin_deg: float) -> Gains:
    """The PI controller that gives `plant` this crossover and phase margin.

    A PI controller can only add lag. Where that margin is out of its reach, it keeps the crossover
    and comes as near as it can.
    """
    wanted = cmath.rect(1, math.radians(margin_deg - 180)) / plant.at(crossover_rad_s).item()
    lag_deg = min(max(-math.degrees(cmath.phase(wanted)), LEAST_PI_LAG_DEG), MOST_PI_LAG_DEG)
    controller = cmath.rect(abs(wanted), -math.radians(lag_deg))
    return Gains(controller.real, -crossover_rad_s * controller.imag)


def _floats(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, values))
