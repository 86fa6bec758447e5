"""The entries of a tariff: rates for energy and charges on demand, each with its hours."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hessmpc_plant.timetable import ALL_HOURS, EVERY_DAY, Days, Hours
from hessmpc_plant.validation import Amount, Fraction, Record

MAX_TIERS = 16
MAX_RATCHET_MONTHS = 60

PriceSeries = Literal["spot_price", "import_price", "export_price"]
Price = Annotated[float, Field(ge=-1e9, le=1e9)]
Name = Annotated[str, Field(max_length=200)]
MonthNumber = Annotated[int, Field(ge=1, le=12)]
Months = Annotated[
    list[MonthNumber],
    Field(min_length=1, max_length=12),
    BeforeValidator(lambda value: [value] if type(value) is int else value),
]


class Window(Record):
    """Times of the year, on the site's clock."""

    days: Days = EVERY_DAY
    """Such as `"mon-fri"` or `"sat,sun"`."""
    hours: Hours = ALL_HOURS
    """Such as `"22:00-06:00"`, or a list of such. An hour after midnight counts with its own day.
    """
    months: Months | None = None
    """A list such as `[11, 12, 1, 2]`. By default it is every month."""


class Entry(Window):
    """What a rate and a demand charge have in common."""

    also: list[Window] = Field(default_factory=list, max_length=23)
    """Further windows of the same entry, each a table of `days`, `hours` and `months`."""
    name: Name = ""
    """The text of its line in the bill."""

    @property
    def windows(self) -> list[Window]:
        return [self, *self.also]


class EnergyTier(Record):
    """A price for the energy above a limit."""

    per_kwh: Price
    """The price of the energy above the limit, in place of the entry's."""
    above_kwh: Amount | None = None
    """The limit."""
    above_kwh_per_kw: Amount | None = None
    """A limit for each kW of the month's highest billed demand. Of two limits, the lower holds."""

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.above_kwh is None and self.above_kwh_per_kw is None:
            raise ValueError("give above_kwh, the energy at which this tier begins")
        return self

    def limit_kwh(self, demand_kw: float) -> float:
        by_demand = math.inf if self.above_kwh_per_kw is None else self.above_kwh_per_kw * demand_kw
        return min(math.inf if self.above_kwh is None else self.above_kwh, by_demand)


class Rate(Entry):
    """A price for energy."""

    per_kwh: Price = 0.0
    """The price before tax, or what is added to the spot price."""
    spot: bool = False
    """Whether the spot price is added."""
    spot_factor: float = Field(default=1.0, ge=-1e6, le=1e6)
    """A factor on the spot price."""
    series: PriceSeries = "spot_price"
    """The input that `spot` follows: `spot_price`, `import_price` or `export_price`."""
    tiers: list[EnergyTier] = Field(default_factory=list, max_length=MAX_TIERS)
    """Other prices above rising limits, such as `[{above_kwh = 500, per_kwh = 0.2}]`."""
    tier_period: Literal["month", "day", "mean_day", "year"] = "month"
    """What the limits are for: each `month`, each `day`, or a `year` of netting. With `mean_day`
    they are a daily allowance, which is multiplied by the days in the month's bill.
    """
    tiers_count: Literal["window", "all"] = "window"
    """The energy that counts towards the limits: that of the entry's `window`, or `all`."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self.spot and (self.spot_factor != 1 or self.series != "spot_price"):
            raise ValueError("spot_factor and series have no effect without spot = true")
        for number, (low, high) in enumerate(pairwise(self.tiers), 1):
            # Limits in kWh may start again in each block of kWh for each kW.
            key = "above_kwh" if low.above_kwh_per_kw == high.above_kwh_per_kw else None
            before, after = (getattr(tier, key or "above_kwh_per_kw") for tier in (low, high))
            if before is not None and after is not None and after <= before:
                raise _not_rising(number, before, after)
        if self.tier_period in ("day", "year") and self.follows_demand:
            raise ValueError('above_kwh_per_kw needs tier_period = "month" or "mean_day"')
        return self

    @property
    def follows_demand(self) -> bool:
        return any(tier.above_kwh_per_kw is not None for tier in self.tiers)

    def limits_kwh(self, days: float, demand_kw: float) -> list[float]:
        """Where each tier begins, in a bill of `days` with this billed demand."""
        scale, highest, limits = days if self.tier_period == "mean_day" else 1.0, 0.0, []
        for tier in self.tiers:
            highest = max(highest, scale * tier.limit_kwh(demand_kw))
            limits.append(highest)
        return limits

    @property
    def tier_prices(self) -> list[float]:
        return [self.per_kwh, *(tier.per_kwh for tier in self.tiers)]


class DemandTier(Record):
    """A price for the demand above a limit."""

    above_kw: Amount
    """The limit."""
    per_kw: Price
    """The price of the demand above the limit, in place of the entry's."""


