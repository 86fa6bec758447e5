"""The benches of control without foresight, each beside its rules and published figures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hessmpc.bench.homes import RATES, SPOT, homes
from hessmpc.bench.outcome import Figures, Outcome, Tick, run_once
from hessmpc.bench.shares import MONTHS, ShareBench, buildings
from hessmpc.bench.weak_grids import GeneratorBench, generator_benches
from hessmpc.runs.result import Result
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.kpis import step_of
from hessmpc_plant.simulation.simulator import Progress
from hessmpc_plant.units import DAY_S

HOME, GOLDEN, VARENNES = "solar_home_2011.csv", "golden_2018_09.csv", "varennes_4_days.csv"

_LOSSLESS = {"charge_efficiency": 1.0, "converter_efficiency": 1.0}
_NO_SUPERCAP = {"capacity_kwh": 0.0}
HOME_PLANT = {
    "preset": "plain",
    "pv": {"rated_kw": 4.0, "converter_efficiency": 1.0},
    "battery": _LOSSLESS
    | {"discharge_efficiency": 1.0, "capacity_kwh": 8.0, "min_soc": 0.0, "max_soc": 1.0}
    | {"max_charge_kw": 100.0, "max_discharge_kw": 100.0},
    "grid": {"max_import_kw": 3.0, "max_export_kw": 0.0, "inverter_efficiency": 1.0},
}
FARM_PLANT = {
    "pv": {"converter_efficiency": 1.0},
    "battery": {"capacity_kwh": 732.5, "min_soc": 0.15, "max_soc": 0.95}
    | {"max_charge_kw": 240.0, "max_discharge_kw": 260.42}
    | {"converter_efficiency": 0.96, "charge_efficiency": 0.98},
    "supercap": _NO_SUPERCAP,
    "grid": {"max_import_kw": 0.0, "inverter_efficiency": 1.0, "max_ramp_kw_per_min": 100.0},
}
FARM_VIOLATION_KW = 100.5
OTHER_PRICES = ((50, 0.02), (90, 0.008), (20, 0.002), (400, 0.002))
"""Of a broken block and of a kW of battery movement, in kWh: the points of the trade-off."""

BROKEN, MOVEMENT, DUMPED = "Broken blocks (%)", "Battery movement a day (kW)", "PV dumped (%)"


class Bench(NamedTuple):
    title: str
    file: str
    keys: Mapping[str, Any]
    controllers: tuple[str, ...]
    figures: Callable[[Result], Figures]
    published: Mapping[str, Figures] = {}
    """Others' results on the same data, by who made them."""

    @property
    def files(self) -> list[str]:
        return [self.file]

    @property
    def runs(self) -> int:
        return len(self.controllers)

    def outcome(self, paths: Mapping[str, Path], days: int | None, tick: Tick) -> Outcome:
        rows = {}
        for name in self.controllers:
            tick()
            result = run_once(name, {**self.keys, "data": paths[self.file]}, days)
            rows[name, result.forecast_label] = self.figures(result)
        if not days or days >= self.keys["days"]:
            rows |= {(name, "as published"): row for name, row in self.published.items()}
        return Outcome(self.title, result.data_label, rows)


def _days(result: Result) -> float:
    return len(result.series) * step_of(result.series) / DAY_S


def _home(result: Result) -> Figures:
    return {"Bill a day (EUR)": result.kpis["bill"] / _days(result)}


def _steady(result: Result) -> Figures:
    kpis = result.kpis
    return {
        BROKEN: 100 - kpis["grid_held_pct"],
        "Ramp violations": kpis["ramp_violations"],
        MOVEMENT: kpis["battery_movement_kw"] / _days(result),
        DUMPED: kpis["pv_dumped_pct"],
        "Adjusted import (kWh)": kpis["import_adjusted_kwh"],
    }


def _tariff(result: Result) -> Figures:
    kpis = result.kpis
    bills = {"Bill": kpis["bill"], "Bill without storage": kpis["bill_without_storage"]}
    return bills | {BROKEN: 100 - kpis["grid_held_pct"]}


def _farm(result: Result) -> Figures:
    minutes_kw = result.series["grid_kw"].resample("1min").mean().to_numpy()
    violations = int((np.abs(np.diff(minutes_kw)) > FARM_VIOLATION_KW).sum())
    return {"Violations between minute means": violations, DUMPED: result.kpis["pv_dumped_pct"]}


