"""`hessmpc init`: a scenario or a tariff to start from."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Kind(StrEnum):
    house = "house"
    commercial = "commercial"
    farm = "farm"
    weak_grid = "weak-grid"
    island = "island"
    paper = "paper"
    flat_tariff = "flat-tariff"
    time_of_use_tariff = "time-of-use-tariff"
    spot_tariff = "spot-tariff"
    demand_tariff = "demand-tariff"


def command(
    kind: Annotated[Kind, typer.Argument(help="The kind of site, or of tariff.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder to write. Default: the kind's name.")
    ] = None,
) -> None:
    """Write a commented scenario with generated data, or a tariff with made-up rates."""
    from hessmpc.cli.terminal import print_facts
    from hessmpc.starters import SCENARIO, TARIFF, write_starter

    folder = out or Path(kind.value)
    names = write_starter(kind.value, folder)
    written = ", ".join(str(folder / name) for name in names)
    if names == [TARIFF]:
        spot = " --spot-price PRICE_FILE" * (kind == Kind.spot_tariff)
        command = f"hessmpc bill GRID_FILE --tariff {shlex.quote(written)}{spot}"
        print_facts({"Written": written, "Rates": "made up; put in your own", "Use it": command})
        return
    scenario = shlex.quote(str(folder / SCENARIO))
    print_facts(
        {
            "Written": written,
            "Data": "generated, not measured; the scenario says how to put in your own",
            "Run it": f"hessmpc simulate {scenario} --out run",
            "Size its storage": f"hessmpc size {scenario} --out sized",
        }
    )
