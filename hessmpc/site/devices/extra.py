"""The libraries of the extra `devices`."""

from importlib.util import find_spec

from hessmpc_plant.errors import InputError


def require_extra() -> None:
    """Say how to install the Modbus and MQTT libraries, if one is missing."""
    if not (find_spec("pymodbus") and find_spec("paho")):
        raise InputError("this command needs the extra `devices`: pip install 'hessmpc[devices]'")
