"""Read each input of a scenario, and turn irradiance into PV power."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np

from hessmpc.data.readers.files import open_tables
from hessmpc.data.readers.frames import table_of
from hessmpc.data.readers.options import Quantity
from hessmpc.data.readers.reading import Measured, locate, named_column, read_quantity
from hessmpc.data.readers.table import Table, listing, shown
from hessmpc.data.readers.units import KINDS, OWN
from hessmpc.data.readers.value_columns import EXPORT_WORDS
from hessmpc.data.sources import INPUT_KEYS, LOADS, InMemory, Source, Sources, device_inputs
from hessmpc_plant.days import parse_zone
from hessmpc_plant.devices import scheduled
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import INPUTS, MEASURED, RECORDED, Values
from hessmpc_plant.series import Series
from hessmpc_plant.units import Array

POWERS = tuple(row.key for row in (*MEASURED, *RECORDED))
_QUANTITIES: dict[Values, Quantity] = {"pv": "pv", "load": "load", "temperature": "temperature"}
"""All other values are bare numbers, and are read as prices are."""
_DEVICES = [kind.table for kind in scheduled.KINDS]
_STAND_INS = ("generated_pv.csv", "generated_load.csv", "generated_tariff.csv")
_OPTION = re.compile(rf"--({'|'.join(Source.model_fields).replace('_', '-')})\b")


@dataclass(frozen=True)
class Feed:
    """One series of a run, as read."""

    key: str
    """The scenario key that named its file."""
    name: str
    series: Series
    measured: Measured
    """What `series` came from: the same values, or irradiance."""
    day: date | None
    optional: bool = False
    """Whether it only came along in a file, so that a run can do without it."""
    clock_s: float | None = None
    """If it was put on another input's dates: by how much its time of day moved."""
    is_limit: bool = False
    """Whether it asks nothing where it has no value."""

    @property
    def generated(self) -> bool:
        """Whether it is a starter's stand-in for the user's own data."""
        return self.name in _STAND_INS and str(self.measured.zone) == "UTC"

    def with_values(self, values: Array, *notes: str) -> "Feed":
        series = self.series.with_values(values)
        measured = replace(self.measured, series=series, notes=(*self.measured.notes, *notes))
        return replace(self, series=series, measured=measured)

    def flag(self, option: str) -> str:
        return worded(f"--{option}", self.key)


def worded(message: str, key: str) -> str:
    """A reader's message with its options as a scenario spells them: --unit as --load-unit."""
    if "." in key:  # A device's inputs have no flags.
        return _OPTION.sub(lambda flag: f"{key}.{flag[1].replace('-', '_')}", message)
    return _OPTION.sub(rf"--{key.replace('_', '-')}-\1", message)


def tables_of(source: Source) -> list[Table]:
    file = source.file
    return [table_of(file.data)] if isinstance(file, InMemory) else open_tables(file)


def read_feeds(sources: Sources, plant: Plant) -> dict[str, Feed]:
    """Every input that is a file, by the part it plays. Irradiance plays `pv`."""
    paths = [Path(file) for file in sources.files]
    in_memory = any(isinstance(source.file, InMemory) for source in sources.inputs.values())
    if in_memory or not all(path.is_file() for path in paths):
        return FeedReader(sources, plant).feeds()
    return dict(
        _remembered(
            sources.model_dump_json(include={*INPUT_KEYS, *_DEVICES, "timezone"}),
            plant.model_dump_json(include={"preset", "site", "pv", *_DEVICES}, exclude_unset=True),
            tuple((str(p.resolve()), p.stat().st_mtime_ns, p.stat().st_size) for p in paths),
        )
    )


@lru_cache(maxsize=2)
def _remembered(sources: str, plant: str, _versions: object) -> dict[str, Feed]:
    """A study asks for the same files once for each of its days."""
    return FeedReader(
        Sources.model_validate_json(sources), Plant.model_validate_json(plant)
    ).feeds()


