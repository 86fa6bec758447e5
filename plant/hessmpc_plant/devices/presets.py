"""The preset `plain`: keys that suit today's equipment of the sizes that a plant names."""

from collections.abc import Mapping
from typing import Any

NO_LIMIT_KW = 1e6
"""Stands for a connection whose limit was not named."""

_BATTERY = {
    "charge_efficiency": 0.98,
    "discharge_efficiency": 0.98,
    "converter_efficiency": 0.98,
    "min_soc": 0.1,
    "max_soc": 1.0,
}
_SUPERCAP = _BATTERY | {"min_soc": 0.25}
_BATTERY_HOURS = 2.0
_SUPERCAP_HOURS = 1 / 360
"""How long a store's capacity lasts at its rated power."""


def plain_keys(named: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that `named`, a plant's tables before validation, is laid over."""
    buses = named.get("buses")
    limits = {"max_import_kw": NO_LIMIT_KW, "max_export_kw": NO_LIMIT_KW}
    return {
        **_bus(named),
        "battery": plain_battery(named.get("battery")),
        "grid": limits | {"inverter_efficiency": 0.97},
        "buses": {
            name: _bus(keys if isinstance(keys, Mapping) else {})
            for name, keys in (buses.items() if isinstance(buses, Mapping) else ())
        },
    }


def plain_battery(named: object) -> dict[str, float]:
    return _store(named, _BATTERY, _BATTERY_HOURS)


def _bus(named: Mapping[str, Any]) -> dict[str, Any]:
    supercap = _store(named.get("supercap"), _SUPERCAP, _SUPERCAP_HOURS)
    return {"pv": {"converter_efficiency": 0.98}, "supercap": supercap}


def _store(named: object, usual: Mapping[str, float], hours: float) -> dict[str, float]:
    capacity_kwh = named.get("capacity_kwh") if isinstance(named, Mapping) else None
    # Validation names a bad capacity; it should not also name the ratings that follow from it.
    sound = isinstance(capacity_kwh, int | float) and 0 < capacity_kwh <= NO_LIMIT_KW * 1e3
    rating_kw = min(capacity_kwh / hours, NO_LIMIT_KW) if sound and capacity_kwh else 0.0
    return {"capacity_kwh": 0.0, "max_charge_kw": rating_kw, "max_discharge_kw": rating_kw, **usual}
