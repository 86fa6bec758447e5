"""The keys of a scenario that say which data to replay."""

import os
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    model_validator,
)

from hessmpc.data.readers.options import ReadOptions, Text, Zone
from hessmpc_plant.devices.parameters import BusName, Plant
from hessmpc_plant.devices.scheduled import KINDS, kind_fields
from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.inputs import INPUTS, Input, number_in_range
from hessmpc_plant.validation import Record, TabledRecord, with_fields

INPUT_KEYS = ("data", "irradiance", *(row.key for row in INPUTS))
"""The keys that can name a file."""
LOADS = ("load", "ac_load", "meter_load")


class InMemory:
    """A pandas Series or DataFrame in place of a file. The wrapper keeps scenarios comparable."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def __str__(self) -> str:
        return f"pandas {type(self.data).__name__}"


def _file(value: Any) -> str | InMemory:
    if isinstance(value, str | os.PathLike):
        return str(value)
    if hasattr(value, "iloc"):  # asking pandas itself would put it on the path of --help
        return InMemory(
            value.astype(float) if str(getattr(value, "dtype", "")) == "bool" else value.copy()
        )
    if not isinstance(value, InMemory):
        raise ValueError("should be a file's path, or a pandas Series or DataFrame")
    return value


def _a_date(value: Any) -> Any:
    if isinstance(value, str):
        try:
            return date.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f"{value[:40]!r} is not a date; write YYYY-MM-DD") from None
    return value.date() if hasattr(value, "date") else value


def _in_range(day: date) -> date:
    if not 1900 < day.year < 2190:
        raise ValueError("should be between the years 1901 and 2189")
    return day


Day = Annotated[date, BeforeValidator(_a_date), AfterValidator(_in_range)]


class Source(ReadOptions):
    """One input: its file, and what the file does not say itself."""

    file: Annotated[
        str | InMemory,
        PlainValidator(_file),
        PlainSerializer(lambda file, info: str(file) if info.mode == "json" else file),
    ]
    day: Day | None = None
    """The date in this file that is replayed on the run's first day."""
    dni_column: Text | None = None
    """Of direct normal irradiance; empty for none."""
    dhi_column: Text | None = None

    @property
    def name(self) -> str:
        return Path(str(self.file)).name


def _as_table(value: Any) -> Any:
    return value if isinstance(value, Mapping | Source) else {"file": _file(value)}


def _form(value: Any) -> str:
    return "<number>" if isinstance(value, int | float) else "<file>"


File = Annotated[Source, BeforeValidator(_as_table)]
FileOrNumber = Annotated[
    Annotated[float, Field(ge=-1e9, le=1e9), Tag("<number>")] | Annotated[File, Tag("<file>")],
    Discriminator(_form),
]


def _input_fields(rows: Iterable[Input]) -> dict[str, Any]:
    """A scenario's key for each input."""

    def kind(row: Input) -> Any:
        if not takes_a_number(row):
            return File
        return Annotated[FileOrNumber, BeforeValidator(partial(number_in_range, row))]

    return {row.key: (kind(row) | None, Field(None, description=row.meaning)) for row in rows}


def takes_a_number(row: Input) -> bool:
    return row.values != "pv" and row.use != "own_forecast"


def device_inputs(plant: Plant) -> list[Input]:
    """The scheduled devices' inputs, with keys such as `stores.car.draw_kw`."""
    return [own_input(device, row) for device in plant.devices for row in device.inputs]


def own_input(device: Device, row: Input) -> Input:
    key = f"{device.path}.{row.key}"
    return row._replace(key=key, name=f"{device.name}_{row.name}")


def _sources_of(kind: type[Device]) -> type[Record]:
    name = f"{kind.noun.title()}Sources"
    return with_fields(name, kind.settings_type, _input_fields(kind.inputs), __name__)


SOURCES_OF = {kind: _sources_of(kind) for kind in KINDS}


class BusSources(Record):
    """A local bus's own PV and load. What is not given is 0."""

    data: File | None = None
    pv: File | None = None
    irradiance: File | None = None
    load: FileOrNumber | None = None
    temperature: FileOrNumber | None = None

    @model_validator(mode="after")
    def _inputs_fit_together(self) -> Self:
        if self.pv and self.irradiance:
            raise ValueError("give pv or irradiance, not both")
        if self.data and self.data.column:
            raise ValueError("data has several columns; name one under pv or load")
        if isinstance(self.load, float) and self.load < 0:
            raise ValueError("load is never negative")
        return self


class _Files(TabledRecord):
    data: File | None = None
    """A data file. Any other input replaces its part of this file.

    Any table will do whose names tell PV and load apart. Each other input is read from the column
    that has its name in the table of inputs, such as `import_price`.
    """
    irradiance: File | None = None
    """Irradiance, in place of `pv`."""


if TYPE_CHECKING:
    _Inputs = _Files
else:
    _MEANING = "The inputs and the timetable of each of `plant.{table}`, by name."
    _FIELDS = _input_fields(INPUTS) | kind_fields(SOURCES_OF.get, _MEANING, optional=False)
    _Inputs = with_fields("_Inputs", _Files, _FIELDS, __name__)


