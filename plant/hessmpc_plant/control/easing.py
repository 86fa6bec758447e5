"""How far a device must give way, found by trying the site's step."""

import math
from collections.abc import Callable

MAX_SECANTS = 10
NUDGE = 100
"""In tolerances: if this much more power does harm, a cut was no deeper than it had to be."""


def eased_kw(
    harm_kw: Callable[[float], float], power_kw: float, safe_kw: float, harm: float, tiny_kw: float
) -> float:
    """`power_kw`, cut toward `safe_kw` until it does no more harm than that does.

    The harm is piecewise linear in the power and mostly convex, so secants from above reach that
    point exactly. Where the inverter's losses bend it the other way, halving finds it.
    """
    least, slope = harm_kw(safe_kw), 2.0  # Too steep, so that the first cut is not too deep.
    harmful_kw = power_kw
    for _ in range(MAX_SECANTS):
        if harm - least <= tiny_kw:
            more_kw = power_kw + math.copysign(NUDGE * tiny_kw, harmful_kw)
            if abs(more_kw) >= abs(harmful_kw) or harm_kw(more_kw) - least > tiny_kw:
                return power_kw
            break
        harmful_kw = power_kw
        cut_kw = min((harm - least) / slope, abs(power_kw - safe_kw))
        power_kw -= math.copysign(cut_kw, power_kw)
        before, harm = harm, harm_kw(power_kw)
        # Where a cut changes nothing, the next one goes twice as far.
        slope = (before - harm) / cut_kw if cut_kw and before - harm > tiny_kw else slope / 2
    while abs(harmful_kw - safe_kw) > tiny_kw:
        power_kw = (harmful_kw + safe_kw) / 2
        if harm_kw(power_kw) - least > tiny_kw / 2:
            harmful_kw = power_kw
        else:
            safe_kw = power_kw
    return safe_kw
