"""The report of a study: its KPIs against what was swept."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from hessmpc.report.criteria import MEANINGS, deciding_count
from hessmpc.report.devices import study_device_sections
from hessmpc.report.figures import Points, titled, xy_plot
from hessmpc.report.kpis import kpi_label
from hessmpc.report.page import Block, Figure, Legend, Notes, Report, Section, Table
from hessmpc.report.ranking import Count, marks_legend, ranked_bars, ranked_table
from hessmpc.report.run import FORECASTS
from hessmpc.report.words import key_label, key_words, listed
from hessmpc.runs.study.conclusion import (
    SAMPLES,
    Design,
    designs_of,
    in_words,
    named_runs,
    study_counts,
    study_topics,
)
from hessmpc.runs.study.definition import describe
from hessmpc.runs.study.results import StudyResult

NEVER_MIXED = ("controller", "forecast")
ALSO_PLOTTED = ("import_kwh", "export_kwh", "battery_movement_kw", "peak_storage_kw")
ABOUT_TIME = {"horizon_min", "solver", "deadline_ms"}
"""A study of one of these asks how long a plan takes, so it alone shows that."""
PLAN_TIME = Count("plan_ms_median", "Median plan time (ms)")
MAX_LINES = 8
MAX_BARS = 12
MAX_ROWS = 500
MAX_NOTES = 30


def study_report(result: StudyResult) -> Report:
    sections: list[Section] = []
    lead: list[Block] = []
    if result.failed:
        rows = [[describe(run.swept), outcome.error] for run, outcome in result.failed]
        table = Table(["Run", "Cause"], rows, text_columns=2)
        text = "These runs are left out of every mean and plot. The same command tries them again."
        sections.append(Section("Failed runs", [text, *_capped(table)]))
    if len(result.failed) < len(result.runs):
        lead, plots = _all_plots(result)
        summary, designs = summary_table(result), designs_of(result.runs)
        which = [f"The best {MAX_ROWS} designs."] * (len(designs) > MAX_ROWS)
        legend = Legend(summary_legend(result, summary))
        sections.append(Section("Key figures", [*which, summary, legend]))
        sections += plots
        sections += study_device_sections(named_runs(result.runs), MAX_ROWS)
        text = "results.csv has every figure of every run."
        sections.append(Section("Every run", [text, *_capped(_every_run(result))]))
    if notes := _notes(result):
        sections.append(Section("Notes", [Notes(notes)]))
    return Report(result.name, study_facts(result), sections, result.conclusion, lead)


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
    """A row for each design, as a mean over days and seeds, with the best of each column marked."""
    designs, counts = designs_of(result.runs), study_counts(result.runs)
    if len(designs) > MAX_ROWS:
        sign = -1 if counts[0].higher_is_better else 1
        designs = sorted(designs, key=lambda d: sign * counts[0].value(d.entry))[:MAX_ROWS]
    return ranked_table(_names(designs), [design.entry for design in designs], counts)


def summary_legend(result: StudyResult, summary: Table) -> list[str]:
    counts = study_counts(result.runs)
    said = [*marks_legend(summary), *(MEANINGS[c.key] for c in counts if c.key in MEANINGS)]
    if any(count.key == "bill" for count in counts):
        said.append("Money leaves out what the equipment costs to own.")
    return said


def _names(designs: Sequence[Design]) -> Table:
    """The columns that say which design a row is."""
    averaged = any(design.size > 1 for design in designs)
    header = [*map(key_label, designs[0].swept), "Forecast used"]
    rows = [
        [*map(str, design.swept.values()), design.forecast_label, *[str(design.size)] * averaged]
        for design in designs
    ]
    return Table([*header, *["Mean of runs"] * averaged], rows, len(header))


def _shown(result: StudyResult) -> list[Count]:
    """The counts, and then the figures that are shown without being judged."""
    counts, topics = study_counts(result.runs), study_topics(result.runs)
    keys = [key for key in ALSO_PLOTTED if topics.shows(key) and key in result.kpi_keys]
    counts += [Count(key, kpi_label(key)) for key in keys if all(c.key != key for c in counts)]
    timed = not ABOUT_TIME.isdisjoint(result.swept_keys) and PLAN_TIME.key in result.kpi_keys
    return counts + [PLAN_TIME] * timed


def _every_run(result: StudyResult) -> Table:
    runs, shown = designs_of(result.runs, ()), _shown(result)
    names = _names(runs)
    rows = [
        [*row, *(count.text(run.entry) for count in shown)]
        for row, run in zip(names.rows, runs, strict=True)
    ]
    return replace(names, header=[*names.header, *(count.label for count in shown)], rows=rows)


def _all_plots(result: StudyResult) -> tuple[list[Block], list[Section]]:
    """The plot that shows the conclusion, and a section for each key that can be an axis."""
    table = result.table
    table = table[table["error"] == ""].astype(dict.fromkeys(result.kpi_keys, float))
    varied = [key for key in result.swept_keys if table[key].nunique() > 1]
    ordered = [key for key in varied if key == "day" or _is_numeric(table, key)]
    axes = ordered or varied[:1]
    designs = [design.entry for design in designs_of(result.runs)]
    runs = [run.entry for run in designs_of(result.runs, ())]
    deciding = deciding_count(designs, study_counts(result.runs))
    lead: list[Block] = [ranked_bars(deciding.ranked(designs)[:MAX_BARS], deciding)]
    lead += [f"The best {MAX_BARS} of {len(designs):,} designs."] * (len(designs) > MAX_BARS)
    changing = [count for count in _shown(result) if count.separates(runs) or count == deciding]
    sections = []
    for axis in axes:
        caption, plots = _plots(table, axis, varied, changing)
        # One line says more than bars, if nothing but its axis tells the designs apart.
        if axis == axes[0] and (len(designs) == 1 or varied == ordered == [axis]):
            plot = plots.pop(changing.index(deciding))
            lead = [titled(plot, f"{deciding.label}: {deciding.hint}"), *caption]
        if plots:
            title = f"Against {key_words(axis)[0]}"
            sections.append(Section(title, [*caption, *plots], two_columns=True))
    return lead, sections


def _plots(
    table: pd.DataFrame, axis: str, varied: Sequence[str], counts: Sequence[Count]
) -> tuple[list[str], list[Figure]]:
    """What is averaged, if anything, and a plot of each count against the key `axis`."""
    others = [key for key in varied if key != axis]
    split = [key for key in others if key not in SAMPLES]
    for key in reversed(split.copy()):
        if key not in NEVER_MIXED and math.prod(table[k].nunique() for k in split) > MAX_LINES:
            split.remove(key)
    bars = not (axis == "day" or _is_numeric(table, axis))
    names = [in_words({key: row[key] for key in split}) for row in table.to_dict("records")]
    lines = {
        str(name): group.groupby(axis, sort=not bars)[[count.key for count in counts]].mean()
        for name, group in table.groupby(pd.Series(names, table.index), sort=False)
    }

    def points(count: Count) -> dict[str, Points]:
        return {
            name: (means.index.tolist(), (count.sign * means[count.key]).tolist())
            for name, means in lines.items()
        }

    averaged = [key_words(key)[0] for key in others if key not in split]
    plots = [xy_plot(key_label(axis), count.label, points(count), bars=bars) for count in counts]
    return [f"Means over {listed(averaged)}."] if averaged else [], plots


def _is_numeric(table: pd.DataFrame, key: str) -> bool:
    return pd.api.types.is_numeric_dtype(table[key])


def _capped(table: Table) -> list[Block]:
    if len(table.rows) <= MAX_ROWS:
        return [table]
    text = f"The first {MAX_ROWS} of {len(table.rows):,} rows."
    return [text, replace(table, rows=table.rows[:MAX_ROWS])]


def _notes(result: StudyResult) -> list[str]:
    """Each note once, the commonest first, with the runs that it holds for."""
    runs: dict[str, list[str]] = {}
    for run, outcome in result.runs:
        for note in outcome.notes:
            runs.setdefault(note, []).append(in_words(run.swept))
    notes = [
        f"In {len(named):,} runs: {note}" if len(named) > 1 else f"With {named[0]}: {note}"
        for note, named in sorted(runs.items(), key=lambda item: -len(item[1]))
    ]
    rest = [f"{len(notes) - MAX_NOTES:,} more are in the folder runs."] * (len(notes) > MAX_NOTES)
    return notes[:MAX_NOTES] + rest
