"""The limits that tracking and the fallback obey, step by step, collected from the parts."""

from collections.abc import Mapping

import numpy as np

from hessmpc_optimization.model.site import stated_limits
from hessmpc_plant.limits import Limits
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import Array


def step_limits(plant: Plant, rules: Mapping[str, Array], steps: int) -> Array:
    """A row of `Limits` for each step. `rules` holds a layer's per-step rules, by their keys."""
    values = (Limits()._asdict() | stated_limits(plant, rules)).values()
    return np.broadcast_to(np.stack(np.broadcast_arrays(*values), axis=-1), (steps, len(values)))
