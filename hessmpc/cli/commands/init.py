"""`hessmpc init`: a scenario to start from."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Kind(StrEnum):
    house = "house"
    commercial = "commercial"
    farm = "farm"
    paper = "paper"


def command(
    kind: Annotated[Kind, typer.Argument(help="The kind of site.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder to write. Default: the kind's name.")
    ] = None,
) -> None:
    """Write a commented scenario with generated data, which runs as it stands."""
    from hessmpc.cli.terminal import print_facts
    from hessmpc.starters import SCENARIO, write_starter

    folder = out or Path(kind.value)
    names = write_starter(kind.value, folder)
    scenario = shlex.quote(str(folder / SCENARIO))
    print_facts(
        {
            "Written": ", ".join(str(folder / name) for name in names),
            "Data": "generated, not measured; the scenario says how to put in your own",
            "Run it": f"hessmpc simulate {scenario} --out run",
            "Size its storage": f"hessmpc size {scenario} --out sized",
        }
    )
