"""hessmpc benches."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(help="The folder of the measured data files.")],
    only: Annotated[
        str,
        typer.Option(
            help="Some of home, steady, cold, tariff, farm, homes, homes_spot, peaks, sce, "
            "smud, island and weak, separated by commas."
        ),
    ] = "",
    days: Annotated[int | None, typer.Option(min=1, help="Only the first days of each.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for benches.csv and report.html.")
    ] = None,
    month: Annotated[
        list[datetime] | None,
        typer.Option(
            formats=["%Y-%m"],
            metavar="YYYY-MM",
            help="A month for the buildings, in place of February, June and October 2019. Give it "
            "several times for more.",
        ),
    ] = None,
) -> None:
    """Rerun the benches of control without foresight, beside rules and published figures."""
    from hessmpc.bench import control_report as report
    from hessmpc.bench.control import left_out, run_benches
    from hessmpc.bench.shares import MONTHS
    from hessmpc.cli.terminal import print_conclusion, print_facts, print_table, progress_bar
    from hessmpc.runs.output import check_writable, write_files

    if out:
        check_writable(out, report.FILES)
    names = [name.strip() for name in only.split(",") if name.strip()]
    months = sorted({each.date() for each in month or ()}) or MONTHS
    with progress_bar("Running the benches") as progress:
        outcomes = list(run_benches(folder, names, days, progress, months))
    tables = [report.table(outcome) for outcome in outcomes]
    for outcome, table in zip(outcomes, tables, strict=True):
        print_facts({outcome.title: outcome.data_label})
        print_table(table)
    print(report.legend(tables))
    for name, file in ({} if names else left_out(folder)).items():
        print(f"The bench {name} was left out, as {file} is missing.")
    print_conclusion(report.conclusion(outcomes))
    if out:
        write_files(out, report.files(outcomes))
        print_facts({"Report": str(out / "report.html")})
