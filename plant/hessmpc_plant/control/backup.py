"""What a generator does in one step, whatever it was told.

It eases off before PV is curtailed, and dumps what the site cannot take of its least power. It
joins in before load is shed or a scheduled device is cut, and so early that the stores can still
bridge its start.
"""

from collections.abc import Callable
from typing import NamedTuple

from hessmpc_plant.control.easing import eased_kw
from hessmpc_plant.control.schedule import Running
from hessmpc_plant.devices.scheduled.generator import Engine, waiting_s


class Trial(NamedTuple):
    """How the site fares with some power from the generator."""

    short_kw: float
    """Load that is shed, and what scheduled devices are denied."""
    curtailed_kw: float
    left_kw: float
    """Power that nothing takes."""


class Duty(NamedTuple):
    told_kw: float = 0.0
    """Above 0 from the command to start."""
    made_kw: float = 0.0
    given_kw: float = 0.0
    """What it makes, less what is dumped."""


def duty_of(
    generator: Running, trial: Callable[[float, float], Trial], step_s: float, tiny_kw: float
) -> Duty:
    """`trial(power_kw, longer_s)` tries a power, in a step that is `longer_s` longer."""
    engine, told_kw = generator.device.model, generator.wish(step_s).power_kw
    assert isinstance(engine, Engine)
    least_kw, rated_kw = engine[:2]
    if not told_kw:
        bridged_s = waiting_s(engine, 0.0, step_s)
        if not generator.rows[generator.step, 0]:
            return Duty()
        if (short_kw := trial(0.0, bridged_s).short_kw) <= tiny_kw:
            return Duty()
        if short_kw - trial(rated_kw, bridged_s).short_kw <= tiny_kw:
            return Duty()
        told_kw = min(max(generator.order.called_kw, least_kw), rated_kw)
    if waiting_s(engine, generator.state[0], step_s):
        return Duty(told_kw)

    def furthest_kw(from_kw: float, safe_kw: float, harm: Callable[[Trial], float]) -> float:
        """`from_kw`, moved toward `safe_kw` for as long as that lessens the harm."""
        if from_kw == safe_kw or (harm_kw := harm(trial(from_kw, 0.0))) <= tiny_kw:
            return from_kw
        return safe_kw + eased_kw(
            lambda kw: harm(trial(safe_kw + kw, 0.0)), from_kw - safe_kw, 0.0, harm_kw, tiny_kw
        )

    made_kw = furthest_kw(told_kw, least_kw, lambda found: found.curtailed_kw + found.left_kw)
    made_kw = furthest_kw(made_kw, rated_kw, lambda found: found.short_kw)
    made_kw = min(max(made_kw, least_kw), rated_kw)
    return Duty(made_kw, made_kw, furthest_kw(made_kw, 0.0, lambda found: found.left_kw))
