"""What runs find, as plain data. `runs` makes these records and saves them; `report` shows them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import pandas as pd
from pydantic import Field

from hessmpc.scenario import Scenario
from hessmpc_plant.investment.finance import LEAST_SAVING, Investment
from hessmpc_plant.simulation.money import Billed
from hessmpc_plant.validation import Record

Runs = dict[str, "RunRecord"]
NO_SUPERCAP = "no supercapacitor"
"""The name of the same rule's run on the same plant without one."""
NO_STORAGE = "no storage"
"""The name of a rule's run on the same site with neither a battery nor a supercapacitor."""


class _RunsWhenRead:
    """A field that takes runs, or a function that makes them when the field is first read."""

    def __get__(self, record: object, owner: type) -> Runs:
        if record is None:
            return cast(Runs, dict)  # The field's default: a function that makes no runs.
        if callable(runs := vars(record)["references"]):
            runs = vars(record)["references"] = runs()
        return cast(Runs, runs)

    def __set__(self, record: object, runs: Runs | Callable[[], Runs]) -> None:
        vars(record)["references"] = runs


@dataclass(frozen=True)
class RunRecord:
    """The figures of one closed-loop run."""

    scenario: Scenario
    series: pd.DataFrame
    """One row per step: the columns of series.csv, indexed by `time`."""
    kpis: dict[str, float]
    data_label: str
    """Which data were replayed."""
    forecast_label: str
    """The forecast that the controller had; 'none' for one that acts on measurements alone."""
    notes: tuple[str, ...] = ()
    references: _RunsWhenRead = _RunsWhenRead()
    """Runs to set beside this one: 'battery only', and the case study's paper columns."""
    stand_ins: Runs | None = field(default=None, kw_only=True)
    """Runs that the report shows in their place."""
    billed: Billed | None = field(default=None, kw_only=True, repr=False)
    """None if no price is known."""
    device_inputs: dict[str, pd.DataFrame] = field(default_factory=dict, kw_only=True, repr=False)
    """By scheduled device, what was asked of it, with a row for each time at which that changed."""

    @property
    def bills(self) -> pd.DataFrame | None:
        """The rows of bills.csv, indexed by `month`. None if no price is known."""
        return self.billed.table() if self.billed else None

    @property
    def shown_references(self) -> Runs:
        return self.references if self.stand_ins is None else self.stand_ins


class Target(Record):
    """What a size must reach. Every figure that is given counts."""

    min_held_pct: float | None = Field(default=None, ge=0, le=100)
    max_dumped_pct: float | None = Field(default=None, ge=0, le=100)
    max_ramp_violations: int | None = Field(default=None, ge=0)

    @property
    def limits(self) -> dict[str, float]:
        """By the KPI that each one bounds."""
        limits = {
            "grid_held_pct": self.min_held_pct,
            "pv_dumped_pct": self.max_dumped_pct,
            "ramp_violations": self.max_ramp_violations,
        }
        return {key: limit for key, limit in limits.items() if limit is not None}

    def shortfall(self, kpis: Mapping[str, float]) -> float:
        """How far a run misses, summed over the limits as shares of them; 0 if it meets all."""
        return sum(self.misses(kpis).values())

    def misses(self, kpis: Mapping[str, float]) -> dict[str, float]:
        """By KPI, how far a run misses its limit, as a share of that."""
        return {
            key: max(limit - kpis[key] if key == "grid_held_pct" else kpis[key] - limit, 0)
            / (limit + 1)
            for key, limit in self.limits.items()
        }


@dataclass(frozen=True)
class SizingRecord:
    """The figures of a search for the supercapacitor's size."""

    target: Target
    capacity_kwh: float | None
    """The smallest size tried that reaches the target; None if none does."""
    result: RunRecord
    """The run at that size, or else the one that came nearest."""
    curve: pd.DataFrame
    """One row per size tried, indexed by `capacity_kwh`: `reached`, then the KPIs."""
    estimates_kwh: dict[str, float]
    """The papers' quick estimates, by method."""
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    """Why the data may not support the answer."""


