"""Scenarios to start from: one commented file for each kind of site, and generated data for it."""

import os
from pathlib import Path

from hessmpc.runs.output import write_files
from hessmpc.starters.generated import data_files
from hessmpc_plant.errors import InputError

SCENARIO = "scenario.toml"


def write_starter(kind: str, folder: Path) -> list[str]:
    """Write a kind's scenario and data, all or none, and return their names. Replaces nothing."""
    files = {SCENARIO: Path(__file__).with_name(f"{kind}.toml").read_text("utf-8")}
    files |= data_files(kind)
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(f"{folder / taken[0]} exists already; give another folder as --out")
    write_files(folder, files)
    return list(files)
