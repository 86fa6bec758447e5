"""What the page sends. It has no key for a path or a URL: files come as their content."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Base64Bytes, Field, model_validator

from hessmpc.data.documents import MAX_DOCUMENT_BYTES
from hessmpc.data.readers.options import ReadOptions, Text, Zone
from hessmpc.data.sources import Day
from hessmpc.data.tariffs import parse_tariff
from hessmpc.records import Target
from hessmpc.scenario import ControllerName, Scenario
from hessmpc.starters import SiteKind, starter_keys
from hessmpc.web.limits import MAX_DAYS, MAX_HORIZON_MIN, MAX_RATES
from hessmpc.web.stores import Car, Pump, Tank
from hessmpc_optimization.messages.fields import Signed
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.load import OnOffLoad
from hessmpc_plant.errors import InputError
from hessmpc_plant.investment.costs import Costs
from hessmpc_plant.outages import Outage
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.validation import MAX_KW, Amount, FieldError, Record

MAX_NAME_BYTES = 200

PriceRole = Literal["import_price", "export_price"]
FileRole = Literal["data", "pv", "load", "spot_price", PriceRole]
_OF_ONE_SERIES = ("column", "unit", "scale", "energy", "dni_column", "dhi_column")
"""The settings of a file that do not carry over to its other columns."""


class Upload(ReadOptions):
    name: str
    content: Annotated[Base64Bytes, Field(strict=False)]
    day: Day | None = None
    parts: Literal["global"] | None = None
    """Of irradiance: read the global part alone."""

    def saved(self, folder: Path) -> dict[str, Any]:
        """Write the file into `folder`, and return it as a scenario names it."""
        name = re.sub(r"[/\\:\0]", "_", self.name).encode()[-MAX_NAME_BYTES:]
        path = folder / (name.decode(errors="ignore").rstrip(". ") or "upload")
        folder.mkdir()
        path.write_bytes(self.content)
        source = self.model_dump(exclude={"name", "content", "parts"}, exclude_unset=True)
        return (
            source
            | {"file": str(path)}
            | ({"dni_column": "", "dhi_column": ""} if self.parts else {})
        )


class TariffFile(Record):
    """Parsed here, because a scenario would take a tariff that is text for a path."""

    name: str
    content: Annotated[Base64Bytes, Field(strict=False)]

    def parsed(self) -> Tariff:
        try:
            if len(self.content) > MAX_DOCUMENT_BYTES:
                raise InputError(f"is larger than {MAX_DOCUMENT_BYTES:,} bytes")
            return parse_tariff(self.content, self.name)
        except InputError as error:
            raise FieldError([("tariff", f"{self.name[:MAX_NAME_BYTES]}: {error}")]) from None


class Column(Record):
    """An input that stands in the file of another one."""

    of: FileRole = "data"
    column: Text | None = None
    unit: str | None = None


class Rate(Record):
    from_hour: float = Field(ge=0, lt=24, multiple_of=0.5)
    per_kwh: Signed


class Price(Record):
    """A price that is typed in: one figure, or rates by the site's clock."""

    per_kwh: Signed | None = None
    rates: list[Rate] = Field(default_factory=list, max_length=MAX_RATES)
    """Each holds until the next one begins."""
    weekend_per_kwh: Signed | None = None
    """In place of the rates, all Saturday and Sunday."""

    @model_validator(mode="after")
    def _is_one_tariff(self) -> Self:
        if self.rates and self.per_kwh is not None:
            raise ValueError("give one price or rates by the time of day, not both")
        if self.weekend_per_kwh is not None and not self.rates:
            raise ValueError("a price for the weekend needs rates for the other days")
        if len({rate.from_hour for rate in self.rates}) < len(self.rates):
            raise ValueError("two rates begin at the same time; change or remove one")
        return self


