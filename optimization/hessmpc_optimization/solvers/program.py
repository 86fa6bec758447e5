"""What every solver is given."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hessmpc_plant.units import Array

ZERO = 1e-7
"""Programs are scaled so that a typical power is about 1,000; below this a value is noise."""

WHOLE = 1e-9
"""A number this near to a whole one is taken for it."""

NO_COLUMNS: NDArray[np.intp] = np.empty(0, dtype=np.intp)

AT_LOW, BASIC, AT_HIGH = range(3)
"""HiGHS's codes for a place in the basis."""


@dataclass(frozen=True)
class Program:
    """`row_low <= matrix @ x <= row_high`, `low <= x <= high`, and one of each pair is zero."""

    matrix: sparse.csc_array
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    pairs: NDArray[np.intp]
    basis: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None
    """The status of each column and row, as a place to start."""
    far: bool = False
    """No start near the optimum is known, so presolve and exact edge weights repay their cost."""
    integers: NDArray[np.intp] = field(default_factory=lambda: NO_COLUMNS)
    """The columns that take whole multiples of `one` only."""
    one: float = 1.0
    """What a 1 of the model has become, as all columns are scaled alike."""

    def rounded(self, x: Array) -> Array:
        """The nearest values that the integer columns may take."""
        return np.round(x[self.integers] / self.one) * self.one

    def is_whole(self, x: Array) -> bool:
        """Whether every integer column has a value that it may take."""
        return not self.integers.size or bool(
            np.abs(x[self.integers] - self.rounded(x)).max() <= WHOLE * self.one
        )

    def settled(self, x: Array) -> "Program":
        """This program with the integer columns held as they are in `x`."""
        low, high, values = self.low.copy(), self.high.copy(), self.rounded(x)
        low[self.integers] = high[self.integers] = values
        return replace(self, low=low, high=high, integers=NO_COLUMNS)

    def open_pairs(self) -> NDArray[np.intp]:
        """The pairs that the bounds do not settle."""
        pairs: NDArray[np.intp] = self.pairs[:, self.high[self.pairs].min(axis=0) > 0]
        return pairs

    def clashes(self, x: Array) -> NDArray[np.intp]:
        """The pairs of which both columns are in use."""
        return np.flatnonzero(np.minimum(x[self.pairs[0]], x[self.pairs[1]]) > ZERO)

    def smaller_sides(self, x: Array) -> NDArray[np.intp]:
        """Of each pair, the column that is less in use."""
        first, second = self.pairs
        # On a tie, close the side that is closed anyway.
        first_is_less = (x[first] < x[second]) | (x[first] == x[second]) & (self.high[first] == 0)
        sides: NDArray[np.intp] = np.where(first_is_less, first, second)
        return sides

    def without(self, columns: NDArray[np.intp]) -> "Program":
        """This program with `columns` held at zero."""
        high = self.high.copy()
        high[columns] = 0.0
        return replace(self, high=high)

    def capped(self, cost: Array, x: Array) -> "Program":
        """This program with `cost`, which is nowhere negative, held to its value at `x`."""
        most = float(cost @ x)
        if most <= ZERO:
            return self.without(np.flatnonzero(cost))
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csc_array(cost[None])], format="csc"),
            row_low=np.append(self.row_low, -np.inf),
            row_high=np.append(self.row_high, most * (1 + 1e-11) + ZERO / 10),
            basis=None,
        )
