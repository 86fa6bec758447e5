"""A scenario's days as the weather, the load and the prices of an emulated plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hessmpc.data.sources import own_input
from hessmpc.scenario import Scenario
from hessmpc.site.devices.toml import quoted
from hessmpc.site.emulator.site_file import FIRST_LINE, write_own
from hessmpc_plant.control.schedule import Agenda, Source
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.device import Steps
from hessmpc_plant.inputs import GRID_AVAILABLE, PRICES
from hessmpc_plant.outages import Outage, available_by
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import DAY_S, Array

SERIES_STEP_S = 300


def on_an_ac_busbar(plant: Plant) -> Plant:
    """SunSpec has no supercapacitor, and an AC site no grid inverter. All else is on the busbar."""
    keys: dict[str, Any] = {"supercap": {"capacity_kwh": 0.0}, "grid": {"inverter_efficiency": 1.0}}
    for device in plant.devices:
        if not device.at_meter:
            keys.setdefault(device.table, {})[device.name] = {"at": "meter"}
    return plant.updated(keys)


@dataclass(frozen=True)
class Replay:
    """The run's days, over and over. Unix time less `shift_s` is the profile's own time."""

    profile: Profile
    plant: Plant
    shift_s: float = 0.0
    outages: Sequence[Outage] = ()
    """Like the devices' timetables, they run on the emulator's own clock."""
    critical_share: float = 1.0

    @property
    def has_outages(self) -> bool:
        return bool(self.outages) or GRID_AVAILABLE in self.profile.inputs

    def grid_is_up(self, time_s: float) -> bool:
        record, now = self.profile.inputs.get(GRID_AVAILABLE), Steps(int(time_s), 1, 1)
        if record is not None and not record[self._index(time_s)]:
            return False
        return not self.outages or bool(available_by(self.outages, now, self.profile.zone).item())

    def __call__(self, time_s: float) -> tuple[float, float]:
        profile, index = self.profile, self._index(time_s)
        pv_kw, load_kw = profile.pv_kw.item(index), profile.load_kw.item(index)
        if profile.meter_pv_kw is not None:
            pv_kw += profile.meter_pv_kw.item(index) / self.plant.pv.converter_efficiency
        if profile.meter_load_kw is not None:
            load_kw += profile.meter_load_kw.item(index)
        return pv_kw, load_kw * (1.0 if self.grid_is_up(time_s) else self.critical_share)

    def agendas(self, scenario: Scenario) -> list[Agenda]:
        """The scheduled devices. Their timetables run on the emulator's own clock."""
        found = []
        for device in self.plant.devices:
            table, sources = scenario.of_device(device), dict[str, Source]()
            for row in device.inputs:
                name = own_input(device, row).name
                in_a_file = name in self.profile.inputs
                sources[row.name] = (
                    partial(self._ahead, name) if in_a_file else getattr(table, row.key)
                )
            found.append(Agenda(device, table, sources, self.profile.zone))
        return found

    def tables(self, scenario: Scenario, folder: Path, start_s: float) -> dict[str, dict[str, Any]]:
        """[tariff] and the scheduled devices' tables. Series are written to files in `folder`."""
        inputs, rates = self.profile.inputs, scenario.tariff
        series = rates.series if rates else PRICES * ("import_price" in inputs)
        tariff = rates.model_dump(exclude_defaults=True) if rates else {}
        tariff |= {key: self._source(key, folder, start_s) for key in series if key in inputs}
        found = {"tariff": tariff}
        for device in self.plant.devices:
            keys = scenario.of_device(device).model_dump(mode="json", exclude_unset=True)
            for row in device.inputs:
                if (name := own_input(device, row).name) in inputs:
                    keys[row.key] = self._source(name, folder, start_s)
            found[device.key_of(device.table, quoted(device.name))] = keys
        return found

    def _source(self, name: str, folder: Path, start_s: float) -> float | str:
        """A series as one number, or else as the name of its file."""
        profile, first_s = self.profile, int(start_s // SERIES_STEP_S) * SERIES_STEP_S
        steps = ((profile.stop - profile.first) * profile.step_s + DAY_S) // SERIES_STEP_S
        values = self._ahead(name, first_s, SERIES_STEP_S, steps)
        if np.ptp(values) == 0:
            return values.item(0)
        stamps = (datetime.fromtimestamp(first_s + SERIES_STEP_S * n, UTC) for n in range(steps))
        rows = (f"{at.isoformat()},{value:.9f}\n" for at, value in zip(stamps, values, strict=True))
        write_own(folder / f"{name}.csv", f"{FIRST_LINE}time,{name}\n{''.join(rows)}")
        return f"{name}.csv"

    def _ahead(self, name: str, start_s: int, step_s: int, steps: int) -> Array:
        """The value in the middle of each step."""
        indices = [self._index(start_s + step_s * (n + 0.5)) for n in range(steps)]
        return np.nan_to_num(self.profile.inputs[name][indices])

    def _index(self, time_s: float) -> int:
        profile = self.profile
        steps = profile.index(int(time_s - self.shift_s)) - profile.first
        return profile.first + steps % (profile.stop - profile.first)
