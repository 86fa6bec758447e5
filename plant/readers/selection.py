"""The rows of a long table that make up one series."""

import numpy as np

from plant.errors import InputError
from plant.readers.table import Column, Table, listing, shown


def matching(table: Table, where: dict[str, str]) -> list[np.ndarray]:
    """The rows that meet every condition, as one mask for each of the values asked for."""
    groups = [np.ones(len(table.lines), dtype=bool)]
    for name, wanted in where.items():
        column = table.column(name, "--where")
        cells = np.strings.lower(column.cells)
        whole = wanted.strip().lower()
        values = [whole] if np.any(cells == whole) else dict.fromkeys(whole.split(","))
        masks = [_rows_with(column, cells == value.strip(), value) for value in values]
        groups = [both for group in groups for mask in masks if (both := group & mask).any()]
    if not groups:
        raise InputError("no row meets every --where condition")
    return groups


def _rows_with(column: Column, mask: np.ndarray, value: str) -> np.ndarray:
    if not mask.any():
        kinds = listing(list(dict.fromkeys(column.cells)))
        raise InputError(
            f"column {shown(column.name)} never says {shown(value)} (--where); it has {kinds}"
        )
    return mask
