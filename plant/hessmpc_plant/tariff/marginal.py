"""What one more kWh or kW adds to the bill, in each step of a plan's horizon.

docs/reference/tariff.md says how the parts that are not convex are approximated.
"""

import functools
import math
from bisect import bisect_right
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.errors import InputError
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.energy_prices import energy_prices
from hessmpc_plant.tariff.entries import MAX_RATCHET_MONTHS, Demand
from hessmpc_plant.tariff.ledger import Ledger, Prices, price_rows
from hessmpc_plant.tariff.schedule import Month, Schedule, schedule_of
from hessmpc_plant.tariff.state import BillingState, DemandState
from hessmpc_plant.units import DAY_S, Array

_MAX_SAMPLES = 30
_FORGOTTEN_AFTER_S = (MAX_RATCHET_MONTHS + 1) * 31 * DAY_S
_NOTHING = DemandState()

Rises = tuple[tuple[float, float], ...]


class DemandTerm(NamedTuple):
    """The cost of one demand charge in one month, as a convex function of its window's peak.

    It is `price_per_kw * max(peak - paid_kw, 0)`, and the same again for each pair of `rises`.
    """

    charge: int
    """Its place in `Tariff.demand`."""
    steps: NDArray[np.bool_]
    """Whether each step of the horizon reaches into the window, in this month."""
    paid_kw: float
    """The peak so far, the ratchet's floor, the contract or a free tier, whichever is highest."""
    price_per_kw: float
    rises: Rises
    """Each higher kW at which the price rises, and by how much."""
    interval_s: int
    interval_start_s: float
    """Of the present interval, or a later month's first. The others follow it without a gap."""
    interval_kwh: float
    """The import so far in that interval."""
    period_end_s: float


class Marginal(NamedTuple):
    """Prices are per kWh and include tax."""

    import_price: Array
    export_price: Array
    demand: list[DemandTerm]
    netting_s: int
    """If not 0, the prices are for the net energy of each interval of this length."""
    netting_start_s: float
    """The start of the present such interval."""
    netting_kwh: float
    """Its import less its export so far."""


def raised(term: DemandTerm, paid_kw: float) -> DemandTerm:
    """`term` once a peak of `paid_kw` is paid for."""
    if paid_kw <= term.paid_kw:
        return term
    price = term.price_per_kw + sum(rise for kw, rise in term.rises if kw <= paid_kw)
    rises = tuple(each for each in term.rises if each[0] > paid_kw)
    return term._replace(paid_kw=paid_kw, price_per_kw=price, rises=rises)


