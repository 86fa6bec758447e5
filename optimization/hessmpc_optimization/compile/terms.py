"""A sparse matrix that only multiplies vectors, at a fraction of SciPy's cost for each call."""

from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model.layout import Indices
from hessmpc_plant.units import Array


class Terms(NamedTuple):
    """The entries of a matrix with `height` rows."""

    rows: Indices
    columns: Indices
    weights: Array
    height: int

    def times(self, vector: Array) -> Array:
        """The matrix times `vector`."""
        products = self.weights * vector[self.columns]
        return np.bincount(self.rows, products, self.height)  # type: ignore[return-value]
