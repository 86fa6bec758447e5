"""The site's page, `GET /status` and `POST /override`, served from a thread of their own."""

import ipaddress
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson
import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp

from hessmpc.site.devices.protocol import host_and_port, log
from hessmpc.site.status.board import Board
from hessmpc.site.status.override import MAX_REQUEST_BYTES, request_in
from hessmpc_plant.errors import InputError
from hessmpc_service.errors import refusal
from hessmpc_service.guard import PAGE_HEADERS, Guard
from hessmpc_service.keys import API_KEY_VARIABLE, api_key
from hessmpc_service.listening import bound
from hessmpc_service.metrics import Metrics
from hessmpc_service.origins import Origins

PORT = 8765
MAX_CONNECTIONS = 100
_STOP_S = 1
_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def app_of(board: Board, key: str | None) -> ASGIApp:
    def file_route(path: Path) -> Route:
        body = path.read_bytes()

        async def send(_: Request) -> Response:
            return Response(body, 200, PAGE_HEADERS, _TYPES[path.suffix])

        return Route("/" if path.name == "index.html" else f"/static/{path.name}", send)

    async def status(_: Request) -> Response:
        headers = PAGE_HEADERS | {"Cache-Control": "no-store"}
        return Response(orjson.dumps(board.status()), 200, headers, "application/json")

    async def override(request: Request) -> Response:
        body = b""
        async for part in request.stream():
            if len(body := body + part) > MAX_REQUEST_BYTES:
                raise HTTPException(413, f"the body is larger than {MAX_REQUEST_BYTES} bytes")
        board.override.set(request_in(body))
        return await status(request)

    async def refuse(_: Request, error: Exception) -> Response:
        return refusal(error)

    files = [file_route(path) for path in _STATIC.iterdir() if path.suffix in _TYPES]
    app = Starlette(
        routes=[*files, Route("/status", status), Route("/override", override, methods=["POST"])],
        exception_handlers=dict.fromkeys((HTTPException, InputError, ClientDisconnect), refuse),
    )
    origins = Origins(remedy=f"start the PMU with a key in {API_KEY_VARIABLE}")
    return Guard(app, key, origins, Metrics(), page_calls=("/status", "/override"))


@contextmanager
def serving(address: str, board: Board) -> Iterator[None]:
    key = api_key()

    def check(host: str) -> None:
        if not (key or ipaddress.ip_address(host).is_loopback):
            raise InputError(
                f"others could reach {address} and command the battery; "
                f"set {API_KEY_VARIABLE}, or use 127.0.0.1"
            )

    try:
        listener = bound(*host_and_port(address, PORT), check)
    except InputError as error:
        raise InputError(f"status: {error}") from None
    with listener:
        host, port = listener.getsockname()[:2]
        listener.listen()
        config = uvicorn.Config(
            app_of(board, key),
            loop="asyncio",
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=_STOP_S,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="page", daemon=True)
        thread.start()
        log.info("the site's page is at http://%s:%d", f"[{host}]" if ":" in host else host, port)
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(3 * _STOP_S)
