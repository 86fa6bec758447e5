"""The socket of a server."""

import os
import socket
from collections.abc import Callable

from hessmpc_plant.errors import InputError


def bound(host: str, port: int, check: Callable[[str], None] = lambda _: None) -> socket.socket:
    """Call it before anything slow starts, so that a port in use is told at once.

    `check` gets the IP address first, and may refuse it.
    """
    try:
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(choices, key=lambda choice: choice[0])
        check(str(address[0]))
        listener = socket.socket(family, kind, protocol)
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "not a host name"
        raise InputError(f"cannot listen on {host} port {port}: {cause.lower()}") from None
    return listener
