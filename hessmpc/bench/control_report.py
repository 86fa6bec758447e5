"""The benches' conclusion and tables, and the trade-off against `filter` as the prices vary."""

from collections.abc import Sequence
from dataclasses import dataclass

from hessmpc.bench.control import BROKEN, DUMPED, MOVEMENT
from hessmpc.bench.outcome import Outcome
from hessmpc.report.figures import BLUE, GREEN, RED, Bar, bar_plot, xy_plot
from hessmpc.report.page import Block, Figure, Report, Section, Table
from hessmpc.report.ranking import Count, Entry, marks_legend, ranked_table
from hessmpc.report.words import listed, lower_name, percent
from hessmpc.runs.output import safe_csv

FILES = ("benches.csv", "report.html")
OURS = "stochastic"
NOT_JUDGED = "Bill without storage"


@dataclass(frozen=True)
class Duel:
    """`stochastic` against a bench's rule, on the bench's first figure."""

    title: str
    count: Count
    ours: Entry
    rule: Entry

    @property
    def won(self) -> bool:
        return self.count.better(self.ours, self.rule)

    @property
    def lost(self) -> bool:
        return self.count.better(self.rule, self.ours)

    def __str__(self) -> str:
        unit = self.count.label.partition(" (")[2].removesuffix(")")
        ours, rule = (f"{self.count.text(e)} {unit}".rstrip() for e in (self.ours, self.rule))
        return f"“{self.title}” ({lower_name(self.count.label)}: {ours} against {rule})"


def conclusion(outcomes: Sequence[Outcome]) -> str:
    """On which benches `stochastic` beats the rule, and on which it does not."""
    duels = [_duel(outcome) for outcome in outcomes]
    won, lost = [d for d in duels if d.won], [d for d in duels if d.lost]
    tied = [duel for duel in duels if not (duel.won or duel.lost)]
    where = f"{len(won)} of {len(duels)} benches"
    if len(duels) == 1:
        where = "the bench" if won else "no bench"
    said = [f"Without foresight, “{OURS}” beats the simple rule on the main figure of {where}."]
    if won:
        # With many wins, the plot and the tables give the figures.
        wins = map(str, won) if len(won) <= 2 else (f"“{duel.title}”" for duel in won)
        said.append(f"It wins on {listed(wins)}.")
    groups = (("loses", lost), ("ties", tied))
    if rest := [f"{verb} on {listed(map(str, group))}" for verb, group in groups if group]:
        said.append(f"It {', and '.join(rest)}.")
    return " ".join(said)


def table(outcome: Outcome) -> Table:
    names = [[_label(run), forecast] for run, forecast in outcome.rows]
    return ranked_table(Table(["Controller", "Forecast"], names, 2), *_contest(outcome))


def legend(tables: Sequence[Table]) -> str:
    """What the signs in the tables mean."""
    return " ".join(dict.fromkeys(text for each in tables for text in marks_legend(each)))


def files(outcomes: Sequence[Outcome]) -> dict[str, str]:
    """The text of each file, by name."""
    rows = [
        [outcome.title, outcome.data_label, *run, name, value]
        for outcome in outcomes
        for run, figures in outcome.rows.items()
        for name, value in figures.items()
    ]
    rows += [
        [outcome.title, outcome.data_label, "one LP", "perfect", f"Saving, {case}", money]
        for outcome in outcomes
        for case, money in outcome.savings.items()
    ]
    sections = []
    for outcome in outcomes:
        data = f"Data: {outcome.data_label}."
        if (bill := next(iter(outcome.rows.values())).get(NOT_JUDGED)) is not None:
            data += f" The bill without storage is {bill:,.0f}."
        if savings := [f"{money:,.0f} ({case})" for case, money in outcome.savings.items()]:
            data += (
                f" The first figure is the mean of the others. Foresight saves {listed(savings)}."
            )
        sections.append(Section(outcome.title, [data, table(outcome)]))
        if any("_cost" in run for run, _ in outcome.rows):
            text = (
                "Each point of stochastic has other prices, in kWh, for a broken block and for a "
                "kW of battery movement. Lower and further left is better."
            )
            plots = [_trade_off(outcome, figure) for figure in (MOVEMENT, DUMPED)]
            sections.append(Section("The trade-off against the filter", [text, *plots], True))
    facts = {"Forecasts": "No controller run here sees the future."}
    if any(forecast == "perfect" for each in outcomes for _, forecast in each.rows):
        facts["Forecasts"] = "Only the rows with the forecast perfect see the future."
    if marks := legend([table(outcome) for outcome in outcomes]):
        facts["Tables"] = marks
    header = ["bench", "data", "controller", "forecast", "figure", "value"]
    report = Report(
        "Control without foresight", facts, sections, conclusion(outcomes), _lead(outcomes)
    )
    return dict(zip(FILES, (safe_csv(header, rows), report.html()), strict=True))


def _contest(outcome: Outcome) -> tuple[list[Entry], list[Count]]:
    """Lower is better in every figure of a bench, but for a share of foresight's saving."""
    entries = [
        Entry(_label(run), row, "foresight" in run or forecast == "perfect")
        for (run, forecast), row in outcome.rows.items()
    ]
    names = [name for name in entries[0].figures if name != NOT_JUDGED]
    if outcome.savings:
        shares = (Count(n, n, least_gap=0.5, higher_is_better=True, decimals=1) for n in names)
        return entries, list(shares)
    return entries, [_count(name, [entry.figures[name] for entry in entries]) for name in names]


def _count(name: str, values: Sequence[float]) -> Count:
    whole = max(map(abs, values)) >= 100 or all(value == round(value) for value in values)
    least_gap = 0.1 if name == DUMPED else 0.0
    return Count(name, name, least_gap=least_gap, decimals=0 if whole else 3)


def _duel(outcome: Outcome) -> Duel:
    entries, counts = _contest(outcome)
    ours = next(entry for entry in entries if entry.name == OURS)
    return Duel(outcome.title, counts[0], ours, entries[0])


def _lead(outcomes: Sequence[Outcome]) -> list[Block]:
    """Each bench's main figure as a share of the rule's, where the rule's is above zero."""
    bars = []
    for duel in map(_duel, outcomes):
        ours, rule = map(duel.count.value, (duel.ours, duel.rule))
        figure = lower_name(duel.count.label)
        if duel.count.higher_is_better:
            ours, rule, figure = 100 - ours, 100 - rule, "foresight's saving that is missed"
        if rule > 0:
            share_pct, name = 100 * ours / rule, f"{duel.title}: {figure}"
            colour = GREEN if duel.won else RED if duel.lost else BLUE
            bars.append(Bar(name, share_pct, percent(share_pct), colour))
    title = f"“{OURS}” as a share of the simple rule: below 100 % is better"
    left_out = ["A bench on which the rule's figure is zero has no bar."] * (
        len(bars) < len(outcomes)
    )
    return [bar_plot(title, bars), *left_out] if bars else []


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
    run = run.replace(":perfect:outages_announced=true", ", outages announced")
    return run.replace(":movement_cost_per_kw=", ", movement ")
