"""What every request passes first: its API key or else its origin, and its body's size."""

import hmac

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hessmpc_service.errors import refusal
from hessmpc_service.limits import MAX_BODY_BYTES, MAX_UPLOAD_BYTES
from hessmpc_service.metrics import Metrics
from hessmpc_service.origins import Origins

DOCS_ASSETS = "/docs/assets"
PAGE_HEADERS = {
    # Plotly sets styles inline, and makes images from data.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_OPEN_PATHS = {"/", "/health", "/docs", "/openapi.json"}
_OPEN_FOLDERS = ("/static/", f"{DOCS_ASSETS}/")


class Guard:
    """ASGI middleware. A path needs the key unless it is listed as open.

    With no key, paths that begin as one of `page_calls` are answered only under a safe host name.
    """

    def __init__(
        self,
        app: ASGIApp,
        api_key: str | None,
        origins: Origins,
        metrics: Metrics,
        page_calls: tuple[str, ...] = ("/ui/",),
    ) -> None:
        self._app = app
        self._key = api_key.encode() if api_key else None
        self._origins = origins
        self._metrics = metrics
        self._page_calls = page_calls

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        path, headers = scope["path"], dict(scope["headers"])
        limit = MAX_UPLOAD_BYTES if path.startswith("/ui/") else MAX_BODY_BYTES
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))  # A chunked body declares no length.
            if received > limit:
                raise _too_large(limit)
            return message

        async def send_counted(message: Message) -> None:
            if message.get("status", 0) >= 400:
                self._metrics.refusals.labels(message["status"]).inc()
            await send(message)

        app = self._app
        if not self._may_pass(path, headers.get(b"authorization", b"")):
            text = "the API key is missing or wrong; send the header Authorization: Bearer KEY"
            app = refusal(HTTPException(401, text, {"WWW-Authenticate": "Bearer"}))
        elif fault := self._foreign(scope, headers):
            app = refusal(HTTPException(403, fault))
        elif int(headers.get(b"content-length", 0)) > limit:
            app = refusal(_too_large(limit))
        return await app(scope, receive_within_limit, send_counted)

    def _may_pass(self, path: str, authorization: bytes) -> bool:
        if self._key is None or path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS):
            return True
        scheme, _, key = authorization.partition(b" ")
        return hmac.compare_digest(key.strip(), self._key) and scheme.lower() == b"bearer"

    def _foreign(self, scope: Scope, headers: dict[bytes, bytes]) -> str | None:
        """Why another site's page is refused. With a key there is no need: no such page has it."""
        # The page's scripts must load anywhere, so that they can show the refusal.
        if self._key or scope["path"].startswith(_OPEN_FOLDERS):
            return None
        host = headers.get(b"host", b"").decode("latin-1")
        if b"origin" in headers:
            origin = headers[b"origin"].decode("latin-1")
            return self._origins.origin_fault(origin, host, scope.get("server") or ("", None))
        return (
            self._origins.host_fault(host) if scope["path"].startswith(self._page_calls) else None
        )


def _too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"the body is larger than {limit / 1e6:g} MB")