class FeedReader:
    """Reads the inputs of one scenario, opening each file once."""

    def __init__(self, sources: Sources, plant: Plant) -> None:
        self.sources, self.plant = sources, plant
        site = plant.site
        zone = sources.timezone or (site.timezone if "timezone" in site.model_fields_set else None)
        self.zone = parse_zone(zone) if zone else None
        self.rows = {row.key: row for row in (*INPUTS, *device_inputs(plant))}
        self.opened: dict[object, list[Table]] = {}

    def feeds(self) -> dict[str, Feed]:
        inputs, feeds = self.sources.inputs, {}
        if "irradiance" in inputs:
            feeds["pv"] = self._from_irradiance(inputs["irradiance"])
        for role in self.rows:
            if role in inputs:
                feeds[role] = self._feed(role, role, inputs[role])
            elif role not in feeds and role not in self.sources.given and self._in_data_file(role):
                feeds |= self._from_data_file(role, inputs["data"])
        if "grid_import" in feeds:
            feeds |= self._registers(feeds["grid_import"], feeds.get("grid_export"))
        if "irradiance" in inputs and "temperature" not in feeds:
            feeds |= self._temperature_beside(inputs["irradiance"])
        return feeds

    def _in_data_file(self, role: str) -> bool:
        """The load is given either as such or by a meter's record, and never as both."""
        data, given = self.sources.data, self.sources.given
        if data is None or role not in (*LOADS, "grid_import", "grid_export"):
            return data is not None
        with self._opening("data", data) as tables:
            has_load = any(key in given or self._own_column(key, tables) for key in LOADS)
            column = None if has_load else self._own_column("grid_import", tables)
            by_record = "grid_import" in given or (
                column is not None and named_column(tables, "load", data) in (None, column)
            )
        return by_record != (role in LOADS)

    def _registers(self, bought: Feed, sold: Feed | None) -> dict[str, Feed]:
        """Import and export, both positive. With no export given, negative import stands for it."""
        if sold:
            return {"grid_export": sold.with_values(np.abs(sold.series.values))}
        values, source = bought.series.values, self.sources.inputs[bought.key]
        if values.min() < 0:
            signs = {"grid_import": 1, "grid_export": -1}
            return {key: bought.with_values(np.maximum(s * values, 0)) for key, s in signs.items()}
        if self.sources.grid_export is None and (other := _export_column(self.opened[source.file])):
            note = (
                f"warning: column {shown(other)} is not taken as export; if it is the meter's "
                "export, give this file as grid_export too"
            )
            return {"grid_import": bought.with_values(values, note)}
        return {}

    @contextmanager
    def _opening(self, key: str, source: Source) -> Iterator[list[Table]]:
        try:
            if source.file not in self.opened:
                self.opened[source.file] = tables_of(source)
            yield self.opened[source.file]
        except InputError as error:
            raise InputError(f"{source.file}: {worded(str(error), key)}") from None

    def _own_column(self, role: str, tables: list[Table]) -> str | None:
        every = (column for table in tables for column in table.columns)
        row = self.rows[role]
        pattern = "|".join(
            filter(None, (" ".join(re.findall(r"[^\W_]+", row.name.lower())), row.headers))
        )
        return next((c.name for c in every if re.fullmatch(pattern, c.words)), None)

    def _feed(self, role: str, key: str, source: Source) -> Feed:
        row = self.rows[role]
        quantity = _QUANTITIES.get(row.values, "price")
        with self._opening(key, source) as tables:
            own = self._own_column(role, tables)
            column = source.column or own
            if role == "grid_export" and not column:
                column = _export_column(tables)
            options = source.model_copy(update={"column": column})
            in_own_units = isinstance(source.file, InMemory) or (own and own == options.column)
            unit = OWN[KINDS[quantity]] if in_own_units else None
            measured = read_quantity(tables, quantity, options, self.zone, unit)
        return Feed(
            key, source.name, measured.series, measured, source.day, is_limit=bool(row.limit)
        )

    def _from_data_file(self, role: str, source: Source) -> dict[str, Feed]:
        with self._opening("data", source) as tables:
            column = self._own_column(role, tables)
            if role not in ("pv", "load"):
                source = source.model_copy(update={"unit": None, "scale": 1.0, "energy": None})
            elif column is None and not self._stands_in_for(role, tables):
                column = named_column(tables, _QUANTITIES[self.rows[role].values], source)
                if column is None:
                    # A fault in the times or in --where is the better message, if there is one.
                    table, _ = locate(tables, "load", source.model_copy(update={"column": "1"}))
                    names = listing([column.name for column in table.columns])
                    raise InputError(
                        f"has no column {role}_kw, and none of {names} is clearly the {role}; "
                        f"name it with --{role}-column"
                        + ", or with no PV give the file as --meter-load"
                        * (role == "pv")
                    )
        filled = (c.sample for table in tables for c in table.columns if c.name == column)
        may_be_blank = self.rows[role].limit or self.rows[role].values == "price"
        if column is None or (may_be_blank and not any(filled)):
            return {}
        feed = self._feed(role, "data", source.model_copy(update={"column": column}))
        return {role: replace(feed, optional=role not in POWERS)}

    def _stands_in_for(self, role: str, tables: list[Table]) -> bool:
        """Whether PV or load is given on another side of the inverter instead."""
        others = ("meter_pv",) if role == "pv" else ("ac_load", "meter_load")
        return any(self._own_column(other, tables) for other in others)

    def _temperature_beside(self, source: Source) -> dict[str, Feed]:
        options = source.model_copy(update={"unit": None, "scale": 1.0, "energy": None})
        column = named_column(self.opened[source.file], "temperature", options)
        if column is None or self.sources.temperature is not None:
            return {}
        try:
            feed = self._feed(
                "temperature", "irradiance", options.model_copy(update={"column": column})
            )
        except InputError:
            return {}
        return {"temperature": replace(feed, optional=True)}

    def _from_irradiance(self, source: Source) -> Feed:
        from hessmpc.data.irradiance import pv_from_irradiance

        with self._opening("irradiance", source) as tables:
            pv_kw, measured = pv_from_irradiance(tables, source, self.plant, self.zone)
        return Feed("irradiance", source.name, pv_kw, measured, source.day)


def _export_column(tables: list[Table]) -> str | None:
    found = [c.name for table in tables for c in table.columns if c.says(EXPORT_WORDS)]
    return found[0] if len(found) == 1 else None
