"""The limits that tracking and the fallback obey, step by step, collected from the parts."""

from collections.abc import Mapping

import numpy as np

from hessmpc_optimization.model.site import stated_limits
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.units import Array


def step_limits(plant: Plant, rules: Mapping[str, Array], steps: int) -> Array:
    """A row of `Limits` for each step. `rules` holds a layer's per-step rules, by their keys."""
    values = Limits(**stated_limits(plant, rules))  # type: ignore[arg-type]
    rows = np.empty((steps if any(isinstance(v, np.ndarray) for v in values) else 1, len(values)))
    for column, value in enumerate(values):
        rows[:, column] = value
    return np.broadcast_to(rows, (steps, len(values)))
