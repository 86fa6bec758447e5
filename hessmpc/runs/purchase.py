"""The stores that pay best, by closed-loop search over their energy and power."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hessmpc.data.joining import load_profile
from hessmpc.records import Offer, PurchaseRecord, StoreSize
from hessmpc.report.purchase import verdict
from hessmpc.runs.data_adequacy import money_doubts, over_whole_data, supercap_doubts
from hessmpc.runs.offers import heeds_prices, offer_of, store_item, yearly_cost
from hessmpc.runs.output import write_files
from hessmpc.runs.purchase_files import purchase_files
from hessmpc.runs.result import Result
from hessmpc.runs.simulation import as_scenario, run_on
from hessmpc.runs.sizing import LARGEST_S
from hessmpc.scenario import Scenario
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import PRICES
from hessmpc_plant.investment.costs import annuity
from hessmpc_plant.network.whole import whole_plant
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.simulation.simulator import Progress
from hessmpc_plant.simulation.wear import END_OF_LIFE_FADE, FADE_PER_ROOT_CYCLE
from hessmpc_plant.units import HOUR_S

ROUND_SIZES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
"""Sizes are these times a power of ten. A rung is a place in that series, and rung 0 is 1."""
DOUBLING = 3
RUNGS = 21
"""How far below the largest size the search goes: a factor of 128."""
USUAL_HOURS = {"battery": 2.0, "supercap": 1 / 120}
SHORTEST_HOURS = {"battery": 0.5, "supercap": 1 / 3600}
LONGEST_HOURS = {"battery": 24.0, "supercap": 1 / 6}
"""How long a store's capacity lasts at its power: at the search's start, at least and at most."""
USUAL_RUNS = 20
CYCLE_LIFE = (END_OF_LIFE_FADE / FADE_PER_ROOT_CYCLE) ** 2
LIFE_MARGIN = 0.8
"""A wear estimate below this share of the stated life contradicts it."""
NOTHING = StoreSize(0.0, 0.0)


@dataclass(frozen=True)
class Purchase(PurchaseRecord):
    """What `size_by_money` found.

    `best` is the offer that gains most a year, and `result` is its run. Its price is 0 if the
    answer is to buy nothing. `offers` are all that were tried. Each has `sizes` in kWh and kW, a
    `price`, a `saving_per_year`, a `gain_per_year` and `payback_years`; money is in the currency of
    the prices. `warnings` say why the data may not support the answer.

    >>> site = {"plant": {"preset": "plain"}, "controller": "rules", "step_s": 1800}
    >>> dear = {"battery": {"price_per_kwh": 9000, "life_years": 10}}
    >>> purchase = hessmpc.size_by_money(**site, import_price=0.3, costs=dear)
    >>> purchase.best.price, purchase.conclusion[:11]
    (0.0, 'Buy nothing')
    """

    result: Result

    @property
    def conclusion(self) -> str:
        """The two or three sentences with which the report opens."""
        return verdict(self)

    def save(self, folder: str | Path) -> None:
        """Write curve.csv, sizing.json, cash_flow.csv and report.html, all or none."""
        write_files(Path(folder), purchase_files(self))


def size_by_money(
    scenario: Scenario | str | Path | None = None,
    /,
    *,
    progress: Progress | None = None,
    **keys: Any,
) -> Purchase:
    """Find the energy (kWh) and power (kW) of the stores that gain the most money a year.

    Args:
        scenario: A `Scenario` or its file. It needs a tariff, and each store with a price in its
            table `costs` is sized. Unless it names its `days`, up to a year of its data is run.
        progress: Called with the work done and the work in all.
        **keys: Replace the scenario's keys.

    >>> site = {"plant": {"preset": "plain"}, "controller": "rules", "step_s": 1800}
    >>> costs = {"battery": {"price_per_kwh": 200, "life_years": 15}}
    >>> best = hessmpc.size_by_money(**site, import_price=0.3, costs=costs).best
    >>> best.sizes["battery"].capacity_kwh > 0, best.payback_years < 15
    (True, True)
    """
    base = as_scenario(scenario, keys)
    _check_priced(base)
    base = over_whole_data(base)
    search = _Search(base, load_profile(base, base.sited_plant), progress)
    names = list(base.costs.stores)
    for name in names:
        search.size(name)
    if len(names) > 1 and search.best.sizes["supercap"] != NOTHING:
        search.size("battery")  # The supercapacitor has taken over some of its work.
    offers = sorted(search.offers.values(), key=lambda offer: tuple(offer.sizes.values()))
    doubts = tuple(dict.fromkeys(search.doubts()))
    return Purchase(search.best, offers, search.result, doubts, without=search.without)


def round_size(rung: int) -> float:
    decade, place = divmod(rung, len(ROUND_SIZES))
    return float(f"{ROUND_SIZES[place]}e{decade}")


def rung_below(size: float) -> int:
    """The highest rung that is not above `size`."""
    near = round(len(ROUND_SIZES) * math.log10(size))
    return max(rung for rung in range(near - 2, near + 2) if round_size(rung) <= size)


def climb(gain: Callable[[int, int], float], top: int, lead: int) -> None:
    """Call `gain(energy rung, power rung)` until no neighbour of the best point is better.

    Energy first doubles up to the rung `top`, with power `lead` rungs above it. `gain` should
    remember its answers, and give minus infinity for a size that is not allowed.
    """
    ladder = [(rung, rung + lead) for rung in range(top - RUNGS, top + 1, DOUBLING)]
    best = max(ladder, key=lambda point: gain(*point))
    for stride in (2, 1):
        moves = [(0, -stride), (0, stride), (-stride, 0), (stride, 0)]
        moves += [(-stride, -stride), (stride, stride)]
        while True:
            near = ((best[0] + energy, best[1] + power) for energy, power in moves)
            if not (better := next((p for p in near if gain(*p) > gain(*best)), None)):
                break
            best = better


class _Search:
    """Runs each set of sizes once. Only the best run is kept, as a long run's series is large."""

    def __init__(self, base: Scenario, profile: Profile, progress: Progress | None) -> None:
        if not (base.tariff or profile.inputs.keys() & PRICES):
            raise InputError(
                "sizing by money needs a tariff; give import_price or export_price, or tariff"
            )
        self.base, self.profile, self.progress = base, profile, progress
        self.offers: dict[tuple[StoreSize, ...], Offer] = {}
        nothing = dict.fromkeys(base.costs.stores, NOTHING)
        self.result = self.without = self._run(nothing)
        self.cost_without = yearly_cost(self.result)
        self.shed_without_kwh = self.result.kpis["unserved_kwh"]
        self.best = offer_of(nothing, self.result, self.cost_without)
        self.offers[tuple(nothing.values())] = self.best

    def size(self, name: str) -> None:
        """Vary one store, with the other as in the best offer so far."""
        others, top = self.best.sizes, self._top_rung(name)

        def gain(energy: int, power: int) -> float:
            size = StoreSize(round_size(energy), round_size(power))
            lasts = SHORTEST_HOURS[name] <= size.capacity_kwh / size.power_kw <= LONGEST_HOURS[name]
            if not (lasts and top - RUNGS <= energy <= top):
                return -math.inf
            return self._offer(others | {name: size}).npv

        self._offer(others | {name: NOTHING})
        climb(gain, top, rung_below(1 / USUAL_HOURS[name]))

    def doubts(self) -> Iterator[str]:
        base = self.base
        yield from money_doubts(base)
        if base.costs.supercap:
            yield from supercap_doubts(base)
        yield from self._life_doubts()
        for name, size in self.best.sizes.items():
            if size.capacity_kwh == round_size(self._top_rung(name)):
                yield f"The best size is the largest that was tried; raise costs.{name}.max_kwh."
        if self.result.forecast_label == "perfect":
            yield "The forecast `perfect` sees the future, so a real plant saves less."
        varies = "peak_import_kw" in self.result.kpis or any(
            np.ptp(self.result.series[name]) for name in PRICES if name in self.result.series
        )
        if varies and not heeds_prices(self.result.scenario):
            yield (
                f"Prices change or peaks are charged, but `{base.controller}` does not plan for "
                "that here. The controller `stochastic` with the objective `cost` may save more."
            )
        if shed_kwh := round(max(self.shed_without_kwh, self.result.kpis["unserved_kwh"]), 1):
            yield (
                f"Up to {shed_kwh:,g} kWh of load was shed. Shed load has no price here, so the "
                "saving leaves out what a store is worth for keeping the load supplied."
            )

    def _life_doubts(self) -> Iterator[str]:
        """A life in years alone says nothing of cycling, so the run's wear estimate checks it."""
        cost, best = self.base.costs.battery, self.best
        if cost is None or cost.life_cycles or best.sizes["battery"] == NOTHING:
            return
        stated_years = store_item("battery", best.sizes["battery"], self.result).life_years
        worn_years = self.result.kpis["battery_life_years"]
        if worn_years >= LIFE_MARGIN * stated_years:
            return
        price, rate = cost.price(*best.sizes["battery"]), self.base.costs.discount_rate
        dearer = annuity(price, worn_years, rate) - annuity(price, stated_years, rate)
        gain = best.gain_per_year - dearer
        yield (
            f"The battery is paid off over {stated_years:.3g} years, but the run's wear estimate, "
            f"for a cell that lasts {CYCLE_LIFE:,.0f} full cycles, is {worn_years:.2g} years. With "
            f"that life it would {'gain' if gain > 0 else 'lose'} {abs(gain):,.0f} a year. Give "
            "costs.battery.life_cycles from the warranty."
        )

    def _top_rung(self, name: str) -> int:
        """By default a battery holds at most a mean day's PV or load, of all buses together."""
        rated_kw = whole_plant(
            self.base.scaled_to(self.profile).plant, self.result.series
        ).pv.rated_kw
        largest_kwh = rated_kw * LARGEST_S / HOUR_S
        if name == "battery":
            buses = self.profile, *self.profile.buses.values()
            sides = (
                [kw for bus in buses for kw in (bus.pv_kw, bus.meter_pv_kw)],
                [kw for bus in buses for kw in (bus.load_kw, bus.meter_load_kw)],
            )
            means_kw = (sum(float(kw.mean()) for kw in side if kw is not None) for side in sides)
            largest_kwh = max(24 * max(means_kw), rated_kw)
        return rung_below(self.base.costs.stores[name].max_kwh or largest_kwh)

    def _offer(self, sizes: dict[str, StoreSize]) -> Offer:
        if (key := tuple(sizes.values())) in self.offers:
            return self.offers[key]
        result = self._run(sizes)
        offer = self.offers[key] = offer_of(sizes, result, self.cost_without)
        if offer.npv > self.best.npv:
            self.best, self.result = offer, result
        return offer

    def _run(self, sizes: Mapping[str, StoreSize]) -> Result:
        def advance(done: int, total: int) -> None:
            if self.progress:
                runs = max(USUAL_RUNS * len(sizes), len(self.offers) + 2)
                self.progress(len(self.offers) * total + done, runs * total)

        plant = {
            name: {"capacity_kwh": kwh, "max_charge_kw": kw, "max_discharge_kw": kw}
            for name, (kwh, kw) in sizes.items()
        }
        return run_on(self.base.updated({"plant": plant}), self.profile, advance)


def _check_priced(scenario: Scenario) -> None:
    if not scenario.costs.stores:
        raise InputError(
            "no store has a price; give price_per_kwh and life_years under [costs.battery] or "
            "[costs.supercap]"
        )
    if scenario.costs.supercap and scenario.step_s > LOWER_STEP_S:
        raise InputError(
            f"sizing a supercapacitor needs a step_s of at most {LOWER_STEP_S}; shorten it, or "
            "remove [costs.supercap]"
        )
