"""Scheduled devices: those that the upper layer plans, and whose sum the others then balance.

Each kind is one subclass of `Device` in this folder, where it is found by itself.
"""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field

from hessmpc_plant.devices.scheduled.device import Device

MAX_DEVICES = 8
"""Of each kind."""
DeviceName = Annotated[str, Field(min_length=1, max_length=64)]

for _file in pkgutil.iter_modules(__path__, f"{__name__}."):
    importlib.import_module(_file.name)
KINDS = tuple(Device.__subclasses__())


def by_name(kind: type[Device], value: Any, meaning: str, optional: bool = True) -> tuple[Any, Any]:
    """A field that holds one `value` for each device of a kind. `Device.named` reads it."""
    if kind.single:
        meaning = meaning.replace("each of ", "").replace(", by name", "")
        return value | None, Field(default=None, description=meaning)
    table = Annotated[dict[DeviceName, value], Field(max_length=MAX_DEVICES)]
    if optional:
        return table | None, Field(default=None, description=meaning)
    return table, Field(default_factory=dict, description=meaning)


def kind_fields(value: Callable[[type[Device]], Any], meaning: str, **more: bool) -> dict[str, Any]:
    """Such a field for every kind, under the name of its table. `meaning` may name `{table}`."""
    return {
        kind.table: by_name(kind, value(kind), meaning.format(table=kind.table), **more)
        for kind in KINDS
    }


def check_tables(tables: object, plant: object) -> None:
    """For a validator: each device that `tables` has a table for is one of the plant's."""
    for kind in KINDS:
        for name in kind.named(getattr(tables, kind.table)):
            if name not in kind.named(getattr(plant, kind.table)):
                path = kind.key_of(kind.table, name)
                raise ValueError(f"{path} has no table [plant.{path}]")
