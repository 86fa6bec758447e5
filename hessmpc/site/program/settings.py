"""SITE.toml."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from hessmpc.data.documents import read_toml
from hessmpc.data.tariffs import load_tariff
from hessmpc.site.devices.broker import PASSWORD_VARIABLE
from hessmpc.site.devices.mqtt import MqttSettings
from hessmpc.site.devices.protocol import QUANTITIES, SETTINGS, Address
from hessmpc.site.devices.register_map import RegisterMapSettings
from hessmpc.site.devices.scheduled_names import check_names, command_names, reading_names
from hessmpc.site.devices.sunspec import SunSpecSettings
from hessmpc.site.feeds.settings import FeedSettings, is_url
from hessmpc.site.live_devices import number_of
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_optimization.messages.options import Options
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled import KINDS, kind_fields
from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import LIMITS, PRICE_SERIES, PRICES, Input
from hessmpc_plant.outages import MAX_OUTAGES, Outage
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.timetable import DAY_MIN, minute_of_day
from hessmpc_plant.validation import Record, merged, suggestion, validate, with_fields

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


def _times_of_day(prices: dict[str, float]) -> dict[str, float]:
    if len({minute_of_day(text) % DAY_MIN for text in prices}) < len(prices):
        raise ValueError("a time of day is given twice")
    return prices


def _form(value: Any) -> str:
    if isinstance(value, dict) and any(key[:1].isdigit() for key in value):
        return "<daily>"
    return "<feed>" if isinstance(value, str | dict | FeedSettings) else "<number>"


def _source(number: Any) -> Any:
    """A number, a table of local times, or a feed."""
    return Annotated[
        Annotated[number, Tag("<number>")]
        | Annotated[dict[str, number], AfterValidator(_times_of_day), Tag("<daily>")]
        | Annotated[FeedSettings, Tag("<feed>")],
        Discriminator(_form),
    ]


class _Rates(Record):
    rates: Tariff | None = None
    """With none, `import_price` and `export_price` are the whole tariff."""

    @model_validator(mode="before")
    @classmethod
    def _read_in(cls, keys: Any) -> Any:
        """Beside the series of prices stands a tariff's `file`, or its own keys."""
        if not isinstance(keys, dict) or "rates" in keys:
            return keys
        own = {key: value for key, value in keys.items() if key not in PRICE_SERIES}
        series = {key: value for key, value in keys.items() if key in PRICE_SERIES}
        if not own:
            return series
        if "file" in own and len(own) > 1:
            raise ValueError("give a tariff's file or its keys, not both")
        for key in own.keys() - {"file", "import", "export", *Tariff.model_fields}:
            known = ["file", "import", "export", *PRICE_SERIES, *Tariff.model_fields]
            raise ValueError(f"{key[:40]!r} is an unknown key; {suggestion(key, known)}")
        return series | {"rates": load_tariff(own.get("file", own))}

    @model_validator(mode="after")
    def _has_its_series(self) -> Self:
        for key in PRICE_SERIES:
            if key in self.prices and self.prices[key] is None:
                raise ValueError(f"{key} is missing; give a number, a table of times or a feed")
            if key not in self.prices and getattr(self, key) is not None:
                raise ValueError(f"no rate follows {key}; give rates that do, or leave it out")
        return self

    @property
    def prices(self) -> dict[str, Any]:
        """The source of each series that the tariff follows."""
        if self.rates:
            return {key: getattr(self, key) for key in self.rates.series}
        buy, sell = (getattr(self, key) for key in PRICES)
        return dict(zip(PRICES, (buy, 0.0 if sell is None else sell), strict=True))


def _table_of(kind: type[Device]) -> type[Record]:
    def source(row: Input) -> Any:
        return Annotated[
            Annotated[number_of(row), Tag("<number>")] | Annotated[FeedSettings, Tag("<feed>")],
            Discriminator(lambda v: "<number>" if isinstance(v, int | float) else "<feed>"),
        ]

    fields = {row.key: (source(row) | None, None) for row in kind.inputs}
    return with_fields(f"Site{kind.noun.title()}", kind.settings_type, fields, __name__)


_TABLE_OF = {kind: _table_of(kind) for kind in KINDS}
if TYPE_CHECKING:
    TariffSettings = _Rates
    _DeviceTables = Record
    LimitSettings = Record
else:
    _SERIES = dict.fromkeys(PRICE_SERIES, (_source(Price) | None, None))
    TariffSettings = with_fields("TariffSettings", _Rates, _SERIES, __name__)
    _LIMITS = {key: (_source(number_of(row)) | None, None) for key, row in LIMITS.items()}
    LimitSettings = with_fields("LimitSettings", Record, _LIMITS, __name__)
    _MEANING = "The inputs and the timetable of each of `plant.{table}`, by name."
    _FIELDS = kind_fields(_TABLE_OF.get, _MEANING, optional=False)
    _DeviceTables = with_fields("_DeviceTables", Record, _FIELDS, __name__)


class Forecasts(Record):
    pv: FeedSettings | None = None
    load: FeedSettings | None = None


