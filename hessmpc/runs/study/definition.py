"""A study file: a scenario file with a [sweep] table."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hessmpc.data.documents import read_toml
from hessmpc.data.sources import INPUT_KEYS
from hessmpc.data.tariffs import changed_tariff, load_tariff
from hessmpc.scenario import Scenario, resolved_keys
from hessmpc_plant.errors import InputError, naming
from hessmpc_plant.validation import merged, validate

MAX_RUNS = 20_000

Value = str | int | float


@dataclass(frozen=True)
class Run:
    swept: dict[str, Value]
    """Its value of each swept key, as results.csv shows it."""
    scenario: Scenario


@dataclass(frozen=True)
class Study:
    name: str
    runs: list[Run]


def load_study(path: Path) -> Study:
    """Read a study file, and check the scenario of every run."""
    keys = read_toml(path)
    sweep = _checked_sweep(keys.pop("sweep", None), path)
    runs = [
        _run(keys, dict(zip(sweep, values, strict=True)), path)
        for values in itertools.product(*sweep.values())
    ]
    for file in dict.fromkeys(file for run in runs for file in run.scenario.files):
        if not Path(file).exists():
            raise InputError(f"{path}: there is no file {file}")
    return Study(str(keys.get("name", path.stem)), runs)


def describe(swept: Mapping[str, Value]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in swept.items())


def _checked_sweep(table: object, path: Path) -> dict[str, list[Any]]:
    entries = list(_dotted(table)) if isinstance(table, dict) else []
    if not entries:
        raise InputError(f"{path} needs a [sweep] table, with lines such as horizon_min = [5, 30]")
    sweep: dict[str, list[Any]] = {}
    for key, values in entries:
        if key in sweep:
            raise InputError(f"{path}: sweep.{key} is given twice")
        if not isinstance(values, list) or not values:
            raise InputError(f"{path}: sweep.{key} should be a list of one or more values")
        if len(set(map(_shown, values))) < len(values):
            raise InputError(f"{path}: sweep.{key} has a value twice")
        sweep[key] = values
    count = math.prod(map(len, sweep.values()))
    if count > MAX_RUNS:
        raise InputError(f"{path} makes {count:,} runs; a study has at most {MAX_RUNS:,}")
    return sweep


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _run(keys: dict[str, Any], swept: Mapping[str, Any], path: Path) -> Run:
    # Whole keys first, so that "plant.pv.rated_kw" also changes a swept plant file.
    whole = {key: value for key, value in swept.items() if "." not in key}
    keys = resolved_keys(keys | whole, path.parent)
    for key in sorted(swept.keys() - whole):
        change, head = swept[key], key.partition(".")[0]
        if head in INPUT_KEYS and isinstance(keys.get(head), str):
            keys[head] = {"file": keys[head]}  # So that "load.scale" keeps the file.
        for part in reversed(key.split(".")):
            change = {part: change}
        if head == "tariff" and "tariff" in keys:
            with naming(path):
                change[head] = changed_tariff(load_tariff(keys[head]), change[head])
        keys = merged(keys, resolved_keys(change, path.parent))
    shown = {key: _shown(value) for key, value in swept.items()}
    return Run(shown, validate(Scenario, keys, f"{path}, with {describe(shown)}"))


def _shown(value: object) -> Value:
    if isinstance(value, bool | list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return value if isinstance(value, int | float) else str(value)
