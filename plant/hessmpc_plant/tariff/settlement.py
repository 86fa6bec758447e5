"""The bill of one month, from its state."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hessmpc_plant.tariff.schedule import EXPORT, IMPORT, Month, Schedule
from hessmpc_plant.tariff.state import BillingState, as_array
from hessmpc_plant.units import Array

Part = Literal["import", "export", "demand", "fixed"]
_SIDES: tuple[Part, Part] = ("import", "export")


@dataclass(frozen=True)
class Line:
    """A line of a bill. `amount` is before tax, and negative for what is earned."""

    part: Part
    name: str
    quantity: float
    unit: str
    amount: float
    peak_s: float | None = None
    """The start of the interval that set a demand charge, unless a floor set it."""
    by_month: bool = False
    """Whether a part month pays it in full."""


@dataclass(frozen=True)
class MonthBill:
    """`energy`, `demand` and `fixed` include their `tax`, and `energy` is net of export."""

    month: str
    days: float
    energy: float
    demand: float
    fixed: float
    tax: float
    credit_kwh: float
    """What is carried into the next month."""
    peaks_kw: tuple[float, ...]
    """For each demand charge, as it was measured."""
    lines: tuple[Line, ...]

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed


def uncancelled(kwh: Array) -> Array:
    """The shares of import (row 0) and of export (row 1) that are left once they cancel."""
    return np.asarray(np.maximum(kwh - kwh[::-1], 0.0) / np.where(kwh > 0, kwh, 1.0))


def scaled(totals: Array, shares: Array) -> Array:
    """Import and export, with their worth at spot prices, each times its share."""
    return np.asarray(totals * np.concatenate([shares, shares]))


def netted(totals: Array, by_rate: bool) -> Array:
    """Export cancels import in its own period first, and then the same share of every other."""
    totals = scaled(totals, uncancelled(totals[:2]))
    return totals if by_rate else scaled(totals, uncancelled(totals[:2].sum(axis=1, keepdims=True)))


def billed_kw(schedule: Schedule, month: Month, state: BillingState) -> list[float]:
    """For each demand charge, its peak or its floor; 0 out of its season."""
    return [
        max(own.peak_kw, charge.floor_kw(state.demand[basis].earlier_kw, month.number))
        * in_month[month.number - 1]
        for charge, own, basis, in_month in zip(
            schedule.tariff.demand,
            state.demand,
            schedule.ratchet_basis,
            schedule.periods.demand_in_month,
            strict=False,
        )
    ]


def settle(schedule: Schedule, month: Month, state: BillingState) -> tuple[MonthBill, Array]:
    """The bill of a state whose intervals are closed, and what it carries into the next month."""
    tariff, demand_kw = schedule.tariff, billed_kw(schedule, month, state)
    ends_year = month.ends_year and state.time_s >= month.end_s
    energy, earlier = as_array(state.energy, schedule), as_array(state.carried, schedule)
    carried = np.zeros_like(energy)
    billed = netted(energy + earlier, tariff.netting_by_rate) if tariff.nets_months else energy
    if tariff.carry_credit and not ends_year:
        successors = schedule.periods.successors(month.number)
        for row in (EXPORT, EXPORT + 2):
            carried[row] = np.bincount(successors, billed[row], len(successors))
            billed[row] = 0.0
    credit_kwh = float(carried[EXPORT].sum())
    lines = _energy_lines(schedule, billed, state, max(demand_kw, default=0.0))
    if tariff.netting == "year":  # A month pays for what it changes in the year's bill so far.
        before = _energy_lines(schedule, netted(earlier, tariff.netting_by_rate), state, 0.0)
        lines = [
            replace(now, quantity=now.quantity - then.quantity, amount=now.amount - then.amount)
            for now, then in zip(lines, before, strict=True)
        ]
        carried = carried if ends_year else energy + earlier
    lines += _demand_lines(schedule, state, demand_kw)
    lines += _fixed_lines(schedule, month, state, sum(line.amount for line in lines), ends_year)

    def amount(part: Part) -> float:
        return math.fsum(line.amount for line in lines if line.part == part)

    with_tax = 1 + tariff.tax
    bill = MonthBill(
        month.name,
        state.days,
        energy=with_tax * amount("import") + amount("export"),
        demand=with_tax * amount("demand"),
        fixed=with_tax * amount("fixed"),
        tax=tariff.tax * (amount("import") + amount("demand") + amount("fixed")),
        credit_kwh=credit_kwh,
        peaks_kw=tuple(own.peak_kw for own in state.demand),
        lines=tuple(line for line in lines if line.amount or line.quantity),
    )
    return bill, carried


def _energy_lines(
    schedule: Schedule, totals: Array, state: BillingState, demand_kw: float
) -> list[Line]:
    """The same lines whatever the energy, so that two bills can be subtracted."""
    lines, in_order = [], dict(zip(schedule.in_order, state.tiers, strict=True))
    rate_kwh = (schedule.periods.holds * totals[schedule.sides]).sum(axis=1).tolist()
    for side, sign in ((IMPORT, 1), (EXPORT, -1)):
        part, numbers = _SIDES[side], [n for n, own in enumerate(schedule.sides) if own == side]
        if spot := [number for number in numbers if schedule.rates[number].spot]:
            kwh = float(schedule.periods.holds[spot].any(axis=0) @ totals[side])
            amount = sign * float(totals[side + 2].sum())
            lines.append(Line(part, f"{part.title()} at spot prices", kwh, "kWh", amount))
        for place, number in enumerate(numbers, 1):
            rate, kwh = schedule.rates[number], rate_kwh[number]
            if rate.spot and not (rate.per_kwh or rate.tiers):
                continue
            above_kwh: list[float] = []
            if number in in_order:
                above_kwh = in_order[number].above_kwh
            elif rate.tiers:  # Each period has the same share in each tier.
                counted_kwh = float(schedule.counts[number] @ totals[side])
                limits_kwh = rate.limits_kwh(state.days, demand_kw)
                above_kwh = [kwh * max(1 - limit / (counted_kwh or 1), 0) for limit in limits_kwh]
            name = rate.name or f"{part.title()} rate {place}"
            edges_kwh = [kwh, *above_kwh, 0.0]
            for tier, price in enumerate(rate.tier_prices):
                own_kwh = edges_kwh[tier] - edges_kwh[tier + 1]
                text = f"{name}, tier {tier + 1}" if rate.tiers else name
                lines.append(Line(part, text, own_kwh, "kWh", sign * price * own_kwh))
    return lines


def _demand_lines(schedule: Schedule, state: BillingState, demand_kw: list[float]) -> list[Line]:
    lines = []
    for number, charge in enumerate(schedule.tariff.demand):
        own, kw, blocks = state.demand[number], demand_kw[number], charge.blocks
        name, times = charge.name or f"Demand charge {number + 1}", 1.0
        if charge.price_period == "day":
            times = state.days
        is_peak = kw == own.peak_kw
        if not is_peak:
            name += ", contracted" if kw == charge.contract_kw else ", by the ratchet"
        for tier, (from_kw, price) in enumerate(blocks):
            is_last = tier + 1 == len(blocks)
            own_kw = max((kw if is_last else min(kw, blocks[tier + 1][0])) - from_kw, 0.0)
            text = f"{name}, above {from_kw:g} kW" if tier else name
            peak_s = own.peak_s if is_peak else None
            amount, by_month = times * price * own_kw, charge.price_period == "month"
            lines.append(Line("demand", text, own_kw, "kW", amount, peak_s, by_month))
    return lines


def _fixed_lines(
    schedule: Schedule, month: Month, state: BillingState, so_far: float, ends_year: bool
) -> list[Line]:
    tariff, days, share = schedule.tariff, state.days, state.days / month.days
    fixed = tariff.fixed_per_month * share + tariff.fixed_per_day * days
    lines = [Line("fixed", "Fixed charge", days, "days", fixed)] if fixed else []
    so_far += fixed
    minimum = max(tariff.minimum_per_month * share, tariff.minimum_per_day * days)
    if minimum and so_far < minimum:
        lines.append(Line("fixed", "Up to the minimum", days, "days", minimum - so_far))
        so_far = minimum
    months = state.year_months + share
    short = tariff.minimum_per_year * months / 12 - state.year_cost - so_far
    if tariff.minimum_per_year and ends_year and short > 0:
        lines.append(Line("fixed", "Up to the year's minimum", months, "months", short))
    return lines
