from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hessmpc.cli.options import scenario_options

if TYPE_CHECKING:
    from hessmpc.scenario import Scenario


@scenario_options()
def command(
    scenario: "Scenario",
    min_held_pct: Annotated[
        float | None, typer.Option(help="Target: daylight 5-minute blocks with a steady grid.")
    ] = None,
    max_dumped_pct: Annotated[float | None, typer.Option(help="Target: PV dumped.")] = None,
    max_ramp_violations: Annotated[
        int | None, typer.Option(help="Target: steps beyond the ramp limit, over the whole run.")
    ] = None,
    max_kwh: Annotated[
        float | None, typer.Option(help="The largest size to try. Default: 10 min of rated PV.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for curve.csv, sizing.json and report.html.")
    ] = None,
) -> None:
    """Find the smallest supercapacitor that reaches a target.

    With no target given: 95 % of blocks held, with at most 5 % of PV dumped.
    """
    from hessmpc.cli.terminal import print_facts, print_notes, print_table, progress_bar
    from hessmpc.report import sizing as report
    from hessmpc.runs.output import check_writable
    from hessmpc.runs.sizing import FILES, size

    if out:
        check_writable(out, FILES)
    with progress_bar("Sizing") as progress:
        sizing = size(
            scenario,
            min_held_pct=min_held_pct,
            max_dumped_pct=max_dumped_pct,
            max_ramp_violations=max_ramp_violations,
            max_kwh=max_kwh,
            progress=progress,
        )
    print_facts(report.sizing_facts(sizing))
    print_table(report.curve_table(sizing))
    print_table(report.estimates_table(sizing))
    print(report.verdict(sizing))
    print_notes(sizing.result.notes)
    if out:
        sizing.save(out)
        print_facts({"Report": str(out / "report.html")})
