"""The keys of a scenario that say which data to replay."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from plant.validation import Record


class Sources(Record):
    """Files and days. With no file, the built-in case study."""

    data: str | None = None
    pv: str | None = None
    irradiance: str | None = None
    load: str | None = None
    day: Annotated[date, Field(strict=False)] | None = None
    days: int = Field(default=1, ge=1, le=3660)
    step_s: Literal[1, 2, 5, 10] = 10
    """The simulator's step."""
    seed: int = Field(default=0, ge=0)
    """Of the built-in case study's clouds and noise."""


def with_paths_from(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Scenario keys with each relative path taken from `folder`."""
    files = {"data", "pv", "irradiance", "load"}
    return {
        key: str(folder / value) if key in files and isinstance(value, str | Path) else value
        for key, value in keys.items()
    }
