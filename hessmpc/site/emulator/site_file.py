"""The SITE.toml that fits an emulated plant."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hessmpc.site.devices.toml import quoted, table
from hessmpc.site.emulator.plant import (
    BATTERY_UNIT,
    INVERTER_UNIT,
    METER_UNIT,
    RELAY_UNIT,
    EmulatedPlant,
)
from hessmpc_plant.errors import InputError

FIRST_LINE = "# Written by `hessmpc emulate`, which replaces it at each start.\n"


def site_text(
    emulated: EmulatedPlant, address: str, tables: Mapping[str, Mapping[str, Any]]
) -> str:
    """`tables` are further ones. The name '' holds the keys at the top."""
    plant = emulated.plant
    parts = {name: getattr(plant, name).model_dump() for name in ("pv", "battery", "grid")}
    parts["site"] = plant.site.model_dump(exclude_unset=True) | {"timezone": plant.site.timezone}
    hybrid = emulated.wiring == "hybrid"
    devices: dict[str, dict[str, Any]] = {
        "inverter": {"kind": "hybrid" if hybrid else "inverter", "unit": INVERTER_UNIT},
        "meter": {"kind": "meter", "unit": METER_UNIT, "sign": "import_positive"},
    }
    if BATTERY_UNIT in emulated.units:
        sign = "discharge_positive" if emulated.wiring == "ac" else None
        devices["battery"] = {"kind": "battery", "unit": BATTERY_UNIT, "sign": sign}
    maps = {}
    for unit, each in emulated.scheduled.items():
        device, name = each.device, quoted(each.device.name)
        parts[device.key_of(device.table, name)] = device.keys.model_dump()
        maps[f"registers.{quoted(device.label)}"] = {
            "address": address,
            "unit": unit,
            **each.register_map(),
        }
    if emulated.grid:
        read = {"grid_available": {"at": 0, "type": "uint16", "scale": 1.0}}
        maps["registers.grid"] = {"address": address, "unit": RELAY_UNIT, "read": read}
    every = {
        **tables,
        **maps,
        **{f"plant.{name}": keys for name, keys in parts.items()},
        **{f"sunspec.{name}": {"address": address, **keys} for name, keys in devices.items()},
    }
    ordered = sorted(every.items(), key=lambda item: item[0] != "")
    return FIRST_LINE + "\n".join(table(name, keys) for name, keys in ordered if keys)


def write_own(path: Path, text: str) -> None:
    """Replace only a file that begins with `FIRST_LINE`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.read_bytes().startswith(FIRST_LINE.encode()):
            raise InputError(f"{path} is not the emulator's own; choose another folder with --out")
        draft = path.with_name(f".{path.name}.part")
        draft.write_bytes(text.encode())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
