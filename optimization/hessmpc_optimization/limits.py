"""The limits that tracking obeys, step by step."""

from collections.abc import Mapping

import numpy as np

from hessmpc_plant.limits import Limits
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import Array


def step_limits(plant: Plant, rules: Mapping[str, Array], steps: int) -> Array:
    """A row of `Limits` for each step. `rules` holds a layer's per-step rules, by their keys."""
    limits = Limits(plant.grid.max_import_kw, plant.grid.max_export_kw)
    return np.broadcast_to(np.array(limits), (steps, len(limits)))
