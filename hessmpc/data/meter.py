"""A meter's record and its spot prices, read for a bill."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hessmpc.data.feeds import tables_of, worded
from hessmpc.data.readers import intervals
from hessmpc.data.readers.checks import implausible
from hessmpc.data.readers.options import ReadOptions
from hessmpc.data.readers.reading import Measured, locate, named_column, read_quantity
from hessmpc.data.readers.table import Table, shown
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
    source = validate(Source, {"file": file, **options})
    with naming(source.file):
        tables = tables_of(source)
        own = (c.name for table in tables for c in table.columns if c.words == "grid kw")
        names, export_names = _names(column) or [next(own, None)], _names(export_column)
        found = _added(tables, source, names)
        notes, exported = list(found.notes), None
        notes += [
            note
            for note in implausible(found.series, "load", found.zone, None)
            if "negative load" not in note  # A meter's export is negative.
        ]
        if names == [None] and (pv := named_column(tables, "pv", source)):
            notes.append(f"warning: the load is billed as it stands, without the PV in {shown(pv)}")
        if export_names:
            sold = _added(tables, source, export_names)
            exported = sold.series.with_values(np.abs(sold.series.values))
            notes += sold.notes
        elif found.series.values.min() >= 0:
            table, _ = locate(tables, "load", source.model_copy(update={"column": names[0]}))
            for other in (c for c in table.columns if c.says(EXPORT_WORDS)):
                fault = "is billed as import" if other.name in names else "is left out"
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


def _names(columns: Columns) -> list[str | None]:
    given = [] if columns is None else [columns] if isinstance(columns, str | int) else columns
    return [str(name) for name in given]


def _added(tables: list[Table], source: Source, names: list[str | None]) -> Measured:
    unit = OWN["power"] if isinstance(source.file, InMemory) else None
    each = [source.model_copy(update={"column": name}) for name in names]
    if len(each) > 1 and len({id(locate(tables, "load", own)[1]) for own in each}) < len(each):
        raise InputError("the same column is named twice; name each once")
    parts = [read_quantity(tables, "load", own, None, unit) for own in each]
    if len(parts) == 1:
        return parts[0]
    # The registers of day and night rates are often blank while the other one counts.
    edges_s = np.unique(np.concatenate([[p.series.start_s, p.series.end_s] for p in parts], axis=1))
    values = np.array([part.series.at((edges_s[:-1] + edges_s[1:]) / 2) for part in parts])
    present = np.count_nonzero(~np.isnan(values), axis=0)
    total = Series(edges_s[:-1], edges_s[1:], np.nansum(values, axis=0))[present > 0]
    notes = [note for part in parts for note in part.notes]
    notes.append(f"{len(parts)} columns are added up")
    if present.max() > 1 and len(intervals.added([part.series for part in parts])) < len(total):
        notes.append("warning: at times some of the columns have no value, and count as 0")
    return replace(parts[0], series=total, notes=tuple(notes))
