"""SITE.toml."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from hessmpc.data.documents import read_toml
from hessmpc.data.readers.options import ReadOptions
from hessmpc.site.devices.broker import PASSWORD_VARIABLE, Topic
from hessmpc.site.devices.mqtt import MqttSettings
from hessmpc.site.devices.protocol import Address
from hessmpc.site.devices.register_map import RegisterMapSettings
from hessmpc.site.devices.sunspec import SunSpecSettings
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_optimization.messages.options import Options
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import Record, merged, validate

STORE_KEYS = ("capacity_kwh", "max_charge_kw", "max_discharge_kw", "min_soc", "max_soc")
REQUIRED = {
    "site": ("timezone",),
    "pv": ("rated_kw",),
    "grid": ("max_import_kw", "max_export_kw"),
    "battery": STORE_KEYS,
    "supercap": STORE_KEYS,
}
"""No default could be safe for these."""
_AC_BUSBAR = {
    "preset": "plain",
    "pv": {"converter_efficiency": 1.0},
    "grid": {"inverter_efficiency": 1.0},
    "battery": {
        "converter_efficiency": 1.0,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
    },
}

Price = Annotated[float, Field(ge=-1e6, le=1e6)]


class FeedSettings(ReadOptions):
    """A series in a file or on a topic, with the options of `hessmpc read`."""

    file: str | None = None
    topic: Topic | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.topic is None):
            raise ValueError("give either file or topic")
        return self


def minute_of(text: str) -> int:
    """Of the day, from HH:MM."""
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text, re.ASCII):
        raise ValueError(f"{text[:20]!r} is not a time of day, such as 07:30")
    moment = time.fromisoformat(text.zfill(5))
    return 60 * moment.hour + moment.minute


def _times_of_day(prices: dict[str, float]) -> dict[str, float]:
    if len(set(map(minute_of, prices))) < len(prices):
        raise ValueError("a time of day is given twice")
    return prices


def _form(value: Any) -> str:
    if isinstance(value, dict) and any(key[:1].isdigit() for key in value):
        return "<daily>"
    return "<feed>" if isinstance(value, str | dict | FeedSettings) else "<number>"


Feed = Annotated[FeedSettings, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]
PriceSource = Annotated[
    Annotated[Price, Tag("<number>")]
    | Annotated[dict[str, Price], AfterValidator(_times_of_day), Tag("<daily>")]
    | Annotated[Feed, Tag("<feed>")],
    Discriminator(_form),
]


class Tariff(Record):
    import_price: PriceSource
    export_price: PriceSource = 0.0


class Forecasts(Record):
    pv: Feed | None = None
    load: Feed | None = None


class SiteSettings(Record):
    """Every key of the file; docs/reference/site-file.md lists them."""

    plant: Plant
    options: Options = Options(block_s=LOWER_STEP_S)
    url: str | None = None
    """The planning service, whose key is in `HESSMPC_API_KEY`. With none, the PMU plans by itself.
    """
    tariff: Tariff | None = None
    forecast: Forecasts = Forecasts()
    sunspec: dict[str, SunSpecSettings] = Field(default_factory=dict)
    registers: dict[str, RegisterMapSettings] = Field(default_factory=dict)
    mqtt: MqttSettings | None = None
    interval_s: float = Field(default=1.0, ge=0.2, le=LOWER_STEP_S)
    """The time from one reading and command to the next, up to 10 s."""
    revert_s: int = Field(default=30, ge=3, le=600)
    """The revert time that each command carries. The command is renewed within a third of it."""
    stale_s: float = Field(default=5.0, ge=0, le=60)
    """How long a needed Modbus device may be silent before control is released."""
    delay_s: float = Field(default=0.0, ge=0, le=60)
    """The meter's lag. The other readings are delayed to match."""
    smooth_s: float = Field(default=6.0, ge=0, le=600)
    """The time over which the computed load is smoothed."""
    state_dir: str = "state"
    """The folder for the history, the month's peak and the daily logs. For NAME.toml the default is
    NAME.state.
    """
    log_days: int = Field(default=400, ge=0, le=10_000)
    """How many daily logs are kept."""
    metrics: Address | None = None
    """The `HOST:PORT` at which to serve Prometheus metrics."""

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.plant.preset != "plain":
            raise ValueError("plant.preset: a real site inherits nothing from the paper's plant")
        if self.plant.stores:
            raise ValueError("plant.stores: only a battery and a supercapacitor can be commanded")
        if self.options.objective == "cost" and not self.tariff:
            raise ValueError("options.objective: cost needs prices; add a table [tariff]")
        if self.revert_s < 3 * self.interval_s:
            raise ValueError("revert_s should be at least three times interval_s")
        if twice := self.sunspec.keys() & self.registers.keys() or {"mqtt"} & {
            *self.sunspec,
            *self.registers,
        }:
            raise ValueError(f"the device's name {min(twice)} is taken; choose another")
        if self.sunspec and self.plant.grid.inverter_efficiency != 1:
            raise ValueError(
                "SunSpec devices share an AC busbar: plant.grid.inverter_efficiency is 1"
            )
        for name, feed in self.feeds.items():
            if feed.topic and not self.mqtt:
                raise ValueError(f"{name} names a topic, but there is no table [mqtt]")
        return self

    @property
    def feeds(self) -> dict[str, FeedSettings]:
        """By their keys in a scenario."""
        sources = {"forecast_pv": self.forecast.pv, "forecast_load": self.forecast.load}
        sources |= dict(self.tariff or ())
        return {key: feed for key, feed in sources.items() if isinstance(feed, FeedSettings)}


def load_site(path: Path) -> SiteSettings:
    """Read a SITE.toml. Its paths are taken from its own folder."""
    keys = read_toml(path)
    plant = keys.get("plant", {})
    if isinstance(plant, str):
        plant = read_toml(path.parent / plant)
    if isinstance(plant, dict):
        keys["plant"] = merged(_AC_BUSBAR, plant)
    mqtt = keys.get("mqtt")
    if isinstance(mqtt, dict) and "password" in mqtt:
        raise InputError(f"{path}: mqtt.password: set {PASSWORD_VARIABLE} in the environment")
    keys.setdefault("state_dir", f"{path.stem}.state")
    for table, key in _paths(keys):
        table[key] = str(path.parent / Path(table[key]).expanduser())
    site = validate(SiteSettings, keys, str(path))
    if missing := _missing(plant):
        raise InputError(f"{path}: the plant must be named whole; add {', '.join(missing)}")
    if "block_s" not in site.options.model_fields_set or "options" not in keys:
        # With no supercapacitor, a held block would curtail PV to meet each surplus.
        block_s = Options().block_s if site.plant.supercap.present else LOWER_STEP_S
        options = site.options.model_copy(update={"block_s": block_s})
        site = site.model_copy(update={"options": options})
    return site


def _paths(keys: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    places = [(keys, "state_dir"), (keys.get("mqtt"), "ca_file")]
    for table in (keys.get("tariff"), keys.get("forecast")):
        for key, value in table.items() if isinstance(table, dict) else ():
            places += [(table, key), (value, "file")]
    return [(t, key) for t, key in places if isinstance(t, dict) and isinstance(t.get(key), str)]


def _missing(named: dict[str, Any]) -> list[str]:
    """A store is absent if it has no table, or a capacity of 0."""
    absent = [
        store
        for store in ("battery", "supercap")
        if store not in named or named[store].get("capacity_kwh") == 0
    ]
    return [
        f"plant.{part}.{key}"
        for part, keys in REQUIRED.items()
        for key in keys
        if part not in absent and key not in named.get(part, ())
    ]
