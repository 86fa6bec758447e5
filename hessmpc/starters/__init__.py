"""Scenarios to start from: one commented file for each kind of site, and generated data for it.

Importing this loads no pandas, as the server reads the scenarios for its page.
"""

import os
import tomllib
from pathlib import Path
from typing import Any, Literal

from hessmpc_plant.errors import InputError

SCENARIO = "scenario.toml"
TARIFF = "tariff.toml"
SiteKind = Literal["house", "commercial", "farm", "weak-grid", "island", "paper"]


def starter_keys(kind: str) -> dict[str, Any]:
    """The keys of a kind's scenario file."""
    return tomllib.loads(_text(kind))


def write_starter(kind: str, folder: Path) -> list[str]:
    """Write a kind's files, all or none, and return their names. Replaces nothing."""
    from hessmpc.runs.output import write_files
    from hessmpc.starters.generated import data_files

    if kind.endswith("-tariff"):
        files = {TARIFF: _text(f"tariffs/{kind.removesuffix('-tariff')}")}
    else:
        files = {SCENARIO: _text(kind)} | data_files(kind)
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(f"{folder / taken[0]} exists already; give another folder as --out")
    write_files(folder, files)
    return list(files)


def _text(kind: str) -> str:
    return (Path(__file__).parent / f"{kind}.toml").read_text("utf-8")


def starter_load(keys: dict[str, Any]) -> Any:
    """The load that a starter names, on either side."""
    return keys.get("meter_load", keys.get("load"))
