"""The plots of one run: figures 4 to 8 of Masaki, Zhang and Xia (2019), the prices and the bill."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hessmpc.records import RunRecord
from hessmpc.report import figures
from hessmpc.report.bills import currency_of
from hessmpc.report.devices import gained_kwh
from hessmpc.report.figures import BLUE, GREEN, INK, ORANGE, PALE, PINK, RED, Bar, Line
from hessmpc.report.page import Block, Figure, Section
from hessmpc.report.run_conclusion import NOTABLE_SHARE, mean_price, rival_of
from hessmpc.report.supply import outage_spans, supply_lead
from hessmpc.report.topics import Topics
from hessmpc.report.words import amount, capital, money_decimals
from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S, minute_lag, step_of, with_meter_side_kw
from hessmpc_plant.units import DAY_S, HOUR_S

PLANNED = "as planned"
PRICES = {"import_price": "Import price", "export_price": "Export price"}
SHED, BILL, GRID, RAMPS, POWERS = "Shed load", "Bill", "Grid power", "Ramps", "PV and load"
LOAD = "Load"
LONG_RUN_S = 7 * DAY_S
POWER = "Power (kW)"


def both_sides_kw(series: pd.DataFrame, name: str) -> "pd.Series[float]":
    """PV or load on the bus and on the meter's side together."""
    return pd.Series(with_meter_side_kw(series, name), series.index)


def price_plot(series: pd.DataFrame, shaded: Sequence[figures.Span] = ()) -> Figure | None:
    """None unless a price changes."""
    lines = [
        Line(name, series[column], colour, bold=True, stepped=True)
        for (column, name), colour in zip(PRICES.items(), (RED, GREEN), strict=True)
        if column in series
    ]
    if not any(np.ptp(line.values.to_numpy()) for line in lines):
        return None
    plot = figures.time_plot("Price per kWh", lines, shaded, height=240)
    plot.spec["layout"]["yaxis"]["rangemode"] = "tozero"
    return plot


def run_plots(
    result: RunRecord, topics: Topics, shaded: Sequence[figures.Span]
) -> tuple[Sequence[Block], list[Section]]:
    """The plot that shows the conclusion, with its caption, and a section for each other plot."""
    sections = {section.title: section for section in _sections(result, topics, shaded)}
    if topics.supply:
        return supply_lead(result), list(sections.values())
    wanted = [SHED, *[BILL] * topics.money_first, *[GRID] * topics.blocks, RAMPS, POWERS, LOAD]
    lead = sections.pop(next(title for title in wanted if title in sections))
    caption, plot = lead.blocks
    if isinstance(plot, Figure) and not plot.title:
        plot = figures.titled(plot, lead.title)
    return [plot, caption], list(sections.values())


def _sections(
    result: RunRecord, topics: Topics, shaded: Sequence[figures.Span]
) -> Iterator[Section]:
    series = result.series
    step_s = step_of(series)

    def plot(lines: Sequence[Line], unit: str = POWER) -> Figure:
        stepped = step_s > RAMP_WINDOW_S and unit == POWER  # Such a power is its step's mean.
        return figures.time_plot(unit, [replace(line, stepped=stepped) for line in lines], shaded)

    def planned(column: str, name: str, colour: str) -> list[Line]:
        if PLANNED not in result.shown_references:
            return []
        return [Line(name, result.shown_references[PLANNED].series[column], colour, dashed=True)]

    load = [Line("Load", both_sides_kw(series, "load_kw"), BLUE, bold=True)] * topics.load
    if topics.supply:
        sources = [("generator_kw", "Generator", RED), ("battery_kw", "Battery", GREEN)]
        lines = [Line("PV supplied", both_sides_kw(series, "pv_supply_kw"), ORANGE)] * topics.pv
        lines += [
            Line(name, series[key], colour)
            for key, name, colour in [*sources, ("grid_kw", "Grid", INK)]
            if key in series and series[key].any()
        ]
        down = outage_spans(series)
        text = "What each source gave. Charging and export are negative."
        text += " The grid is down in the grey stretches." * (0 < len(down) <= figures.MAX_GREYED)
        if lines := [replace(line, stepped=step_s > RAMP_WINDOW_S) for line in load + lines]:
            yield Section("Supply", [text, figures.greyed_plot(POWER, lines, down)])
    if topics.shed_load:
        text = "Shed load is what PV, storage and the grid together did not supply."
        shed = Line("Load shed", series["unserved_kw"], RED, bold=True)
        yield Section(SHED, [text, plot([*load, shed])])
    if topics.prices and topics.shows("bill_without_storage"):
        yield from _bill_section(result)
    if len(series) * step_s > LONG_RUN_S:
        yield _daily_section(result, topics)
    text = (
        "Supplied PV is what is left after the converter's losses and dumping. Drag across a plot "
        "to zoom, double-click to go back, and click a name to hide its line."
    )
    lines = [
        Line("PV generated", both_sides_kw(series, "pv_kw"), ORANGE),
        Line("PV supplied", both_sides_kw(series, "pv_supply_kw"), GREEN),
        *load,
        *planned("pv_kw", "PV as planned", INK),
        *planned("load_kw", "Load as planned", PINK),
    ]
    if topics.pv:
        yield Section(POWERS, [text, plot(lines)])
    else:
        load = [Line(LOAD, both_sides_kw(series, "load_kw"), BLUE, bold=True)]
        yield Section(
            LOAD, ["Drag across a plot to zoom, and double-click to go back.", plot(load)]
        )
    if topics.prices and (prices := price_plot(series, shaded)):
        text = f"In {currency_of(result) or 'the currency of the tariff'}."
        text += " They include tax, and are those of the first tier." * bool(result.scenario.tariff)
        yield Section("Prices", [text, prices])
    if topics.grid and series["grid_kw"].any():
        lines = [Line("This run", series["grid_kw"], BLUE, bold=True)]
        if topics.steady_grid and (rival := rival_of(result)):
            lines.insert(0, Line(f"With {rival[0]}", rival[1].series["grid_kw"], ORANGE))
        elif PLANNED not in result.shown_references:
            lines = [replace(lines[0], name="Grid")]
        text = "At the meter; import is positive."
        text += " A held block is a flat step. Drag across the plot to zoom." * topics.blocks
        yield Section(GRID, [text, plot([*lines, *planned("grid_kw", "As planned", INK)])])
        if topics.ramp_limit:
            yield _ramp_section(result, lines, shaded)
    stores = [("supercap", "Supercapacitor", PINK)] * topics.supercap
    stores += [("battery", "Battery", GREEN)] * topics.battery
    if not any(series[f"{key}_kw"].any() for key, _, _ in stores):
        return

    def store_lines(quantity: str, scale: float) -> list[Line]:
        return [
            Line(name, scale * series[f"{key}_{quantity}"], colour, bold=key == "battery")
            for key, name, colour in stores
        ]

    title = capital(" and ".join(name.lower() for _, name, _ in reversed(stores)) + " power")
    yield Section(title, ["At the DC bus; discharge is positive.", plot(store_lines("kw", 1))])
    text = "The share of the capacity that is filled, at the end of each step."
    yield Section("State of charge", [text, plot(store_lines("soc", 100), "State of charge (%)")])


