"""The plant's parameters. The defaults are Table 1 of Masaki, Zhang and Xia (2019)."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator
from pydantic.functional_validators import ModelWrapValidatorHandler

from hessmpc_plant.devices.presets import NO_LIMIT_KW, plain_keys
from hessmpc_plant.devices.scheduled import KINDS, by_name
from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.devices.storage import Store, Supercap
from hessmpc_plant.validation import (
    MAX_KW,
    Amount,
    Efficiency,
    Fraction,
    Record,
    TabledRecord,
    document,
    merged,
    validate,
    with_fields,
)

MAX_BUSES = 32
CENTRAL = "central"
"""The name of the bus that has the battery and the inverter."""

_SITE_RULES = (
    "standby_kw",
    "taper_soc",
    "full_charge_kw",
    "charge_from_grid",
    "discharge_to_grid",
    "inverter_kw",
    "chemistry",
)
_LATER_KEYS = ("chemistry", "at", "cop", "min_charge_kw")


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("unknown time zone; give a name such as Europe/Vienna") from None
    return name


def _bus_name(name: str) -> str:
    if name == CENTRAL or not re.fullmatch(r"\w[\w -]{0,63}", name):
        raise ValueError(f"a bus's name is up to 64 letters, digits, _, - or spaces, not {CENTRAL}")
    return name


BusName = Annotated[str, AfterValidator(_bus_name)]


class Site(Record):
    """Where the plant stands."""

    latitude: float = Field(default=-25.75, ge=-90, le=90)
    """The site's position in degrees, north and east positive."""
    longitude: float = Field(default=28.23, ge=-180, le=180)
    """The site's position in degrees, north and east positive."""
    timezone: Annotated[str, Field(max_length=64), AfterValidator(_known_zone)] = (
        "Africa/Johannesburg"
    )
    """The site's time zone."""

    @property
    def given(self) -> bool:
        """Whether the user named the position, so that it is not just the paper's default."""
        return {"latitude", "longitude"} <= self.model_fields_set


class Pv(Record):
    """The array and its converter."""

    rated_kw: float = Field(default=1000.0, gt=0, le=MAX_KW)
    """The array's power at 1,000 W/m²."""
    converter_efficiency: Efficiency = 0.9
    """The PV converter's efficiency."""
    tilt_deg: float = Field(default=36.0, ge=0, le=90)
    """The array's tilt. It matters only for irradiance data, as do the next two."""
    azimuth_deg: float | None = Field(default=None, ge=0, le=360)
    """Its direction, clockwise from north. By default it faces the equator."""
    albedo: Fraction = 0.2
    """The share of light that the ground reflects."""


class Grid(Record):
    """The grid link. Limits are at the meter."""

    max_import_kw: Amount = 1200.0
    """The limits at the meter. If both are 0, the site is off the grid."""
    max_export_kw: Amount = 1200.0
    """The limits at the meter. If both are 0, the site is off the grid."""
    inverter_efficiency: Efficiency = 0.95
    """The inverter's efficiency, each way."""
    max_ramp_kw_per_min: Amount | None = None
    """The most that grid power may change within any 60 s."""
    inverter_kw: Amount | None = None
    """The inverter's rating, either way, at its AC side."""

    def to_bus_kw(self, meter_kw: float) -> float:
        """What reaches the DC bus when the meter reads `meter_kw` (import positive)."""
        efficiency = self.inverter_efficiency
        return meter_kw * efficiency if meter_kw > 0 else meter_kw / efficiency

    def to_meter_kw(self, bus_kw: float) -> float:
        """What the meter reads when the grid gives `bus_kw` to the DC bus."""
        efficiency = self.inverter_efficiency
        return bus_kw / efficiency if bus_kw > 0 else bus_kw * efficiency


class BusLink(Record):
    """The two-way converter between a local bus and the central one."""

    rated_kw: Amount = NO_LIMIT_KW
    """Either way, at its central end."""
    efficiency: Efficiency = 0.98


class Bus(Record):
    """A local DC bus, such as a building, with its own array, load and supercapacitor."""

    pv: Pv = Pv()
    supercap: Supercap = Supercap()
    link: BusLink = BusLink()


class _Tables(TabledRecord):
    preset: Literal["paper", "plain"] = "paper"
    """Where unnamed keys come from. With `plain`, a store is absent unless it has a capacity."""
    site: Site = Site()
    pv: Pv = Pv()
    battery: Store = Store()
    supercap: Supercap = Supercap()
    grid: Grid = Grid()


