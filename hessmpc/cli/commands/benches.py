"""hessmpc benches."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(help="The folder of the measured data files.")],
    only: Annotated[
        str, typer.Option(help="Some of home, steady, cold, tariff and farm, separated by commas.")
    ] = "",
    days: Annotated[int | None, typer.Option(min=1, help="Only the first days of each.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for benches.csv and report.html.")
    ] = None,
) -> None:
    """Rerun the benches of control without foresight, beside rules and published figures."""
    from hessmpc.bench import control_report as report
    from hessmpc.bench.control import run_benches
    from hessmpc.cli.terminal import print_conclusion, print_facts, print_table, progress_bar
    from hessmpc.runs.output import check_writable, write_files

    if out:
        check_writable(out, report.FILES)
    names = [name.strip() for name in only.split(",") if name.strip()]
    with progress_bar("Running the benches") as progress:
        outcomes = list(run_benches(folder, names, days, progress))
    tables = [report.table(outcome) for outcome in outcomes]
    for outcome, table in zip(outcomes, tables, strict=True):
        print_facts({outcome.title: outcome.data_label})
        print_table(table)
    print(report.legend(tables))
    print_conclusion(report.conclusion(outcomes))
    if out:
        write_files(out, report.files(outcomes))
        print_facts({"Report": str(out / "report.html")})
