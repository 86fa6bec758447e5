"""The report of several controllers on the same data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hessmpc.records import RunRecord
from hessmpc.report.bills import monthly_sections
from hessmpc.report.criteria import MEANINGS, contest_conclusion, counts_for, deciding_count
from hessmpc.report.devices import compared_device_sections, device_keys, named, unmet_in_runs
from hessmpc.report.figures import BLUE, GREEN, RED, Line, time_plot, titled
from hessmpc.report.kpis import format_kpi, kpi_label, kpi_table
from hessmpc.report.page import Block, Legend, Notes, Report, Section, Table
from hessmpc.report.ranking import Count, Entry, marks_legend, ranked_bars, ranked_table
from hessmpc.report.run import result_facts, split_notes
from hessmpc.report.run_plots import both_sides_kw, price_plot
from hessmpc.report.shortfalls import WARNING
from hessmpc.report.topics import FORESIGHT, Topics, topics_of
from hessmpc.report.words import MAX_SENTENCES
from hessmpc_plant.simulation.wear import assumptions

Results = Mapping[str, RunRecord]


def comparison_report(results: Results) -> Report:
    topics, (entries, counts) = _topics(results), _contest(results)
    deciding = deciding_count(entries, counts)
    wear = assumptions(next(iter(results.values())).scenario.plant.battery)
    sections = [
        Section("Key figures", [comparison_table(results), Legend(comparison_legend(results))])
    ]
    others = [count for count in counts if count is not deciding and count.separates(entries)]
    if bars := [ranked_bars(entries, count) for count in others]:
        sections.append(Section("Side by side", bars, two_columns=True))
    apart = device_keys(next(iter(results.values())).scenario.plant)
    all_kpis = kpi_table(
        {name: result.kpis for name, result in results.items()},
        lambda key: topics.shows(key) and key not in apart,
    )
    sections += [
        *monthly_sections(results),
        _over_time(results, topics),
        *compared_device_sections(results),
        Section("All figures", [all_kpis, *[wear] * topics.battery]),
    ]
    warnings, notes = split_notes(comparison_notes(results))
    if notes:
        sections.append(Section("Notes", [Notes(notes)]))
    title = next(iter(results.values())).scenario.name or "Controllers compared"
    conclusion, lead = comparison_conclusion(results), [ranked_bars(entries, deciding)]
    return Report(title, comparison_facts(results), sections, conclusion, lead, warnings)


def comparison_conclusion(results: Results) -> str:
    """Which run is best at the site's aim, what that costs, and what foresight would give."""
    unmet = unmet_in_runs(named(results))
    room = MAX_SENTENCES - len(unmet)
    return " ".join([*unmet, contest_conclusion(*_contest(results), room=room)])


def comparison_facts(results: Results) -> dict[str, str]:
    """What all runs share."""
    each = [result_facts(result) for result in results.values()]
    shared = {
        name: text
        for name, text in each[0].items()
        if name not in ("Controller", "Forecast") and all(f.get(name) == text for f in each)
    }
    models = dict.fromkeys(result.scenario.plant_model for result in results.values())
    shared["Plant model"] = " and ".join(models)
    bills = {result.kpis.get("bill_without_storage") for result in results.values()}
    if len(bills) == 1 and not _topics(results).supply and (bill := bills.pop()) is not None:
        label = "Net revenue without storage" if bill < 0 else kpi_label("bill_without_storage")
        shared[label] = format_kpi("bill_without_storage", abs(bill))
    return shared


def comparison_table(results: Results) -> Table:
    """A row for each run, with the best of each column marked."""
    names = [
        [
            " ".join(part for part in name.split(":") if part != run.forecast_label),
            run.forecast_label,
        ]
        for name, run in results.items()
    ]
    return ranked_table(Table(["Controller", "Forecast"], names, 2), *_contest(results))


def comparison_legend(results: Results) -> list[str]:
    meanings = [MEANINGS[count.key] for count in _contest(results)[1] if count.key in MEANINGS]
    forecasts = {result.forecast_label for result in results.values()}
    if FORESIGHT in forecasts:
        meanings.append(f"The forecast “{FORESIGHT}” is foresight: it knows the future.")
    if "none" in forecasts:
        meanings.append("A run with the forecast “none” acts on measurements alone.")
    return [*marks_legend(comparison_table(results)), *meanings]


def comparison_notes(results: Results) -> list[str]:
    """Each note once; one that does not hold for all runs names those for which it does."""
    runs: dict[str, list[str]] = {}
    for name, result in results.items():
        for note in dict.fromkeys(result.notes):
            runs.setdefault(note, []).append(name)
    return [
        note
        if len(names) == len(results)
        else WARNING * note.startswith(WARNING)
        + f"{', '.join(names)}: {note.removeprefix(WARNING)}"
        for note, names in runs.items()
    ]


def _topics(results: Results) -> Topics:
    return topics_of((result.scenario, result.kpis) for result in results.values())


def _contest(results: Results) -> tuple[list[Entry], list[Count]]:
    entries = [
        Entry(name, result.kpis, result.forecast_label == FORESIGHT)
        for name, result in results.items()
    ]
    return entries, counts_for(_topics(results), entries)


def _over_time(results: Results, topics: Topics) -> Section:
    """The one day on which PV moves most: the prices, and a plot per run, all to one scale."""
    first = next(iter(results.values())).series
    days = pd.DatetimeIndex(first.index).tz_localize(None).normalize()
    moving, column = ("PV", "pv_kw") if topics.pv else ("the load", "load_kw")
    day = both_sides_kw(first, column).diff().abs().groupby(days).sum().idxmax()
    columns = [("grid_kw", "Grid", BLUE)] * topics.grid
    columns += [("battery_kw", "Battery", GREEN)] * topics.battery
    columns += [("generator_kw", "Generator", RED)] * ("generator_kw" in first)
    columns = columns or [("pv_supply_kw", "PV supplied", GREEN)]
    shown = {
        name + " (foresight)" * (result.forecast_label == FORESIGHT): [
            Line(label, result.series.loc[days == day, column], colour)
            for column, label, colour in columns
        ]
        for name, result in results.items()
    }
    powers_kw = np.concatenate([line.values for lines in shown.values() for line in lines])
    margin_kw = 0.05 * float(abs(powers_kw).max()) or 1.0
    range_kw = [float(powers_kw.min()) - margin_kw, float(powers_kw.max()) + margin_kw]
    which = "" if days[0] == days[-1] else f"The day on which {moving} moves most. "
    text = f"{which}Import and discharge are positive. Drag across one plot to zoom them all."
    blocks: list[Block] = [text]
    if topics.prices and (prices := price_plot(first.loc[days == day])):
        blocks.append(titled(prices, "Prices"))
    for name, lines in shown.items():
        plot = titled(time_plot("Power (kW)", lines), name)
        plot.spec["layout"]["yaxis"]["range"] = range_kw
        blocks.append(plot)
    return Section(f"Over time: {day:%Y-%m-%d}", blocks, two_columns=True)
