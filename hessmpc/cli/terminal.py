"""What a command shows in the terminal. Text is never read as markup or as escape codes."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import rich.box
import rich.progress
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from hessmpc.report.page import Table
from hessmpc.report.run import plant_facts, result_facts, result_table
from hessmpc.runs.result import Result
from hessmpc.scenario import Scenario
from hessmpc_plant.simulation.simulator import Progress


def printable(text: str) -> str:
    """`text` with each character that could steer a terminal spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@contextmanager
def progress_bar(description: str) -> Iterator[Progress]:
    """A bar with the time left, on standard error. Call what it yields with `done, total`."""
    console = Console(stderr=True)
    with rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeRemainingColumn(),
        "left",
        console=console,
        transient=True,
        disable=not console.is_terminal,
        speed_estimate_period=600,
    ) as bar:
        task = bar.add_task(printable(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(table: Table) -> None:
    """On standard output. No figure is ever cut short to fit the terminal."""
    console = Console()
    if not console.is_terminal:
        console.width = 1000
    rows = [
        [
            printable(f"{mark} {cell}" if (mark := table.marks.get((place, index))) else cell)
            for index, cell in enumerate(row)
        ]
        for place, row in enumerate(table.rows)
    ]
    columns = list(zip(map(printable, table.header), *rows, strict=True))
    hints = [table.hints.get(index, "") for index in range(len(columns))]
    widths = (
        max(map(cell_len, (hint, *cells))) for hint, cells in zip(hints, columns, strict=True)
    )
    is_tight = sum(width + 3 for width in widths) > console.width
    if is_tight and table.faint_rows:  # The names in the last column would be broken up.
        print_table(
            replace(
                table,
                header=table.header[:-1],
                rows=[row[:-1] for row in table.rows],
                faint_rows=(),
            )
        )
        for place in sorted(table.faint_rows):
            row = rows[place]
            print(f"{' '.join(row[: table.text_columns])}: {table.header[-1].lower()} {row[-1]}")
        return
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=is_tight)
    for index, (name, *cells) in enumerate(columns):
        if table.hints:
            name += f"\n{hints[index]}"
        if index < table.text_columns:
            shown.add_column(Text(name), overflow="fold")
        else:  # Short of room, a header wraps before a run's name does.
            width = max(map(cell_len, [*name.split(), *cells]), default=1) if is_tight else None
            shown.add_column(Text(name), justify="right", overflow="fold", max_width=width)
    for row in rows:
        shown.add_row(*map(Text, row))
    console.print(shown)


def print_facts(facts: Mapping[str, str]) -> None:
    """One 'name: value' a line, on standard output."""
    for name, value in facts.items():
        print(printable(f"{name}: {value}"))


def print_notes(notes: Iterable[str]) -> None:
    """On standard error."""
    console = Console(stderr=True, soft_wrap=True)
    for note in notes:
        console.print(Text(f"note: {printable(note)}"))


def print_conclusion(text: str) -> None:
    """On standard output. A command prints it last, where a terminal leaves it in view."""
    console = Console()
    console.print(Text(printable(text), style="bold"), soft_wrap=not console.is_terminal)


def print_plant(scenario: Scenario) -> None:
    print("\n".join(plant_facts(scenario)))


def print_result(result: Result) -> None:
    """Which data and forecast, the KPIs beside those of the references, notes and conclusion."""
    print_facts(result_facts(result))
    print_plant(result.scenario)
    print_table(result_table(result))
    print_notes(result.notes)
    print_conclusion(result.conclusion)
