"""The benches that score a bill as its share of the saving that foresight makes."""

from calendar import monthrange
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, Protocol

import pandas as pd

from hessmpc.bench.foresight import foresight_saving, saving
from hessmpc.bench.outcome import Figures, Outcome, Tick, run_once

SHARE = "Share of foresight's saving (%)"
MONTHS = (date(2019, 2, 1), date(2019, 6, 1), date(2019, 10, 1))
BUILDINGS = {
    "Geisel": ("ucsd_geisel_load.csv", 180.0, 360.0),
    "Music": ("ucsd_music_load.csv", 40.0, 80.0),
}
"""Each building's file, and its battery's kW and kWh."""
PEAK_TARIFF = {
    "name": "0.20 from 16 to 21 h and else 0.10, and 20 a kW",
    "import": [{"per_kwh": 0.10}, {"per_kwh": 0.10, "hours": "16:00-21:00"}],
    "demand": [{"per_kw": 20.0}],
}


class AnyCase(Protocol):
    """A `Case`, or one that reads its files by itself."""

    @property
    def label(self) -> str: ...

    @property
    def files(self) -> Mapping[str, str]: ...

    def keys_with(self, paths: Mapping[str, Path]) -> dict[str, Any]: ...


class Case(NamedTuple):
    """One run of each controller."""

    label: str
    files: Mapping[str, str]
    """The name of a file, by the key of the scenario that takes it."""
    keys: Mapping[str, Any]
    """Under the key of a file, they hold the options for reading it."""

    def keys_with(self, paths: Mapping[str, Path]) -> dict[str, Any]:
        """The scenario's keys, given the path of each file by its name."""
        keys = dict(self.keys)
        for key, name in self.files.items():
            keys[key] = {**keys[key], "file": paths[name]} if key in keys else paths[name]
        return keys


class ShareBench(NamedTuple):
    title: str
    cases: Sequence[AnyCase]
    controllers: tuple[str, ...]
    """The first is the rule that the others must beat."""

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(name for case in self.cases for name in case.files.values()))

    @property
    def runs(self) -> int:
        return len(self.cases) * len(self.controllers)

    def outcome(self, paths: Mapping[str, Path], days: int | None, tick: Tick) -> Outcome:
        """The mean share over the cases, and then each case's own."""
        shares: dict[tuple[str, str], Figures] = {}
        savings: Figures = {}
        for case in self.cases:
            for name in self.controllers:
                tick()
                result = run_once(name, case.keys_with(paths), days)
                if case.label not in savings:
                    savings[case.label] = foresight_saving(result)
                row = shares.setdefault((name, result.forecast_label), {})
                row[f"{case.label} (%)"] = 100 * saving(result) / savings[case.label]
        rows = {run: {SHARE: fmean(row.values())} | row for run, row in shares.items()}
        label = ", ".join(self.files) + (f", at most {days} days of each run" if days else "")
        return Outcome(self.title, label, rows, savings)


def plant_with_battery(power_kw: float, capacity_kwh: float) -> dict[str, Any]:
    """A battery that is 0.95 efficient each way and all usable. Nothing else loses energy."""
    battery = {"capacity_kwh": capacity_kwh, "min_soc": 0.0, "max_soc": 1.0}
    battery |= {"max_charge_kw": power_kw, "max_discharge_kw": power_kw}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    return {
        "preset": "plain",
        "pv": {"rated_kw": power_kw, "converter_efficiency": 1.0},
        "battery": battery | {"converter_efficiency": 1.0},
        "grid": {"max_import_kw": 20 * power_kw, "inverter_efficiency": 1.0},
    }


def buildings(title: str, tariff_file: str | None, months: Sequence[date]) -> ShareBench:
    """Both buildings in each month, in quarter hours and without PV."""
    cases = []
    for name, (file, power_kw, capacity_kwh) in BUILDINGS.items():
        for month in months:
            files = {"meter_load": file} | ({"tariff": tariff_file} if tariff_file else {})
            hours = pd.date_range(month - timedelta(31), month + timedelta(40), freq="h", tz="UTC")
            keys = {
                "plant": plant_with_battery(power_kw, capacity_kwh),
                "pv": pd.Series(0.0, hours),
                "meter_load": {"column": "RealPower", "unit": "kW"},
                "timezone": "America/Los_Angeles",
                "day": month,
                "days": monthrange(month.year, month.month)[1],
                "step_s": 900,
                "interpolation": "hold",
                "max_gap_min": 1440,
                "initial_battery_soc": 0.5,
            }
            if not tariff_file:
                keys["tariff"] = PEAK_TARIFF
            cases.append(Case(f"{name} {month:%Y-%m}", files, keys))
    return ShareBench(title, cases, ("peak_shaving", "stochastic"))
