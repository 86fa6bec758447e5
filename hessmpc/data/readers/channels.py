"""The channels of a meter file, such as consumption and export, as the columns of one table."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from hessmpc.data.readers.table import Column, Table, as_cells, check_shape
from hessmpc_plant.errors import InputError


def table_of_channels(readings: pd.DataFrame, units: dict[str, str], zone: tzinfo) -> Table:
    """`readings` has the columns meter, channel, start_s (Unix time), duration_s, value and line.

    A reading that is given twice gets a second row, so that the rules for duplicates apply.
    """
    keys = ["meter", "start_s", "duration_s"]
    readings = readings.assign(repeat=readings.groupby([*keys, "channel"]).cumcount())
    rows = readings.groupby([*keys, "repeat"])
    firsts = rows["line"].first().reset_index()
    if not firsts["start_s"].between(0, 4e9).all():
        raise InputError("has a time outside the years 1970 to 2096")
    check_shape(len(firsts), len(units) + len(keys))
    starts = firsts["start_s"].to_numpy(np.int64).astype("datetime64[s]")
    columns = [
        Column("meter", as_cells(firsts["meter"].to_numpy(object))),
        Column("start", as_cells(np.datetime_as_string(starts, timezone="UTC"))),
        Column("duration_s", as_cells(firsts["duration_s"].to_numpy(np.int64))),
    ]
    place = rows.ngroup().to_numpy()
    for name, unit in units.items():
        own = (readings["channel"] == name).to_numpy()
        values = np.full(len(firsts), np.nan)
        values[place[own]] = readings["value"].to_numpy()[own]
        columns.append(Column(name, np.where(np.isnan(values), "", as_cells(values)), (unit,)))
    return Table(columns, firsts["line"].to_numpy(), zone=zone, stamp="start", energy="interval")
