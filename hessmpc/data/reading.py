"""One file as it is understood, in pandas."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from hessmpc.data.feeds import tables_of
from hessmpc.data.readers.checks import implausible
from hessmpc.data.readers.options import Quantity, ReadOptions
from hessmpc.data.readers.reading import read_quantity
from hessmpc.data.readers.units import KINDS, OWN
from hessmpc.data.sources import InMemory, Source
from hessmpc_plant.days import iso_times
from hessmpc_plant.errors import InputError, naming
from hessmpc_plant.validation import suggestion, validate


@dataclass(frozen=True)
class Reading:
    """A file as `read` understood it.

    Attributes:
        table: The `duration_s` and the `value` of each interval, indexed by its start.
        unit: The unit of the values: kW, W/m2, a price per kWh, or degrees Celsius.
        notes: The first says what was understood. Those that begin with 'warning:' say what
            looks wrong.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2026-06-01", periods=3, freq="h", tz="UTC")
        >>> reading = hessmpc.read(pd.Series([400, 250, 900], hours), "load", unit="W")
        >>> reading.table["value"].tolist(), reading.unit
        ([0.4, 0.25, 0.9], 'kW')
    """

    table: pd.DataFrame
    unit: str
    notes: tuple[str, ...]

    def csv_lines(self) -> Iterator[str]:
        """The table as CSV with ISO times; several times faster than pandas writes it."""
        yield "time,duration_s,value\n"
        times = iso_times(pd.DatetimeIndex(self.table.index))
        for time, duration_s, value in zip(times, *self.table.to_numpy().T.tolist(), strict=True):
            yield f"{time},{duration_s:.12g},{value + 0.0:.10g}\n"


def read(file: Any, quantity: str, **options: Any) -> Reading:
    """Read one quantity from a meter's export, a logger's table or a weather file.

    Args:
        file: A path, or a pandas Series or DataFrame.
        quantity: 'load' or 'pv', which come back in kW; the irradiances 'ghi', 'dni', 'dhi' or
            'poa', in W/m2; 'price', per kWh; or 'temperature', in degrees Celsius.
        **options: What the file does not say itself, such as `column`, `timezone` and `unit`.
            They are the options of `hessmpc read`.

    Example:
        A quarter hour with 0.5 kWh has a mean power of 2 kW.

        >>> with open("meter.csv", "w") as file:
        ...     print("Time;Consumption (kWh)", file=file)
        ...     print("01.06.2026 18:00;0,5", file=file)
        ...     print("01.06.2026 18:15;0,25", file=file)
        >>> hessmpc.read("meter.csv", "load", timezone="Europe/Vienna").table["value"].tolist()
        [2.0, 1.0]
    """
    quantities: dict[str, Quantity] = {name: name for name in get_args(Quantity)}
    if quantity not in quantities:
        raise InputError(f"unknown quantity {quantity!r}; {suggestion(quantity, list(quantities))}")
    validate(ReadOptions, options)
    source, kind = validate(Source, {"file": file, **options}), KINDS[quantities[quantity]]
    unit = OWN[kind] if isinstance(source.file, InMemory) else None
    with naming(source.file):
        found = read_quantity(tables_of(source), quantities[quantity], source, None, unit)
    series = found.series
    starts = np.round(series.start_s * 1000).astype("datetime64[ms]")
    index = pd.DatetimeIndex(starts, name="time").tz_localize("UTC").tz_convert(found.zone)
    table = pd.DataFrame({"duration_s": series.duration_s.round(3), "value": series.values}, index)
    warnings = implausible(series, found.quantity, found.zone, found.position_deg)
    return Reading(table, OWN[kind].name, (*found.notes, *warnings))
