"""Whether a link stays in its band, and what would keep it there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from hessmpc_plant.dclink.cases import Case
from hessmpc_plant.dclink.design import LEAST_MF, MOST_MF, STORES, Link
from hessmpc_plant.dclink.loops import Loop, Tuning, tuned, weakest_loops
from hessmpc_plant.dclink.response import Response, respond
from hessmpc_plant.dclink.transfer import SEARCHED_RAD_S
from hessmpc_plant.errors import InputError

Verdict = Literal["passes", "leaves_band", "collapses", "unstable"]

SEARCH_TO = 1.01
"""A search ends when the values that fail and pass are within this ratio."""
LONGEST_RAMP_MS, SHORTEST_RAMP_MS = 10_000.0, 0.1
BANDWIDTHS_RAD_S = np.geomspace(10, 10_000, 61)
SOUND_MARGIN_DEG = 45.0


@dataclass(frozen=True)
class Remedies:
    """Each is enough alone. None means that no value of that kind was found to pass."""

    capacitance_mf: float | None
    """The least that passes."""
    keeps_gains: bool
    """Whether that is with the voltage loop's gains as they are, and not in proportion."""
    ramp_ms: float | None
    """The shortest that passes. It and `loops` are sought only for a link that fails."""
    loops: list[Loop] | None
    """Tuned anew, for the crossover nearest the present one that passes."""


@dataclass(frozen=True)
class Findings:
    link: Link
    tuning: Tuning
    loops: list[Loop]
    """Each where its margin is least."""
    responses: list[Response]
    """The worst first."""
    remedies: Remedies

    @property
    def verdict(self) -> Verdict:
        return _verdict(self.link, self.loops, self.responses)

    @property
    def passes(self) -> bool:
        return self.verdict == "passes"

    @property
    def deviation_pct(self) -> float:
        return self.responses[0].deviation_pct


def examine(link: Link, cases: Sequence[Case]) -> Findings:
    """Tune what `link` leaves open, put it through `cases`, and search for the remedies."""
    if link.holder == "stores" and (not cases[0].stores or cases[0].by_rules):
        cause = "follow Argyrou's rules" if cases[0].by_rules else "are never used"
        raise InputError(f"the stores cannot hold the link, as here they {cause}")
    tuning = tuned(link, cases)
    loops = weakest_loops(link, tuning, cases)
    for loop in loops:
        if loop.margins.stable and abs(loop.transfer.at(SEARCHED_RAD_S[-1])) > 1:
            raise InputError(f"the gains of the {loop.name} are beyond any converter; check them")
    responses = [respond(link, tuning, case) for case in cases]
    responses.sort(key=lambda response: -response.deviation_pct)
    cases = [response.case for response in responses]  # A trial that fails then does so soonest.
    fails = _verdict(link, loops, responses) != "passes"
    remedies = Remedies(
        *_least_capacitance_mf(link, cases),
        _shortest_ramp_ms(link, cases) if fails else None,
        _retuned(link, cases, loops) if fails else None,
    )
    return Findings(link, tuning, loops, responses, remedies)


def _verdict(link: Link, loops: Sequence[Loop], responses: Sequence[Response]) -> Verdict:
    if not all(loop.margins.stable for loop in loops):
        return "unstable"
    if responses[0].stopped:
        return "collapses"
    return "passes" if responses[0].deviation_pct < link.band_pct else "leaves_band"


def _has_margin(loop: Loop, margin_deg: float) -> bool:
    return loop.margins.stable and abs(loop.margins.phase_deg or 180) >= margin_deg


def _passes(link: Link, cases: Sequence[Case], least_margin_deg: float = 0.0) -> bool:
    tuning = tuned(link, cases)
    if not all(_has_margin(loop, least_margin_deg) for loop in weakest_loops(link, tuning, cases)):
        return False
    try:
        return not any(respond(link, tuning, case, link.band_pct).stopped for case in cases)
    except InputError:  # A trial that is too long to simulate is no remedy.
        return False


def _least(passes: Callable[[float], bool], start: float, low: float, high: float) -> float | None:
    """The least value from `low` to `high` that passes, to three digits."""
    failing, passing = None, _rounded(start)
    while not passes(passing):
        if passing >= high:
            return None
        failing, passing = passing, min(_rounded(2 * passing), high)
    while failing is None or passing > SEARCH_TO * failing:
        trial = _rounded(max(passing / 2, low) if failing is None else math.sqrt(failing * passing))
        if trial in (failing, passing):
            break
        failing, passing = (failing, trial) if passes(trial) else (trial, passing)
    return passing


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _least_capacitance_mf(link: Link, cases: Sequence[Case]) -> tuple[float | None, bool]:
    """And whether given gains had to stay: in proportion, they keep an unstable loop unstable."""

    def passes(keeps_gains: bool, capacitance_mf: float) -> bool:
        ratio, changes = capacitance_mf / link.capacitance_mf, {"capacitance_mf": capacitance_mf}
        if link.kp and link.ki and not keeps_gains:
            changes |= {"kp": ratio * link.kp, "ki": ratio * link.ki}
        return _passes(link.model_copy(update=changes), cases)

    for keeps_gains in (False, True) if link.kp else (False,):
        if least := _least(partial(passes, keeps_gains), link.capacitance_mf, LEAST_MF, MOST_MF):
            return least, keeps_gains
    return None, False


def _shortest_ramp_ms(link: Link, cases: Sequence[Case]) -> float | None:
    def passes(ramp_ms: float) -> bool:
        return _passes(link.model_copy(update={"ramp_ms": ramp_ms}), cases)

    interval_s = cases[0].interval_s
    longest_ms = 1000 * interval_s - link.skew_ms if interval_s else LONGEST_RAMP_MS
    return _least(passes, max(link.ramp_ms, 10.0), SHORTEST_RAMP_MS, longest_ms)


def _retuned(link: Link, cases: Sequence[Case], loops: Sequence[Loop]) -> list[Loop] | None:
    """Loops are left as they are if they can be: first the weak current loops are tuned anew."""
    voltage_loop, *current_loops = loops
    untuned = {"kp": None, "ki": None}
    for name, loop in zip((n for n in STORES if n in cases[0].stores), current_loops, strict=True):
        if not _has_margin(loop, SOUND_MARGIN_DEG):
            anew = untuned | {"bandwidth_rad_s": None, "margin_deg": 60.0}
            link = link.model_copy(update={name: link.converter(name).model_copy(update=anew)})
    now_rad_s = voltage_loop.margins.crossover_rad_s or link.bandwidth_rad_s
    # A faster loop would fight the ripple of a single phase, and ruin the grid's current.
    fastest_rad_s = 2 * math.pi * link.grid_hz if link.phases == 1 else math.inf
    choices = [_rounded(w) for w in (now_rad_s, *BANDWIDTHS_RAD_S) if 1 <= w <= fastest_rad_s]
    choices.sort(key=lambda rad_s: abs(math.log(rad_s / now_rad_s)))
    changes = [untuned | {"bandwidth_rad_s": rad_s, "margin_deg": 65.0} for rad_s in choices]
    for trial in (link, *(link.model_copy(update=change) for change in changes)):
        if _passes(trial, cases, SOUND_MARGIN_DEG):
            return weakest_loops(trial, tuned(trial, cases), cases)
    return None
