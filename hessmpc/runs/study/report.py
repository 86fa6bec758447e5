"""The report of a study: its KPIs against what was swept."""

import math
from collections.abc import Sequence

import pandas as pd

from hessmpc.report.figures import Points, xy_plot
from hessmpc.report.kpis import format_kpi, kpi_label, shown
from hessmpc.report.page import Block, Notes, Report, Section, Table
from hessmpc.report.run import FORECASTS
from hessmpc.runs.study.definition import describe
from hessmpc.runs.study.results import StudyResult

SAMPLES = ("day", "seed")
"""Keys that draw another sample of one design, so that a mean over them says something."""
NEVER_MIXED = ("controller", "forecast")
HEADLINE = ("grid_held_pct", "pv_dumped_pct", "import_kwh", "export_kwh", "ramp_violations")
PLOTTED = (*HEADLINE, "battery_movement_kw", "peak_storage_kw", "plan_ms_median")
MAX_COLUMNS = 5
MAX_LINES = 8
MAX_ROWS = 500
MAX_NOTES = 30


def study_report(result: StudyResult) -> Report:
    sections = []
    if result.failed:
        rows = [[describe(run.swept), outcome.error] for run, outcome in result.failed]
        table = Table(["Run", "Cause"], rows, text_columns=2)
        text = "These runs are left out of every mean and plot. The same command tries them again."
        sections.append(Section("Failed runs", [text, *_capped(table)]))
    if len(result.failed) < len(result.runs):
        sections.append(Section("Key figures", _capped(summary_table(result))))
        sections += [_plots(result, key) for key in _axes(result)]
        every = _means_table(result, result.swept_keys, PLOTTED)
        text = "results.csv has every KPI of every run."
        sections.append(Section("Every run", [text, *_capped(every)]))
    if notes := _notes(result):
        sections.append(Section("Notes", [Notes(notes)]))
    return Report(result.name, study_facts(result), sections)


def study_facts(result: StudyResult) -> dict[str, str]:
    """Which data, controllers and forecasts the figures came from."""
    done = [(run.scenario, outcome) for run, outcome in result.runs if not outcome.error]
    forecasts = (outcome.forecast_label for _, outcome in done)
    data = list(dict.fromkeys(outcome.data_label for _, outcome in done))
    earlier = f" ({result.reused:,} of them earlier)" if result.reused else ""
    return {
        "Runs": f"{len(done):,} done{earlier}, {len(result.failed):,} failed",
        "Data": "; ".join(data)
        if len(data) <= 3
        else f"{data[0]}; …; {data[-1]} ({len(data)} in all)",
        "Controller": ", ".join(dict.fromkeys(scenario.controller for scenario, _ in done)),
        "Forecast": ", ".join(FORECASTS.get(name, name) for name in dict.fromkeys(forecasts)),
    }


def summary_table(result: StudyResult) -> Table:
    """Each design, as a mean over days and seeds. A few get a column each, with every KPI."""
    designs = [key for key in result.swept_keys if key not in SAMPLES]
    table = _means_table(result, designs, shown(result.kpi_keys))
    if len(table.rows) > MAX_COLUMNS:
        return _means_table(result, designs, HEADLINE)
    header, *rows = zip(table.header, *table.rows, strict=True)
    return Table(header, rows)


def _finished(result: StudyResult) -> pd.DataFrame:
    table = result.table
    return table[table["error"] == ""].astype(dict.fromkeys(result.kpi_keys, float))


def _means_table(result: StudyResult, keys: Sequence[str], kpis: Sequence[str]) -> Table:
    groups = _finished(result).groupby([*keys, "forecast_label"], sort=False)
    means, sizes = groups[list(kpis)].mean().reset_index(), groups.size().tolist()
    averaged = max(sizes) > 1
    # The forecast that a run had is not always the one that was swept: a rule has none.
    names = [*keys, "forecast_label"]
    header = [*keys, "Forecast used", *["Mean of runs"] * averaged, *map(kpi_label, kpis)]
    rows = [
        [
            *(str(row[name]) for name in names),
            *[str(size)] * averaged,
            *(format_kpi(kpi, row[kpi]) for kpi in kpis),
        ]
        for row, size in zip(means.to_dict("records"), sizes, strict=True)
    ]
    return Table(header, rows, text_columns=len(names))


def _axes(result: StudyResult) -> list[str]:
    """The keys to plot against: those with an order, or else the first that varies."""
    table = _finished(result)
    varied = [key for key in result.swept_keys if table[key].nunique() > 1]
    ordered = [key for key in varied if key == "day" or _is_numeric(table, key)]
    return ordered or varied[:1]


def _plots(result: StudyResult, axis: str) -> Section:
    table = _finished(result)
    others = [key for key in result.swept_keys if key != axis and table[key].nunique() > 1]
    split = [key for key in others if key not in SAMPLES]
    for key in reversed(split.copy()):
        if key not in NEVER_MIXED and math.prod(table[k].nunique() for k in split) > MAX_LINES:
            split.remove(key)
    kpis = list(PLOTTED)
    bars = not (axis == "day" or _is_numeric(table, axis))
    names = [
        ", ".join(str(row[key]) if key in NEVER_MIXED else f"{key} = {row[key]}" for key in split)
        for row in table.to_dict("records")
    ]
    lines = {
        str(name): group.groupby(axis, sort=not bars)[kpis].mean()
        for name, group in table.groupby(pd.Series(names, table.index), sort=False)
    }

    def points(kpi: str) -> dict[str, Points]:
        return {name: (means.index.tolist(), means[kpi].tolist()) for name, means in lines.items()}

    averaged = [key for key in others if key not in split]
    blocks: list[Block] = [f"Means over {' and '.join(averaged)}."] if averaged else []
    blocks += [xy_plot(axis, kpi_label(kpi), points(kpi), bars=bars) for kpi in kpis]
    return Section(f"Against {axis}", blocks, two_columns=True)


def _is_numeric(table: pd.DataFrame, key: str) -> bool:
    return pd.api.types.is_numeric_dtype(table[key])


def _capped(table: Table) -> list[Block]:
    if len(table.rows) <= MAX_ROWS:
        return [table]
    text = f"The first {MAX_ROWS} of {len(table.rows):,} rows."
    return [text, Table(table.header, table.rows[:MAX_ROWS], table.text_columns)]


def _notes(result: StudyResult) -> list[str]:
    """Each note once, the commonest first, with the runs that it holds for."""
    runs: dict[str, list[str]] = {}
    for run, outcome in result.runs:
        for note in outcome.notes:
            runs.setdefault(note, []).append(describe(run.swept))
    notes = [
        f"In {len(named):,} runs: {note}" if len(named) > 1 else f"With {named[0]}: {note}"
        for note, named in sorted(runs.items(), key=lambda item: -len(item[1]))
    ]
    rest = [f"{len(notes) - MAX_NOTES:,} more are in the folder runs."] * (len(notes) > MAX_NOTES)
    return notes[:MAX_NOTES] + rest
