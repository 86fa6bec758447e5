"""The report of several controllers on the same data."""

from collections.abc import Mapping

import pandas as pd

from hessmpc.records import RunRecord
from hessmpc.report.figures import BLUE, GREEN, Line, time_plot, xy_plot
from hessmpc.report.kpis import format_kpi, kpi_label, kpi_table
from hessmpc.report.page import Figure, Notes, Report, Section, Table
from hessmpc.report.run import both_sides_kw, result_facts
from hessmpc_plant.wear import ASSUMPTIONS

HEADLINES = {
    "bill": "Bill",
    "bill_adjusted": "Adj. bill",
    "grid_held_pct": "Held (%)",
    "ramp_violations": "Ramp steps",
    "pv_dumped_pct": "Dumped (%)",
    "import_adjusted_kwh": "Adj. import (kWh)",
    "unserved_kwh": "Unserved (kWh)",
    "stored_change_kwh": "Stored (kWh)",
    "battery_life_years": "Life (years)",
}
MEANINGS = {
    "bill_adjusted": "Adj. bill: the bill, less what the stores gained, at the mean price.",
    "grid_held_pct": "Held: daylight 5-minute blocks with steady grid power.",
    "ramp_violations": "Ramp steps: steps beyond the ramp limit.",
    "import_adjusted_kwh": "Adj. import: import, less what the stores gained over the run.",
    "stored_change_kwh": "Stored: what the stores gained over the run.",
    "battery_life_years": "Life: the battery's cycle life.",
}
OF_THE_GRID = {"grid_held_pct", "ramp_violations", "import_adjusted_kwh"}

Results = Mapping[str, RunRecord]


def comparison_report(results: Results) -> Report:
    first = next(iter(results.values()))
    bars = [_bars(results, key) for key in (*_keys(results), "battery_transients")]
    all_kpis = kpi_table({name: result.kpis for name, result in results.items()})
    sections = [
        Section("Key figures", [comparison_table(results), comparison_legend(results)]),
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
    shared = {"Data": facts["Data"], "Period": facts["Period"], "Plant model": " and ".join(models)}
    bills = {result.kpis.get("bill_without_storage") for result in results.values()}
    if len(bills) == 1 and (bill := bills.pop()) is not None:
        shared[kpi_label("bill_without_storage")] = format_kpi("bill_without_storage", bill)
    return shared


def comparison_table(results: Results) -> Table:
    keys = _keys(results)
    rows = [
        [
            " ".join(part for part in name.split(":") if part != result.forecast_label),
            result.forecast_label,
            *(format_kpi(key, result.kpis[key]) for key in keys),
        ]
        for name, result in results.items()
    ]
    return Table(["Controller", "Forecast", *(HEADLINES[key] for key in keys)], rows, 2)


def comparison_legend(results: Results) -> str:
    forecasts = "The forecast 'perfect' sees the future; 'none' acts on measurements alone."
    return " ".join([*(MEANINGS[key] for key in _keys(results) if key in MEANINGS), forecasts])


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


def _keys(results: Results) -> list[str]:
    """The headline figures that say something about this plant."""
    grid = next(iter(results.values())).scenario.plant.grid
    keys = [key for key in HEADLINES if all(key in result.kpis for result in results.values())]
    if not (grid.max_import_kw or grid.max_export_kw):
        return [key for key in keys if key not in OF_THE_GRID]
    shed = any(result.kpis["unserved_kwh"] for result in results.values())
    hidden = {"stored_change_kwh"} if shed else {"stored_change_kwh", "unserved_kwh"}
    return [key for key in keys if key not in hidden]


def _labelled(name: str, result: RunRecord) -> str:
    forecast = result.forecast_label
    return name if forecast == "none" or forecast in name else f"{name} ({forecast})"


def _bars(results: Results, key: str) -> Figure:
    """Lying down, so that long names can be read, with each value written at its bar."""
    names = [_labelled(name, result) for name, result in results.items()]
    values = [result.kpis[key] for result in results.values()]
    upright = xy_plot("", kpi_label(key), {"": (names, values)}, bars=True)
    (bars,), layout = upright.spec["data"], upright.spec["layout"]
    bars |= {"x": bars["y"], "y": bars["x"], "orientation": "h", "hoverinfo": "skip"}
    bars["text"] = [format_kpi(key, value) for value in values]
    layout |= {"xaxis": layout["yaxis"], "yaxis": layout["xaxis"] | {"autorange": "reversed"}}
    layout["height"] = 100 + 26 * len(names)
    return Figure(f"{kpi_label(key)} of each controller", upright.spec)


def _over_time(results: Results) -> Section:
    """The one day on which PV moves most: a plot per run, all to one scale."""
    pv_kw = both_sides_kw(next(iter(results.values())).series, "pv_kw")
    days = pd.DatetimeIndex(pv_kw.index).tz_localize(None).normalize()
    day = pv_kw.diff().abs().groupby(days).sum().idxmax()
    shown = {
        _labelled(name, result): result.series.loc[days == day, ["grid_kw", "battery_kw"]]
        for name, result in results.items()
    }
    powers_kw = pd.concat(shown.values()).to_numpy()
    margin_kw = 0.05 * float(abs(powers_kw).max()) or 1.0
    range_kw = [float(powers_kw.min()) - margin_kw, float(powers_kw.max()) + margin_kw]
    plots = []
    for name, series in shown.items():
        battery = Line("Battery", series["battery_kw"], GREEN)
        plot = time_plot("Power (kW)", [Line(f"Grid: {name}", series["grid_kw"], BLUE), battery])
        plot.spec["layout"]["yaxis"]["range"] = range_kw
        plots.append(plot)
    which = "" if days[0] == days[-1] else "The day on which PV moves most. "
    text = f"{which}Import and discharge are positive. Drag across one plot to zoom them all."
    return Section(f"Over time: {day:%Y-%m-%d}", [text, *plots], two_columns=True)
