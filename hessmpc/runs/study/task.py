"""One run of a study, as a worker does it, and the fingerprint of all that it depends on."""

import functools
import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from hessmpc.data.sources import Source, Sources
from hessmpc.runs.simulation import run_on
from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.simulation.profile import Profile


@dataclass(frozen=True)
class Outcome:
    """What is kept of a run: its figures, or why it failed."""

    kpis: dict[str, float] = field(default_factory=dict)
    data_label: str = ""
    forecast_label: str = ""
    notes: list[str] = field(default_factory=list)
    error: str = ""


def failure(error: BaseException) -> Outcome:
    expected = isinstance(error, InputError | PlannerUnavailableError)
    return Outcome(error=str(error) if expected else f"{type(error).__name__}: {error}")


def perform(scenario: Scenario, profile: Profile, code: str) -> Outcome:
    """Touches no file, and raises nothing. `code` is the caller's `code_version()`."""
    if code != code_version():
        return Outcome(error="the worker has another version of hessmpc; install the same one")
    try:
        result = run_on(scenario, profile)
    except Exception as error:  # Whatever stops one run, the others go on.
        return failure(error)
    return Outcome(result.kpis, result.data_label, result.forecast_label, list(result.notes))


def fingerprint(scenario: Scenario, profile: Profile) -> str:
    """Of the settings, the data and the code. Where the files lie does not count."""
    settings = scenario.model_dump_json(exclude={"name", *Sources.model_fields})
    for device in scenario.plant.devices:
        settings += repr([v for _, v in scenario.of_device(device) if not isinstance(v, Source)])
    digest = hashlib.sha256(f"{code_version()}{settings}".encode())
    for name, value in _contents(vars(profile)):
        is_array = isinstance(value, np.ndarray)
        digest.update(json.dumps([name, len(value) if is_array else str(value)]).encode())
        if is_array:
            digest.update(np.ascontiguousarray(value).data)
    return digest.hexdigest()[:32]


def _contents(fields: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A profile's fields, with those of its inputs and its buses, whose text would be cut short."""
    for name, value in fields.items():
        if isinstance(value, Mapping | Profile):
            inner = vars(value) if isinstance(value, Profile) else value
            yield from _contents(inner, f"{prefix}{name}.")
        else:
            yield prefix + name, value


@functools.cache
def code_version() -> str:
    """A digest of the source; an edit changes no version number."""
    digest = hashlib.sha256()
    for package in ("hessmpc", "hessmpc_optimization", "hessmpc_plant"):
        for path in sorted(Path(str(files(package))).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()
