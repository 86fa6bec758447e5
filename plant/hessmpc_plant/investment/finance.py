"""The yearly cash flow of a purchase, and the figures that follow from it.

Money is net of inflation. The price is paid in year 0, and all else at a year's end. A worn-out
item is bought again at today's price. When the study ends, each item is worth the unused share of
its life, of what was paid for it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessmpc_plant.investment.costs import Costs, annuity
from hessmpc_plant.units import Array

LEAST_SAVING = 1e-6
"""Less than this is rounding."""


class Item(NamedTuple):
    """One thing that is bought."""

    price: float
    life_years: float
    fade: tuple[float, ...] = (0.0,)
    """The share of its capacity that it has lost at an age of 0, 1, 2 and more years."""


@dataclass(frozen=True)
class Investment:
    """Items by their keys in a plant, with what they save together in the first year."""

    items: Mapping[str, Item]
    saving_per_year: float
    costs: Costs

    @property
    def price(self) -> float:
        return float(sum(item.price for item in self.items.values()))

    @property
    def ownership_per_year(self) -> float:
        """The price after the incentive, spread with interest over each life, and the upkeep."""
        return float(sum(map(self._ownership, self.items.values())))

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The parts of the cash flow from year 0, undiscounted. Money that comes in is positive."""
        costs = self.costs
        year = np.arange(costs.study_years + 1)
        saving = self.saving_per_year * _escalated(costs)
        fade, replacement, residual = np.zeros((3, len(year)))
        for item in (item for item in self.items.values() if item.price):
            age = np.maximum(year - 1, 0) % item.life_years
            # No run tells the items' savings apart, so each is credited by its cost of ownership.
            share = self._ownership(item) / self.ownership_per_year
            lost = np.interp(age, np.arange(len(item.fade)), item.fade)
            fade -= share * lost * np.maximum(saving, 0.0)
            lives = year[-1] / item.life_years
            bought = math.ceil(lives - 1e-9)
            paid_in = np.ceil(item.life_years * np.arange(1, bought) - 1e-9).astype(int)
            np.subtract.at(replacement, paid_in, item.price)
            paid = item.price * (1 if bought > 1 else 1 - costs.incentive_share)
            residual[-1] += paid * max(bought - lives, 0.0)
        parts = {
            "purchase": -self.price * (year == 0),
            "incentive": costs.incentive_share * self.price * (year == 0),
            "saving": saving,
            "fade": fade,
            "upkeep": -costs.upkeep_share * self.price * (year > 0),
            "replacement": replacement,
            "residual_value": residual,
        }
        return {name: part + 0.0 for name, part in parts.items()}  # Adding 0 turns -0 into 0.

    @property
    def cash_flow(self) -> Array:
        return np.asarray(np.sum(list(self.columns.values()), axis=0))

    @property
    def discounted(self) -> Array:
        return self.cash_flow * _discounts(self.costs)

    @property
    def npv(self) -> float:
        return float(self.discounted.sum())

    @property
    def irr(self) -> float | None:
        """The discount rate at which the NPV is 0. Of several, it is the one nearest to 0."""
        roots = np.roots(self.cash_flow)  # The polynomial's variable is 1 + rate.
        rates = roots.real[(roots.imag == 0) & (roots.real > 0)] - 1
        return float(min(rates, key=abs)) if len(rates) else None

    @property
    def payback_years(self) -> float | None:
        """The price after the incentive, over the first year's saving after upkeep."""
        net = self.saving_per_year - self.costs.upkeep_share * self.price
        return self.price * (1 - self.costs.incentive_share) / net if net > LEAST_SAVING else None

    @property
    def discounted_payback_years(self) -> float | None:
        """From when the discounted cash flow's sum stays above 0; None if it ends below."""
        total = self.discounted.cumsum()
        if not self.price or total[-1] < 0:
            return None
        last = int(np.flatnonzero(total < 0)[-1])
        return last + float(total[last] / (total[last] - total[last + 1]))

    def cost_per_kwh(self, running_cost_per_year: float, supplied_kwh_per_year: float) -> float:
        """The constant price of a kWh that would pay for the items and for running the site."""
        worth = saving_worth(self.costs)
        owning = self.saving_per_year * worth - self.npv
        supplied_kwh = supplied_kwh_per_year * float(_discounts(self.costs)[1:].sum())
        return (owning + running_cost_per_year * worth) / supplied_kwh

    def with_price(self, name: str, factor: float) -> "Investment":
        """The same purchase if one item cost `factor` times as much."""
        item = self.items[name]
        return replace(self, items={**self.items, name: item._replace(price=factor * item.price)})

    def with_rates(self, factor: float) -> "Investment":
        """The same purchase and operation if all rates and fuel cost `factor` times as much."""
        return replace(self, saving_per_year=factor * self.saving_per_year)

    def with_discount_rate(self, rate: float) -> "Investment":
        return replace(self, costs=self.costs.model_copy(update={"discount_rate": rate}))

    def _ownership(self, item: Item) -> float:
        paid = item.price * (1 - self.costs.incentive_share)
        upkeep = self.costs.upkeep_share * item.price
        return annuity(paid, item.life_years, self.costs.discount_rate) + upkeep


class PresentValues(NamedTuple):
    """The NPV as a straight line in the saving and the sizes, for an optimiser. It has no fade.

    The last three are present costs by the keys in a plant, with incentive, upkeep, replacements
    and residual value.
    """

    of_saving: float
    """Of 1 that is saved in the first year."""
    per_kwh: dict[str, float]
    per_kw: dict[str, float]
    fixed: dict[str, float]


def present_values(costs: Costs, life_years: Mapping[str, float] | None = None) -> PresentValues:
    """`life_years` replaces the stated lives, for example with those that a run has shown."""
    lives = {name: cost.life_years for name, cost in costs.priced.items()} | dict(life_years or {})
    of_1 = {name: -Investment({name: Item(1.0, lives[name])}, 0.0, costs).npv for name in lives}
    return PresentValues(
        saving_worth(costs),
        {name: of_1[name] * cost.price_per_kwh for name, cost in costs.stores.items()},
        {name: of_1[name] * cost.price_per_kw for name, cost in costs.priced.items()},
        {name: of_1[name] * cost.fixed_price for name, cost in costs.priced.items()},
    )


def saving_worth(costs: Costs) -> float:
    """The present value of saving 1 in the first year, and as much as that rises to in the rest."""
    return float(_escalated(costs) @ _discounts(costs))


def _escalated(costs: Costs) -> Array:
    return np.append(0.0, (1 + costs.escalation) ** np.arange(costs.study_years))


def _discounts(costs: Costs) -> Array:
    return np.asarray((1.0 + costs.discount_rate) ** -np.arange(costs.study_years + 1.0))
