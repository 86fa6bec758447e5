"""Modbus TCP. All use of pymodbus is here, as its interface changes with each release."""

import logging
import socket
from collections.abc import Callable, Sequence
from typing import Any, Literal

from pydantic import Field
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from hessmpc.site.devices.protocol import Address, DeviceError, DeviceSettings, host_and_port

PORT = 502
MAX_READ = 125
TIMEOUT_S = 2.0
Table = Literal["holding", "input"]

_ONE_CLIENT = "many devices take one Modbus client only, so stop any other that polls it"
_EXCEPTIONS = {
    1: "the function is not allowed; is control by Modbus enabled?",
    2: "no such register",
    3: "the value is not allowed",
    4: "the device failed",
    6: "the device is busy",
    10: "no such unit",
    11: "the unit does not answer",
}

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # Each failure is told once, by us.


class ModbusSettings(DeviceSettings):
    address: Address
    """`HOST:PORT`. Units at one address share a connection."""
    unit: int = Field(default=1, ge=0, le=255)
    """The Modbus unit."""
    timeout_s: float = Field(default=TIMEOUT_S, ge=1, le=5)
    """How long to wait for a Modbus answer."""
    single_writes: bool = False
    """Write one register at a time, with Modbus function 6, as Kostal needs."""

    @property
    def place(self) -> str:
        """The same for every spelling of the address, and under any name."""
        host, port = host_and_port(self.address, PORT)
        return f"{host}:{port} unit {self.unit}"


class RefusedError(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, text: str, code: int) -> None:
        super().__init__(f"{text}: exception {code}, {_EXCEPTIONS.get(code, 'unknown')}")
        self.no_such_register = code in (2, 3)


class Connection:
    """One lasting connection, which the units at an address share."""

    def __init__(self, host: str, port: int, timeout_s: float = TIMEOUT_S) -> None:
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._peer, self._timeout_s = (host, port), timeout_s
        # With retries, one slow write would arrive several times.
        self.client = ModbusTcpClient(host, port=port, timeout=timeout_s, retries=0)
        self._opened = 0

    def open(self) -> int:
        """Connect if need be. The number returned changes with each new connection."""
        if not self.client.connected:
            try:
                # pymodbus would connect too, but keeps the cause of a failure to itself.
                self.client.socket = socket.create_connection(self._peer, self._timeout_s)
            except OSError as error:
                hint = f"; {_ONE_CLIENT}" if isinstance(error, ConnectionError) else ""
                raise DeviceError(
                    f"cannot connect to {self.address} ({error.strerror or error}); "
                    f"check the address, and that Modbus TCP is enabled{hint}"
                ) from None
            self._opened += 1
        return self._opened

    def close(self) -> None:
        self.client.close()  # type: ignore[no-untyped-call]


class Unit:
    """One unit's registers, by their addresses from 0."""

    def __init__(self, connection: Connection, number: int, single_writes: bool = False) -> None:
        self.connection, self.number, self._single_writes = connection, number, single_writes

    def __str__(self) -> str:
        return f"{self.connection.address} unit {self.number}"

    def read(self, address: int, count: int, table: Table = "holding") -> list[int]:
        """At most `MAX_READ` registers, in one request."""
        client = self.connection.client
        call = client.read_input_registers if table == "input" else client.read_holding_registers
        words: list[int] = self._ask("read", call, address, count=count).registers
        if len(words) != count:
            self.connection.close()
            raise DeviceError(f"{self} sent {len(words)} registers where {count} were asked for")
        return words

    def write(self, address: int, words: Sequence[int]) -> None:
        """In one request."""
        client = self.connection.client
        if self._single_writes and len(words) == 1:
            self._ask("write", client.write_register, address, value=words[0])
        else:
            self._ask("write", client.write_registers, address, values=list(words))

    def _ask(self, verb: str, call: Callable[..., Any], address: int, **arguments: Any) -> Any:
        self.connection.open()
        try:
            answer = call(address, device_id=self.number, **arguments)
        except (ModbusException, OSError) as error:
            self.connection.close()  # So that a late answer cannot be taken for the next.
            if isinstance(error, ConnectionException | OSError):
                raise DeviceError(f"{self} closed the connection; {_ONE_CLIENT}") from None
            raise DeviceError(
                f"{self} gave no Modbus answer in time; check the port and the unit; {_ONE_CLIENT}"
            ) from None
        if answer.isError():
            raise RefusedError(f"{self} refused to {verb} {address}", answer.exception_code)
        return answer


class Connections:
    """Hands out units, with one connection for each host and port."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, int], Connection] = {}

    def unit(self, settings: ModbusSettings) -> Unit:
        peer = host_and_port(settings.address, PORT)
        if peer not in self._known:
            self._known[peer] = Connection(*peer, settings.timeout_s)
        return Unit(self._known[peer], settings.unit, settings.single_writes)
