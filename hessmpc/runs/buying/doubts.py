"""Why the data or the scenario may not support what a search found."""

from collections.abc import Iterator

import numpy as np

from hessmpc.runs.buying.choice import NOTHING
from hessmpc.runs.buying.ladder import round_size, rung_below
from hessmpc.runs.buying.space import Space
from hessmpc.runs.buying.trials import Trials
from hessmpc.runs.data_adequacy import missing_seasons, money_doubts, supercap_doubts
from hessmpc.runs.offers import heeds_prices, store_item
from hessmpc.runs.result import Result
from hessmpc_plant.inputs import PRICES
from hessmpc_plant.investment.costs import annuity
from hessmpc_plant.simulation.wear import CYCLE_LIFE

LIFE_MARGIN = 0.8
"""A wear estimate below this share of the stated life contradicts it."""


def doubts(trials: Trials, space: Space, result: Result) -> Iterator[str]:
    """`result` is the run of the best choice."""
    base, best = trials.base, trials.best
    yield from money_doubts(base)
    yield from missing_seasons(base, result.series.index)
    if base.costs.supercap:
        yield from supercap_doubts(base)
    yield from _life_doubts(trials)
    for name, size in best.sizes.items():
        if size.capacity_kwh >= round_size(rung_below(space.largest_kwh(name))):
            yield f"The best size is the largest that was tried; raise costs.{name}.max_kwh."
    for name, kw in best.sources_kw.items():
        if kw >= getattr(space.most, f"{name}_kw"):
            yield f"The best size is the largest that was tried; raise costs.{name}.max_kw."
    if result.forecast_label == "perfect":
        yield "The forecast `perfect` sees the future, so a real plant saves less."
    varies = "peak_import_kw" in result.kpis or any(
        np.ptp(result.series[name]) for name in PRICES if name in result.series
    )
    if varies and not heeds_prices(result.scenario):
        yield (
            f"Prices change or peaks are charged, but `{base.controller}` does not plan for "
            "that here. The controller `stochastic` with the objective `cost` may save more."
        )
    shed_kwh = round(max(run.kpis["unserved_kwh"] for run in (trials.without, result)), 1)
    if shed_kwh and base.unserved_cost_per_kwh is None:
        yield (
            f"Up to {shed_kwh:,g} kWh of load was shed. Shed load has no price here, so the "
            "saving leaves out what a store is worth for keeping the load supplied."
        )


def _life_doubts(trials: Trials) -> Iterator[str]:
    """A life in years alone says nothing of cycling, so the run's wear estimate checks it."""
    cost, best = trials.base.costs.battery, trials.best
    if cost is None or cost.life_cycles or best.sizes["battery"] == NOTHING:
        return
    stated_years = store_item("battery", best.sizes["battery"], trials.result).life_years
    worn_years = trials.result.kpis["battery_life_years"]
    if worn_years >= LIFE_MARGIN * stated_years:
        return
    price, rate = cost.price(*best.sizes["battery"]), trials.base.costs.discount_rate
    dearer = annuity(price, worn_years, rate) - annuity(price, stated_years, rate)
    gain = best.gain_per_year - dearer
    yield (
        f"The battery is paid off over {stated_years:.3g} years, but the run's wear estimate, "
        f"for a cell that lasts {CYCLE_LIFE:,.0f} full cycles, is {worn_years:.2g} years. With "
        f"that life it would {'gain' if gain > 0 else 'lose'} {abs(gain):,.0f} a year. Give "
        "costs.battery.life_cycles from the warranty."
    )