def _bill_section(result: RunRecord) -> Iterator[Section]:
    bills = {"Without storage": result.kpis.get("bill_without_storage")}
    caveat = ""
    if (rival := rival_of(result)) and (run := rival[1]).forecast_label == "none":
        bills[f"With {rival[0]}"] = run.kpis.get("bill")
        caveat = _unequal_ends(result, run)
    known = {name: bill for name, bill in bills.items() if bill is not None}
    known["This run"] = result.kpis["bill"]
    if not any(known.values()):
        return
    sign = -1 if max(known.values()) < 0 else 1
    decimals = money_decimals(max(map(abs, known.values())))
    bars = [
        Bar(
            name, sign * bill, f"{sign * bill:z,.{decimals}f}", BLUE if name == "This run" else PALE
        )
        for name, bill in known.items()
    ]
    title = "Net revenue: higher is better" if sign < 0 else "Bill: lower is better"
    text = "The bill is the cost of import and of any peak, less the revenue from export."
    if sign < 0:
        text = "Net revenue is the revenue from export, less the cost of import and of any peak."
    if result.scenario.tariff:
        text = "This is the whole tariff, with its fixed charges and tax."
    currency = currency_of(result) or "the currency of the prices"
    text += f" It is in {currency}, and leaves out what storage costs to own."
    yield Section(BILL, [text + caveat, figures.bar_plot(title, bars)])


def _unequal_ends(result: RunRecord, rule: RunRecord) -> str:
    """A rule that ends with more in storage has a worse bill, but has not lost that energy."""
    more_kwh = gained_kwh(rule) - gained_kwh(result)
    if abs(more_kwh) * mean_price(result) <= NOTABLE_SHARE * abs(
        rule.kpis["bill"] - result.kpis["bill"]
    ):
        return ""
    how = f"{amount(abs(more_kwh))} kWh {'more' if more_kwh > 0 else 'less'}"
    return f" The rule ended with {how} in storage than this run, which its bar does not count."


def _ramp_section(result: RunRecord, grid: list[Line], shaded: Sequence[figures.Span]) -> Section:
    step_s = step_of(result.series)
    lag, minutes = minute_lag(step_s), max(step_s / RAMP_WINDOW_S, 1)
    lines = [replace(line, values=line.values.diff(lag).fillna(0.0) / minutes) for line in grid]
    limit_kw = result.scenario.plant.grid.max_ramp_kw_per_min or 0.0
    plot = figures.time_plot("Change in a minute (kW)", lines, shaded)
    text = "How far grid power is from its value a minute earlier. It should stay within the limit."
    return Section(RAMPS, [text, figures.with_levels(plot, "Ramp limit", [-limit_kw, limit_kw])])


def _daily_section(result: RunRecord, topics: Topics) -> Section:
    series = result.series
    grid_kw = series["grid_kw"].to_numpy()
    powers_kw = {
        "PV supplied": with_meter_side_kw(series, "pv_supply_kw"),
        "Load": with_meter_side_kw(series, "load_kw"),
        **{
            f"Net to {device.label}": -device.sign * series[f"{device.name}_kw"].to_numpy()
            for device in result.scenario.plant.devices
        },
        "Import": np.maximum(grid_kw, 0.0),
        "Export": np.maximum(-grid_kw, 0.0),
    }
    if "generator_kw" in series:
        powers_kw["Generator"] = -powers_kw.pop("Net to the generator")
    if not topics.pv:
        del powers_kw["PV supplied"]
    days = pd.DatetimeIndex(series.index).tz_localize(None).to_numpy().astype("datetime64[D]")
    firsts = np.append(0, np.flatnonzero(days[1:] != days[:-1]) + 1)
    dates, hours = days[firsts].astype(str).tolist(), step_of(series) / HOUR_S
    lines = {
        name: (dates, (np.add.reduceat(power_kw, firsts) * hours).tolist())
        for name, power_kw in powers_kw.items()
    }
    return Section("Day by day", [figures.xy_plot("Day", "Energy (kWh)", lines)])
