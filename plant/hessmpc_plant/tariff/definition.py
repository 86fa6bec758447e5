"""A tariff as data."""

import functools
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from hessmpc_plant.tariff.entries import Demand, MonthNumber, Name, Price, PriceSeries, Rate
from hessmpc_plant.tariff.periods import Periods
from hessmpc_plant.validation import Amount, Fraction, Record

MAX_RATES = 64
MAX_DEMAND_CHARGES = 48
MAX_NOTES = 40

# No kWh costs this much in these currencies, so a higher price is in cents or for a MWh.
_HIGHEST_PER_KWH = {
    **dict.fromkeys(["", "EUR", "€", "USD", "GBP", "£", "CHF", "AUD", "CAD", "NZD", "SGD"], 5.0),
    **dict.fromkeys(["SEK", "NOK", "DKK", "PLN", "RON", "CNY", "BRL", "ILS"], 25.0),
}


class Tariff(Record):
    """What a site pays for electricity. `load_tariff` reads one from a file.

    Attributes:
        name, currency, notes: What the bill shows beside its figures.
        imports, exports: The rates for energy, which a file writes as `import` and `export`.
        demand: The charges on peaks, and contracted capacity.
        fixed_per_month, fixed_per_day, minimum_per_month, minimum_per_day, minimum_per_year:
            The charges that do not follow the meter.
        netting, netting_by_rate, carry_credit, year_starts: How export cancels import.
        tax, holidays: As in docs/reference/tariff.md, which lists every key.

    Example:
        >>> tariff = hessmpc.Tariff(currency="EUR", tax=0.21, imports=[{"per_kwh": 0.25}])
        >>> hessmpc.Tariff.model_validate_json(tariff.model_dump_json()) == tariff
        True
    """

    model_config = ConfigDict(
        json_schema_extra={"description": "What a site pays for electricity."}
    )

    name: Name = ""
    """What the bill calls the tariff. By default it is the file's name."""
    currency: str = Field(default="", max_length=20)
    """Such as `EUR`. All prices are in whole units of it, never in cents."""
    tax: Fraction = 0.0
    """The share that is added to everything but export."""
    imports: list[Rate] = Field(default_factory=list, max_length=MAX_RATES)
    """The rates for import. Entries add up, and an hour that none covers is an error."""
    exports: list[Rate] = Field(default_factory=list, max_length=MAX_RATES)
    """The rates for export. Entries add up, and an hour that none covers earns nothing."""
    demand: list[Demand] = Field(default_factory=list, max_length=MAX_DEMAND_CHARGES)
    """Charges on the month's peaks, and contracted capacity."""
    fixed_per_month: Price = 0.0
    """Fixed charges, which add up."""
    fixed_per_day: Price = 0.0
    """Fixed charges, which add up."""
    minimum_per_month: Amount = 0.0
    """The least that a month's bill comes to before tax. The rest is added to its fixed part."""
    minimum_per_day: Amount = 0.0
    """The least that a month's bill comes to before tax. The rest is added to its fixed part."""
    minimum_per_year: Amount = 0.0
    """The same for a year. The rest is added to its last month."""
    netting: Literal["none", "quarter_hour", "hour", "month", "year"] = "none"
    """Import and export cancel within each `quarter_hour`, `hour`, `month` or `year`."""
    netting_by_rate: bool = False
    """Whether export in a month or a year cancels only import of hours with the same rates."""
    carry_credit: bool = False
    """Whether a month's surplus in kWh is carried into the next, and paid only at the year's end.
    """
    year_starts: MonthNumber = 1
    """The first month of the year, for netting, credit and the minimum."""
    holidays: Name | Annotated[list[Name], Field(max_length=1000)] | None = None
    """A country such as `"NL"`, a region such as `"US-CA"`, or a list of dates. They count as
    Sundays.
    """
    notes: list[Annotated[str, Field(max_length=400)]] = Field(
        default_factory=list, max_length=MAX_NOTES
    )
    """Remarks that are shown with every bill."""

    @model_validator(mode="before")
    @classmethod
    def _as_files_spell_it(cls, keys: Any) -> Any:
        """`import` cannot be the name of an attribute."""
        if not isinstance(keys, Mapping):
            return keys
        keys = dict(keys)
        for key in ("import", "export"):
            if key in keys and f"{key}s" not in keys:
                keys[f"{key}s"] = keys.pop(key)
        for key in ("imports", "exports", "demand"):
            if isinstance(keys.get(key), Mapping):  # [import] for [[import]]
                keys[key] = [keys[key]]
        return keys

    @field_validator("holidays", mode="before")
    @classmethod
    def _known_holidays(cls, value: Any) -> Any:
        if isinstance(value, list):
            return [_iso_date(day) for day in value]
        if isinstance(value, str):
            public_holidays(value, 2020)
        elif value is not None:
            raise ValueError('should be a country, such as "NL" or "US-CA", or a list of dates')
        return value

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.carry_credit and self.netting != "month":
            raise ValueError('carry_credit needs netting = "month"')
        if self.netting_by_rate and not self.nets_months:
            raise ValueError('netting_by_rate needs netting = "month" or "year"')
        for key, rates in (("import", self.imports), ("export", self.exports)):
            for number, rate in enumerate(rates):
                if problem := self._problem_of(rate):
                    raise ValueError(f"{key}[{number}]: {problem}")
        names = [charge.name for charge in self.demand]
        for number, charge in enumerate(self.demand):
            if charge.ratchet_of and names.count(charge.ratchet_of) != 1:
                raise ValueError(f"demand[{number}].ratchet_of: give one demand charge that name")
        _check_periods(self)
        return self

    def _problem_of(self, rate: Rate) -> str | None:
        if problem := self.doubt_about_unit(max(rate.tier_prices, key=abs)):
            return problem
        if rate.follows_demand and not self.demand:
            return "above_kwh_per_kw needs a [[demand]] entry, which may have per_kw = 0"
        if rate.tiers and (rate.tier_period == "year") != (self.netting == "year"):
            return 'tier_period = "year" and netting = "year" go together; give both or neither'
        if rate.tiers and rate.tier_period == "day" and self.nets_months:
            return (
                'a month that is netted has no energy of single days; use tier_period = "mean_day"'
            )
        return None

    def doubt_about_unit(self, per_kwh: float) -> str | None:
        """Why this cannot be the price of a kWh in the tariff's currency, if it cannot."""
        if abs(per_kwh) <= _HIGHEST_PER_KWH.get(self.currency.upper(), float("inf")):
            return None
        return (
            f"{f'{per_kwh:g} {self.currency}'.strip()} for a kWh looks like another unit; write "
            f"{per_kwh / 100:g} if it is in cents, or {per_kwh / 1000:g} if it is for a MWh"
            + ("" if self.currency else ", or else name the currency")
        )

    def __hash__(self) -> int:
        """Cheap, as each call for prices looks the tariff up in a cache."""
        return hash((self.name, self.tax, self.netting, len(self.imports), len(self.demand)))

    @property
    def nets_months(self) -> bool:
        return self.netting in ("month", "year")

    @property
    def series(self) -> list[PriceSeries]:
        """The inputs of prices that a bill needs."""
        return sorted({rate.series for rate in (*self.imports, *self.exports) if rate.spot})

    def holidays_in(self, year: int) -> frozenset[date]:
        if isinstance(self.holidays, str):
            return public_holidays(self.holidays, year)
        return frozenset(map(date.fromisoformat, self.holidays or ()))


