"""The battery under a person's order, in place of the plan."""

import math
from collections.abc import Sequence
from typing import Literal

from hessmpc_plant.control.policy import allowed_battery_kw, within_ramp_kw
from hessmpc_plant.control.signals import MeterHistory, Observation, Setpoint
from hessmpc_plant.control.tracking import meter_kw, need_kw
from hessmpc_plant.devices.equipment import Equipment, clip

Order = Literal["auto", "hold", "charge", "discharge"]
_WISH_KW = {"hold": 0.0, "charge": -math.inf, "discharge": math.inf}


def ordered_setpoint(
    equipment: Equipment,
    order: Order,
    ramp_kw: float | None,
    last_minute_kw: Sequence[float],
    now: Observation,
) -> Setpoint:
    """As near to the order as the battery's limits and the grid's allow.

    PV is curtailed rather than stored against the order, but never to make room for a discharge.
    """
    battery_kw = allowed_battery_kw(equipment, now, _WISH_KW[order])
    grid_kw = meter_kw(equipment, now, battery_kw)
    if ramp_kw is not None and last_minute_kw:
        recent = MeterHistory(min(last_minute_kw), max(last_minute_kw), 0.0, False)
        if (ramped_kw := within_ramp_kw(grid_kw, ramp_kw, now, recent)) != grid_kw:
            grid_kw, battery_kw = ramped_kw, need_kw(equipment, now, ramped_kw)
    grid_kw = clip(grid_kw, -now.limits.max_export_kw, now.limits.max_import_kw)
    battery_kw = max(need_kw(equipment, now, grid_kw), min(battery_kw, 0.0))
    return Setpoint(grid_kw, battery_kw, hold_grid=False)
