"""What stores cost to buy and to own, in the currency of the energy prices."""

from typing import Self

from pydantic import Field, model_validator

from hessmpc_plant.validation import MAX_KW, Amount, Fraction, Record


class StoreCost(Record):
    """The installed price and the life of one kind of store."""

    price_per_kwh: Amount
    """The installed price of each kWh of capacity."""
    price_per_kw: Amount = 0.0
    """The price of each kW of rating."""
    fixed_price: Amount = 0.0
    """What a store of any size costs on top."""
    life_years: float = Field(ge=0.1, le=100)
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


class Costs(Record):
    """The table `[costs]` of a scenario. A store that has a price here is sized by money."""

    battery: StoreCost | None = None
    supercap: StoreCost | None = None
    discount_rate: Fraction = 0.0
    """A year, net of inflation."""

    @property
    def stores(self) -> dict[str, StoreCost]:
        """The stores that have a price, by their keys in a plant."""
        named = {"battery": self.battery, "supercap": self.supercap}
        return {name: cost for name, cost in named.items() if cost}


def annuity(price: float, life_years: float, discount_rate: float) -> float:
    """The equal payment at each year's end that repays `price` with interest within its life."""
    repaid = 1 - float((1 + discount_rate) ** -life_years)
    return price * discount_rate / repaid if repaid else price / life_years