class Search(Record):
    """What to size: the stores that `costs` prices, or the supercapacitor for a `target`."""

    goal: Literal["money", "target"] = "money"
    controller: ControllerName = "stochastic"
    days: int | None = Field(default=None, ge=1)
    costs: Costs = Costs()
    target: Target = Target()
    max_kwh: float | None = Field(default=None, ge=1e-6, le=MAX_KW)


class JobRequest(Record):
    starter: Literal[SiteKind, "server"] | None = None
    """The kind of site, or the server's own plant.

    With one, the days are chosen to suit the data, and files of different dates are paired.
    """
    files: dict[FileRole, Upload] = Field(default_factory=dict)
    columns: dict[Literal["pv", "load", PriceRole], Column] = Field(default_factory=dict)
    irradiance: bool = False
    """Whether the file `pv` holds irradiance."""
    load_kw: Amount | None = None
    """A steady load, in place of a file."""
    timezone: Zone | None = None
    plant: dict[str, Any] = Field(default_factory=dict)
    """Changes to the starter's plant, or else to the server's."""
    car: Car | None = None
    tank: Tank | None = None
    appliance: OnOffLoad | None = None
    pump: Pump | None = None
    tariff: TariffFile | None = None
    prices: dict[PriceRole, Price] = Field(default_factory=dict)
    peak_price_per_kw: Amount = 0.0
    ramp_violation_cost: Amount | None = None
    outage: Outage | None = None
    """It is announced, and takes the place of the example's record of outages."""
    unserved_cost_per_kwh: Amount | None = None
    critical_share: float = Field(default=1.0, ge=0, le=1)
    day: Day | None = None
    days: int = Field(default=1, ge=1, le=MAX_DAYS)
    max_gap_min: float = Scenario().max_gap_min
    controllers: list[ControllerName] = Field(default=[Scenario().controller], max_length=20)
    forecast: Literal["perfect", "persistence", "adaptive"] = "perfect"
    horizon_min: int = Field(default=Scenario().horizon_min, ge=1, le=MAX_HORIZON_MIN)
    hold: bool = True
    """Whether grid power is held steady in 5-minute blocks."""
    search: Search = Search()

    @model_validator(mode="after")
    def _each_input_has_one_source(self) -> Self:
        steady = ["load"] if self.load_kw is not None else []
        roles = [*self.files, *self.columns, *self.prices, *steady]
        if twice := [role for role in roles if roles.count(role) > 1]:
            raise ValueError(f"the {twice[0].replace('_', ' ')} is given twice")
        return self

    @property
    def example(self) -> dict[str, Any]:
        """The keys of the starter's scenario; none for the server's plant."""
        return starter_keys(self.starter) if self.starter and self.starter != "server" else {}

    def edited(self, plant: Plant) -> Plant:
        if example := self.example:
            plant = Plant.model_validate(example["plant"])
        plant = plant.updated(self.plant)
        missing = {"latitude", "longitude"} - plant.site.model_fields_set
        if len(missing) == 1:
            raise FieldError([(f"site.{missing.pop()}", "a site needs this too")], "plant")
        return plant

    def sources(self) -> dict[str, dict[str, Any]]:
        """Save the files under the working directory, and return them by their scenario keys."""
        saved: dict[str, dict[str, Any]] = {
            role: upload.saved(Path(role)) for role, upload in self.files.items()
        }
        sources = dict(saved)
        for role, column in self.columns.items():
            if column.of not in saved:
                raise FieldError([(f"columns.{role}.column", "choose a file for this column")])
            shared = {k: v for k, v in saved[column.of].items() if k not in _OF_ONE_SERIES}
            if role in ("pv", "load") and column.of == "data":  # Its unit is that of both.
                shared = saved["data"]
            sources[role] = shared | column.model_dump(exclude={"of"}, exclude_none=True)
        if {"pv", "load"} <= self.columns.keys():
            sources.pop("data", None)
        if self.irradiance and "pv" in self.files:
            sources["irradiance"] = sources.pop("pv")
        return sources
