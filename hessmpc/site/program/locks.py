"""One PMU to a state folder, and one in control of a device. A lock ends with its process."""

import errno
import hashlib
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from hessmpc.site.devices.broker import BrokerSettings
from hessmpc.site.devices.modbus import PORT, ModbusSettings
from hessmpc.site.devices.protocol import Device, host_and_port
from hessmpc.site.devices.toml import quoted
from hessmpc_plant.errors import InputError


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Two PMUs on one site would undo each other's commands, and mix their logs."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("a")
    except OSError as error:
        raise InputError(f"state_dir: cannot write in {folder}: {error.strerror}") from None
    with lock:
        if not _locks(lock):
            raise InputError(f"another PMU is running with the state_dir {folder}")
        yield


@contextmanager
def commanding(devices: Sequence[Device]) -> Iterator[None]:
    """It holds for this computer, whatever the other PMU's file, folder or user."""
    names = {place: device.name for device in devices if device.takes for place in _places(device)}
    with ExitStack() as stack:
        for place, name in names.items():
            if not _holds(f"hessmpc-{hashlib.sha256(place.encode()).hexdigest()[:32]}", stack):
                raise InputError(f"another PMU is in control of {quoted(name)}, at {place}")
        yield


def _places(device: Device) -> list[str]:
    """By each address that its host's name stands for."""
    keys = device.settings
    if isinstance(keys, ModbusSettings):
        (host, port), part = host_and_port(keys.address, PORT), f"unit {keys.unit}"
    elif isinstance(keys, BrokerSettings):
        host, port = host_and_port(keys.address, 8883 if keys.tls or keys.ca_file else 1883)
        part = f"prefix {keys.prefix}"
    else:
        return []
    hosts = {host}
    with suppress(OSError, UnicodeError):
        hosts |= {str(found[4][0]) for found in socket.getaddrinfo(host, port)}
    return [f"{each}:{port} {part}" for each in sorted(hosts)]


def _holds(name: str, stack: ExitStack) -> bool:
    if sys.platform == "linux":
        # A socket's abstract name is shared with services that have a /tmp of their own.
        try:
            stack.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0{name}")
        except OSError as error:
            return error.errno != errno.EADDRINUSE
        return True
    return _locks(stack.enter_context(Path(tempfile.gettempdir(), name).open("a")))


def _locks(file: IO[str]) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True
