"""Play policies through futures with the plant's own tracking law, and count what each costs.

numba compiles this file, so it keeps to loops over numbers.
"""

import math

import numpy as np

from hessmpc_optimization.stochastic.penalties import Penalties
from hessmpc_optimization.stochastic.rollout_inputs import RolloutInputs
from hessmpc_plant.control.limits import limits_at
from hessmpc_plant.control.policy import Policy, follow
from hessmpc_plant.control.signals import Flows, MeterHistory, Observation
from hessmpc_plant.control.step import ideal_step
from hessmpc_plant.devices.equipment import Equipment
from hessmpc_plant.units import HOUR_S, Array

CHOICES = ("hold_kw", "max_battery_kw", "supercap_kept_soc", "supercap_room_soc", "aim_kw")
"""The last fields of a `Policy`: those in which the candidates differ."""
SPARE_SHARE = 0.05
"""Of the rating: added to what the battery has to spare, so that a ripple is no near miss."""


def rollout(
    inputs: RolloutInputs, base: Policy, choices: Array, first: int, stop: int, course: Array
) -> Array:
    """For each row of `CHOICES`, the cost summed over the futures `first` to `stop`.

    `course` gets the battery's and the grid's power in the last future played.
    """
    equipment, start, penalties, curve, powers_kw, scheduled_kw, prices, allowed, history_kw = (
        inputs
    )
    step_s, steps, lags = start.step_s, len(prices), len(history_kw)
    slot_share = min(
        steps * step_s / max(min(base.slot_end_s, base.import_end_s) - start.time_s, step_s), 1.0
    )
    costs, meter_kw = np.zeros(len(choices)), np.empty(lags + steps)
    for back in range(lags):
        meter_kw[back] = history_kw[back]
    for number in range(len(choices)):
        own = choices[number]
        policy = Policy(*(base[:-5] + (own[0], own[1], own[2], own[3], own[4])))  # noqa: RUF005
        for future in range(first, stop):
            battery_soc, supercap_soc, battery_kw = start[2:]
            low_kw, high_kw, most_kw, cost, imported_kwh = math.inf, -math.inf, -math.inf, 0.0, 0.0
            for step in range(steps):
                now = Observation(
                    start.time_s + int(step * step_s),
                    step_s,
                    powers_kw[future, step, 0],
                    powers_kw[future, step, 1],
                    battery_soc,
                    supercap_soc,
                    battery_kw,
                    meter_kw[lags + step - 1],
                    limits_at(allowed, step),
                    powers_kw[future, step, 2],
                    powers_kw[future, step, 3],
                    scheduled_kw[step, 0],
                    scheduled_kw[step, 1],
                )
                broken = high_kw - low_kw > penalties.held_within_kw
                lowest_kw = highest_kw = now.grid_kw
                if broken or math.isnan(policy.hold_kw):
                    for back in range(step, step + lags - 1):
                        lowest_kw = min(lowest_kw, meter_kw[back])
                        highest_kw = max(highest_kw, meter_kw[back])
                recent = MeterHistory(lowest_kw, highest_kw, imported_kwh, broken)
                setpoint = follow(equipment, policy, now, recent)
                flows, battery_soc, supercap_soc = ideal_step(equipment, setpoint, now)
                grid_kw = meter_kw[lags + step] = course[1, step] = flows.grid_kw
                trade = grid_kw * prices[step, 0 if grid_kw > 0 else 1]
                cost += (trade + _running_cost(equipment, penalties, now, flows)) * (
                    step_s / HOUR_S
                )
                cost += penalties.movement_per_kw * abs(flows.battery_kw - battery_kw)
                if abs(grid_kw - meter_kw[step]) > penalties.ramp_kw:
                    cost += penalties.ramp_violation / lags
                battery_kw = course[0, step] = flows.battery_kw
                low_kw, high_kw = min(low_kw, grid_kw), max(high_kw, grid_kw)
                most_kw = max(most_kw, battery_kw)
                imported_kwh += max(grid_kw, 0.0) * (step_s / HOUR_S)
            cost += penalties.broken_block * (high_kw - low_kw > penalties.held_within_kw)
            cost += penalties.peak_per_kwh * max(
                imported_kwh - slot_share * base.slot_import_kwh, 0.0
            )
            spare_kw = (
                equipment.battery.bus_discharge_limit_kw
                - course[0, 0]
                + SPARE_SHARE * equipment.rated_kw
            )
            cost += penalties.near_miss * ((most_kw - course[0, 0]) / spare_kw) ** 2
            cost -= penalties.supercap_per_soc * supercap_soc
            costs[number] += cost - _value_at(curve.soc, curve.value, battery_soc)
    return costs


def _running_cost(
    equipment: Equipment, penalties: Penalties, now: Observation, flows: Flows
) -> float:
    """Per hour, of dumping, shedding and the stores' losses or wear."""
    dumped_kw = now.pv_kw * equipment.pv_efficiency - flows.pv_supply_kw
    return (
        penalties.dumped_per_kwh * (dumped_kw + now.meter_pv_kw - flows.meter_pv_supply_kw)
        + penalties.shed_per_kwh * (flows.unserved_kw + flows.meter_unserved_kw)
        + penalties.battery_discharge_per_kwh * max(flows.battery_kw, 0.0)
        - penalties.battery_charge_per_kwh * min(flows.battery_kw, 0.0)
        + penalties.supercap_discharge_per_kwh * max(flows.supercap_kw, 0.0)
    )


def _value_at(socs: Array, values: Array, soc: float) -> float:
    """On the line through the two nearest points."""
    at = 1
    while at < len(socs) - 1 and socs[at] < soc:
        at += 1
    slope = (values[at] - values[at - 1]) / (socs[at] - socs[at - 1])
    return float(values[at - 1] + slope * (soc - socs[at - 1]))
