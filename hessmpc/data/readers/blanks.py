"""Empty cells of energy that a counter beside them shows to be zero."""

import numpy as np

from hessmpc.data.readers.numbers import is_numeric, parse_numbers
from hessmpc.data.readers.table import Column, Table, several, shown
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import Array

_LEAST_ROWS = 8
_AGREEING_SHARE = 0.8
_TOLERANCE = 0.05
_NEAREST_COLUMNS = 3


def with_proven_zeros(
    table: Table, column: Column, numbers: Array, decimal: str | None, notes: list[str]
) -> Array:
    """Some meters leave the cell empty when nothing was used. Their counter stands still then.

    A counter is a nearby column whose change from row to row is this column's value.
    """
    empty, used = column.cells == "", numbers > 0
    if not empty.any() or used.sum() < _LEAST_ROWS:
        return numbers
    place = table.columns.index(column)
    for other in table.columns[max(place - _NEAREST_COLUMNS, 0) : place + _NEAREST_COLUMNS + 1]:
        if other is column or not is_numeric(other):
            continue
        try:
            changes = np.abs(np.diff(parse_numbers(table, other, decimal, [])[0]))
        except InputError:
            continue
        # It is read at each interval's end or at its start, and the rows may run either way.
        for change in (np.append(np.nan, changes), np.append(changes, np.nan)):
            agrees = np.isclose(change[used], numbers[used], rtol=_TOLERANCE, atol=0)
            if agrees.mean() >= _AGREEING_SHARE and (zero := empty & (change == 0)).any():
                notes.append(
                    f"read as 0: {several(zero.sum(), 'empty cell')}, where the counter "
                    f"{shown(other.name)} stands still"
                )
                return np.where(zero, 0.0, numbers)
    return numbers
