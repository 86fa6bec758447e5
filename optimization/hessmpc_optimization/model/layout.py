"""Where each variable and row of a compiled model lies, by its name in Pyomo."""

from dataclasses import dataclass
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.units import Array

Indices = NDArray[np.intp]
Value = Array | float
"""One number, or one for each step."""

_T = TypeVar("_T")


class ModelError(Exception):
    """A part states something that the compiled model cannot honour."""


class Names(dict[str, _T]):
    """A dictionary that says which names there are when one is misspelt."""

    def __missing__(self, name: str) -> NoReturn:
        raise ModelError(f"the model has no {name!r}; it has {', '.join(self)}")


class Family(NamedTuple):
    """The members of one variable or constraint."""

    at: slice
    steps: slice | Indices | None
    """The step of each member; None if it has no step, as a peak has none."""

    def spread(self, value: Value) -> Value:
        """`value` for each member."""
        if not isinstance(value, np.ndarray):
            return value
        if self.steps is None:
            raise ModelError("a variable with no step takes one number, not one for each step")
        return value[self.steps]


@dataclass(frozen=True)
class Layout:
    """Columns past the first `decisions` are data. `low` and `high` are Pyomo's own bounds."""

    columns: Names[Family]
    rows: Names[Family]
    decisions: int
    low: Array
    high: Array


@dataclass(frozen=True)
class Solution:
    """The value of every column. `solution["grid.import_kw"]` gives one variable's."""

    layout: Layout
    values: Array
    zero_kw: float
    """Below this a value is the solver's noise."""

    def __getitem__(self, name: str) -> Array:
        return self.values[self.layout.columns[name].at]
