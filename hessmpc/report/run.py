"""The report of one run: figures 4 to 8 and Table 2 of Masaki, Zhang and Xia (2019)."""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hessmpc.records import RunRecord
from hessmpc.report import figures
from hessmpc.report.buses import bus_sections
from hessmpc.report.figures import BLUE, GREEN, INK, ORANGE, PINK, RED, Line
from hessmpc.report.kpis import WEAR_KPIS, format_kpi, kpi_table
from hessmpc.report.page import Block, Notes, Report, Section, Table
from hessmpc_plant.kpis import step_of, with_meter_side_kw
from hessmpc_plant.network.whole import whole_plant
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import DAY_S, HOUR_S
from hessmpc_plant.wear import ASSUMPTIONS, transients_by_month

BEFORE, PLANNED = "battery only", "as planned"
WARNING = "warning: "
LONG_RUN_S = 7 * DAY_S
MAX_GAPS_SHOWN = 100

REFERENCES = {
    PLANNED: "As planned: the battery alone, if the half-hourly forecast had come true.",
    "paper baseline": "Paper baseline: the same plans on the real sun, with all PV above them "
    "dumped.",
    BEFORE: "Battery only: the upper MPC layer alone on the same data, with no supercapacitor.",
    "filter": "Filter: a simple rule for a steady grid, on the same data.",
    "ramp_rate": "The column ramp_rate is a simple rule for a ramp limit, on the same data.",
    "rules": "Rules: a battery that simply follows the load, on the same data.",
}
DEFINITIONS = (
    "A daylight block is held if grid power varies by at most 1 % of the PV rating within it. A "
    "ramp violation is a step at which grid power differs from a minute earlier by more than the "
    "ramp limit, or with none set, 10 % of the PV rating."
)
GAP_CAUSES = {
    "last_plan": "No new plan came; the last one was followed",
    "local_rule": "No plan was left; the local rule ran the plant",
    "fallback": "The solver gave nothing in time; a rule made the plan",
}
FORECASTS = {
    "perfect": "perfect (sees the future, so no real plant does as well)",
    "persistence": "persistence (sees only the past)",
    "adaptive": "adaptive (sees only the past)",
    "ensemble": "ensemble (several futures, from the past alone)",
}


class Gap(NamedTuple):
    """A stretch of a run without a fresh plan from the solver."""

    start: pd.Timestamp
    stop: pd.Timestamp
    source: str


def run_report(result: RunRecord) -> Report:
    gaps = find_gaps(result.series)
    wear = [key for key in result.kpis if key in WEAR_KPIS]
    legend = " ".join([*(REFERENCES.get(name, "") for name in result.references), DEFINITIONS])
    sections = [Section("Key figures", [result_table(result, result.kpis.keys() - wear), legend])]
    warnings = [note.removeprefix(WARNING) for note in result.notes if note.startswith(WARNING)]
    if warnings:
        sections.insert(0, Section("Warnings", [Notes(warnings)]))
    sections += bus_sections(result)
    if gaps:
        sections.append(_gap_section(gaps))
    if len(result.series) * step_of(result.series) > LONG_RUN_S:
        sections.append(_daily_section(result.series))
    sections += _plot_sections(result, [gap[:2] for gap in _longest(gaps)])
    if wear and result.scenario.plant.battery.present:
        sections.append(Section("Battery wear", [ASSUMPTIONS, result_table(result, wear)]))
    if "pv_transients" in result.kpis:
        sections.append(_transient_section(result))
    notes = [note for note in result.notes if not note.startswith(WARNING)]
    if len(result.series) > figures.MAX_POINTS:
        notes.append(
            "The plots keep the least and the greatest value of each stretch of time, so no peak "
            "is lost. series.csv has every step."
        )
    if notes:
        sections.append(Section("Notes", [Notes(notes)]))
    sections.append(Section("Plant", [Notes(plant_facts(result.scenario.plant))]))
    title = result.scenario.name or f"Simulation of the {result.scenario.controller} controller"
    return Report(title, result_facts(result), sections)


