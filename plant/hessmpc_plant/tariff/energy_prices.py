"""The marginal price of energy within one month, given its tiers and its netting."""

import numpy as np

from hessmpc_plant.tariff.entries import Rate
from hessmpc_plant.tariff.schedule import EXPORT, IMPORT, Indices, Month, Schedule
from hessmpc_plant.tariff.settlement import billed_kw, netted
from hessmpc_plant.tariff.state import BillingState, as_array
from hessmpc_plant.units import Array


def energy_prices(
    schedule: Schedule,
    month: Month,
    state: BillingState,
    times_s: Array,
    periods: Indices,
    series: list[Array],
) -> Array:
    """The prices of import (row 0) and of export (row 1) at each time, with tax."""
    tariff, per_kwh = schedule.tariff, schedule.per_kwh
    has_export = any(rows and any(rows[EXPORT]) for rows in (state.energy, state.carried))
    is_plain = not schedule.counts and not (tariff.nets_months and (has_export or series))
    if not is_plain:
        totals = _expected(schedule, month, state)
        per_kwh = per_kwh + _of_tiers(schedule, month, state, totals)
    prices = per_kwh.take(periods, axis=1)
    for factors, values in zip(schedule.factors.values(), series, strict=True):
        prices += factors.take(periods, axis=1) * values
    for number in schedule.daily:
        rate, place = schedule.rates[number], schedule.in_order.index(number)
        today_kwh = state.tiers[place].counted_kwh if state.tiers else 0.0
        limits_kwh = rate.limits_kwh(1.0, 0.0)
        today, later = (_surcharge(rate, limits_kwh, kwh)[1] for kwh in (today_kwh, 0.0))
        extra = np.where(times_s < month.next_midnight_s(state.time_s), today, later)
        prices[schedule.sides[number]] += extra * schedule.periods.holds[number][periods]
    prices[IMPORT] *= 1 + tariff.tax
    if not tariff.nets_months:
        return prices
    if is_plain:
        prices[EXPORT] = prices[IMPORT]
        return prices
    slopes, offsets = _of_netting(schedule, month, totals, per_kwh)
    return np.asarray(
        (slopes.take(periods, axis=2) * prices).sum(axis=1) + offsets.take(periods, axis=1)
    )


def _expected(schedule: Schedule, month: Month, state: BillingState) -> Array:
    """The totals at the month's end, if it goes on as it has. Less than a day is not scaled up."""
    left_days = month.days - month.days_until(state.time_s)
    totals = as_array(state.energy, schedule) * (
        1 + left_days / state.days if state.days >= 1 else 1
    )
    return totals + state.carried if state.carried else totals


def _surcharge(rate: Rate, limits_kwh: list[float], kwh: float) -> tuple[float, float]:
    """What the tiers add to the first tier's price: on average up to `kwh`, and for the next."""
    prices, mean, last = rate.tier_prices, 0.0, 0.0
    for tier, limit_kwh in enumerate(limits_kwh):
        if kwh >= limit_kwh:
            mean += (prices[tier + 1] - prices[tier]) * (1 - limit_kwh / kwh if kwh else 1)
            last = prices[tier + 1] - prices[0]
    return mean, last


def _of_tiers(schedule: Schedule, month: Month, state: BillingState, totals: Array) -> Array:
    """By side and period, what a kWh adds in its own tier and by pushing others into theirs."""
    extra, tariff = np.zeros_like(schedule.per_kwh), schedule.tariff
    if len(schedule.counts) == len(schedule.daily):
        return extra
    if tariff.nets_months and totals[EXPORT].any():
        totals = netted(totals, tariff.netting_by_rate)
    days = state.days + month.days - month.days_until(state.time_s)
    for number, counts in schedule.counts.items():
        if number in schedule.daily:
            continue
        rate, side = schedule.rates[number], schedule.sides[number]
        holds, counted_kwh = schedule.periods.holds[number], float(totals[side] @ counts)
        demand_kw = max(billed_kw(schedule, month, state), default=0) if rate.follows_demand else 0
        mean, last = _surcharge(rate, rate.limits_kwh(days, demand_kw), counted_kwh)
        if mean or last:
            share = float(totals[side] @ holds) / counted_kwh if counted_kwh else 0.0
            extra[side] += mean * holds + share * (last - mean) * counts
    return extra


def _of_netting(
    schedule: Schedule, month: Month, totals: Array, per_kwh: Array
) -> tuple[Array, Array]:
    """The derivative of the netted bill, as slopes on a step's two prices and an offset.

    A kWh on the larger side is paid at its own price for the share that is not cancelled, and at
    the mean price for the rest. A kWh on the smaller side cancels one at the mean price.
    """
    tariff, count = schedule.tariff, schedule.periods.count
    rows, taxed = totals.tolist(), (1 + tariff.tax, 1.0)
    means = [
        [
            taxed[side] * (price + (spot / kwh if kwh else 0))
            for price, kwh, spot in zip(prices, rows[side], rows[side + 2], strict=True)
        ]
        for side, prices in enumerate(per_kwh.tolist())
    ]
    net_kwh = [bought - sold for bought, sold in zip(rows[IMPORT], rows[EXPORT], strict=True)]
    left_kwh = [[max(kwh, 0.0) for kwh in net_kwh], [max(-kwh, 0.0) for kwh in net_kwh]]
    sums_kwh = [sum(own) for own in left_kwh]
    larger, cancelled, mean = int(sums_kwh[EXPORT] > sums_kwh[IMPORT]), 0.0, 0.0
    if sums_kwh[larger] and not tariff.netting_by_rate:
        cancelled = sums_kwh[1 - larger] / sums_kwh[larger]
        mean = float(np.dot(left_kwh[larger], means[larger])) / sums_kwh[larger]
    slopes, offsets = np.zeros((2, 2, count)), np.zeros((2, count))
    for period, kwh in enumerate(net_kwh):
        side = int(kwh < 0) if kwh or tariff.netting_by_rate else larger
        billed_side = side if tariff.netting_by_rate else larger
        if billed_side == EXPORT and tariff.carry_credit and not month.ends_year:
            slopes[IMPORT, IMPORT, period] = slopes[EXPORT, EXPORT, period] = 1.0
        elif side != billed_side:
            offsets[:, period] = mean
        else:
            own_kwh, other_kwh = rows[side][period], rows[1 - side][period]
            for direction in (IMPORT, EXPORT):
                at_mean = (other_kwh / own_kwh if direction == side else 1.0) if own_kwh else 0.0
                slopes[direction, side, period] = (1 - cancelled) * (1 - at_mean)
                offsets[direction, period] = (1 - cancelled) * at_mean * means[side][
                    period
                ] + cancelled * mean
    return slopes, offsets
