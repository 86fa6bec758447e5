"""Choose the next minutes' policy: try many on the futures, and keep the cheapest.

About 20 grid levels and four or five ways of sharing between the stores are each played through
the futures, with the plant's own tracking law. The cost is that of the energy, of broken blocks,
ramp violations and battery movement, less the value of what is left in the stores. With no blocks,
the candidates are charging powers that the battery can drop at once when a cloud comes, and
under a broken sky also grid powers between sun and shade.

The value is bent up over the lowest tenth of the battery's window and down over the highest, as far
as the futures swing, so that energy and room are kept for clouds. The lower plan's `objective` and
`bound` hold under the policy that was chosen.
"""

import math

import numpy as np

from hessmpc_optimization.stochastic.rollout import CHOICES, rollout
from hessmpc_optimization.stochastic.rollout_inputs import RolloutInputs, typical
from hessmpc_plant.control.policy import Policy, cheapest_battery_kw
from hessmpc_plant.control.tracking import meter_kw
from hessmpc_plant.devices.equipment import Equipment
from hessmpc_plant.devices.storage import power_range_kw
from hessmpc_plant.jit import compiled
from hessmpc_plant.units import HOUR_S, Array

GRID_LEVELS = 12
BATTERY_LEVELS = 5
AIM_LEVELS = 6
BANDS = ((0.6, math.inf), (0.25, 0.4), (0.9, math.inf), (0.6, 0.7))
"""The ways in which the stores can share the swings: where in its window the supercapacitor stays.

A full one is ready for a cloud, and one with room for a burst of sun. Narrower bands make the
battery follow every ripple.
"""
LARGE_SUPERCAP_S = 30
"""Of rated PV. A larger one would keep the battery from its work, so it may also stay full."""
ROUNDS = ((4, 30), (12, 14), (28, 5), (math.inf, 1))
"""After so many futures, so many candidates stay in the race."""
FINER = np.array([-2, -1, 1, 2]) / 3
"""Around the winner, in shares of the first levels' spacing."""

_HOLD, _MAX_BATTERY, _KEPT, _ROOM, _AIM = range(len(CHOICES))


def cheapest_policy(inputs: RolloutInputs, base: Policy, holds: bool) -> Policy:
    """`base` with the grid level to hold, or else the battery's cushion, and the sharing."""
    costs_of, futures = compiled(rollout), len(inputs.powers_kw)
    if not math.isnan(base.hold_kw):
        families = {_HOLD: (np.array([base.hold_kw]), 0.0)}
    elif holds:
        families = {_HOLD: _grid_levels_kw(inputs, base)}
    else:
        families = {_MAX_BATTERY: _battery_levels_kw(inputs), _AIM: _aims_kw(inputs)}
    bands, candidates = _bands_soc(inputs.equipment), []
    for column, (levels_kw, _) in families.items():
        rows = np.tile(base[-len(CHOICES) :], (len(levels_kw), len(bands), 1))
        rows[:, :, column], rows[:, :, _KEPT : _ROOM + 1] = levels_kw[:, None], bands
        candidates.append(rows.reshape(-1, len(CHOICES)))
    choices = np.concatenate(candidates)

    course, costs, played = np.empty((2, len(inputs.prices))), np.zeros(len(choices)), 0
    for until, staying in ROUNDS:
        stop = int(min(until, futures))
        costs, played = costs + costs_of(inputs, base, choices, played, stop, course), stop
        best = costs.argsort(kind="stable")[: staying if played < futures else 1]
        choices, costs = choices[best], costs[best]
        if played == futures:
            break
    for column, (levels_kw, spacing_kw) in families.items():
        if spacing_kw and math.isfinite(choices.item(column)):
            finer = choices.repeat(len(FINER), axis=0)
            known_kw = levels_kw[np.isfinite(levels_kw)]
            finer[:, column] = np.clip(
                finer[:, column] + spacing_kw * FINER, known_kw.min(), known_kw.max()
            )
            costs = np.append(costs, costs_of(inputs, base, finer, 0, futures, course))
            choices = np.vstack([choices, finer])
    return base._replace(**dict(zip(CHOICES, choices[costs.argmin()].tolist(), strict=True)))