def _time_of_use() -> "pd.Series[float]":
    hours = pd.date_range("2018-09-01", "2018-10-03", freq="h", tz="UTC-07:00", inclusive="left")
    dear = (hours.hour >= 16) & (hours.hour < 21)
    return pd.Series(np.where(hours.hour < 6, 0.08, np.where(dear, 0.32, 0.15)), hours)


def benches(months: Sequence[date] = MONTHS) -> dict[str, Bench | ShareBench | GeneratorBench]:
    month = {"days": 30}
    home = month | {"day": "2011-11-29", "step_s": 1800, "interpolation": "hold"}
    priced = (f"stochastic:broken_block_cost={b}:movement_cost_per_kw={m}" for b, m in OTHER_PRICES)
    return {
        "home": Bench(
            "A home's bill",
            HOME,
            home | {"plant": HOME_PLANT, "initial_battery_soc": 0.5, "objective": "cost"},
            ("rules", "battery_only:adaptive", "stochastic"),
            _home,
            {
                f"Haessig: {name}": {"Bill a day (EUR)": bill}
                for name, bill in (
                    ("rule", 0.563),
                    ("stochastic dynamic programming", 0.523),
                    ("MPC on last month's mean day", 0.509),
                    ("perfect foresight", 0.354),
                )
            },
        ),
        "steady": Bench("A steady grid", GOLDEN, month, ("filter", "stochastic", *priced), _steady),
        "cold": Bench(
            "A steady grid, from a cold start",
            VARENNES,
            {"days": 4},
            ("filter", "stochastic"),
            _steady,
        ),
        "tariff": Bench(
            "A steady grid and a tariff",
            GOLDEN,
            month | {"import_price": _time_of_use(), "export_price": 0.04},
            ("filter", "stochastic"),
            _tariff,
        ),
        "farm": Bench(
            "A solar farm's ramp limit",
            GOLDEN,
            month | {"load": 0.0, "plant": FARM_PLANT, "initial_battery_soc": 0.5, "block_s": 10},
            ("ramp_rate", "stochastic"),
            _farm,
            {"NREL SAM's smoothing": {"Violations between minute means": 102, DUMPED: 0.10}},
        ),
        "homes": homes("Four homes under time-of-use rates", RATES),
        "homes_spot": homes("Four homes under French day-ahead prices", SPOT),
        "peaks": buildings("Two buildings' peaks", None, months),
        "sce": buildings("Two buildings under SCE's TOU-8", "sce_tou8.json", months),
        "smud": buildings("Two buildings under SMUD's CI-TOD3", "smud_tod3.json", months),
        **generator_benches(),
    }


def run_benches(
    folder: Path,
    names: list[str],
    days: int | None,
    progress: Progress,
    months: Sequence[date] = MONTHS,
) -> Iterator[Outcome]:
    """Run those named, or all. With `days`, a bench is cut short and shows no published figure."""
    known, skipped = benches(months), {} if names else left_out(folder)
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"there is no bench {unknown[0][:40]!r}; choose from {', '.join(known)}")
    chosen = [known[name] for name in names or known if name not in skipped]
    paths = {file: _path(folder, file) for bench in chosen for file in bench.files}
    if missing := [file for file, path in paths.items() if not path.is_file()]:
        raise InputError(f"{folder} has no {missing[0]}; name the folder of the data files")
    total, done = sum(bench.runs for bench in chosen), count(1)
    for bench in chosen:
        yield bench.outcome(paths, days, lambda: progress(next(done), total + 1))


def left_out(folder: Path) -> dict[str, str]:
    """The benches that run unasked only if their files are there, with a file that each lacks."""
    return {
        name: file
        for name, bench in benches().items()
        if not isinstance(bench, Bench)
        for file in reversed(bench.files)
        if not _path(folder, file).is_file()
    }


def _path(folder: Path, file: str) -> Path:
    """In `folder`, or else in the folder `raw`, `tariffs` or `files` beside it."""
    places = [folder, *(folder.resolve().parent / name for name in ("raw", "tariffs", "files"))]
    return next((place / file for place in places if (place / file).is_file()), folder / file)
