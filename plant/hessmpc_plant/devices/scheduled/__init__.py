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


def by_name(value: Any, meaning: str, optional: bool = True) -> tuple[Any, Any]:
    """A field that holds one `value` for each device of a kind."""
    table = Annotated[dict[DeviceName, value], Field(max_length=MAX_DEVICES)]
    if optional:
        return table | None, Field(default=None, description=meaning)
    return table, Field(default_factory=dict, description=meaning)


def kind_fields(value: Callable[[type[Device]], Any], meaning: str, **more: bool) -> dict[str, Any]:
    """Such a field for every kind, under the name of its table. `meaning` may name `{table}`."""
    return {
        kind.table: by_name(value(kind), meaning.format(table=kind.table), **more) for kind in KINDS
    }
