"""The application: routes, workers and guard put together."""

import functools
from collections.abc import Iterable

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Route

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_service.dispatch import Dispatcher
from hessmpc_service.errors import refusal
from hessmpc_service.guard import DOCS_ASSETS, Guard
from hessmpc_service.limits import QUEUE_LIMIT
from hessmpc_service.metrics import Metrics
from hessmpc_service.origins import Origins
from hessmpc_service.pool import Pool
from hessmpc_service.routes import routes
from hessmpc_service.specification import specification


def create_app(
    plant: Plant,
    workers: int = 1,
    api_key: str | None = None,
    queue_limit: int = QUEUE_LIMIT,
    routers: Iterable[APIRouter] = (),
    allowed_origins: Iterable[str] = (),
) -> FastAPI:
    """The service. `routers` add pages, behind the same guard and outside the specification.

    Web pages from `allowed_origins`, such as "https://plant.example", may call it.
    """
    origins = Origins(allowed_origins)
    metrics = Metrics()
    pool = Pool(plant, workers, metrics)
    dispatcher = Dispatcher(plant, pool, queue_limit)
    app = FastAPIOffline(
        title="hessmpc",
        docs_url=None,
        redoc_url=None,
        static_url=DOCS_ASSETS,
        routes=[*routes(dispatcher, pool, metrics), Route("/docs", _docs)],
        lifespan=lambda _: pool.running(),
        exception_handlers={HTTPException: _refuse, InputError: _refuse},
    )
    app.openapi = functools.cache(specification)  # type: ignore[method-assign]
    app.state.dispatcher, app.state.pool = dispatcher, pool
    app.add_middleware(Guard, api_key=api_key, origins=origins, metrics=metrics)
    if origins.allowed:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=list(map(str, origins.allowed)),
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization"],
            expose_headers=["Retry-After"],
        )
    for router in routers:
        app.include_router(router)
    return app


async def _docs(_: Request) -> Response:
    """Every address in it is relative, so that it works under any path prefix of a proxy."""
    return get_swagger_ui_html(
        title="hessmpc - Swagger UI",
        openapi_url="openapi.json",
        swagger_js_url=f".{DOCS_ASSETS}/swagger-ui-bundle.js",
        swagger_css_url=f".{DOCS_ASSETS}/swagger-ui.css",
        swagger_favicon_url=f".{DOCS_ASSETS}/favicon.png",
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
    )


async def _refuse(_: Request, error: Exception) -> Response:
    return refusal(error)
