"""POST /plan, GET /health and GET /metrics."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Literal

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from hessmpc_plant.errors import InputError
from hessmpc_service.dispatch import Dispatcher
from hessmpc_service.errors import refusal
from hessmpc_service.limits import BODY_TIMEOUT_S, RETRY_AFTER_S
from hessmpc_service.logs import log
from hessmpc_service.metrics import Metrics
from hessmpc_service.pool import Pool

VERSION = version("hessmpc")
_JSON = "application/json"
_UNWATCHED_S = 0.05
"""Most plans are done by then, and so do not pay for a task that watches their connection."""


class Health(BaseModel):
    """The service can plan."""

    status: Literal["ok"]
    service: Literal["hessmpc"]
    version: str
    workers: int


class PlanEndpoint:
    """Plain ASGI: the request is validated once, and the worker's bytes go out as they are."""

    def __init__(self, dispatcher: Dispatcher, metrics: Metrics) -> None:
        self._dispatcher = dispatcher
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # The loop's clock sets timers, but counts only whole milliseconds.
        arrival, began_s = asyncio.get_running_loop().time(), time.perf_counter()
        client = scope["client"][0] if scope.get("client") else None
        try:
            body = await _body(Request(scope, receive))
            async with _while_connected(receive):
                request, answer = await self._dispatcher.answer(body, arrival)
        except ClientDisconnect:
            log("client_left", client=client)
            return
        except (HTTPException, InputError) as error:
            response = refusal(error)
            await response(scope, receive, send)
            log("refused", client=client, code=response.status_code)
            return
        await Response(answer.body, media_type=_JSON)(scope, receive, send)
        took_s = time.perf_counter() - began_s
        self._metrics.latency.observe(took_s)
        self._metrics.plans.labels(answer.status).inc()
        log(
            "plan",
            client=client,
            status=answer.status,
            warnings=answer.warnings,
            ms=round(took_s * 1000, 1),
            deadline_ms=request.options.deadline_ms,
            start=request.start.isoformat(),
            upper_steps=len(request.upper.pv_kw) if request.upper else 0,
            lower_steps=len(request.lower.pv_kw) if request.lower else 0,
            objective=request.options.objective,
            solver=request.options.solver,
        )


@asynccontextmanager
async def _while_connected(receive: Receive) -> AsyncIterator[None]:
    """Cancel the block and raise `ClientDisconnect` if the client leaves. Read the body first."""
    loop = asyncio.get_running_loop()
    watch: asyncio.TimerHandle | asyncio.Task[None]

    async def listen() -> None:
        await receive()  # After the body, only a disconnect can come.
        cutoff.reschedule(0)

    def start_listening() -> None:
        nonlocal watch
        watch = loop.create_task(listen())

    try:
        async with asyncio.timeout(None) as cutoff:
            watch = loop.call_later(_UNWATCHED_S, start_listening)
            try:
                yield
            finally:
                watch.cancel()
    except TimeoutError:
        raise ClientDisconnect from None


async def _body(request: Request) -> bytes:
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            return await request.body()
    except TimeoutError:
        text = f"the body did not arrive within {BODY_TIMEOUT_S:g} s"
        raise HTTPException(408, text, {"Connection": "close"}) from None


def routes(dispatcher: Dispatcher, pool: Pool, metrics: Metrics) -> list[Route]:
    async def health(_: Request) -> Response:
        if not pool.on_duty:
            raise HTTPException(503, "no worker is running", {"Retry-After": str(RETRY_AFTER_S)})
        state = Health(status="ok", service="hessmpc", version=VERSION, workers=len(pool.on_duty))
        return Response(state.model_dump_json(), media_type=_JSON)

    async def exposition(_: Request) -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return [
        Route("/plan", PlanEndpoint(dispatcher, metrics), methods=["POST"]),
        Route("/health", health),
        Route("/metrics", exposition),
    ]
