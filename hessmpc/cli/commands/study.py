"""`hessmpc study`: a batch of runs."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from hessmpc.cli.interrupt import INTERRUPTED

SOME_FAILED = 1
MAX_ROWS = 40


class _Silent(logging.Logger):
    """The class of every logger that is made after our own."""

    def handle(self, record: logging.LogRecord) -> None:
        pass


def command(
    file: Annotated[
        Path, typer.Argument(metavar="STUDY.toml", help="A scenario file with a sweep table.")
    ],
    out: Annotated[Path, typer.Option(help="For results.csv, report.html and the finished runs.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Local processes. Default: one per core.")
    ] = None,
) -> None:
    """Run every combination of the swept values. Run it again to do only what is missing."""
    from hessmpc.cli.terminal import (
        print_conclusion,
        print_facts,
        print_notes,
        print_table,
        progress_bar,
    )
    from hessmpc.runs.study.batch import run_study
    from hessmpc.runs.study.definition import describe
    from hessmpc.runs.study.report import study_facts, summary_legend, summary_table

    if scheduler:  # Dask logs tracebacks for a lost connection, which has its own message.
        logging.setLoggerClass(_Silent)
        logging.getLogger("asyncio").disabled = True
    try:
        with progress_bar("Study") as progress:
            result = run_study(file, out, scheduler=scheduler, workers=workers, progress=progress)
    except KeyboardInterrupt:
        print_notes(["Stopped. The finished runs are kept, and the same command does the rest."])
        raise typer.Exit(INTERRUPTED) from None
    print_facts(study_facts(result))
    if len(result.failed) < len(result.runs):
        summary = summary_table(result)
        if len(summary.rows) <= MAX_ROWS:
            print_table(summary)
            print(*summary_legend(result, summary), sep="\n")
    print_conclusion(result.conclusion)
    print_facts({"Results": str(out / "results.csv"), "Report": str(out / "report.html")})
    if result.failed:
        print_notes(
            f"The run with {describe(run.swept)} failed: {outcome.error}"
            for run, outcome in result.failed[:MAX_ROWS]
        )
        raise typer.Exit(SOME_FAILED)