def marginal_costs(
    tariff: Tariff,
    zone: tzinfo,
    start_s: float,
    step_s: int,
    steps: int,
    state: BillingState | None = None,
    prices: Prices | None = None,
    past_s: float = 0.0,
) -> Marginal:
    """The terms of a plan's cost. Without a state, the billing period begins with the horizon.

    The first step is shorter by `past_s`, which have passed before `start_s`.
    """
    schedule = schedule_of(tariff, zone)
    month = first = schedule.month_at(start_s)
    state = now = _state_at(schedule, month, start_s, state)
    # A step in which a rate changes takes the mean of evenly spaced samples.
    grain_s = math.gcd(step_s, schedule.grain_s, int(start_s - past_s - month.start_s))
    samples = min(step_s // grain_s, _MAX_SAMPLES) if step_s > 60 else 1
    times_s = np.maximum(start_s - past_s + _middles_s(step_s / samples, steps * samples), start_s)
    rows = price_rows(schedule, prices, steps)
    series = [row.repeat(samples) for row in rows] if samples > 1 else rows
    per_kwh, terms, done = np.empty((2, len(times_s))), [], 0
    while True:
        own = slice(done, int(times_s.searchsorted(month.end_s)))
        stretches = month.stretches(times_s[own])
        per_kwh[:, own] = energy_prices(
            schedule, month, state, times_s[own], month.period[stretches], [r[own] for r in series]
        )
        if tariff.demand:
            inside = np.zeros((len(tariff.demand), len(times_s)), dtype=bool)
            inside[:, own] = month.in_demand.take(stretches, axis=1)
            if samples > 1:
                inside = inside.reshape(len(inside), steps, samples).max(axis=2)
            found = _demand_terms(schedule, month, state, inside)
            if month is not first and now.demand:
                # The few hours in sight will hardly set a later month's peak, so it is expected
                # to peak as this one has.
                found = [raised(term, now.demand[term.charge].peak_kw) for term in found]
            terms += found
        if (done := own.stop) == len(times_s):
            break
        state, month = _next_month(tariff, month, state), schedule.month_at(month.end_s)
    if samples > 1:
        per_kwh = per_kwh.reshape(2, steps, samples).mean(axis=2)
    length_s = schedule.netting_s
    netting_start_s = first.interval_start_s(now.time_s, length_s) if length_s else start_s
    netting_kwh = sum(now.interval[0]) - sum(now.interval[1]) if now.interval else 0.0
    return Marginal(per_kwh[0], per_kwh[1], terms, length_s, netting_start_s, netting_kwh)


@functools.lru_cache(maxsize=16)
def _middles_s(length_s: float, count: int) -> Array:
    return length_s * (np.arange(count) + 0.5)


def _state_at(
    schedule: Schedule, month: Month, start_s: float, state: BillingState | None
) -> BillingState:
    """The state, brought forward to the horizon's start."""
    if state is None or start_s - state.time_s > _FORGOTTEN_AFTER_S:
        return BillingState(time_s=start_s)
    if state.time_s >= month.end_s:
        raise InputError("the billing state is of a later month than the plan; check the clock")
    if state.time_s < start_s:
        ledger = Ledger(schedule.tariff, schedule.zone, state)
        ledger.skip_to(start_s)
        return ledger.state() or state
    state.check_fits(schedule)
    return state


def _next_month(tariff: Tariff, month: Month, state: BillingState) -> BillingState:
    """What is known now of the next month's start: the peaks, and a year's netting."""
    both = [rows for rows in (state.energy, state.carried) if rows]
    goes_on = both and tariff.netting == "year" and not month.ends_year
    demand = [
        DemandState.model_construct(earlier_kw=[own.peak_kw, *own.earlier_kw])
        for own in state.demand
    ]
    carried = np.sum(both, axis=0).tolist() if goes_on else []
    year_months = state.year_months + state.days / month.days if goes_on else 0.0
    return BillingState.model_construct(
        time_s=month.end_s, carried=carried, demand=demand, year_months=year_months
    )


def _demand_terms(
    schedule: Schedule, month: Month, state: BillingState, inside: NDArray[np.bool_]
) -> list[DemandTerm]:
    charges, terms = schedule.tariff.demand, []
    demand = state.demand or [_NOTHING] * len(charges)
    for number, is_touched in enumerate(inside.max(axis=1).tolist()):
        if not is_touched:
            continue
        charge, own = charges[number], demand[number]
        rises = _rises(
            schedule,
            month,
            number,
            own.peak_kw,
            tuple(own.earlier_kw),
            tuple(demand[schedule.ratchet_basis[number]].earlier_kw),
            round(state.days + month.days - month.days_until(state.time_s), 6),
        )
        if rises:
            length_s = charge.interval_s
            interval = length_s, month.interval_start_s(state.time_s, length_s, charge.clock)
            steps = inside[number]
            terms.append(
                DemandTerm(
                    number, steps, *rises[0], rises[1:], *interval, own.interval_kwh, month.end_s
                )
            )
    return terms


@functools.lru_cache(maxsize=256)
def _rises(
    schedule: Schedule,
    month: Month,
    number: int,
    peak_kw: float,
    earlier_kw: tuple[float, ...],
    basis_kw: tuple[float, ...],
    days: float,
) -> Rises:
    """Each peak from which the bill climbs more steeply, and by how much for each kW."""
    tariff = schedule.tariff
    floor_kw = max(peak_kw, tariff.demand[number].floor_kw(list(basis_kw), month.number))
    rises = _climb(tariff.demand[number], floor_kw, days)
    known_kw = [peak_kw, *earlier_kw]
    latest_kw = next(filter(None, earlier_kw), peak_kw)
    for follower in schedule.ratcheted[number] if latest_kw else ():
        charge = tariff.demand[follower]
        if charge.ratchet_from is not None and month.number not in charge.ratchet_from:
            continue
        for ahead in range(1, charge.ratchet_months + 1):
            later = (month.number + ahead - 1) % 12 + 1
            if schedule.periods.demand_in_month[follower][later - 1]:
                # A later month is expected to peak as it did last year, or else as the last did.
                back = -ahead % 12
                expected_kw = (known_kw[back] if back < len(known_kw) else 0.0) or latest_kw
                anyway_kw = max(expected_kw, charge.floor_kw([0.0] * (ahead - 1) + known_kw, later))
                rises += [
                    (max(kw / charge.ratchet, peak_kw), price * charge.ratchet)
                    for kw, price in _climb(charge, anyway_kw, 365 / 12)
                ]
    merged: dict[float, float] = {}
    for kw, price in sorted(rises):
        same_kw = next((other for other in merged if math.isclose(other, kw)), kw)
        merged[same_kw] = merged.get(same_kw, 0.0) + price * (1 + tariff.tax)
    return tuple(merged.items())


def _climb(charge: Demand, from_kw: float, days: float) -> list[tuple[float, float]]:
    """The rises of a charge's price above `from_kw`. A price that falls is held instead."""
    blocks, rises, highest = charge.blocks, [], 0.0
    times = days if charge.price_period == "day" else 1.0
    for kw, price in blocks[bisect_right(blocks, (from_kw, math.inf)) - 1 :]:
        if price > highest:
            rises.append((max(kw, from_kw), times * (price - highest)))
            highest = price
    return rises
