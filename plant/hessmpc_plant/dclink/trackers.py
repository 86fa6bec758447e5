"""Argyrou's array behind its boost stage, and two trackers of its maximum power (3.2 and 3.3)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hessmpc_plant.devices.electrical.array import STC_C, module_current_a, module_mpp

IN_SERIES, IN_PARALLEL = 6, 2
WINDING_OHM, SWITCHING_A = 0.05, 0.01
STEP_V = 0.5


class Sample(NamedTuple):
    voltage_v: float
    current_a: float

    @property
    def power_w(self) -> float:
        return self.voltage_v * self.current_a


Tracker = Callable[[Sample, Sample], float]
"""From the last sample and this one, which way to move the voltage: 1, 0 or -1."""


def perturb_and_observe(last: Sample, now: Sample) -> float:
    """Go on while the power rises, and turn back when it falls."""
    went_up = now.voltage_v >= last.voltage_v
    return 1.0 if (now.power_w > last.power_w) == went_up else -1.0


def incremental_conductance(last: Sample, now: Sample) -> float:
    """Move toward dI/dV = -I/V, which holds at the maximum."""
    change_v, change_a = now.voltage_v - last.voltage_v, now.current_a - last.current_a
    slope = change_a / change_v + now.current_a / now.voltage_v if change_v else change_a
    return float(np.sign(slope))


def array_at(voltage_v: float, irradiance_w_m2: float) -> Sample:
    """At 25 °C."""
    current_a = module_current_a(voltage_v / IN_SERIES, irradiance_w_m2, STC_C)
    return Sample(voltage_v, IN_PARALLEL * current_a)


def maximum(irradiance_w_m2: float) -> Sample:
    """The maximum power point at 25 °C."""
    power_w, voltage_v = module_mpp(np.array([irradiance_w_m2]), np.array([STC_C]))
    return Sample(IN_SERIES * voltage_v.item(), IN_PARALLEL * power_w.item() / voltage_v.item())


def track(tracker: Tracker, irradiance_w_m2: Iterable[float], start_v: float) -> list[Sample]:
    """One sample for each irradiance. The array is taken to reach each voltage within a sample."""
    samples: list[Sample] = []
    voltage_v = start_v
    for irradiance in irradiance_w_m2:
        samples.append(array_at(voltage_v, irradiance))
        voltage_v += STEP_V * (tracker(*samples[-2:]) if len(samples) > 1 else 1.0)
    return samples


def at_link_w(array: Sample, link_v: float) -> float:
    """What the boost stage delivers, after conduction and switching losses (eq. 5 and 6)."""
    return array.power_w - WINDING_OHM * array.current_a**2 - SWITCHING_A * link_v
