"""A meter's record and its spot prices, read for a bill."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hessmpc.data.feeds import tables_of, worded
from hessmpc.data.readers.checks import implausible
from hessmpc.data.readers.options import ReadOptions
from hessmpc.data.readers.reading import Measured, locate, named_column, read_quantity
from hessmpc.data.readers.table import shown
from hessmpc.data.readers.units import OWN
from hessmpc.data.readers.value_columns import EXPORT_WORDS
from hessmpc.data.sources import InMemory, Source
from hessmpc_plant.days import time_text
from hessmpc_plant.errors import InputError, naming
from hessmpc_plant.series import TOUCH_S, Series
from hessmpc_plant.validation import validate

Columns = str | int | Sequence[str | int] | None


def read_meter(
    file: Any, column: Columns, export_column: Columns, options: Mapping[str, Any]
) -> tuple[Measured, Series | None]:
    """The sum of the columns, and that of the columns of export if any are named."""
    validate(ReadOptions, options)
    source = validate(Source, {"file": file, "column": column, **options})
    of_export = validate(ReadOptions, {**options, "column": export_column})
    with naming(source.file):
        tables = tables_of(source)
        own = (c.name for table in tables for c in table.columns if c.words == "grid kw")
        unit = OWN["power"] if isinstance(source.file, InMemory) else None
        source = source.model_copy(update={"column": source.column or next(own, None)})
        found = read_quantity(tables, "load", source, None, unit)
        notes, exported = list(found.notes), None
        notes += [
            note
            for note in implausible(found.series, "load", found.zone, None)
            if "negative load" not in note  # A meter's export is negative.
        ]
        if not source.columns and (pv := named_column(tables, "pv", source)):
            notes.append(f"warning: the load is billed as it stands, without the PV in {shown(pv)}")
        if of_export.columns:
            sold = read_quantity(tables, "load", of_export, None, unit)
            exported = sold.series.with_values(np.abs(sold.series.values))
            notes += sold.notes
        elif found.series.values.min() >= 0:
            table, _ = locate(tables, "load", source)
            for other in (c for c in table.columns if c.says(EXPORT_WORDS)):
                fault = "is billed as import" if other.name in source.columns else "is left out"
                notes.append(
                    f"warning: column {shown(other.name)} {fault}; "
                    "if it is the meter's export, name it with --export-column"
                )
    return replace(found, notes=tuple(dict.fromkeys(notes))), exported


def read_spot_prices(given: Any, meter: Measured) -> Measured:
    """Prices for all of the meter's time. `given` is a file, or a table with `file` and options."""
    source = validate(
        Source, given if isinstance(given, Mapping) else {"file": given}, "spot_price"
    )
    unit = OWN["price"] if isinstance(source.file, InMemory) else None
    with naming(source.file):
        try:
            found = read_quantity(tables_of(source), "price", source, meter.zone, unit)
        except InputError as error:
            raise InputError(worded(str(error), "spot_price")) from None
        prices, gaps = found.series, found.series.gaps()
        lacking = Series(
            np.concatenate([[-np.inf], gaps.start_s, prices.end_s[-1:]]),
            np.concatenate([prices.start_s[:1], gaps.end_s, [np.inf]]),
            np.zeros(len(gaps) + 2),
        )
        for start_s, end_s in zip(lacking.start_s, lacking.end_s, strict=True):
            if len(needed := meter.series.within(start_s + TOUCH_S, end_s - TOUCH_S)):
                first = time_text(max(start_s, needed.start_s[0]), meter.zone)
                last = time_text(min(end_s, needed.end_s[-1]), meter.zone)
                fault = {-np.inf: "begin too late"}.get(start_s, "have a gap")
                raise InputError(
                    f"the spot prices {'end too early' if end_s == np.inf else fault}: the meter "
                    f"has readings from {first} to {last} that have no price; add prices for that "
                    "time, or cut it from the meter's file"
                )
    notes = (f"spot prices: {worded(note, 'spot_price')}" for note in found.notes)
    return replace(found, notes=tuple(notes))
