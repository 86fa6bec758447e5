"""The keys of a scenario that say which data to replay."""

import os
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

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
from hessmpc_plant.limits import RULES
from hessmpc_plant.parameters import BusName
from hessmpc_plant.validation import Record

INPUTS = (
    "data",
    "pv",
    "irradiance",
    "load",
    "ac_load",
    "import_price",
    "export_price",
    "temperature",
    "forecast_pv",
    "forecast_pv_low",
    "forecast_pv_high",
    "forecast_load",
    "meter_pv",
    "meter_load",
    *RULES,
)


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
        return InMemory(value.copy())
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


class Sources(Record):
    """Files and days; docs/data.md lists the keys. With no PV and load, the built-in case study."""

    data: File | None = None
    """A site file. Any other input that is given replaces its part of this one."""
    pv: File | None = None
    irradiance: File | None = None
    load: FileOrNumber | None = None
    ac_load: FileOrNumber | None = None
    import_price: FileOrNumber | None = None
    export_price: FileOrNumber | None = None
    temperature: FileOrNumber | None = None
    forecast_pv: File | None = None
    forecast_pv_low: File | None = None
    forecast_pv_high: File | None = None
    forecast_load: File | None = None
    meter_pv: File | None = None
    """PV on the meter's side of the inverter, such as an AC-coupled array."""
    meter_load: FileOrNumber | None = None
    max_import_kw: FileOrNumber | None = None
    """Tighter than the plant's. Where a file has no value, the plant's holds."""
    max_export_kw: FileOrNumber | None = None
    min_battery_soc: FileOrNumber | None = None
    buses: dict[BusName, BusSources] = Field(default_factory=dict)
    """For each of `plant.buses`. The inputs above are then the central bus's, and may be none."""
    timezone: Zone | None = None
    """Of the run's days, and of every file that names none."""
    max_gap_min: float = Field(default=60.0, ge=0, le=1e7)
    """The longest gap that is filled."""
    day: Day | None = None
    days: int = Field(default=1, ge=1, le=3660)
    step_s: Literal[1, 2, 5, 10, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600] = 10
    """The simulator's step."""
    interpolation: Literal["linear", "hold"] = "linear"
    """How PV and load that are coarser than the step run from one value to the next."""
    seed: int = Field(default=0, ge=0)
    """Of the built-in case study's clouds and noise."""
    noise: bool = True
    """Whether the built-in case study has the paper's noise between the layers."""

    @model_validator(mode="after")
    def _inputs_fit_together(self) -> Self:
        has_sun = self.pv is not None or self.irradiance is not None or self.meter_pv is not None
        has_load = self.load is not None or self.ac_load is not None or self.meter_load is not None
        if self.pv and self.irradiance:
            raise ValueError("give --pv or --irradiance, not both")
        if self.data and (self.pv or self.irradiance) and self.load is not None:
            raise ValueError("--data would go unused, as PV and load are given too")
        if self.data and self.data.column:
            raise ValueError("data has several columns; give --pv-column or --load-column")
        if has_sun and not (has_load or self.data or self.buses):
            raise ValueError("the load is missing; give --load, a file or a number in kW")
        if has_load and not (has_sun or self.data or self.buses):
            raise ValueError("the PV is missing; give --pv or --irradiance")
        if isinstance(self.min_battery_soc, float) and self.min_battery_soc > 1:
            raise ValueError("min_battery_soc is a fraction from 0 to 1")
        for key in ("load", "ac_load", "meter_load", *RULES):
            if isinstance(load := getattr(self, key), float) and load < 0:
                raise ValueError(f"{key} is never negative")
        return self

    @property
    def inputs(self) -> dict[str, Source]:
        """The inputs that are files or pandas objects, by their keys."""
        return {key: value for key in INPUTS if isinstance(value := getattr(self, key), Source)}

    @property
    def files(self) -> list[str]:
        """The paths that are named, each once."""
        owners = (self, *map(self.of_bus, self.buses))
        named = (source.file for owner in owners for source in owner.inputs.values())
        return list(dict.fromkeys(file for file in named if isinstance(file, str)))

    def of_bus(self, name: str) -> Self:
        """The same days and steps, with the inputs of one local bus."""
        return self.model_copy(update=dict.fromkeys(INPUTS) | dict(self.buses[name], buses={}))


def with_paths_from(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Scenario keys with each relative path taken from `folder`."""

    def resolved(value: Any) -> Any:
        if isinstance(value, Mapping) and "file" in value:
            return {**value, "file": resolved(value["file"])}
        return str(folder / os.path.expanduser(value)) if isinstance(value, str | Path) else value  # noqa: PTH111

    found = {key: resolved(value) if key in INPUTS else value for key, value in keys.items()}
    if isinstance(buses := keys.get("buses"), Mapping):
        found["buses"] = {
            name: with_paths_from(own, folder) if isinstance(own, Mapping) else own
            for name, own in buses.items()
        }
    return found