class StoreSize(NamedTuple):
    capacity_kwh: float
    power_kw: float
    """The rating for charge and for discharge."""


@dataclass(frozen=True)
class Offer:
    """One set of sizes with its money, in the currency of the prices."""

    sizes: dict[str, StoreSize]
    """Of each store that has a price: `battery`, `supercap`. Zero for one that is not bought."""
    price: float
    bill_per_year: float
    """With any fuel, price of shed load, and penalties for ramps and broken blocks."""
    saving_per_year: float
    """In the first year."""
    ownership_per_year: float
    """The price after any incentive, spread with interest over each life, and any upkeep."""
    pv_kw: float | None = field(default=None, kw_only=True)
    generator_kw: float | None = field(default=None, kw_only=True)
    """The ratings of array and generator. None for one that has no price, and so is not sized."""
    investment: Investment | None = field(default=None, kw_only=True, repr=False)
    """The yearly cash flow. Every offer of a sizing has one."""
    cost_per_kwh: float | None = field(default=None, kw_only=True)
    """Off the grid, what each kWh supplied costs, with the equipment that is sized."""

    @property
    def sources_kw(self) -> dict[str, float]:
        """The ratings of `pv` and `generator`, if they are sized."""
        named = {"pv": self.pv_kw, "generator": self.generator_kw}
        return {name: kw for name, kw in named.items() if kw is not None}

    @property
    def npv(self) -> float:
        """The net present value of the cash flow."""
        return self.investment.npv if self.investment else math.nan

    @property
    def irr(self) -> float | None:
        """The internal rate of return, as a fraction; None if there is none."""
        return self.investment.irr if self.investment else None

    @property
    def discounted_payback_years(self) -> float | None:
        """With interest; None if it does not pay back within the study."""
        return self.investment.discounted_payback_years if self.investment else None

    @property
    def gain_per_year(self) -> float:
        return self.saving_per_year - self.ownership_per_year

    @property
    def payback_years(self) -> float | None:
        """Without interest; None if nothing is saved."""
        if self.investment:
            return self.investment.payback_years
        return self.price / self.saving_per_year if self.saving_per_year > LEAST_SAVING else None


class BreakEven(NamedTuple):
    """The offer that comes nearest to paying, and the share of its prices at which its NPV is 0."""

    offer: Offer
    price_share: float


class Backup(NamedTuple):
    """What the best offer would do if the grid failed."""

    hours: "pd.Series[float]"
    """For an outage from each hour of its run, how long it would carry the critical load."""
    longest_h: float
    """No outage is followed for longer."""
    reserve_soc: float | None
    """The `min_battery_soc` that its controller keeps to meet `survive_outage_h`, if any."""
    npv_lost: float | None
    """The price of `survive_outage_h`: how much higher the best NPV is without that condition."""


@dataclass(frozen=True)
class PurchaseRecord:
    """The figures of a search for the stores that pay best."""

    best: Offer
    """The highest NPV. Its price is 0 if the answer is to buy nothing."""
    offers: list[Offer]
    """All that were tried, from the smallest up."""
    result: RunRecord
    """The run of the best offer."""
    warnings: tuple[str, ...]
    """Why the data or the scenario may not support the answer."""
    without: RunRecord | None = field(default=None, kw_only=True, repr=False)
    """The run against which savings are measured."""
    saving_with_foresight_per_year: float | None = field(default=None, kw_only=True)
    """What an optimiser that knows the whole year would save."""
    backup: Backup | None = field(default=None, kw_only=True, repr=False)
    """None off the grid, and with local buses."""

    @property
    def break_even(self) -> BreakEven | None:
        """None if something is bought, or if no size saves anything."""
        found = []
        for offer in self.offers if not self.best.price else ():
            if offer.investment and offer.price and offer.saving_per_year > LEAST_SAVING:
                owning = -offer.investment.with_rates(0.0).npv
                found.append(BreakEven(offer, (offer.npv + owning) / owning))
        return max(found, key=lambda each: each.price_share, default=None)
