"""pandas objects, read by the same rules as files."""

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from hessmpc.data.readers.table import Column, Table, as_cells
from hessmpc_plant.days import parse_zone


def table_of(data: "pd.DataFrame | pd.Series[Any]") -> Table:
    """An index other than row numbers becomes the first column."""
    frame = data.to_frame(data.name or "value") if isinstance(data, pd.Series) else data
    named = [(str(name), values) for name, values in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex):
        index = frame.index
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        named.insert(0, (str(index.name or "time"), index.to_series()))
    table = Table([], np.arange(1, len(frame) + 1))
    for name, values in named:
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            table.zone = table.zone or _standard_zone(values.dtype.tz)
            cells = np.datetime_as_string(values.dt.tz_convert(None).to_numpy(), "ms", "UTC")
        else:
            cells = values.to_numpy()
        text = as_cells(cells)
        table.columns.append(Column(name, np.where(values.isna().to_numpy(), "", text)))
    return table


def _standard_zone(zone: tzinfo) -> tzinfo:
    """pandas 2 uses pytz, whose zones give a `datetime` the local mean time of the 1800s."""
    name = getattr(zone, "zone", None)
    return parse_zone(name) if name else zone
