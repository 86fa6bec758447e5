"""`hessmpc read`: show how a file is understood."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hessmpc.cli.options import READING_HELP as HELP


def command(
    file: Annotated[Path, typer.Argument(help="A table, JSON, a meter or a weather file.")],
    quantity: Annotated[
        str, typer.Option(help="load, pv, ghi, price; or dni, dhi, poa, temperature.")
    ],
    column: Annotated[list[str] | None, typer.Option(help=HELP["column"])] = None,
    timezone: Annotated[str | None, typer.Option(help=HELP["timezone"])] = None,
    unit: Annotated[str | None, typer.Option(help=HELP["unit"])] = None,
    scale: Annotated[float | None, typer.Option(help=HELP["scale"])] = None,
    stamp: Annotated[str | None, typer.Option(help=HELP["stamp"])] = None,
    where: Annotated[list[str] | None, typer.Option(help=HELP["where"])] = None,
    time_column: Annotated[str | None, typer.Option(help="The column of dates.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: point or comma.")] = None,
    energy: Annotated[
        str | None, typer.Option(help="Whether energy is per interval, or a counter.")
    ] = None,
    duplicates: Annotated[
        str | None, typer.Option(help="For values at the same time: first, last, mean or sum.")
    ] = None,
) -> None:
    """Print a file as it is understood: time,duration_s,value, in kW, W/m² or price per kWh."""
    options = {name: value for name, value in locals().items() if value is not None}
    from hessmpc.data.reading import read

    reading = read(**options)
    for note in reading.notes:
        print(note, file=sys.stderr)
    sys.stdout.writelines(reading.csv_lines())
