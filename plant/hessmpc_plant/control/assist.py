"""How the paper's controller lets the battery assist the supercapacitor between two plans.

After a plan with a band, tracking gains three things:

- PV that the plan curtailed to be safe counts as surplus, so it refills the stores.
- An assisting battery only drifts back to its schedule, with a time constant of 20 minutes, while
  the supercapacitor is above 60 % of its window. Below that it takes over and refills the
  supercapacitor. That saves battery movement, and keeps charge for a dip deeper than assist.
- With no blocks, the grid meets a drop at once, as far as the ramp limit allows, and the battery
  takes over at 90 %.
"""

import math
from collections.abc import Collection

from hessmpc_plant.control.signals import Observation, Setpoint
from hessmpc_plant.control.tracking import meter_kw, need_kw
from hessmpc_plant.devices.equipment import Equipment, clip
from hessmpc_plant.devices.storage import power_to_reach_kw

KEPT_SHARE, RAMP_KEPT_SHARE = 0.6, 0.9
RETURN_S = 1200


def steadied(equipment: Equipment, setpoint: Setpoint, now: Observation) -> Setpoint:
    """`setpoint` for holding a block with assist: the battery only drifts back to its plan.

    The supercapacitor takes the swings while it is above `KEPT_SHARE` of its window. Below that
    the battery takes over and refills it, which keeps the rest for a dip too deep for assist.
    """
    # Left off its schedule for good, the battery would undo what each new plan does to the SoC.
    off_kw = (now.battery_kw - setpoint.battery_kw) * math.exp(-now.step_s / RETURN_S)
    return _assisted(equipment, setpoint, now, setpoint.battery_kw + off_kw, KEPT_SHARE)


def ramped(
    equipment: Equipment,
    setpoint: Setpoint,
    now: Observation,
    ramp_kw: float | None,
    last_minute_kw: Collection[float],
) -> Setpoint:
    """`setpoint` for a grid that holds no block.

    The grid meets a drop at once, as far as the ramp limit allows, and then the battery assists.
    The limit is kept until the stores fail, whatever a forecast says of the next minutes.
    """
    grid_kw = max(setpoint.grid_kw, meter_kw(equipment, now, setpoint.battery_kw))
    if ramp_kw is not None and last_minute_kw:
        grid_kw = min(max(grid_kw, max(last_minute_kw) - ramp_kw), min(last_minute_kw) + ramp_kw)
    setpoint = setpoint._replace(grid_kw=min(grid_kw, now.limits.max_import_kw))
    return _assisted(equipment, setpoint, now, setpoint.battery_kw, RAMP_KEPT_SHARE)


def _assisted(
    equipment: Equipment, setpoint: Setpoint, now: Observation, rest_kw: float, kept_share: float
) -> Setpoint:
    """The battery at `rest_kw`, or giving more if the supercapacitor would fall below its share."""
    supercap = equipment.supercap
    kept_soc = supercap.min_soc + kept_share * (supercap.max_soc - supercap.min_soc)
    spare_kw = power_to_reach_kw(supercap, now.supercap_soc, kept_soc, now.step_s)
    spare_kw = clip(spare_kw, -supercap.bus_charge_limit_kw, supercap.bus_discharge_limit_kw)
    deficit_kw = need_kw(equipment, now, setpoint.grid_kw)
    lowest_kw = setpoint.battery_kw - setpoint.assist_down_kw
    highest_kw = setpoint.battery_kw + setpoint.assist_up_kw
    battery_kw = clip(max(rest_kw, deficit_kw - spare_kw), lowest_kw, highest_kw)
    return setpoint._replace(
        battery_kw=battery_kw,
        assist_up_kw=highest_kw - battery_kw,
        assist_down_kw=battery_kw - lowest_kw,
    )
