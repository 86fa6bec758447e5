"""`hessmpc bill`: what a meter's record costs under one or more tariffs."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hessmpc.cli.options import READING_HELP as HELP

_GRID, _SPOT = "Reading the meter's file", "Reading the spot prices"


def _option(text: str, panel: str = _GRID) -> typer.models.OptionInfo:
    info: typer.models.OptionInfo = typer.Option(help=text, rich_help_panel=panel)
    return info


def command(
    grid_file: Annotated[Path, typer.Argument(help="The meter's record. Import is positive.")],
    tariff: Annotated[
        list[Path],
        typer.Option(help="TOML, or JSON of the US Utility Rate Database. Several are compared."),
    ],
    spot_price: Annotated[Path | None, typer.Option(help="A file of spot prices.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    column: Annotated[list[str] | None, _option(HELP["column"])] = None,
    export_column: Annotated[list[str] | None, _option("The same for export, if apart.")] = None,
    timezone: Annotated[str | None, _option(f"{HELP['timezone']} Also the tariff's.")] = None,
    unit: Annotated[str | None, _option(HELP["unit"])] = None,
    scale: Annotated[float | None, _option(HELP["scale"])] = None,
    stamp: Annotated[str | None, _option(HELP["stamp"])] = None,
    where: Annotated[list[str] | None, _option(HELP["where"])] = None,
    time_column: Annotated[str | None, _option("The column of dates.")] = None,
    date_order: Annotated[str | None, _option("dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, _option("The decimal mark: point or comma.")] = None,
    energy: Annotated[str | None, _option("Whether energy is per interval, or a counter.")] = None,
    duplicates: Annotated[str | None, _option("For equal times: first, last, mean or sum.")] = None,
    spot_price_column: Annotated[list[str] | None, _option(HELP["column"], _SPOT)] = None,
    spot_price_timezone: Annotated[str | None, _option(HELP["timezone"], _SPOT)] = None,
    spot_price_unit: Annotated[str | None, _option("Such as EUR/MWh or ct/kWh.", _SPOT)] = None,
    spot_price_scale: Annotated[float | None, _option(HELP["scale"], _SPOT)] = None,
    spot_price_stamp: Annotated[str | None, _option(HELP["stamp"], _SPOT)] = None,
    spot_price_where: Annotated[list[str] | None, _option(HELP["where"], _SPOT)] = None,
    spot_price_time_column: Annotated[str | None, _option("The column of dates.", _SPOT)] = None,
    spot_price_date_order: Annotated[str | None, _option("dmy, mdy or ymd.", _SPOT)] = None,
    spot_price_decimal: Annotated[str | None, _option("point or comma.", _SPOT)] = None,
    spot_price_duplicates: Annotated[str | None, _option("first, last or mean.", _SPOT)] = None,
) -> None:
    """Show a meter's bill month by month, or say which of several tariffs is cheapest."""
    given = {name: value for name, value in locals().items() if value is not None}
    from hessmpc.cli.bills import print_bills
    from hessmpc.cli.terminal import print_notes
    from hessmpc.data.readers.options import ReadOptions
    from hessmpc.data.tariffs import load_tariff
    from hessmpc.runs.billing import bills, cheapest, shared_notes
    from hessmpc_plant.errors import InputError

    keys = ReadOptions.model_fields
    options = {key: given[key] for key in keys if key in given and key != "column"}
    spot = {key: given[name] for key in keys if (name := f"spot_price_{key}") in given}
    if spot and spot_price is None:
        raise InputError("the options for spot prices need a file as --spot-price")
    tariffs = [load_tariff(path) for path in tariff]
    if len({each.name for each in tariffs}) < len(tariffs):
        tariffs = [
            each.model_copy(update={"name": str(path)})
            for each, path in zip(tariffs, tariff, strict=True)
        ]
    prices = spot_price and {"file": spot_price, **spot}
    found = bills(grid_file, tariffs, prices, column, export_column, options)
    best = cheapest(found)
    if not as_json:
        print_bills(grid_file.name, found)
        return
    print_notes(shared_notes(found))
    others = {"cheapest": best.tariff.name, "tariffs": [each.as_dict() for each in found]}
    print(json.dumps(best.as_dict() | (others if len(found) > 1 else {}), indent=2))
