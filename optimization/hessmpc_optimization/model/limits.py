"""The limits that tracking and the fallback obey, step by step, collected from the parts."""

from collections.abc import Mapping

import numpy as np

from hessmpc_optimization.model.site import stated_limits
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import Array

BELOW_SOC = 1e-6
"""A battery that is less than this below its window is there by rounding."""


def step_limits(
    plant: Plant, rules: Mapping[str, Array], steps: int, battery_soc: float = 1.0
) -> Array:
    """A row of `Limits` for each step. `rules` holds a layer's per-step rules, by their keys.

    A closed loop gives its `battery_soc`, so that a battery below its window is brought back.
    """
    if battery_soc < plant.battery.min_soc - BELOW_SOC:
        floors = np.maximum(rules.get("min_battery_soc", np.zeros(steps)), plant.battery.min_soc)
        rules = {**rules, "min_battery_soc": floors}
    values = Limits(**stated_limits(plant, rules))  # type: ignore[arg-type]
    rows = np.empty((steps if any(isinstance(v, np.ndarray) for v in values) else 1, len(values)))
    for column, value in enumerate(values):
        rows[:, column] = value
    return np.broadcast_to(rows, (steps, len(values)))
