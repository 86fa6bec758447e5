"""The rows of a long table that make up one series."""

import numpy as np
import pandas as pd

from hessmpc.data.readers.table import Cells, Column, Table, as_cells, listing, shown
from hessmpc.data.readers.time_columns import TimeColumns
from hessmpc.data.text import spellings
from hessmpc_plant.errors import InputError


def matching(table: Table, where: dict[str, str]) -> list[np.ndarray]:
    """The rows that meet every condition, as one mask for each of the values asked for."""
    groups = [np.ones(len(table.lines), dtype=bool)]
    for name, wanted in where.items():
        column = table.column(name, "--where")
        cells = np.strings.lower(column.cells)
        whole = np.isin(cells, _lowered(wanted)).any()
        values = [wanted] if whole else dict.fromkeys(map(str.strip, wanted.split(",")))
        masks = [_rows_with(column, np.isin(cells, _lowered(value)), value) for value in values]
        groups = [both for group in groups for mask in masks if (both := group & mask).any()]
    if not groups:
        raise InputError("no row meets every --where condition")
    return groups


def left_out(table: Table, times: TimeColumns, chosen: np.ndarray) -> list[str]:
    """A warning if the chosen rows lack many of the table's times, as a night tariff's do."""
    if chosen.all():
        return []
    names = {column.name for column in times.leading}
    stamps = pd.DataFrame(
        {c.name: c.cells.astype(object) for c in table.columns if c.name in names}
    )
    own, every = len(stamps[chosen].drop_duplicates()), len(stamps.drop_duplicates())
    if own >= 0.9 * every:
        return []
    return [
        f"warning: --where keeps {own:,} of the file's {every:,} times; if rows with other labels "
        "belong to the same series, list those too"
    ]


def _lowered(value: str) -> Cells:
    return np.strings.lower(as_cells(spellings(value)))


def _rows_with(column: Column, mask: np.ndarray, value: str) -> np.ndarray:
    if not mask.any():
        kinds = listing(list(dict.fromkeys(column.cells)))
        raise InputError(
            f"column {shown(column.name)} never says {shown(value)} (--where); it has {kinds}"
        )
    return mask