if TYPE_CHECKING:
    _WithDevices = _Tables
else:
    _DEVICES = {
        kind.table: by_name(kind, kind.keys_type, kind.meaning, optional=False) for kind in KINDS
    }
    _WithDevices = with_fields("_WithDevices", _Tables, _DEVICES, __name__)


class Plant(_WithDevices):
    """A solar plant with a battery, a supercapacitor and a grid link on one DC bus.

    `Plant()` is the paper's 1 MW plant. Efficiencies and states of charge (SoC) are fractions.

    Attributes:
        preset: Where unnamed keys come from: 'paper', or 'plain', which suits today's equipment
            and has a store only if you give its capacity.
        site: `latitude` and `longitude` in degrees, and `timezone`.
        pv: The array: `rated_kw`, its converter's efficiency and its orientation.
        battery, supercap: Each has `capacity_kwh`, `max_charge_kw`, `max_discharge_kw`,
            efficiencies, and a window from `min_soc` to `max_soc`.
        grid: `max_import_kw`, `max_export_kw`, `max_ramp_kw_per_min` and the inverter.
        {devices}
        buses: Local buses, each with its own array, supercapacitor and link, by name.

    Example:
        >>> house = hessmpc.Plant(preset="plain", pv={"rated_kw": 5}, battery={"capacity_kwh": 10})
        >>> house.battery.present, house.supercap.present
        (True, False)
        >>> house.updated({"grid": {"max_export_kw": 3}}).grid.max_export_kw
        3.0
    """

    buses: dict[BusName, Bus] = Field(default_factory=dict, max_length=MAX_BUSES)
    """Local buses. With them, the other tables are those of the central bus."""

    @model_validator(mode="wrap")
    @classmethod
    def _over_its_preset(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, dict) or data.get("preset") != "plain":
            return handler(data)
        named = _named_keys(data)
        usual = plain_keys(named)
        for kind in KINDS:
            if isinstance(tables := named.get(kind.table), Mapping) and not kind.single:
                usual[kind.table] = {name: kind.plain_keys(keys) for name, keys in tables.items()}
        plant = handler(merged(usual, named))
        # The preset's keys stay unset, so that they follow a size that is changed later.
        _mark_as_set(plant, named)
        return plant

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for name in self.loads.keys() & self.stores.keys():
            raise ValueError(f"loads.{name} and stores.{name} need different names")
        return self

    def __hash__(self) -> int:
        return hash((self.site, self.pv, self.battery, self.supercap, self.grid))

    @property
    def devices(self) -> list[Device]:
        """The scheduled devices."""
        return [
            kind(*each) for kind in KINDS for each in kind.named(getattr(self, kind.table)).items()
        ]

    def request_keys(self) -> dict[str, Any]:
        """Every key, for a request's `plant`. Unused site rules are left out for older services."""
        unused = (name for name, table in self if table in ({}, None))
        keys = self.model_dump(exclude={"preset", *unused})
        for name in ("battery", "supercap", "grid"):
            for key in set(_SITE_RULES) - getattr(self, name).model_fields_set:
                keys[name].pop(key, None)
        for name, store in self.stores.items():
            for key in set(_LATER_KEYS) - store.model_fields_set:
                del keys["stores"][name][key]
        return keys

    def updated(self, changes: Mapping[str, Any]) -> "Plant":
        """This plant with the given keys replaced, as in `{"grid": {"max_export_kw": 0}}`."""
        return validate(Plant, merged(self.model_dump(exclude_unset=True), changes), "plant")


document(Plant, "{devices}", {kind.table: kind.meaning for kind in KINDS})


def _named_keys(value: Any, depth: int = 3) -> Any:
    """Tables as dictionaries, also where they were given as objects."""
    if isinstance(value, Record):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, dict) and depth:
        return {key: _named_keys(inner, depth - 1) for key, inner in value.items()}
    return value


def _mark_as_set(table: Record | dict[str, Record], named: Mapping[str, Any]) -> None:
    if isinstance(table, Record):
        table.model_fields_set.intersection_update(named)
    for key, value in dict(table).items():
        if isinstance(value, Record | dict):
            _mark_as_set(value, named.get(key, {}))
