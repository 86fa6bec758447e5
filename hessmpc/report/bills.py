"""Monthly bills with and without storage, split into energy, demand and fixed charges."""

from collections.abc import Mapping, Sequence

from hessmpc.records import RunRecord
from hessmpc.report.figures import BLUE, GREY, ORANGE, stacked_plot
from hessmpc.report.page import Section, Table
from hessmpc_plant.simulation.money import PARTS
from hessmpc_plant.tariff.settlement import MonthBill

WITHOUT, WITH = "Without storage", "With storage"
COLOURS = {"energy": BLUE, "demand": ORANGE, "fixed": GREY}
MAX_BARS = 48

Bills = Mapping[str, Sequence[MonthBill]]


def currency_of(result: RunRecord) -> str:
    """Empty unless a tariff names it."""
    return result.scenario.tariff.currency if result.scenario.tariff else ""


def monthly_sections(runs: Mapping[str, RunRecord]) -> list[Section]:
    """For named runs on the same data. With plain prices, a single month is left out."""
    billed = {name: run.billed for name, run in runs.items() if run.billed}
    first = next(iter(runs.values()))
    if not first.billed or not (first.scenario.tariff or len(first.billed.months) > 1):
        return []
    bills = {WITHOUT: first.billed.without_storage} | {n: b.months for n, b in billed.items()}
    return [bills_section(bills, currency_of(first))]


def bills_section(bills: Bills, currency: str) -> Section:
    """Savings are measured against the first of `bills`."""
    text = (
        f"In {currency or 'the currency of the prices'}, with any tax. Energy is net of export. "
        "A part month pays its share of the fixed charges, but its peaks in full."
    )
    groups = _by_month(bills)
    drawn = groups if len(bills) * len(groups) <= MAX_BARS else {"All": _totals(bills)}
    bars = {(group, name): parts for group, own in drawn.items() for name, parts in own.items()}
    stacks = {
        part.title(): (colour, [parts[part] for parts in bars.values()])
        for part, colour in COLOURS.items()
    }
    plot = stacked_plot(f"Bill ({currency})" if currency else "Bill", list(bars), stacks)
    if len(groups) > 1:
        groups = {"All": _totals(bills)} | groups
    return Section("Monthly bills", [text, plot, _table(groups)])


def _by_month(bills: Bills) -> dict[str, dict[str, dict[str, float]]]:
    return {
        month.month: _totals({name: own[place : place + 1] for name, own in bills.items()})
        for place, month in enumerate(next(iter(bills.values())))
    }


def _totals(bills: Bills) -> dict[str, dict[str, float]]:
    return {
        name: {part: sum(getattr(month, part) for month in months) for part in PARTS}
        for name, months in bills.items()
    }


def _table(groups: Mapping[str, Mapping[str, Mapping[str, float]]]) -> Table:
    first = next(name for own in groups.values() for name in own)
    rows = [
        [
            month if name == first else "",
            name,
            *(f"{parts[part]:z,.2f}" for part in PARTS),
            "" if name == first else f"{own[first]['total'] - parts['total']:z,.2f}",
        ]
        for month, own in groups.items()
        for name, parts in own.items()
    ]
    return Table(["Month", "Run", *map(str.title, PARTS), "Saving"], rows, text_columns=2)
