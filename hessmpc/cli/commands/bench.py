"""hessmpc bench."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hessmpc.cli.options import scenario_options

if TYPE_CHECKING:
    from hessmpc.scenario import Scenario

REQUESTS, QUICK_REQUESTS = 60, 5


@scenario_options(
    "controller", "forecast", "caution", "horizon_min", "objective", "solver", "deadline_ms", "url"
)
def command(
    scenario: "Scenario",
    dates: Annotated[
        str | None, typer.Option(help="Several days in place of --day, separated by commas.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Few requests; under a minute.")] = False,
    out: Annotated[Path | None, typer.Option(help="Folder for bench.csv and report.html.")] = None,
) -> None:
    """Measure computation time against horizon, beside two baselines."""
    from hessmpc.bench import results
    from hessmpc.bench.timing import Bench
    from hessmpc.cli.terminal import print_conclusion, print_facts, print_table, progress_bar
    from hessmpc.data.joining import load_profile
    from hessmpc.local_service import local_service
    from hessmpc.runs.output import check_writable, write_files
    from hessmpc.site.client import connection

    if out:
        check_writable(out, results.FILES)
    usual = {"controller": "hierarchical", "forecast": "perfect", "objective": "self_sufficiency"}
    scenario = scenario.updated(usual | {"solver": "auto"})
    days = [scenario.updated({"day": day.strip()}) for day in dates.split(",")] if dates else []
    profiles = [load_profile(day, day.sited_plant) for day in days or [scenario]]
    count = QUICK_REQUESTS if quick else REQUESTS
    with local_service(workers=1) as url, connection(url) as http, progress_bar("Timing") as bar:
        timings = Bench(scenario, http, count).run(profiles, bar)
    about = results.facts([profile.label for profile in profiles], count)
    print_facts(about)
    print_table(results.table(timings))
    print_table(results.ratios(timings))
    print_conclusion(results.conclusion(timings))
    if out:
        write_files(out, results.files(timings, about))
        typer.echo(f"Report: {out / 'report.html'}")
