"""The states that a PMU counts and no sensor gives back, such as how long a load has run today.

They go to a small JSON file beside the state file, when a device is switched and each minute while
they change, so that not even a power cut makes a load run twice.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, FiniteFloat

from hessmpc.site.readings import log
from hessmpc_plant.control.schedule import Running

EVERY_S = 60
MAX_BYTES = 100_000


class _Kept(BaseModel):
    time_s: int
    states: dict[str, tuple[FiniteFloat, ...]]


class CountedStates:
    def __init__(self, path: Path, devices: Sequence[Running]) -> None:
        self._path = path
        self._devices = {each.device.label: each for each in devices if not each.device.needs_state}
        self._kept = self._written = _Kept(time_s=0, states={})
        self._on: list[bool] = []

    def load(self) -> int | None:
        """Give the devices their states. Returns the time at which they had them, if it is kept."""
        if not self._devices:
            return None
        try:
            with self._path.open("rb") as file:
                kept = _Kept.model_validate_json(file.read(MAX_BYTES))
        except FileNotFoundError:
            return None
        except (OSError, ValueError):
            log.warning("%s cannot be read, so what has run today may be out of date", self._path)
            return None
        for label, running in self._devices.items():
            if len(state := kept.states.get(label, ())) == len(running.state):
                running.state = state
        return kept.time_s

    def note(self, start_s: int, step_s: int, powers_kw: Mapping[str, float]) -> None:
        """Take the states as they will be after the step that has begun at these powers."""
        if not self._devices:
            return
        states, on = {}, []
        for label, running in self._devices.items():
            device, row = running.device, running.rows[running.step].tolist()
            on.append(bool(power_kw := powers_kw[device.name]))
            states[label] = device.after(device.model, running.state, row, power_kw, step_s)
        self._kept = _Kept(time_s=start_s + step_s, states=states)
        due = start_s // EVERY_S != self._written.time_s // EVERY_S
        if on != self._on or (due and states != self._written.states):
            self._on = on
            self.save()

    def save(self) -> None:
        if self._kept.states:
            self._written = self._kept
            replace_text(self._path, self._kept.model_dump_json())


def replace_text(path: Path, text: str) -> None:
    """Whole or not at all. The state file itself warns of a disk that takes nothing."""
    with suppress(OSError):
        with (draft := Path(f"{path}.part")).open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
