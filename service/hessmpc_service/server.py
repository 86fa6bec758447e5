"""Run the service in this process until SIGTERM or Ctrl-C."""

import asyncio
import gc
import ipaddress
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Iterable
from contextlib import closing
from types import FrameType

import uvicorn
from fastapi import APIRouter, FastAPI

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_service.app import create_app
from hessmpc_service.cores import usable_cores
from hessmpc_service.keys import API_KEY_VARIABLE, api_key
from hessmpc_service.listening import bound
from hessmpc_service.logs import JsonLines, log

_FINISH_S = 2.0
"""How long plans in hand may still take after SIGTERM. Then, as at Ctrl-C, they get fallback."""
_HANG_UP_S, _HURRIED_HANG_UP_S = 4.0, 0.5
"""When the connections that are still open are dropped, which ends the page's jobs."""
_STOP_S = 5
_KEEP_ALIVE_S = 75
"""Longer than the 60 s after which common load balancers drop an idle connection."""


def default_workers() -> int:
    """One for each core, but at least 2, so that one long solve does not hold up all others."""
    return min(max(usable_cores(), 2), 8)


def exposure(address: str, key: str | None) -> str | None:
    """A warning, if others can reach `address` and need no key."""
    if key or ipaddress.ip_address(address).is_loopback:
        return None
    return (
        f"listening on {address} without an API key, so anyone who can reach it can use it; "
        f"set {API_KEY_VARIABLE}"
    )


def serve(
    plant: Plant,
    host: str,
    port: int,
    workers: int | None,
    queue_limit: int,
    routers: Iterable[APIRouter] = (),
    *,
    allowed_origins: Iterable[str] = (),
    trusted_proxies: Iterable[str] = (),
    on_listening: Callable[[str], None] = lambda _: None,
) -> None:
    """Serve until a signal comes. `on_listening` gets the service's URL, once it can plan.

    Web pages from `allowed_origins` may call it. X-Forwarded-For is believed only if it comes
    from one of `trusted_proxies`, which are IP addresses or networks.
    """
    proxies = [_network(proxy) for proxy in trusted_proxies]
    key = api_key()
    app = create_app(
        plant, workers or default_workers(), key, queue_limit, routers, allowed_origins
    )
    with bound(host, port) as listener, closing(JsonLines()) as lines:
        logging.basicConfig(handlers=[lines], format="%(message)s")
        logging.captureWarnings(True)
        logging.getLogger("hessmpc").setLevel(logging.INFO)
        if warning := exposure(listener.getsockname()[0], key):
            log("no_api_key", logging.WARNING, message=warning)
        app.state.pool.warm()  # Before uvicorn takes over the signals, so that Ctrl-C can stop it.
        # From here on, a stop that was asked for is success.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: sys.exit(0))
        sys.setswitchinterval(0.001)  # The event loop should not wait long for a busy thread.
        _Server(app, proxies, on_listening).run([listener])


def _network(proxy: str) -> str:
    try:
        return str(ipaddress.ip_network(proxy.strip(), strict=False))
    except ValueError:
        raise InputError(
            f"--trust-proxy takes an IP address or a network such as 10.0.0.0/8, not {proxy!r}"
        ) from None


class _Server(uvicorn.Server):
    def __init__(
        self, app: FastAPI, proxies: list[str], on_listening: Callable[[str], None]
    ) -> None:
        config = uvicorn.Config(
            app,
            lifespan="on",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=bool(proxies),
            forwarded_allow_ips=proxies,
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_STOP_S,
        )
        super().__init__(config)
        self._dispatcher = app.state.dispatcher
        self._on_listening = on_listening
        self._interrupted = False

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        gc.freeze()  # Else every full collection walks the imported modules, in mid-request.
        for listener in sockets or []:
            address, port = listener.getsockname()[:2]
            host = f"[{address}]" if ":" in address else address
            url = f"http://{host}:{port}"
            log("listening", url=url, pid=os.getpid())
            self._on_listening(url)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        loop = asyncio.get_running_loop()
        loop.call_later(0 if self._interrupted else _FINISH_S, self._dispatcher.cut_short)
        loop.call_later(_HURRIED_HANG_UP_S if self._interrupted else _HANG_UP_S, self._hang_up)
        await super().shutdown(sockets)
        log("stopped")

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._interrupted |= sig == signal.SIGINT
        self.should_exit = True

    def _hang_up(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()
