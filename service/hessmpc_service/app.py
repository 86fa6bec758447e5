"""The application: routes, workers and guard put together."""

import functools
from collections.abc import Iterable

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from hessmpc_plant.errors import InputError
from hessmpc_plant.parameters import Plant
from hessmpc_service.dispatch import Dispatcher
from hessmpc_service.errors import refusal
from hessmpc_service.guard import DOCS_ASSETS, Guard
from hessmpc_service.limits import QUEUE_LIMIT
from hessmpc_service.metrics import Metrics
from hessmpc_service.pool import Pool
from hessmpc_service.routes import routes
from hessmpc_service.specification import specification


def create_app(
    plant: Plant,
    workers: int = 1,
    api_key: str | None = None,
    queue_limit: int = QUEUE_LIMIT,
    routers: Iterable[APIRouter] = (),
) -> FastAPI:
    """The service. `routers` add pages, behind the same guard and outside the specification."""
    metrics = Metrics()
    pool = Pool(plant, workers, metrics)
    dispatcher = Dispatcher(plant, pool, queue_limit)
    app = FastAPIOffline(
        title="hessmpc",
        redoc_url=None,
        static_url=DOCS_ASSETS,
        routes=routes(dispatcher, pool, metrics),
        lifespan=lambda _: pool.running(),
        exception_handlers={HTTPException: _refuse, InputError: _refuse},
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
    )
    app.openapi = functools.cache(specification)  # type: ignore[method-assign]
    app.state.dispatcher = dispatcher
    app.add_middleware(Guard, api_key=api_key, metrics=metrics)
    for router in routers:
        app.include_router(router)
    return app


async def _refuse(_: Request, error: Exception) -> Response:
    return refusal(error)
