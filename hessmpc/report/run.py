"""The report of one run, with Table 2 of Masaki, Zhang and Xia (2019)."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hessmpc.records import NO_STORAGE, NO_SUPERCAP, RunRecord
from hessmpc.report import figures
from hessmpc.report.bills import WITH, monthly_sections
from hessmpc.report.buses import bus_sections
from hessmpc.report.devices import device_keys, device_sections
from hessmpc.report.kpis import WEAR_KPIS, format_kpi, kpi_table
from hessmpc.report.page import Legend, Notes, Report, Section, Table
from hessmpc.report.run_conclusion import BATTERY_ONLY, run_conclusion
from hessmpc.report.run_plots import PLANNED, PRICES, run_plots
from hessmpc.report.shortfalls import WARNING, run_topics
from hessmpc.report.supply import supply_facts
from hessmpc.report.topics import FORESIGHT, Topics
from hessmpc.report.words import digits, duration, listed
from hessmpc.scenario import Scenario
from hessmpc_plant.devices.presets import NO_LIMIT_KW
from hessmpc_plant.network.whole import whole_plant
from hessmpc_plant.simulation.kpis import step_of
from hessmpc_plant.simulation.wear import assumptions, transients_by_month

MAX_GAPS_SHOWN = 100
DAY_AHEAD = "day-ahead plan"
"""The reference `battery only`, at a site that has nothing but a battery anyway."""

REFERENCES = {
    PLANNED: "the battery alone, if the half-hourly forecast had come true",
    "paper baseline": "the same plans on the real sun, with all PV above them dumped",
    BATTERY_ONLY: "the upper MPC layer alone on the same data, with no supercapacitor",
    NO_SUPERCAP: "the same rule on the same data, with the battery alone",
    DAY_AHEAD: "the battery follows a plan for the next 24 hours, made by the upper MPC layer",
    "filter": "a simple rule for a steady grid, on the same data",
    "ramp_rate": "a simple rule for a ramp limit, on the same data",
    NO_STORAGE: "the same site with no battery or supercapacitor, run by the usual rule",
    "load_following": "the generator gives only what PV and the battery cannot, on the same data",
    "rules": "a battery that simply follows the load, on the same data",
}
DEFINITIONS = {
    "grid_held_pct": "A 5-minute block of daylight is held if grid power varies by at most 1 % of "
    "the PV rating within it.",
    "ramp_violations": "A ramp violation is a step at which grid power differs from a minute "
    "earlier by more than the ramp limit, or with none set, 10 % of the PV rating.",
    "pv_dumped_pct": "Dumped PV is power that the array could have given, but was curtailed.",
}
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
    "none": "none (acts on measurements alone)",
}


class Gap(NamedTuple):
    """A stretch of a run without a fresh plan from the solver."""

    start: pd.Timestamp
    stop: pd.Timestamp
    source: str


def run_report(result: RunRecord) -> Report:
    topics, gaps = run_topics(result), find_gaps(result.series)
    lead, plots = run_plots(result, topics, [gap[:2] for gap in _longest(gaps)])
    wear = [key for key in result.kpis if key in WEAR_KPIS]
    key_figures = result_table(
        result, result.kpis.keys() - wear - device_keys(result.scenario.plant)
    )
    sections = [Section("Key figures", [key_figures, Legend(list(_legend(result, topics)))])]
    sections += monthly_sections({WITH: result})
    warnings, notes = split_notes(result.notes)
    if len(result.series) > figures.MAX_POINTS:
        notes.append(
            "The plots keep the least and the greatest value of each stretch of time, so no peak "
            "is lost. series.csv has every step."
        )
    if notes:
        sections.append(Section("Notes", [Notes(notes)]))
    sections += bus_sections(result)
    if gaps:
        sections.append(_gap_section(gaps))
    sections += plots
    sections += device_sections(result)
    if wear and topics.battery:
        sections.append(
            Section(
                "Battery wear",
                [assumptions(result.scenario.plant.battery), result_table(result, wear)],
            )
        )
    if result.kpis.get("pv_transients") and topics.shows("pv_transients"):
        sections.append(_transient_section(result))
    sections.append(Section("Plant", [Notes(plant_facts(result.scenario))]))
    title = result.scenario.name or f"Simulation of the {result.scenario.controller} controller"
    return Report(title, result_facts(result), sections, run_conclusion(result), lead, warnings)


def split_notes(notes: Sequence[str]) -> tuple[list[str], list[str]]:
    """The warnings without their prefix, and the other notes."""
    warnings = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    return warnings, [note for note in notes if not note.startswith(WARNING)]


def result_facts(result: RunRecord) -> dict[str, str]:
    """Which data, days, prices, controller and forecast a result came from."""
    series = result.series
    first, last = (f"{time:%Y-%m-%d}" for time in series.index[[0, -1]])
    days = first if first == last else f"{first} to {last}"
    prices = [
        f"{_span(series[column])} per kWh of {column.removesuffix('_price')}"
        for column in PRICES
        if column in series and (run_topics(result).grid or not run_topics(result).supply)
    ]
    if peak_price := result.scenario.peak_price_per_kw:
        prices.append(f"{peak_price:,.10g} per kW of each month's peak")
    tariff = result.scenario.tariff
    named = [tariff.name, tariff.currency and f"in {tariff.currency}"] if tariff else []
    return {
        "Data": result.data_label,
        "Period": f"{days}, in steps of {duration(step_of(series))}",
        **({"Tariff": ", ".join(filter(None, named))} if any(named) else {}),
        **({"Prices": listed(prices)} if prices else {}),
        **dict(supply_facts(result)),
        "Controller": result.scenario.controller,
        "Forecast": FORECASTS.get(result.forecast_label, result.forecast_label),
    }


def result_table(result: RunRecord, keys: Container[str] | None = None) -> Table:
    """The KPIs that concern the site, with a column for each reference and one for the run."""
    topics = run_topics(result)
    runs = _references(result, topics) | {result.scenario.controller: result}
    table = kpi_table(
        {
            name: {k: v for k, v in run.kpis.items() if name != NO_STORAGE or k not in WEAR_KPIS}
            for name, run in runs.items()
        },
        lambda key: (keys is None or key in keys) and _shows(key, topics, runs.values()),
    )
    hints = {
        column: ", ".join(hint)
        for column, run in enumerate(runs.values(), 1)
        if (hint := ["this run"] * (run is result) + ["foresight"] * _has_foresight(run))
    }
    return replace(table, hints=hints)


def _has_foresight(run: RunRecord) -> bool:
    return run.forecast_label == FORESIGHT


def _shows(key: str, topics: Topics, runs: Iterable[RunRecord]) -> bool:
    """A reference that sheds load must not look the better for it."""
    return topics.shows(key) or (
        key == "unserved_kwh" and any(run_topics(run).shed_load for run in runs)
    )


def _references(result: RunRecord, topics: Topics) -> dict[str, RunRecord]:
    """By the names of their columns, in order."""
    return {
        DAY_AHEAD
        if name == BATTERY_ONLY and not topics.supercap
        else name: result.shown_references[name]
        for name in sorted(result.shown_references, key=lambda name: name != PLANNED)
    }


def _legend(result: RunRecord, topics: Topics) -> Iterator[str]:
    references = _references(result, topics)
    yield from (f"The column “{name}”: {REFERENCES[name]}." for name in references)
    if any(map(_has_foresight, (result, *references.values()))):
        yield "A run with foresight knew the future, which no real plant does."
    if result.kpis.get("bill", 0) < 0:
        yield "A negative bill is a net revenue."
    yield from (text for key, text in DEFINITIONS.items() if topics.shows(key))


def _span(prices: "pd.Series[float]") -> str:
    low, high = digits(prices.min(), 4), digits(prices.max(), 4)
    return low if low == high else f"{low} to {high}"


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
    gaps_s = sum((gap.stop - gap.start).total_seconds() for gap in gaps)
    text = (
        f"For {duration(gaps_s)} the plant ran without a fresh plan from the solver. "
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


def plant_facts(scenario: Scenario) -> list[str]:
    """A sentence for each device."""
    plant = scenario.plant
    stores = [
        f"{name}: {store.capacity_kwh:,.10g} kWh, used from {100 * store.min_soc:g} to "
        f"{100 * store.max_soc:g} %; charges at up to {store.max_charge_kw:,.10g} kW and "
        + (
            f"discharges at up to {store.max_discharge_kw:,.10g} kW."
            if store.max_discharge_kw and getattr(store, "cop", 1) == 1
            else "never discharges."
        )
        for name, store in (
            ("Battery", plant.battery),
            ("Supercapacitor", plant.supercap),
            *((f"Store {name}", store) for name, store in plant.stores.items()),
        )
        if store.present
    ]
    loads = [
        f"Load {name}: {load.power_kw:,.10g} kW for {load.run_h:g} h"
        f"{'' if load.interruptible else ' in one stretch'} within {load.hours}, {load.days}."
        for name, load in plant.loads.items()
    ]
    if (keys := plant.generator) and keys.rated_kw:
        loads.append(
            f"Generator: {keys.min_kw:,.10g} to {keys.rated_kw:,.10g} kW, at {keys.cost_per_kwh:g} "
            f"a kWh, {keys.cost_per_hour:g} an hour and {keys.cost_per_start:g} a start. It takes "
            f"{keys.start_delay_s:g} s to start, and runs at least {keys.min_run_min:g} minutes."
        )
    limits_kw = {"import": plant.grid.max_import_kw, "export": plant.grid.max_export_kw}
    limits = [
        f"no limit on {way}"
        if kw >= NO_LIMIT_KW
        else f"{way} up to {kw:,.10g} kW"
        if kw
        else f"no {way}"
        for way, kw in limits_kw.items()
    ]
    if (ramp_kw := plant.grid.max_ramp_kw_per_min) is not None:
        limits.append(f"a ramp limit of {ramp_kw:,.10g} kW a minute")
    grid = f"Grid: {listed(limits)}."
    buses = [
        f"Bus {name}: {bus.pv.rated_kw:,.10g} kW of PV"
        + f", {bus.supercap.capacity_kwh:,.10g} kWh of supercapacitor" * bus.supercap.present
        + f" and a link of {bus.link.rated_kw:,.10g} kW."
        for name, bus in plant.buses.items()
    ]
    has_pv = "rated_kw" in plant.pv.model_fields_set if buses else scenario.has_pv
    return [*[f"PV: {plant.pv.rated_kw:,.10g} kW."] * has_pv, *stores, *loads, grid, *buses]
