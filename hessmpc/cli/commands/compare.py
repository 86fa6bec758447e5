from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hessmpc.cli.options import scenario_options

if TYPE_CHECKING:
    from hessmpc.scenario import Scenario

_CONTROLLERS = (
    "Separated by commas, each with a forecast or settings after colons: "
    "hierarchical:adaptive,filter:time_constant_s=600. Default: all but unified."
)


@scenario_options("controller")
def command(
    scenario: "Scenario",
    controllers: Annotated[
        list[str] | None, typer.Option("--controllers", "--controller", help=_CONTROLLERS)
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for comparison.csv and report.html.")
    ] = None,
) -> None:
    """Run several controllers on the same data, side by side."""
    from hessmpc.cli.terminal import (
        print_conclusion,
        print_facts,
        print_notes,
        print_plant,
        print_table,
        progress_bar,
    )
    from hessmpc.report import comparison as report
    from hessmpc.runs.comparison import FILES, compare
    from hessmpc.runs.output import check_writable

    if out:
        check_writable(out, FILES)
    with progress_bar("Comparing") as progress:
        comparison = compare(scenario, controllers, progress=progress)
    print_facts(report.comparison_facts(comparison.results))
    print_plant(scenario)
    print_table(report.comparison_table(comparison.results))
    print(*report.comparison_legend(comparison.results), sep="\n")
    print_notes(report.comparison_notes(comparison.results))
    print_conclusion(comparison.conclusion)
    if out:
        comparison.save(out)
        print_facts({"Report": str(out / "report.html")})
