"""The policies that carry out a plan under demand charges, one for each of the coming intervals.

The battery trades as the plan does, by steering to the plan's SoC. It does not copy what the plan
does for the cap's sake: it defends the cap against the load that really comes, and recharges with
the room that this leaves.
"""

import math

import numpy as np

from hessmpc_optimization.layers import CheckedLayer
from hessmpc_optimization.model.parts.demand_charge import step_peaks_kw
from hessmpc_optimization.stochastic.peaks import Hedge
from hessmpc_optimization.stochastic.policies import least_grid_kw, under_the_peak
from hessmpc_plant.control.policy import Policy
from hessmpc_plant.units import HOUR_S

LASTING_S = 2 * HOUR_S
"""The policies end at multiples of this."""
WAITED_SHARE = 0.5
"""They last at most this share of the time until the battery could be empty."""
NEAR_SHARE = 1e-5
"""Of `Problem.scale_kw`: powers that are this near are the same."""


def peak_policies(hedge: Hedge, planned: CheckedLayer) -> list[tuple[Policy, float]]:
    """Each policy, with the Unix time until which it holds."""
    problem, battery = hedge.problem, hedge.problem.plant.battery
    grid_kw, battery_kw = planned.powers["grid_kw"], planned.powers["battery_kw"]
    caps_kw, recharge_kw = (step_peaks_kw(problem, kw.tolist()) for kw in hedge.peaks_kw(grid_kw))
    starts_s, near_kw = problem.starts_s, NEAR_SHARE * problem.scale_kw
    reserve_soc, last_s, found = (
        problem.peak_reserve[0][0],
        (starts_s[0] // LASTING_S + 1) * LASTING_S,
        [],
    )
    # A battery that runs empty lets the whole peak through. So as that comes near, plans come
    # ever sooner, and each can raise the cap a little.
    unsafe = np.append(planned.socs["battery"][1:] < hedge.safe_soc - NEAR_SHARE, True)
    steps = (
        max(int(WAITED_SHARE * (1 + unsafe.argmax())), 1) if unsafe[:-1].any() else problem.steps
    )
    for step in np.flatnonzero(starts_s[:steps] < last_s).tolist():
        soc, grid, power = (
            planned.socs["battery"].item(step + 1),
            grid_kw.item(step),
            battery_kw.item(step),
        )
        at_cap, exports = grid > caps_kw.item(step) - near_kw, grid < -near_kw
        buys, spends = power < -near_kw and grid > near_kw, power > near_kw and not at_cap
        spend_above = soc if spends else battery.max_soc
        if spends and abs(grid) <= near_kw:  # It covers the load, whatever that turns out to be.
            spend_above = min(soc, reserve_soc.item(step))
        time_s = starts_s.item(step)
        end_s = time_s + round(problem.duration_h.item(step) * HOUR_S, 6)
        policy = Policy(
            end_s,
            (battery.max_soc if at_cap else soc) if buys else 0.0,
            spend_above,
            soc if exports else battery.max_soc,
            soc if spends and exports else 1.0,
            battery.max_soc,
            least_grid_kw(problem, step),
            max_buying_kw=recharge_kw.item(step),
        )
        cap_kw = caps_kw.item(step)
        while time_s < end_s:
            own = under_the_peak(
                policy, problem, step, cap_kw if cap_kw < math.inf else None, time_s
            )
            found.append((own, time_s := min(own.import_end_s, end_s)))
    return found
