"""The benches' tables, and the trade-off against `filter` as the prices vary."""

from collections.abc import Sequence

from hessmpc.bench.control import BROKEN, DUMPED, MOVEMENT, Outcome
from hessmpc.report.figures import xy_plot
from hessmpc.report.page import Figure, Report, Section, Table
from hessmpc.runs.output import safe_csv

FILES = ("benches.csv", "report.html")


def table(outcome: Outcome) -> Table:
    names = list(next(iter(outcome.rows.values())))
    rows = [
        [_label(run), forecast, *(_number(figures[name]) for name in names)]
        for (run, forecast), figures in outcome.rows.items()
    ]
    return Table(["Controller", "Forecast", *names], rows, text_columns=2)


def files(outcomes: Sequence[Outcome]) -> dict[str, str]:
    """The text of each file, by name."""
    rows = [
        [outcome.title, outcome.data_label, *run, name, value]
        for outcome in outcomes
        for run, figures in outcome.rows.items()
        for name, value in figures.items()
    ]
    sections = []
    for outcome in outcomes:
        sections.append(Section(outcome.title, [f"Data: {outcome.data_label}.", table(outcome)]))
        if any("_cost" in run for run, _ in outcome.rows):
            text = (
                "Each point of stochastic has other prices, in kWh, for a broken block and for a "
                "kW of battery movement. Lower and further left is better."
            )
            plots = [_trade_off(outcome, figure) for figure in (MOVEMENT, DUMPED)]
            sections.append(Section("The trade-off against the filter", [text, *plots]))
    facts = {"Forecasts": "No controller run here sees the future."}
    header = ["bench", "data", "controller", "forecast", "figure", "value"]
    report = Report("Control without foresight", facts, sections)
    return dict(zip(FILES, (safe_csv(header, rows), report.html()), strict=True))


def _trade_off(outcome: Outcome, figure: str) -> Figure:
    points = {_label(run): ([row[figure]], [row[BROKEN]]) for (run, _), row in outcome.rows.items()}
    plot = xy_plot(figure, BROKEN, points)
    for trace in plot.spec["data"]:
        symbol = "x" if trace["name"] == "filter" else "circle"
        trace |= {"mode": "markers", "marker": {"size": 13, "symbol": symbol}}
    plot.spec["layout"]["yaxis"]["rangemode"] = "tozero"
    return plot


def _label(run: str) -> str:
    run = run.replace(":broken_block_cost=", ", block ").replace(":adaptive", "")
    return run.replace(":movement_cost_per_kw=", ", movement ")


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 or value == round(value) else f"{value:.3f}"
