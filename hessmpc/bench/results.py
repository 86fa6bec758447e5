"""The benchmark's timings as tables, a CSV and plots."""

import os
import platform
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from hessmpc.bench.requests import ENERGIES
from hessmpc.bench.timing import BARE, LONG_MIN, MILP, NLP, PLAN, POST, REBUILT, Case, Timing
from hessmpc.report.figures import xy_plot
from hessmpc.report.page import Figure, Report, Section, Table
from hessmpc.runs.output import safe_csv
from hessmpc_optimization.model.costs import ABSOLUTE_GAP

FILES = ("bench.csv", "report.html")
COLUMNS = {
    "layer": "Layer",
    "horizon_min": "Minutes",
    "objective": "Objective",
    "method": "Method",
    "mean_ms": "Mean (ms)",
    "median_ms": "Median",
    "p99_ms": "p99",
    "worst_ms": "Worst",
    "optimal_pct": "Proven (%)",
    "pv_supplied_kwh": "PV supply (kWh)",
    "import_kwh": "Import",
    "export_kwh": "Export",
}


def facts(data_labels: Sequence[str], count: int) -> dict[str, str]:
    packages = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pyomo"))
    return {
        "Data": "; ".join(data_labels),
        "Forecast": "perfect",
        "Objective": "self_sufficiency, unless a row says paper",
        "Requests": f"up to {count} for each horizon, from the closed loop in daylight",
        "Machine": f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, {packages}",
    }


def rows(timings: Sequence[Timing]) -> list[dict[str, Any]]:
    return [
        timing.case._asdict()
        | {
            "method": timing.method,
            "mean_ms": float(np.mean(timing.times_ms)),
            "median_ms": float(np.median(timing.times_ms)),
            "p99_ms": float(np.percentile(timing.times_ms, 99)),
            "worst_ms": max(timing.times_ms),
            "optimal_pct": _optimal_pct(timing),
        }
        | dict.fromkeys(ENERGIES)
        | dict(zip(ENERGIES, timing.energies or (), strict=False))
        for timing in timings
    ]


def table(timings: Sequence[Timing]) -> Table:
    names, cells = [name for name in COLUMNS if name != "objective"], []
    for row in rows(timings):
        if row["objective"] != timings[0].case.objective:
            row["layer"] += f", {row['objective']}"
        cells.append([_cell(name, row[name]) for name in names])
    return Table([COLUMNS[name] for name in names], cells, text_columns=3)


def ratios(timings: Sequence[Timing]) -> Table:
    """Ratios within this run, which depend less on the machine than the times do."""
    return Table(["At the median", "Ratio"], [[name, f"{x:.3g}"] for name, x in _ratios(timings)])


def files(timings: Sequence[Timing], about: dict[str, str]) -> dict[str, str]:
    labels = [about["Data"], about["Forecast"]]
    csv = safe_csv(
        [*COLUMNS, "data", "forecast"],
        ([*(row[name] for name in COLUMNS), *labels] for row in rows(timings)),
    )
    sections = [
        Section("Lower layer", [_plot(timings, "lower", "Horizon (min)", 1)]),
        Section("Upper layer", [_plot(timings, "upper", "Horizon (h)", 60)]),
        Section("Ratios", [ratios(timings)]),
        Section("All timings", [table(timings)]),
    ]
    report = Report("Computation time against horizon", about, sections)
    return dict(zip(FILES, (csv, report.html()), strict=True))


def _ratios(timings: Sequence[Timing]) -> Iterator[tuple[str, float]]:
    found = {(timing.case, timing.method): timing for timing in timings}
    usual = timings[0].case._replace(horizon_min=30)

    def ms(method: str, case: Case = usual, percentile: int = 50) -> float:
        return float(np.percentile(found[case, method].times_ms, percentile))

    yield f"30 min: {PLAN} over {BARE}", ms(PLAN) / ms(BARE)
    yield f"30 min: {REBUILT} over {PLAN}", ms(REBUILT) / ms(PLAN)
    yield f"30 min: {POST} over {BARE}", ms(POST) / ms(BARE)
    yield f"30 min: {POST}, p98 over its median", ms(POST, percentile=98) / ms(POST)
    long = usual._replace(horizon_min=LONG_MIN)
    yield f"{PLAN}: {LONG_MIN} min over 30 min", ms(PLAN, long) / ms(PLAN)
    paper = Case("lower", 5, "paper")
    if (paper, NLP) in found:
        local, best = (
            np.array([plan.lower.objective for plan in found[paper, method].plans if plan.lower])
            for method in (NLP, MILP)
        )
        excess = (local - best) / np.maximum(best, ABSOLUTE_GAP)
        yield "paper, 5 min: objective of nlp over that of milp", 1 + float(np.median(excess))


def _plot(timings: Sequence[Timing], layer: str, title: str, minutes: int) -> Figure:
    lines: dict[str, tuple[list[float], list[float]]] = {}
    for timing in timings:
        if timing.case.layer == layer and timing.case.objective == timings[0].case.objective:
            xs, ys = lines.setdefault(timing.method, ([], []))
            xs.append(timing.case.horizon_min / minutes)
            ys.append(float(np.median(timing.times_ms)))
    return xy_plot(title, "Median time per plan (ms)", lines, log_x=True, log_y=True)


def _optimal_pct(timing: Timing) -> float | None:
    proven = [plan.status == "optimal" for plan in timing.plans]
    return 100 * float(np.mean(proven)) if proven else None


def _cell(name: str, value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if name.endswith("_ms") else f"{value:,.0f}"
    return "" if value is None else str(value)