class Sources(_Inputs):
    """Files and days. With no PV and load, the built-in case study runs."""

    buses: dict[BusName, BusSources] = Field(default_factory=dict)
    """The data of each local bus: `data`, `pv`, `irradiance`, `load` and `temperature`.

    The inputs above are then the central bus's, and may be left out.
    """
    timezone: Zone | None = None
    """The zone of the run's days, and of every file that names none."""
    max_gap_min: float = Field(default=60.0, ge=0, le=1e7)
    """The longest gap that is filled."""
    day: Day | None = None
    """The first day. By default it is the first whole day of the data."""
    days: int = Field(default=1, ge=1, le=3660)
    """The number of days."""
    step_s: Literal[1, 2, 5, 10, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600] = 10
    """The simulator's step, which must divide `slot_s`. A supercapacitor needs 10 s or less. Above
    60 s there is no lower layer and no block is held.

    The MPC plans in means of 10 s, so with a shorter step faster flicker is a surprise even to the
    forecast `perfect`.
    """
    interpolation: Literal["linear", "hold"] = "linear"
    """How coarse PV and load run from one value to the next: `linear` or `hold`."""
    seed: int = Field(default=0, ge=0)
    """The seed of the case study's clouds and noise."""
    noise: bool = True
    """Whether the case study has the paper's noise, which the upper layer does not see."""

    @model_validator(mode="after")
    def _inputs_fit_together(self) -> Self:
        has_sun = self.pv is not None or self.irradiance is not None or self.meter_pv is not None
        loads = [key for key in (*LOADS, "grid_import") if key in self.given]
        if self.grid_import is not None and len(loads) > 1:
            raise ValueError(f"grid_import gives the whole load; leave out {loads[0]}")
        if self.grid_export is not None and self.grid_import is None:
            raise ValueError("grid_export needs the same meter's grid_import")
        if self.grid_import is not None and self.buses:
            raise ValueError("grid_import cannot be shared out among buses; give each its load")
        if self.pv and self.irradiance:
            raise ValueError("give --pv or --irradiance, not both")
        if self.data and (self.pv or self.irradiance) and self.load is not None:
            raise ValueError("--data would go unused, as PV and load are given too")
        if self.data and self.data.column:
            raise ValueError("data has several columns; give --pv-column or --load-column")
        if has_sun and not (loads or self.data or self.buses):
            raise ValueError("the load is missing; give --load, a file or a number in kW")
        if not (self.has_pv or self.inputs.keys() & loads):
            raise ValueError("the PV is missing; give --pv or --irradiance, or the load as a file")
        return self

    @property
    def has_pv(self) -> bool:
        """False for a site of which only the load is given."""
        given = self.given.keys()
        has_sun = self.buses or given & {"data", "pv", "irradiance", "meter_pv"}
        return bool(has_sun) or given.isdisjoint([*LOADS, "grid_import"])

    @property
    def given(self) -> dict[str, Source | float]:
        """The inputs that are given, by their keys."""
        values = {key: getattr(self, key) for key in INPUT_KEYS}
        for kind in KINDS:
            for name, table in kind.named(getattr(self, kind.table)).items():
                path = kind.key_of(kind.table, name)
                values |= {f"{path}.{r.key}": getattr(table, r.key) for r in kind.inputs}
        return {key: value for key, value in values.items() if value is not None}

    @property
    def inputs(self) -> dict[str, Source]:
        """Those of them that are files or pandas objects."""
        return {key: value for key, value in self.given.items() if isinstance(value, Source)}

    def of_device(self, device: Device) -> Record:
        """Its table, which is empty if the scenario has none."""
        return device.entry(self) or SOURCES_OF[type(device)]()

    @property
    def files(self) -> list[str]:
        """The paths that are named, each once."""
        owners = (self, *map(self.of_bus, self.buses))
        named = (source.file for owner in owners for source in owner.inputs.values())
        return list(dict.fromkeys(file for file in named if isinstance(file, str)))

    def of_bus(self, name: str) -> Self:
        """The same days and steps, with the inputs of one local bus."""
        tables: dict[str, Any] = {"buses": {}} | {k.table: None if k.single else {} for k in KINDS}
        return self.model_copy(update=dict.fromkeys(INPUT_KEYS) | tables | dict(self.buses[name]))


def with_paths_from(
    keys: Mapping[str, Any], folder: Path, inputs: Collection[str] = INPUT_KEYS
) -> dict[str, Any]:
    """Scenario keys with each relative path taken from `folder`."""

    def resolved(value: Any) -> Any:
        if isinstance(value, Mapping) and "file" in value:
            return {**value, "file": resolved(value["file"])}
        return str(folder / os.path.expanduser(value)) if isinstance(value, str | Path) else value  # noqa: PTH111

    found = {key: resolved(value) if key in inputs else value for key, value in keys.items()}
    tables = {"buses": inputs} | {kind.table: [row.key for row in kind.inputs] for kind in KINDS}
    singles = {kind.table for kind in KINDS if kind.single}
    for table, own_inputs in tables.items():
        if isinstance(named := keys.get(table), Mapping) and table in singles:
            found[table] = with_paths_from(named, folder, own_inputs)
        elif isinstance(named, Mapping):
            found[table] = {
                name: with_paths_from(own, folder, own_inputs) if isinstance(own, Mapping) else own
                for name, own in named.items()
            }
    return found
