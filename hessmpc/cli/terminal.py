"""What a command shows in the terminal. Text is never read as markup or as escape codes."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import rich.box
import rich.progress
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from hessmpc.report.page import Table
from hessmpc.report.run import plant_facts, result_facts, result_table
from hessmpc.runs.result import Result
from hessmpc_plant.parameters import Plant
from hessmpc_plant.simulator import Progress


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
    columns = [list(map(printable, cells)) for cells in zip(table.header, *table.rows, strict=True)]
    is_tight = sum(max(map(cell_len, cells)) + 3 for cells in columns) > console.width
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=is_tight)
    for index, (name, *cells) in enumerate(columns):
        if index < table.text_columns:
            shown.add_column(Text(name), overflow="fold")
        else:  # Short of room, a header wraps before a run's name does.
            width = max(map(cell_len, [*name.split(), *cells]), default=1) if is_tight else None
            shown.add_column(Text(name), justify="right", overflow="fold", max_width=width)
    for row in table.rows:
        shown.add_row(*(Text(printable(cell)) for cell in row))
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


def print_plant(plant: Plant) -> None:
    print("\n".join(plant_facts(plant)))


def print_result(result: Result) -> None:
    """Which data and forecast, the KPIs beside those of the references, and the notes."""
    print_facts(result_facts(result))
    print_plant(result.scenario.plant)
    print_table(result_table(result))
    print_notes(result.notes)
