"""A Modbus TCP server on loopback, with the functions that SunSpec needs: 3, 4, 6 and 16."""

import socket
import socketserver
import struct
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol, Self

from hessmpc_plant.errors import InputError

HOST = "127.0.0.1"
BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE, NO_UNIT = 1, 2, 3, 11
_HEADER = struct.Struct(">HHHB")


class ModbusError(Exception):
    """Its argument is the exception code of the answer."""


class Registers(Protocol):
    def read(self, address: int, count: int) -> list[int]: ...

    def write(self, address: int, words: list[int]) -> None: ...


class Server(socketserver.ThreadingTCPServer):
    """Serves `units` while it is entered. A request holds `lock`, and port 0 takes any free one."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, units: Mapping[int, Registers], port: int = 0) -> None:
        try:
            super().__init__((HOST, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on {HOST}:{port}: {error.strerror}") from None
        self.units, self.lock = dict(units), threading.Lock()
        self.address = f"{HOST}:{self.server_address[1]}"
        self.clients: set[socket.socket] = set()
        self.writes = 0
        """Requests to write, whether they were accepted or not."""

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
        self.drop_clients()

    def drop_clients(self) -> None:
        for client in list(self.clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def answer(self, unit: int, request: bytes) -> bytes:
        try:
            with self.lock:
                self.writes += request[0] in (6, 16)
                if unit not in self.units:
                    raise ModbusError(NO_UNIT)
                return _served(self.units[unit], request)
        except (ModbusError, struct.error) as error:
            code = error.args[0] if isinstance(error, ModbusError) else BAD_VALUE
            return bytes([request[0] | 0x80, code])


def _served(registers: Registers, request: bytes) -> bytes:
    function = request[0]
    if function not in (3, 4, 6, 16):
        raise ModbusError(BAD_FUNCTION)
    address, number = struct.unpack_from(">HH", request, 1)
    if function == 6:
        registers.write(address, [number])
    elif not 1 <= number <= 125:
        raise ModbusError(BAD_VALUE)
    elif function == 16:
        registers.write(address, list(struct.unpack(f">{number}H", request[6:])))
    else:
        return struct.pack(f">BB{number}H", function, 2 * number, *registers.read(address, number))
    return request[:5]


class _Handler(socketserver.StreamRequestHandler):
    server: Server
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self.server.clients.add(self.connection)
        with suppress(OSError):
            while len(header := self.rfile.read(_HEADER.size)) == _HEADER.size:
                transaction, protocol, length, unit = _HEADER.unpack(header)
                if (
                    protocol
                    or not 2 <= length <= 254
                    or not (request := self.rfile.read(length - 1))
                ):
                    break
                answer = self.server.answer(unit, request)
                self.wfile.write(_HEADER.pack(transaction, 0, len(answer) + 1, unit) + answer)
        self.server.clients.discard(self.connection)
