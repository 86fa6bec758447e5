"""What a report says of a site with a generator or outages: fuel, dark hours and their cost."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from hessmpc.records import NO_STORAGE, RunRecord
from hessmpc.report import figures
from hessmpc.report.bills import currency_of
from hessmpc.report.figures import BLUE, PALE, Bar
from hessmpc.report.kpis import kpi_table
from hessmpc.report.page import Block
from hessmpc.report.words import amount, capital, counted, listed, money_decimals
from hessmpc_plant.inputs import GRID_AVAILABLE

FIGURES = (
    "generator_kwh", "generator_cost", "generator_hours", "generator_starts", "dark_hours",
    "operating_cost",
)  # fmt: skip
RULES = ("load_following", "rules")


def supply_sentences(result: RunRecord) -> list[str]:
    """The generator and the dark hours, the same with no storage, and then the cost."""
    bare = result.shown_references.get(NO_STORAGE)
    said = [f"{_service(result.kpis)}."]
    if bare:
        said.append(f"with no storage, {_service(bare.kpis)}.")
    if not any(run.kpis["operating_cost"] for run in (result, bare or result)):
        return said
    costs = [run.kpis["operating_cost"] for run in (result, bare or result)]
    decimals = money_decimals(max(map(abs, costs)))
    ours, theirs = (round(cost, decimals) for cost in costs)
    text = f"the operating cost was {ours:,.{decimals}f} {currency_of(result)}".rstrip()
    if bare and ours == theirs:
        text += ", the same as with no storage"
    elif bare:
        gap = f"a {'saving' if ours < theirs else 'loss'} of {abs(theirs - ours):,.{decimals}f}"
        text += f", against {theirs:,.{decimals}f} with no storage: {gap}"
    unpriced = result.scenario.unserved_cost_per_kwh is None
    if unpriced and any(run.kpis["dark_hours"] for run in (result, bare or result)):
        text += ", but shed load has no price"
    return [*said, f"{text}."]


def supply_lead(result: RunRecord) -> list[Block]:
    """Those figures and the costs' bars, beside the site with no storage and the usual rule."""
    references = result.shown_references
    runs = {capital(NO_STORAGE): references[NO_STORAGE]} if NO_STORAGE in references else {}
    runs |= {f"The rule “{name}”": references[name] for name in RULES if name in references}
    runs["This run"] = result
    blocks: list[Block] = [kpi_table({n: r.kpis for n, r in runs.items()}, FIGURES.__contains__)]
    costs = {name: run.kpis["operating_cost"] for name, run in runs.items()}
    if len(costs) > 1 and any(costs.values()):
        decimals = money_decimals(max(map(abs, costs.values())))
        bars = [
            Bar(name, cost, f"{cost:z,.{decimals}f}", BLUE if runs[name] is result else PALE)
            for name, cost in costs.items()
        ]
        blocks.append(figures.bar_plot("Operating cost: lower is better", bars))
    parts = ["the bill"] * bool(result.kpis.get("bill"))
    parts += ["fuel and upkeep"] * bool(result.scenario.plant.generator)
    parts += ["the price of shed load"] * (result.scenario.unserved_cost_per_kwh is not None)
    text = "A dark hour is one in which some load was shed."
    if parts:
        text += f" The operating cost is {listed(parts)}. It leaves out the cost of owning storage."
    return [*blocks, text]


def supply_facts(result: RunRecord) -> Iterator[tuple[str, str]]:
    scenario = result.scenario
    if (down_h := result.kpis.get("outage_hours")) is not None:
        told = "announced" if scenario.outages_announced else "unannounced"
        text = f"{amount(down_h)} hours, {told}"
        if scenario.critical_share < 1:
            text += f"; {100 * scenario.critical_share:g} % of the load is served in them"
        yield "Outages", text
    if scenario.unserved_cost_per_kwh is not None:
        yield "Shed load", f"{scenario.unserved_cost_per_kwh:,.10g} per kWh"


def outage_spans(series: pd.DataFrame) -> list[figures.Span]:
    return figures.spans_of(series[GRID_AVAILABLE] == 0) if GRID_AVAILABLE in series else []


def _service(kpis: Mapping[str, float]) -> str:
    dark_h = kpis["dark_hours"]
    dark = f"{_hours(dark_h)} {'was' if dark_h == 1 else 'were'} dark"
    dark = f"{dark} ({amount(kpis['unserved_kwh'])} kWh shed)" if dark_h else "no hour was dark"
    if "generator_kwh" not in kpis:
        return dark
    if not kpis["generator_starts"]:
        return f"the generator burnt no fuel, and {dark}"
    return (
        f"the generator made {amount(kpis['generator_kwh'])} kWh from fuel in "
        f"{_hours(kpis['generator_hours'], 'running ')} and "
        f"{counted(int(kpis['generator_starts']), 'start')}, and {dark}"
    )


def _hours(hours: float, kind: str = "") -> str:
    return f"{np.round(hours, 1 if hours >= 1 else 4):,g} {kind}hour{'s' * (hours != 1)}"
