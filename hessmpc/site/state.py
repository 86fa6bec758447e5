"""A PMU's state file: its history, the grid's outages, the billing period and its devices' states.

It is a NumPy archive of up to 2 MB with the last 28 days of readings and a `format_version`. It is
replaced whole every 15 minutes, after each interval of a demand charge, and by `Pmu.save`. One that
is damaged, or of another version, is renamed to NAME.damaged with a warning, and the PMU starts
with no history. Months are those of `plant.site.timezone`.

Under a demand charge, the billing period alone also goes to NAME.billing each minute, so that a
power cut does not take a peak that is in the making with it. What on/off loads have run goes
to NAME.devices for the same reason.
"""

import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from hessmpc.site.billing import Billing, Kept
from hessmpc.site.counted_states import CountedStates, replace_text
from hessmpc.site.readings import log
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_plant.control.meter import Meter
from hessmpc_plant.control.schedule import Running
from hessmpc_plant.days import date_at
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.live import LiveForecasts
from hessmpc_plant.forecasting.sides import Sides
from hessmpc_plant.outages import GridRecord
from hessmpc_plant.tariff.state import BillingState, DemandState
from hessmpc_plant.timetable import ALL_HOURS, EVERY_DAY

FORMAT_VERSION = 1
MAX_BYTES = 16_000_000
BILLING_S = 60


class StateFile:
    """A NumPy archive. Trouble with it is logged, and never stops the plant."""

    def __init__(
        self,
        path: str | Path,
        forecasts: LiveForecasts,
        billing: Billing,
        devices: Sequence[Running],
        grid: GridRecord,
    ) -> None:
        self._grid = grid
        self._path, self._forecasts, self._meter = Path(path), forecasts, billing.meter
        self._billing, self._billing_path = billing, Path(f"{path}.billing")
        self._minute: int | None = None
        self._devices = {f"state of {each.device.label}": each for each in devices}
        self.counted = CountedStates(Path(f"{path}.devices"), devices)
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
        self.counted.save()
        history, meter = self._forecasts.history, self._meter
        states: dict[str, Any] = {key: each.state for key, each in self._devices.items()}
        billing = self._billing.kept()
        draft = self._path.with_name(f"{self._path.name}.part")
        try:
            with draft.open("wb") as file:
                np.savez(
                    file,
                    format_version=FORMAT_VERSION,
                    end_s=history.end_s,
                    pv_and_load_kw=np.array([history.pv_kw, history.load_kw], np.float32),
                    sides=np.array(self._forecasts.sides),
                    meter=_as_released(billing.state if billing else None, meter),
                    billing_period=billing.model_dump_json() if billing else "",
                    grid_spells=np.array(self._grid.spells),
                    **states,
                )
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            self._billing_path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("the state file %s was not written: %s", self._path, error)

    def save_billing(self, time_s: int) -> None:
        """At most once a minute."""
        if self._minute == time_s // BILLING_S or not (billing := self._billing.kept()):
            return
        self._minute = time_s // BILLING_S
        replace_text(self._billing_path, billing.model_dump_json())

    def _newest(self, billing: Kept) -> Kept:
        """What `save_billing` wrote, if that came after `billing`."""
        with suppress(OSError, ValueError), self._billing_path.open("rb") as file:
            later = Kept.model_validate_json(file.read(MAX_BYTES))
            if later.state.time_s > billing.state.time_s:
                return later
        return billing

    def _load(self) -> None:
        if self._path.stat().st_size > MAX_BYTES:
            raise ValueError("it is too large")
        with self._path.open("rb") as file, np.lib.npyio.NpzFile(file) as kept:
            if (version := int(kept["format_version"])) != FORMAT_VERSION:
                raise ValueError(f"it has format version {version}, not {FORMAT_VERSION}")
            end_s, values_kw = int(kept["end_s"]), kept["pv_and_load_kw"].astype(float)
            sides = Sides(*kept["sides"].tolist())
            month, _, peak_kw, import_kwh = kept["meter"].tolist()
            text = str(kept["billing_period"]) if "billing_period" in kept else None
            spells = kept["grid_spells"].astype(float) if "grid_spells" in kept else np.empty(0)
            states = {key: kept[key].astype(float) for key in self._devices if key in kept}
        billing = self._newest(Kept.model_validate_json(text)) if text else None
        if values_kw.ndim != 2 or len(values_kw) != 2 or not values_kw.size:
            raise ValueError("its history has the wrong shape")
        if not np.isfinite([*values_kw[:, -1], *sides, peak_kw, import_kwh]).all():
            raise ValueError("it holds numbers that are not finite")
        for key, state in states.items():
            if state.shape == (len(self._devices[key].state),) and np.isfinite(state).all():
                self._devices[key].state = tuple(state.tolist())
        self._grid.restore(spells)
        self._forecasts.restore(end_s, values_kw, sides)
        if text is None and (tariff := self._meter.tariff):
            period = _from_released(end_s, int(month), peak_kw, import_kwh, self._meter)
            billing = Kept(tariff=tariff, state=period) if period else None
        if billing:
            self._billing.restore(billing)


def _as_released(billing: BillingState | None, meter: Meter) -> list[float]:
    """The month, the slot, its peak and the slot's import, for the first demand charge."""
    if not (billing and billing.demand):
        return [-1, -1, 0.0, 0.0]
    day, own = date_at(billing.time_s, meter.zone), billing.demand[0]
    return [
        12 * day.year + day.month,
        billing.time_s // meter.interval_s,
        own.peak_kw,
        own.interval_kwh,
    ]


def _from_released(
    end_s: int, month: int, peak_kw: float, import_kwh: float, meter: Meter
) -> BillingState | None:
    """A released file knows one peak, which counts for each charge that has no window."""
    time_s = end_s - LOWER_STEP_S  # The meter had not yet shown the last step.
    day = date_at(time_s, meter.zone)
    if not meter.tariff or month != 12 * day.year + day.month:
        return None
    known = DemandState(peak_kw=peak_kw, interval_kwh=import_kwh)
    demand = [
        known if each.hours == ALL_HOURS and each.days == EVERY_DAY else DemandState()
        for each in meter.tariff.demand
    ]
    return BillingState(time_s=time_s, demand=demand)