def course_kw(inputs: RolloutInputs, policy: Policy) -> Array:
    """The battery's and the grid's power under `policy` in the inputs's first future."""
    course = np.empty((2, len(inputs.prices)))
    compiled(rollout)(inputs, policy, np.array([policy[-len(CHOICES) :]]), 0, 1, course)
    return course


def _bands_soc(equipment: Equipment) -> Array:
    """For each way of sharing, the supercapacitor's kept level and where its room begins."""
    supercap = equipment.supercap
    if not supercap.capacity_kwh:
        return np.array([[1.0, math.inf]])
    large = supercap.capacity_kwh * HOUR_S > LARGE_SUPERCAP_S * equipment.rated_kw
    shares = np.array([*BANDS, *[(1.0, math.inf)] * large])
    return np.asarray(supercap.min_soc + shares * max(supercap.max_soc - supercap.min_soc, 1e-9))


def _grid_levels_kw(inputs: RolloutInputs, base: Policy) -> tuple[Array, float]:
    """Levels across all that the battery can balance, and those that spare a step or a movement."""
    equipment, mean, history_kw = inputs.equipment, typical(inputs), inputs.history_kw
    net_kw = (inputs.powers_kw @ [-equipment.pv_efficiency, 1, -1, 1]).mean(axis=1)
    net_kw -= net_kw.mean()
    charge_kw, discharge_kw = power_range_kw(equipment.battery, mean.battery_soc, mean.step_s)
    # Above the level at which the battery charges in full, PV is curtailed to ride out a cloud.
    low_kw, high_kw = (
        min(
            max(meter_kw(equipment, mean, kw), -mean.limits.max_export_kw),
            mean.limits.max_import_kw,
        )
        for kw in (discharge_kw - net_kw.min() / 2, min(charge_kw, discharge_kw - net_kw.max()))
    )
    spacing_kw = (high_kw - low_kw) / (GRID_LEVELS - 1)
    resting_kw = cheapest_battery_kw(equipment, base, mean), mean.battery_kw, 0.0
    levels_kw = [*(low_kw + spacing_kw * level for level in range(GRID_LEVELS)), 0.0]
    levels_kw += [meter_kw(equipment, mean, kw) for kw in resting_kw]
    if not math.isnan(mean.grid_kw):
        ramp_kw = 0.999 * inputs.penalties.ramp_kw
        levels_kw += [mean.grid_kw, history_kw.max() - ramp_kw, history_kw.min() + ramp_kw]
    found_kw = np.clip(levels_kw, low_kw, high_kw)
    if base.min_grid_kw > high_kw:
        found_kw = np.append(
            found_kw,
            min(
                base.min_grid_kw,
                meter_kw(equipment, mean._replace(pv_kw=0.0, meter_pv_kw=0.0), charge_kw),
            ),
        )
    return np.array(sorted(set(found_kw.tolist()))), spacing_kw


def _battery_levels_kw(inputs: RolloutInputs) -> tuple[Array, float]:
    """No cap, or a charging power that can be dropped at once when a cloud comes."""
    mean = typical(inputs)
    charge_kw, _ = power_range_kw(inputs.equipment.battery, mean.battery_soc, mean.step_s)
    levels_kw = np.append(math.inf, np.linspace(0.0, charge_kw, BATTERY_LEVELS))
    return levels_kw, -charge_kw / (BATTERY_LEVELS - 1)


def _aims_kw(inputs: RolloutInputs) -> tuple[Array, float]:
    """Grid powers between sun and shade, from which the battery can meet a jump either way."""
    equipment, mean = inputs.equipment, typical(inputs)
    net_kw = inputs.powers_kw @ [-equipment.pv_efficiency, 1, -1, 1]
    if not inputs.penalties.ramp_violation or np.ptp(net_kw) < inputs.penalties.ramp_kw:
        return np.empty(0), 0.0
    charge_kw, discharge_kw = power_range_kw(equipment.battery, mean.battery_soc, mean.step_s)
    low_kw, high_kw = (meter_kw(equipment, mean, kw) for kw in (discharge_kw, charge_kw))
    return np.linspace(low_kw, high_kw, AIM_LEVELS), (high_kw - low_kw) / (AIM_LEVELS - 1)
