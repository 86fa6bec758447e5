"""What a scheduled device's readings and its command are called, from its kind's declarations."""

import math
import re
from collections.abc import Sequence

from hessmpc.site.devices.protocol import QUANTITIES
from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.inputs import RANGES, Input

_TAKEN = (*QUANTITIES, "pv_limit_kw", "unserved_kw", "meter_pv_kw", "meter_load_kw", "ac_load_kw")


def power_name(device: Device) -> str:
    """Both a reading and the command. What a store gives is positive, and what a load draws."""
    return f"{device.name}_kw"


def switch_name(device: Device) -> str:
    """Both a reading and a command of a device that is `switched`: 1 for running, and 0 for off."""
    return f"{device.name}_on"


def command_names(device: Device) -> list[str]:
    return [power_name(device), *[switch_name(device)] * device.switched]


def telling_names(device: Device) -> list[str]:
    """Those of which any one tells its power. A device with one power needs only its switch."""
    return command_names(device) if has_one_power(device) else [power_name(device)]


def has_one_power(device: Device) -> bool:
    return device.switched and device.range_kw == (-device.least_kw, 0.0)


def part_names(device: Device) -> dict[str, str]:
    """The parts of its state and the keys of its inputs, by their names as readings."""
    parts = (*device.states, *(row.key for row in device.inputs))
    return {f"{device.name}_{part}": part for part in parts}


def reading_names(device: Device) -> list[str]:
    return [*command_names(device), *part_names(device)]


def input_ranges(device: Device) -> dict[str, tuple[float, float]]:
    """The lowest and the highest value of each input, by its name as a reading."""
    return {f"{device.name}_{row.key}": input_range(row) for row in device.inputs}


def input_range(row: Input) -> tuple[float, float]:
    return RANGES.get(row.values, (-math.inf, math.inf, ""))[:2]


def presence(device: Device) -> list[Input]:
    """The inputs that are 0 while the device is away."""
    return [row for row in device.inputs if row.values == "flag" and row.limit == "ceiling"]


def slug(name: str) -> str:
    """For a metric or a topic."""
    return re.sub(r"\W", "_", name, flags=re.ASCII)


def check_names(devices: Sequence[Device]) -> None:
    """Names become columns, metrics and topics, so each must stay apart from all others."""
    taken = set(_TAKEN)
    for device in devices:
        where = f"plant.{device.path}"
        if not re.fullmatch(r"[\w -]+", device.name):
            raise ValueError(f"{where}: use only letters, digits, spaces, - and _ in its name")
        for name in map(slug, reading_names(device)):
            if name in taken or name.startswith(("command_", "measured_")):
                raise ValueError(f"{where}: {name} means something else; choose another name")
            taken.add(name)
