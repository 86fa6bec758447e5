"""A scenario's days as the weather, the load and the prices of an emulated plant."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hessmpc.site.emulator.site_file import FIRST_LINE, write_own
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import DAY_S

PRICE_STEP_S = 300


def on_an_ac_busbar(plant: Plant) -> Plant:
    """SunSpec has no supercapacitor, and an AC site no grid inverter."""
    if plant.stores:
        raise InputError("plant.stores: the emulator has one battery only")
    return plant.updated({"supercap": {"capacity_kwh": 0.0}, "grid": {"inverter_efficiency": 1.0}})


@dataclass(frozen=True)
class Replay:
    """The run's days, over and over. Unix time less `shift_s` is the profile's own time."""

    profile: Profile
    plant: Plant
    shift_s: float = 0.0

    def __call__(self, time_s: float) -> tuple[float, float]:
        profile, index = self.profile, self._index(time_s)
        pv_kw, load_kw = profile.pv_kw.item(index), profile.load_kw.item(index)
        if profile.meter_pv_kw is not None:
            pv_kw += profile.meter_pv_kw.item(index) / self.plant.pv.converter_efficiency
        if profile.meter_load_kw is not None:
            load_kw += profile.meter_load_kw.item(index)
        return pv_kw, load_kw

    def tariff(self, folder: Path, start_s: float) -> dict[str, Any]:
        """The keys of [tariff]. Prices that change are written to files in `folder`."""
        profile, keys = self.profile, dict[str, Any]()
        span_s = (profile.stop - profile.first) * profile.step_s + DAY_S
        first_s = int(start_s // PRICE_STEP_S) * PRICE_STEP_S
        times_s = range(first_s, first_s + span_s, PRICE_STEP_S)
        for key in ("import_price", "export_price"):
            if (prices := getattr(profile, key)) is None:
                continue
            values = prices[[self._index(time_s + PRICE_STEP_S / 2) for time_s in times_s]]
            keys[key] = values.item(0) if np.ptp(values) == 0 else f"{key}.csv"
            if isinstance(keys[key], str):
                stamps = (datetime.fromtimestamp(time_s, UTC).isoformat() for time_s in times_s)
                rows = (f"{at},{price:.9f}\n" for at, price in zip(stamps, values, strict=True))
                write_own(folder / keys[key], f"{FIRST_LINE}time,{key}\n{''.join(rows)}")
        return keys if "import_price" in keys else {}

    def _index(self, time_s: float) -> int:
        profile = self.profile
        steps = profile.index(int(time_s - self.shift_s)) - profile.first
        return profile.first + steps % (profile.stop - profile.first)
