"""The benchmark's timings as tables, a CSV and plots."""

import os
import platform
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from hessmpc.bench.requests import ENERGIES
from hessmpc.bench.timing import (
    BARE,
    DAY_MIN,
    LONG_MIN,
    LOOP,
    MILP,
    NEGATIVE,
    NLP,
    ORDINARY,
    PLAN,
    POST,
    REBUILT,
    Case,
    Timing,
)
from hessmpc.report.figures import titled, xy_plot
from hessmpc.report.page import Figure, Report, Section, Table
from hessmpc.report.words import amount, digits
from hessmpc.runs.output import safe_csv
from hessmpc_optimization.model.costs import ABSOLUTE_GAP, RELATIVE_GAP

FILES = ("bench.csv", "report.html")
COLUMNS = {
    "layer": "Layer",
    "horizon_min": "Horizon (min)",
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
    "gap_pct": "Gap (%)",
}
METHODS = (
    f"{PLAN} is the planner in process, and {POST} the same through the service. With milp or nlp, "
    "that solver is forced. The other two lines are baselines. Both axes are logarithmic."
)
COLUMN_MEANINGS = (
    "Times are in ms, and p99 is the 99th percentile. Proven is the share of plans that were "
    "proven best, and the gap their distance from a proven bound. Energies are in kWh, of a day in "
    "closed loop at that horizon."
)


def conclusion(timings: Sequence[Timing]) -> str:
    """How long the usual plan takes, how that grows with the horizon, and the two baselines."""
    usual = timings[0].case._replace(horizon_min=30)
    ms = {t.method: float(np.median(t.times_ms)) for t in timings if t.case == usual}
    long = usual._replace(horizon_min=LONG_MIN), PLAN
    long_ms = next(float(np.median(t.times_ms)) for t in timings if (t.case, t.method) == long)
    return (
        f"At the median, a plan for 30 minutes takes {amount(ms[PLAN])} ms in process and "
        f"{amount(ms[POST])} ms over HTTP. A horizon {LONG_MIN / 30:g} times as long takes "
        f"{digits(long_ms / ms[PLAN], 2)} times as long, {amount(long_ms)} ms. For 30 minutes, the "
        f"bare linear program takes {amount(ms[BARE])} ms in HiGHS, and a model that Pyomo "
        f"rebuilds for each plan takes {amount(ms[REBUILT])} ms."
    )


def facts(data_labels: Sequence[str], count: int) -> dict[str, str]:
    packages = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pyomo"))
    return {
        "Data": "; ".join(data_labels),
        "Forecast": "perfect",
        "Objective": "self_sufficiency, unless a row names another",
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
            "gap_pct": _gap_pct(timing),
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
        Section("Upper layer", [_plot(timings, "upper", "Horizon (h)", 60)]),
        Section("Ratios", [ratios(timings)]),
        Section("All timings", [table(timings), COLUMN_MEANINGS]),
    ]
    lower = titled(_plot(timings, "lower", "Horizon (min)", 1), "Lower layer: lower is better")
    title = "Computation time against horizon"
    report = Report(title, about, sections, conclusion(timings), [lower, METHODS])
    return dict(zip(FILES, (csv, report.html()), strict=True))


def _ratios(timings: Sequence[Timing]) -> Iterator[tuple[str, float]]:
    found = {(timing.case, timing.method): timing for timing in timings}
    usual = timings[0].case._replace(horizon_min=30)
    upper = usual._replace(layer="upper", horizon_min=DAY_MIN)

    def ms(method: str, case: Case = usual, percentile: int = 50) -> float:
        return float(np.percentile(found[case, method].times_ms, percentile))

    yield f"30 min: {PLAN} over {BARE}", ms(PLAN) / ms(BARE)
    yield f"30 min: {REBUILT} over {PLAN}", ms(REBUILT) / ms(PLAN)
    yield f"30 min: {POST} over {BARE}", ms(POST) / ms(BARE)
    yield f"30 min: {POST}, p98 over its median", ms(POST, percentile=98) / ms(POST)
    long = usual._replace(horizon_min=LONG_MIN)
    yield f"{PLAN}: {LONG_MIN} min over 30 min", ms(PLAN, long) / ms(PLAN)
    yield f"24 h upper layer: {PLAN} over {BARE}", ms(PLAN, upper) / ms(BARE, upper)
    negative, ordinary = (Case("day", DAY_MIN, prices) for prices in (NEGATIVE, ORDINARY))
    yield "A day with negative prices over an ordinary one", ms(LOOP, negative) / ms(LOOP, ordinary)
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
    if timing.method == LOOP:  # A plan's status is that of the worse of its layers.
        proven = [
            layer.objective - layer.bound <= max(RELATIVE_GAP * abs(layer.objective), ABSOLUTE_GAP)
            for layer in (getattr(plan, timing.case.layer) for plan in timing.plans)
            if layer.bound is not None
        ]
        proven += [False] * (len(timing.plans) - len(proven))
    return 100 * float(np.mean(proven)) if proven else None


def _gap_pct(timing: Timing) -> float | None:
    """The plans' summed distance from their proven bounds, against their summed objectives."""
    layers = [getattr(plan, timing.case.layer) for plan in timing.plans]
    layers = [layer for layer in layers if layer.bound is not None]
    size = sum(abs(layer.objective) for layer in layers)
    return 100 * sum(layer.objective - layer.bound for layer in layers) / size if size else None


def _cell(name: str, value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if name.endswith(("_ms", "gap_pct")) else f"{value:,.0f}"
    return "" if value is None else str(value)
