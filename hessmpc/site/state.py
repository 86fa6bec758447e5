"""A PMU's state file: its history, the month's peak and its devices' states, kept across restarts.

It is a NumPy archive of up to 2 MB with the last 28 days of readings and a `format_version`. It is
replaced whole every 15 minutes, when the peak rises, and by `Pmu.save`. One that is damaged, or of
another version, is renamed to NAME.damaged with a warning, and the PMU starts with no history.
Months are those of `plant.site.timezone`.
"""

import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from hessmpc.site.readings import log
from hessmpc_plant.control.meter import Meter
from hessmpc_plant.control.schedule import Running
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.live import LiveForecasts
from hessmpc_plant.forecasting.sides import Sides

FORMAT_VERSION = 1
MAX_BYTES = 16_000_000


class StateFile:
    """A NumPy archive. Trouble with it is logged, and never stops the plant."""

    def __init__(
        self, path: str | Path, forecasts: LiveForecasts, meter: Meter, devices: Sequence[Running]
    ) -> None:
        self._path, self._forecasts, self._meter = Path(path), forecasts, meter
        self._devices = {f"state of {each.device.label}": each for each in devices}
        if self._path.is_dir():
            raise InputError(f"state_file: {path} is a folder; name a file")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"state_file: cannot make {self._path.parent}: {error.strerror}"
            ) from None

    def load(self) -> None:
        """A file that cannot be used is renamed, so that nothing is lost."""
        try:
            self._load()
        except FileNotFoundError:
            return
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            RuntimeError,
            BadZipFile,
            zlib.error,
        ) as error:
            names = (f"{self._path.name}.damaged{n or ''}" for n in range(10**6))
            aside = next(
                path for name in names if not (path := self._path.with_name(name)).exists()
            )
            with suppress(OSError):
                self._path.replace(aside)
            log.warning(
                "the state file %s cannot be used (%s); it is set aside as %s, "
                "and the PMU starts with no history",
                self._path, error, aside.name,
            )  # fmt: skip

    def save(self) -> None:
        """Whole or not at all."""
        history, meter = self._forecasts.history, self._meter
        states: dict[str, Any] = {key: each.state for key, each in self._devices.items()}
        draft = self._path.with_name(f"{self._path.name}.part")
        try:
            with draft.open("wb") as file:
                np.savez(
                    file,
                    format_version=FORMAT_VERSION,
                    end_s=history.end_s,
                    pv_and_load_kw=np.array([history.pv_kw, history.load_kw], np.float32),
                    sides=np.array(self._forecasts.sides),
                    meter=[meter.month, meter.slot, meter.peak_kw, meter.slot_import_kwh],
                    **states,
                )
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            log.warning("the state file %s was not written: %s", self._path, error)

    def _load(self) -> None:
        if self._path.stat().st_size > MAX_BYTES:
            raise ValueError("it is too large")
        with self._path.open("rb") as file, np.lib.npyio.NpzFile(file) as kept:
            if (version := int(kept["format_version"])) != FORMAT_VERSION:
                raise ValueError(f"it has format version {version}, not {FORMAT_VERSION}")
            end_s, values_kw = int(kept["end_s"]), kept["pv_and_load_kw"].astype(float)
            sides = Sides(*kept["sides"].tolist())
            month, slot, peak_kw, import_kwh = kept["meter"].tolist()
            states = {key: kept[key].astype(float) for key in self._devices if key in kept}
        if values_kw.ndim != 2 or len(values_kw) != 2 or not values_kw.size:
            raise ValueError("its history has the wrong shape")
        if not np.isfinite([*values_kw[:, -1], *sides, peak_kw, import_kwh]).all():
            raise ValueError("it holds numbers that are not finite")
        for key, state in states.items():
            if state.shape == (len(self._devices[key].state),) and np.isfinite(state).all():
                self._devices[key].state = tuple(state.tolist())
        self._forecasts.restore(end_s, values_kw, sides)
        meter = self._meter
        meter.month, meter.slot = int(month), int(slot)
        meter.peak_kw, meter.slot_import_kwh = peak_kw, import_kwh
