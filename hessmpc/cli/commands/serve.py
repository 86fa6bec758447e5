from pathlib import Path
from typing import Annotated

from typer import Option

from hessmpc_service.limits import QUEUE_LIMIT


def command(
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free one.")] = 8000,
    plant: Annotated[
        Path | None, Option(help="The default plant (TOML). Default: the paper's.")
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, max=256, help="Solver processes. Default: one a core, 2 to 8.")
    ] = None,
    queue_limit: Annotated[
        int, Option(min=0, help="Requests that may wait for a worker; more get 503.")
    ] = QUEUE_LIMIT,
    page: Annotated[bool, Option(help="Also serve the web page.")] = True,
    allow_origin: Annotated[
        list[str] | None,
        Option(metavar="URL", help="Let web pages from this site call the service. Repeatable."),
    ] = None,
    trust_proxy: Annotated[
        list[str] | None,
        Option(
            metavar="ADDRESS",
            help="Believe X-Forwarded-For from this IP address or network. Repeatable.",
        ),
    ] = None,
) -> None:
    """Run the planner as an HTTP service. Set HESSMPC_API_KEY to require a key."""
    from hessmpc.scenario import load_plant
    from hessmpc_plant.devices.parameters import Plant
    from hessmpc_service.server import serve

    default_plant = load_plant(plant) if plant else Plant()
    routers = []
    if page:
        from hessmpc.web import router

        routers.append(router(default_plant))
    serve(
        default_plant,
        host,
        port,
        workers,
        queue_limit,
        routers,
        allowed_origins=allow_origin or (),
        trusted_proxies=trust_proxy or (),
    )