def result_facts(result: RunRecord) -> dict[str, str]:
    """Which data, days, controller and forecast a result came from."""
    first, last = (f"{time:%Y-%m-%d}" for time in result.series.index[[0, -1]])
    days = first if first == last else f"{first} to {last}"
    return {
        "Data": result.data_label,
        "Period": f"{days}, in steps of {step_of(result.series)} s",
        "Controller": result.scenario.controller,
        "Forecast": FORECASTS.get(result.forecast_label, result.forecast_label),
    }


def result_table(result: RunRecord, keys: Container[str] | None = None) -> Table:
    """The KPIs, with a column for each reference and then one for the run itself."""
    names = sorted(result.references, key=lambda name: name != PLANNED)
    columns = {name: result.references[name].kpis for name in names}
    return kpi_table(columns | {result.scenario.controller: result.kpis}, keys)


def both_sides_kw(series: pd.DataFrame, name: str) -> "pd.Series[float]":
    """PV or load on the bus and on the meter's side together."""
    return pd.Series(with_meter_side_kw(series, name), series.index)


def find_gaps(series: pd.DataFrame) -> list[Gap]:
    codes, sources = pd.factorize(series["source"])
    firsts = np.flatnonzero(np.diff(codes, prepend=-1))
    lasts = np.append(firsts[1:], len(codes)) - 1
    is_gap = np.isin(codes[firsts], np.flatnonzero(sources.isin(list(GAP_CAUSES))))
    step = pd.Timedelta(seconds=step_of(series))
    return [
        Gap(series.index[first], series.index[last] + step, sources[codes[first]])
        for first, last in zip(firsts[is_gap], lasts[is_gap], strict=True)
    ]


def _longest(gaps: list[Gap]) -> list[Gap]:
    return sorted(sorted(gaps, key=lambda gap: gap.start - gap.stop)[:MAX_GAPS_SHOWN])


def _gap_section(gaps: list[Gap]) -> Section:
    shown = _longest(gaps)
    which = "The gaps" if shown == gaps else f"The {len(shown)} longest of {len(gaps):,} gaps"
    rows = [
        [gap.start.isoformat(" "), gap.stop.isoformat(" "), GAP_CAUSES[gap.source]] for gap in shown
    ]
    minutes = sum((gap.stop - gap.start).total_seconds() for gap in gaps) / 60
    text = (
        f"For {minutes:,.1f} min the plant ran without a fresh plan from the solver. "
        f"{which} are listed here and shaded in the plots."
    )
    return Section("Gaps in planning", [text, Table(["From", "To", "Cause"], rows, text_columns=3)])


def _transient_section(result: RunRecord) -> Section:
    table = transients_by_month(result.series, whole_plant(result.scenario.plant, result.series))
    rows = [
        [str(month), f"{fast:,}", f"{slow:,}", format_kpi("grid_held_pct", fast_pct)]
        for month, fast, slow, fast_pct in table.itertuples()
    ]
    text = (
        "In a fast transient PV changes by over 5 % of its rating within a minute, and in a slow "
        "one by 1 to 5 %. Javed et al. (2019) count the fast share as battery cycles saved; the "
        "wear figures say how many this controller really kept from the battery."
    )
    return Section("PV transients", [text, Table(["Month", "Fast", "Slow", "Fast (%)"], rows)])


def _daily_section(series: pd.DataFrame) -> Section:
    powers_kw = {
        "PV supplied": both_sides_kw(series, "pv_supply_kw"),
        "Load": both_sides_kw(series, "load_kw"),
        "Import": series["grid_kw"].clip(lower=0),
        "Export": -series["grid_kw"].clip(upper=0),
    }
    days = pd.DatetimeIndex(series.index).tz_localize(None).normalize()
    daily_kwh = pd.DataFrame(powers_kw).groupby(days).sum() * step_of(series) / HOUR_S
    dates = [f"{day:%Y-%m-%d}" for day in daily_kwh.index]
    lines = {name: (dates, daily_kwh[name].tolist()) for name in powers_kw}
    return Section("Day by day", [figures.xy_plot("Day", "Energy (kWh)", lines)])