class Demand(Entry):
    """A charge on each month's highest mean import within a window."""

    per_kw: Price
    """The price before tax, for each kW of the month's highest mean import within the window."""
    price_period: Literal["month", "day"] = "month"
    """With `day`, the prices are paid for each day in the month's bill."""
    minutes: float = Field(default=15.0, ge=1 / 60, le=1440)
    """The interval over which import is averaged. It must divide an hour."""
    clock: Literal["site", "utc"] = "site"
    """With `utc`, the intervals follow that clock, may have any length, and count for the
    month in which they begin.
    """
    tiers: list[DemandTier] = Field(default_factory=list, max_length=MAX_TIERS)
    """Other prices above rising limits, such as `[{above_kw = 50, per_kw = 12}]`."""
    contract_kw: Amount = 0.0
    """Contracted capacity, which is paid for whether it is used or not."""
    excess_per_kw: Amount | None = None
    """The price of each kW above `contract_kw`. By default it is the ordinary price."""
    ratchet: Fraction = 0.0
    """At least this share of the highest peak of earlier months is billed."""
    ratchet_months: int = Field(default=11, ge=1, le=MAX_RATCHET_MONTHS)
    """How many months the ratchet looks back."""
    ratchet_from: Months | None = None
    """The months whose peaks count for the ratchet. By default all do."""
    ratchet_of: Name = ""
    """The `name` of another demand charge, if the ratchet follows its peaks instead."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for number, (low, high) in enumerate(pairwise(self.tiers), 1):
            if high.above_kw <= low.above_kw:
                raise _not_rising(number, low.above_kw, high.above_kw)
        if self.clock == "site" and 3600 % self.interval_s:
            raise ValueError(f"minutes must divide an hour, as 15 or 30 do, not {self.minutes:g}")
        if self.excess_per_kw is not None and not self.contract_kw:
            raise ValueError("excess_per_kw needs contract_kw, the capacity that is contracted")
        if not self.ratchet and (self.ratchet_from or self.ratchet_of or self.ratchet_months != 11):
            raise ValueError("give ratchet, the share of an earlier peak that is billed")
        return self

    @property
    def interval_s(self) -> int:
        return round(60 * self.minutes)

    @property
    def blocks(self) -> list[tuple[float, float]]:
        """Each kW from which a price holds, and that price."""
        blocks = [(0.0, self.per_kw), *((tier.above_kw, tier.per_kw) for tier in self.tiers)]
        if self.excess_per_kw is None:
            return blocks
        below = [block for block in blocks if block[0] < self.contract_kw]
        return [*below, (self.contract_kw, self.excess_per_kw)]

    def floor_kw(self, earlier_kw: list[float], month: int) -> float:
        """The least that is billed in a month (1 to 12), given earlier peaks, the latest first."""
        if not self.ratchet:
            return self.contract_kw
        counted = (
            peak_kw
            for back, peak_kw in enumerate(earlier_kw[: self.ratchet_months], 1)
            if self.ratchet_from is None or (month - back - 1) % 12 + 1 in self.ratchet_from
        )
        return max(self.contract_kw, self.ratchet * max(counted, default=0.0))


def _not_rising(number: int, before: float, after: float) -> ValueError:
    return ValueError(
        f"the limits must rise, but tiers[{number}] begins at {after:g} after {before:g}; "
        "list the tiers from the lowest, each with the total at which it begins"
    )
