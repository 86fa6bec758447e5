"""What equipment costs to buy and to own, in the currency of the energy prices."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from hessmpc_plant.validation import MAX_KW, Amount, Fraction, Record


def _not_negative(price: object) -> object:
    if isinstance(price, int | float) and -MAX_KW <= price < 0:
        raise ValueError(
            f"a price cannot be negative, as {price:g} is; give a grant as costs.incentive_share"
        )
    return price


def _not_percent(rate: object) -> object:
    """Unlike other fractions, these are never 1, so that too means percent."""
    if type(rate) in (int, float) and isinstance(rate, int | float) and 1 <= abs(rate) <= 100:
        raise ValueError(f"{rate:g} looks like percent; give a fraction, such as {rate / 100:g}")
    return rate


Price = Annotated[Amount, BeforeValidator(_not_negative)]
Share = Annotated[float, Field(ge=0, lt=1), BeforeValidator(_not_percent)]
Rise = Annotated[float, Field(gt=-0.5, lt=0.5), BeforeValidator(_not_percent)]
Life = Annotated[float, Field(ge=0.1, le=100)]


class StoreCost(Record):
    """The installed price and the life of one kind of store."""

    price_per_kwh: Price
    """The installed price of each kWh of capacity."""
    price_per_kw: Price = 0.0
    """The price of each kW of rating."""
    fixed_price: Price = 0.0
    """What a store of any size costs on top."""
    life_years: Life
    """The store's life."""
    life_cycles: float | None = Field(default=None, ge=1, le=1e9)
    """Its life in full cycles, if they can end it sooner."""
    max_kwh: float | None = Field(default=None, ge=1e-3, le=MAX_KW)
    """The largest size to try. By default this is a mean day's PV or load, and at least an hour of
    the PV rating. For a supercapacitor it is 10 minutes of that rating. With no PV, the peak
    load stands for the rating.
    """

    @model_validator(mode="after")
    def _size_has_a_price(self) -> Self:
        if not self.price_per_kwh:
            raise ValueError("price_per_kwh should be above 0, or the largest store always wins")
        return self

    def price(self, capacity_kwh: float, power_kw: float) -> float:
        if not capacity_kwh:
            return 0.0
        return self.fixed_price + self.price_per_kwh * capacity_kwh + self.price_per_kw * power_kw

    def lasts_years(self, cycles_per_year: float) -> float:
        if self.life_cycles is None or not cycles_per_year:
            return self.life_years
        return min(self.life_years, self.life_cycles / cycles_per_year)


class SourceCost(Record):
    """The installed price and the life of a source of power."""

    price_per_kw: Price
    """The installed price of each kW of rating."""
    fixed_price: Price = 0.0
    """What any size costs on top."""
    life_years: Life = 15.0
    """Its life."""
    max_kw: float | None = Field(default=None, ge=1e-3, le=MAX_KW)
    """The largest size to try."""

    @model_validator(mode="after")
    def _size_has_a_price(self) -> Self:
        if not self.price_per_kw:
            raise ValueError("price_per_kw should be above 0, or the largest size always wins")
        return self

    def price(self, rated_kw: float) -> float:
        return self.fixed_price + self.price_per_kw * rated_kw if rated_kw else 0.0


class PvCost(SourceCost):
    """The installed price and the life of an array."""

    life_years: Life = 25.0
    """Its life."""


class Costs(Record):
    """The table `[costs]` of a scenario. What has a price here is sized by money."""

    battery: StoreCost | None = None
    supercap: StoreCost | None = None
    pv: PvCost | None = None
    generator: SourceCost | None = None
    discount_rate: Fraction = 0.0
    """The interest that money could earn elsewhere in a year, net of inflation."""
    years: float | None = Field(default=None, ge=1, le=100, multiple_of=1)
    """The study's length. By default it is the `life_years` of the first table that is given, of
    battery, supercapacitor, PV and generator, rounded up.
    """
    escalation: Rise = 0.0
    """The yearly rise of the bill and of fuel, above inflation."""
    incentive_share: Share = 0.0
    """The share of the price that is paid back at once. Replacements get none."""
    upkeep_share: Share = 0.0
    """The yearly upkeep, as a share of the price."""

    @property
    def stores(self) -> dict[str, StoreCost]:
        """The stores that have a price, by their keys in a plant."""
        named = {"battery": self.battery, "supercap": self.supercap}
        return {name: cost for name, cost in named.items() if cost}

    @property
    def sources(self) -> dict[str, SourceCost]:
        """The array and the generator if they have a price, by their keys in a plant."""
        named = {"pv": self.pv, "generator": self.generator}
        return {name: cost for name, cost in named.items() if cost}

    @property
    def priced(self) -> dict[str, StoreCost | SourceCost]:
        """All that is to be sized."""
        return {**self.stores, **self.sources}

    @property
    def study_years(self) -> int:
        """The same for every size, so that their present values can be compared."""
        return math.ceil(self.years or next((c.life_years for c in self.priced.values()), 1))


def annuity(price: float, life_years: float, discount_rate: float) -> float:
    """The equal payment at each year's end that repays `price` with interest within its life."""
    repaid = 1 - float((1 + discount_rate) ** -life_years)
    return price * discount_rate / repaid if repaid else price / life_years