def _plot_sections(result: RunRecord, shaded: list[figures.Span]) -> Iterator[Section]:
    series, controller = result.series, result.scenario.controller

    def section(title: str, text: str, unit: str, lines: list[Line]) -> Section:
        blocks: list[Block] = [text, figures.time_plot(unit, lines, shaded)]
        return Section(title, blocks)

    def reference(run: str, column: str, name: str, colour: str) -> list[Line]:
        if run not in result.references:
            return []
        return [Line(name, result.references[run].series[column], colour, dashed=run == PLANNED)]

    def stores(quantity: str, scale: float) -> list[Line]:
        return [
            Line("Supercapacitor", scale * series[f"supercap_{quantity}"], PINK),
            Line("Battery", scale * series[f"battery_{quantity}"], GREEN, bold=True),
        ]

    unserved = [Line("Load unserved", series["unserved_kw"], RED)]
    yield section(
        "PV and load",
        "Supplied PV is what is left after the converter's losses and dumping. Drag across a plot "
        "to zoom, double-click to go back, and click a name to hide its line.",
        "Power (kW)",
        [
            Line("PV generated", both_sides_kw(series, "pv_kw"), ORANGE),
            Line("PV supplied", both_sides_kw(series, "pv_supply_kw"), GREEN),
            Line("Load", both_sides_kw(series, "load_kw"), BLUE, bold=True),
            *(unserved if series["unserved_kw"].any() else []),
            *reference(PLANNED, "pv_kw", "PV as planned", INK),
            *reference(PLANNED, "load_kw", "Load as planned", PINK),
        ],
    )
    compared = BEFORE in result.references
    yield section(
        "Grid power, before and after" if compared else "Grid power",
        "At the meter; import is positive."
        + (" With the battery only, the grid takes every fluctuation." if compared else ""),
        "Power (kW)",
        [
            *reference(BEFORE, "grid_kw", f"Before: {BEFORE}", ORANGE),
            Line(
                f"After: {controller}" if compared else "Grid", series["grid_kw"], BLUE, bold=True
            ),
            *reference(PLANNED, "grid_kw", "As planned", INK),
        ],
    )
    yield section(
        "Battery against supercapacitor",
        "At the DC bus; discharge is positive.",
        "Power (kW)",
        stores("kw", 1),
    )
    yield section(
        "State of charge",
        "The share of each store's capacity, at the end of each step.",
        "State of charge (%)",
        stores("soc", 100),
    )


def plant_facts(plant: Plant) -> list[str]:
    """A sentence for each device."""
    stores = [
        f"{name}: {store.capacity_kwh:,.10g} kWh, used from {100 * store.min_soc:g} to "
        f"{100 * store.max_soc:g} %; charges at up to {store.max_charge_kw:,.10g} kW and "
        f"discharges at up to {store.max_discharge_kw:,.10g} kW."
        if store.present
        else f"{name}: none."
        for name, store in (("Battery", plant.battery), ("Supercapacitor", plant.supercap))
    ]
    grid = (
        f"Grid: imports up to {plant.grid.max_import_kw:,.10g} kW and exports up to "
        f"{plant.grid.max_export_kw:,.10g} kW."
    )
    buses = [
        f"Bus {name}: {bus.pv.rated_kw:,.10g} kW of PV, {bus.supercap.capacity_kwh:,.10g} kWh of "
        f"supercapacitor, and a link of {bus.link.rated_kw:,.10g} kW."
        for name, bus in plant.buses.items()
    ]
    has_pv = not buses or "rated_kw" in plant.pv.model_fields_set
    return [*[f"PV: {plant.pv.rated_kw:,.10g} kW."] * has_pv, *stores, grid, *buses]