class SiteSettings(_DeviceTables):
    """Every key of the file; docs/reference/site-file.md lists them."""

    plant: Plant
    options: Options = Options(block_s=LOWER_STEP_S)
    url: str | None = None
    """The planning service, whose key is in `HESSMPC_API_KEY`. With none, the PMU plans by itself.
    """
    tariff: TariffSettings | None = None
    outages: list[Outage] = Field(default_factory=list, max_length=MAX_OUTAGES)
    """A weekly timetable of announced outages, each with `days` and `hours`."""
    forecast: Forecasts = Forecasts()
    limits: LimitSettings = LimitSettings()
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
    """The folder for the history, the billing period and the daily logs. For NAME.toml the default
    is NAME.state.
    """
    log_days: int = Field(default=400, ge=0, le=10_000)
    """How many daily logs are kept."""
    metrics: Address | None = None
    """The `HOST:PORT` at which to serve Prometheus metrics."""
    status: Address | None = None
    """The `HOST:PORT` at which to serve the site's page. Off loopback it needs `HESSMPC_API_KEY`.
    """

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.plant.preset != "plain":
            raise ValueError("plant.preset: a real site inherits nothing from the paper's plant")
        self._check_names()
        if self.options.objective == "cost" and not (self.tariff or self.runs_on_fuel_alone):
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
            feed.check_use(name, self.plant)
            if feed.topic and not self.mqtt:
                raise ValueError(f"{name} names a topic, but there is no table [mqtt]")
        return self

    @property
    def is_an_island(self) -> bool:
        return not (self.plant.grid.max_import_kw or self.plant.grid.max_export_kw)

    @property
    def runs_on_fuel_alone(self) -> bool:
        """Whether a generator's costs are all that there are."""
        return bool(self.plant.generator and not (self.plant.grid.max_import_kw or self.tariff))

    def _check_names(self) -> None:
        scheduled = self.plant.devices
        check_names(scheduled)
        for kind in KINDS:
            for name in kind.named(getattr(self, kind.table)):
                if name not in kind.named(getattr(self.plant, kind.table)):
                    path = kind.key_of(kind.table, name)
                    raise ValueError(f"{path}: add a table [plant.{path}]")
        known = {
            "read": [*QUANTITIES, *(name for each in scheduled for name in reading_names(each))],
            "write": [*SETTINGS, *(name for each in scheduled for name in command_names(each))],
        }
        tables: dict[str, Any] = {f"registers.{name}": m for name, m in self.registers.items()}
        for where, keys in (tables | {"mqtt": self.mqtt}).items():
            for way, names in known.items():
                for name in set(getattr(keys, way, ())) - set(names):
                    raise ValueError(
                        f"{where}.{way}: {name[:80]!r} is unknown; {suggestion(name, names)}"
                    )

    def of_device(self, device: Device) -> Record:
        """Its table, which is empty if the file has none."""
        return device.entry(self) or _TABLE_OF[type(device)]()

    @property
    def feeds(self) -> dict[str, FeedSettings]:
        """By their keys in a scenario."""
        sources = {"forecast_pv": self.forecast.pv, "forecast_load": self.forecast.load}
        sources |= (self.tariff.prices if self.tariff else {}) | dict(self.limits)
        for device in self.plant.devices:
            table = self.of_device(device)
            sources |= {feed_key(device, row): getattr(table, row.key) for row in device.inputs}
        return {key: feed for key, feed in sources.items() if isinstance(feed, FeedSettings)}


def feed_key(device: Device, row: Input) -> str:
    return f"{device.path}.{row.key}"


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
    if isinstance(keys.get("tariff"), str):
        keys["tariff"] = {"file": keys["tariff"]}
    if isinstance(tariff := keys.get("tariff"), dict):  # A scenario has its series at the top.
        tariff |= {key: keys.pop(key) for key in PRICE_SERIES if key in keys and key not in tariff}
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
    sources = [
        (keys.get("tariff"), ["file", *PRICE_SERIES]),
        (keys.get("forecast"), ["pv", "load"]),
        (keys.get("limits"), list(LIMITS)),
    ]
    for kind in KINDS:
        if isinstance(named := keys.get(kind.table), dict):
            sources += [
                (table, [row.key for row in kind.inputs]) for table in kind.named(named).values()
            ]
    for table, names in sources:
        for key in names if isinstance(table, dict) else ():
            places += [(table, key), (table and table.get(key), "file")]
    texts = [(t, key) for t, key in places if isinstance(t, dict) and isinstance(t.get(key), str)]
    return [(table, key) for table, key in texts if not is_url(table[key])]


def _missing(named: dict[str, Any]) -> list[str]:
    """A store is absent if it has no table, or a capacity of 0."""
    absent = [
        store
        for store in ("battery", "supercap")
        if store not in named or named[store].get("capacity_kwh") == 0
    ]
    # A scheduled device's ratings are as unsafe to guess, but its window may be the preset's.
    ratings = [
        f"plant.{kind.key_of(kind.table, name)}.{key}"
        for kind in KINDS
        for name, keys in kind.named(named.get(kind.table)).items()
        for key in STORE_KEYS[:3]
        if key in kind.keys_type.model_fields
        and key not in keys
        and not (key == "max_discharge_kw" and keys.get("cop", 1) != 1)
    ]
    return ratings + [
        f"plant.{part}.{key}"
        for part, keys in REQUIRED.items()
        for key in keys
        if part not in absent and key not in named.get(part, ())
    ]
