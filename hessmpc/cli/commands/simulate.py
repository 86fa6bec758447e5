"""hessmpc simulate."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hessmpc.cli.options import scenario_options

if TYPE_CHECKING:
    from hessmpc.scenario import Scenario


@scenario_options()
def command(
    scenario: "Scenario",
    out: Annotated[
        Path | None, typer.Option(help="Folder for series.csv, kpis.json and report.html.")
    ] = None,
    serve: Annotated[
        bool, typer.Option("--serve", help="Start a local service and take the plans from it.")
    ] = False,
) -> None:
    """Run the closed loop. With no input: the built-in case study, on generated weather."""
    from hessmpc.cli.terminal import print_result, progress_bar
    from hessmpc.runs.output import check_writable
    from hessmpc.runs.simulation import simulate

    if out:
        check_writable(out)
    with ExitStack() as stack:
        keys: dict[str, Any] = {}
        if serve:
            from hessmpc.local_service import local_service

            keys["url"] = stack.enter_context(local_service())
            typer.echo(f"Plans come from the service at {keys['url']}", err=True)
        result = simulate(scenario, stack.enter_context(progress_bar("Simulating")), **keys)
    print_result(result)
    if out:
        result.save(out)
        typer.echo(f"Report: {out / 'report.html'}")
