"""All of a billing period so far that the rest of its bill depends on."""

from typing import Annotated

import numpy as np
from pydantic import Field

from hessmpc_plant.errors import InputError
from hessmpc_plant.tariff.definition import MAX_DEMAND_CHARGES, MAX_RATES
from hessmpc_plant.tariff.entries import MAX_RATCHET_MONTHS, MAX_TIERS
from hessmpc_plant.tariff.periods import MAX_PERIODS
from hessmpc_plant.tariff.schedule import Schedule
from hessmpc_plant.units import Array
from hessmpc_plant.validation import Record

Total = Annotated[float, Field(ge=-1e30, le=1e30)]
Size = Annotated[float, Field(ge=0, le=1e30)]
UnixTime = Annotated[float, Field(ge=-2.2e9, le=7e9)]
Totals = Annotated[list[Annotated[list[Total], Field(max_length=MAX_PERIODS)]], Field(max_length=4)]
"""Four rows with a value for each period of the tariff: the kWh of import and of export, and what
each came to at spot prices. No rows stand for zeros.
"""


class DemandState(Record):
    """One demand charge's part of the state."""

    peak_kw: Size = 0.0
    """The highest mean import of this month's finished intervals."""
    peak_s: UnixTime | None = None
    """When that interval began."""
    interval_kwh: Size = 0.0
    """The import so far in the present interval."""
    earlier_kw: list[Size] = Field(default_factory=list, max_length=MAX_RATCHET_MONTHS)
    """The peaks of earlier months, the latest first, if a ratchet follows them."""


class TierState(Record):
    """The part of a rate whose tiers fill in the order of time."""

    counted_kwh: Size = 0.0
    """The energy that has counted towards the limits, today or in this month."""
    above_kwh: list[Size] = Field(default_factory=list, max_length=MAX_TIERS)
    """The rate's energy in this month that lay above each limit."""


class BillingState(Record):
    """The billing period so far. What is left out is zero."""

    time_s: UnixTime
    """The Unix time up to which the meter has been counted."""
    days: float = Field(default=0.0, ge=0, le=32)
    """The days of this month that have been counted."""
    energy: Totals = Field(default_factory=list)
    """This month's energy, without `interval`."""
    interval: Totals = Field(default_factory=list)
    """The energy of the present quarter hour or hour, which is still to be netted."""
    carried: Totals = Field(default_factory=list)
    """What earlier months bring to the netting: their credit, or all energy of the year."""
    tiers: list[TierState] = Field(default_factory=list, max_length=2 * MAX_RATES)
    """One for each rate whose tiers fill in the order of time."""
    demand: list[DemandState] = Field(default_factory=list, max_length=MAX_DEMAND_CHARGES)
    """One for each demand charge."""
    year_months: float = Field(default=0.0, ge=0, le=13)
    """The finished months of this year that were counted."""
    year_cost: Total = 0.0
    """What they came to before tax."""

    def check_fits(self, schedule: Schedule) -> None:
        """Refuse the state of a tariff of another shape."""
        count, limits = schedule.periods.count, [schedule.rates[n].tiers for n in schedule.in_order]
        fits = len(self.demand) in (0, len(schedule.tariff.demand))
        fits &= len(self.tiers) in (0, len(limits))
        for own, tiers in zip(self.tiers, limits, strict=False):
            fits &= len(own.above_kwh) in (0, len(tiers))
        for rows in (self.energy, self.interval, self.carried):
            if rows:
                fits &= list(map(len, rows)) == [count] * 4 and min(rows[0] + rows[1]) >= 0
        if not fits:
            raise InputError(
                "the billing state does not fit this tariff; leave it out to start afresh"
            )


def as_array(rows: list[list[float]], schedule: Schedule) -> Array:
    return np.array(rows) if rows else np.zeros((4, schedule.periods.count))