@functools.lru_cache(maxsize=16)
def _check_periods(tariff: Tariff) -> None:
    """Remembered, as a controller sends the same tariff with every request."""
    Periods(tariff.imports, tariff.exports, tariff.demand)


def tariff_of_prices(
    import_price: bool, export_price: bool, peak_price_per_kw: float = 0.0, slot_s: int = 1800
) -> Tariff:
    """The tariff that the scenario keys of these names state. The first two say which are given."""
    peak = Demand(per_kw=peak_price_per_kw, minutes=slot_s / 60, clock="utc")
    return Tariff(
        imports=[Rate(spot=True, series="import_price") if import_price else Rate()],
        exports=[Rate(spot=True, series="export_price")] if export_price else [],
        demand=[peak] if peak_price_per_kw else [],
    )


@functools.lru_cache(maxsize=256)
def public_holidays(region: str, year: int) -> frozenset[date]:
    """Those of a country, or of a country and its subdivision joined by a hyphen."""
    import holidays  # Here, as it takes a tenth of a second.

    country, _, subdivision = region.strip().partition("-")
    known = holidays.list_supported_countries() if country.isalpha() else {}
    if country.upper() not in known:
        raise ValueError(
            f'{region[:20]!r} is not a known country; give a code such as "NL" or "US-CA", '
            "or a list of dates"
        )
    parts = {name.upper(): name for name in known[country.upper()]}
    if subdivision and subdivision.upper() not in parts:
        raise ValueError(
            f"{country.upper()} has no region {subdivision[:20]!r}; "
            f"choose from {', '.join(parts) or 'none'}"
        )
    part = parts.get(subdivision.upper())
    return frozenset(holidays.country_holidays(country.upper(), subdiv=part, years=year))


def _iso_date(day: Any) -> str:
    try:
        return date.fromisoformat(str(day).strip()).isoformat()
    except ValueError:
        raise ValueError(f"{str(day)[:40]!r} is not a date; write YYYY-MM-DD") from None
