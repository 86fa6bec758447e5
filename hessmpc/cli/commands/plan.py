"""hessmpc plan."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    request: Annotated[
        str,
        typer.Argument(metavar="REQUEST.json", help="As for POST /plan; - reads standard input."),
    ],
    plant: Annotated[
        Path | None, typer.Option(help="A plant file (TOML). Default: the paper's plant.")
    ] = None,
) -> None:
    """Print the plan for one request, with no server."""
    from hessmpc.data.documents import read_json
    from hessmpc.scenario import load_plant
    from hessmpc_optimization.planner import Planner

    planner = Planner(load_plant(plant) if plant else None)
    typer.echo(planner.plan(read_json(request)).model_dump_json(indent=2))
