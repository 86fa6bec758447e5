"""The report of several controllers on the same data."""

from collections.abc import Mapping

import pandas as pd

from hessmpc.report.figures import Line, time_plot, xy_plot
from hessmpc.report.kpis import format_kpi, kpi_label, kpi_table
from hessmpc.report.page import Figure, Notes, Report, Section, Table
from hessmpc.report.run import result_facts
from hessmpc.result import Result
from plant.wear import ASSUMPTIONS

HEADLINES = {
    "grid_held_pct": "Held (%)",
    "ramp_violations": "Ramp steps",
    "pv_dumped_pct": "Dumped (%)",
    "import_adjusted_kwh": "Import (kWh)",
    "unserved_kwh": "Unserved (kWh)",
    "battery_life_years": "Life (years)",
}
CHARTED = [*(key for key in HEADLINES if key != "unserved_kwh"), "battery_transients"]
LEGEND = (
    "Held: daylight 5-minute blocks with steady grid power. Ramp steps: steps beyond the ramp "
    "limit. Import is net of the energy gained or lost by the stores. Life: the battery's cycle "
    "life. The forecast 'perfect' sees the future, which no real plant can; 'none' acts on "
    "measurements."
)

Results = Mapping[str, Result]


def comparison_report(results: Results) -> Report:
    first = next(iter(results.values()))
    bars = [_bars(results, key) for key in CHARTED]
    all_kpis = kpi_table({name: result.kpis for name, result in results.items()})
    sections = [
        Section("Key figures", [comparison_table(results), LEGEND]),
        Section("Side by side", bars, two_columns=True),
        _over_time(results),
        Section("All figures", [all_kpis, ASSUMPTIONS]),
    ]
    if notes := comparison_notes(results):
        sections.append(Section("Notes", [Notes(notes)]))
    title = first.scenario.name or "Controllers compared"
    return Report(title, comparison_facts(results), sections)


def comparison_facts(results: Results) -> dict[str, str]:
    """What all runs share."""
    facts = result_facts(next(iter(results.values())))
    models = dict.fromkeys(result.scenario.plant_model for result in results.values())
    return {"Data": facts["Data"], "Period": facts["Period"], "Plant model": " and ".join(models)}


def comparison_table(results: Results) -> Table:
    """A row per run. Unserved load has a column only if there is any."""
    shed = any(result.kpis["unserved_kwh"] for result in results.values())
    keys = [key for key in HEADLINES if shed or key != "unserved_kwh"]
    rows = [
        [name, result.forecast_label, *(format_kpi(key, result.kpis[key]) for key in keys)]
        for name, result in results.items()
    ]
    return Table(["Controller", "Forecast", *(HEADLINES[key] for key in keys)], rows, 2)


def comparison_notes(results: Results) -> list[str]:
    """Each note once; one that does not hold for all runs names those for which it does."""
    runs: dict[str, list[str]] = {}
    for name, result in results.items():
        for note in dict.fromkeys(result.notes):
            runs.setdefault(note, []).append(name)
    return [
        note if len(names) == len(results) else f"{', '.join(names)}: {note}"
        for note, names in runs.items()
    ]


def _labelled(name: str, result: Result) -> str:
    forecast = result.forecast_label
    return name if forecast == "none" or forecast in name else f"{name} ({forecast})"


def _bars(results: Results, key: str) -> Figure:
    names = [_labelled(name, result) for name, result in results.items()]
    values = [result.kpis[key] for result in results.values()]
    return xy_plot("", kpi_label(key), {"": (names, values)}, bars=True)


def _over_time(results: Results) -> Section:
    """The one day on which PV moves most, which keeps the page small and the lines apart."""
    pv_kw = next(iter(results.values())).series["pv_kw"]
    days = pd.DatetimeIndex(pv_kw.index).tz_localize(None).normalize()
    day = pv_kw.diff().abs().groupby(days).sum().idxmax()

    def plot(column: str, unit: str, scale: float = 1.0) -> Figure:
        lines = [
            Line(_labelled(name, result), scale * result.series.loc[days == day, column])
            for name, result in results.items()
        ]
        return time_plot(unit, lines)

    which = "" if days[0] == days[-1] else "The day on which PV moves most. "
    return Section(
        f"Over time: {day:%Y-%m-%d}",
        [
            f"{which}Import and discharge are positive. Drag across a plot to zoom, and "
            "double-click a name to see its line alone.",
            plot("grid_kw", "Grid power (kW)"),
            plot("battery_kw", "Battery power (kW)"),
            plot("battery_soc", "Battery state of charge (%)", 100),
        ],
    )
