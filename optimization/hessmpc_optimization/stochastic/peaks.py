"""Demand charges under an uncertain load: which peaks to defend, and what to keep back for them.

Each charge gets a cap on the import of its intervals. The cap is at least the peak that is paid
for, and at least the one that the month's remaining days are likely to set anyway. Above that, the
caps are the cheapest that the battery holds in most futures.

The upper layer then counts the caps as paid, and keeps a reserve in layers: for futures about as
far from the mean as the worst one, for ones further out, and up to a full battery. Lacking a layer
costs the peak's price times the chance that it is needed. So a wide price spread is taken and a
narrow one is not. A peak that the plan raises for a gain in energy serves the remaining days too,
so the plan bears only one day's share of its price.

The constants were chosen on the two buildings' data of 2018 (docs/reference/results.md).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.messages.layers import Layer
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.parts.demand_charge import planned_peak_kw
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.stochastic.rollout_inputs import futures_kw
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.inputs import POWERS
from hessmpc_plant.tariff.marginal import DemandTerm, raised
from hessmpc_plant.tariff.shaving import Shaver, Shaving
from hessmpc_plant.units import DAY_S, Array

HELD_SHARE = 0.65
"""The caps hold in this share of the futures. In the others, later plans raise them in time."""
RECHARGED_SHARE = 0.5
"""Recharging sets a new peak only if the caps would else hold in less than this share."""
NO_HIGHER_CHANCE = 0.1
"""A peak is set anyway if the remaining days have only this chance of all staying below it."""
LIKE_DAYS_SHARE = 0.5
"""The share of the remaining days that a higher peak is taken to serve as it serves today."""
RESERVE_LAYERS = ((0.8, 4e-3), (1.3, 6e-4), (2.2, 1.5e-4))
"""How many times as far from the mean as the futures each layer reaches, and the price of lacking
a kWh of it for an hour, as a share of the price of a kW.
"""
FULL_SHARE = 1e-5
"""The same price for the rest of the battery. Among equal plans, it keeps the battery fullest."""


class Hedge(NamedTuple):
    problem: Problem
    """The upper problem, with the caps counted as paid and with the reserve."""
    recharge_caps_kw: Array
    """For each of its demand terms, the import up to which the battery may recharge."""
    safe_soc: Array
    """A plan that ends a step below this has by then left the battery empty in the worst future."""

    def peaks_kw(self, grid_kw: Array) -> tuple[Array, Array]:
        """The caps and the caps for recharging, once `grid_kw` is planned."""
        problem = self.problem
        caps_kw = np.array([term.paid_kw for term in problem.demand])
        peaks_kw = np.array([planned_peak_kw(problem, term, grid_kw) for term in problem.demand])
        return peaks_kw, np.where(peaks_kw > caps_kw * (1 + 1e-6), peaks_kw, self.recharge_caps_kw)


def hedges_peaks(request: PlanRequest, problem: Problem) -> bool:
    """A request that has only the key `peak_price_per_kw` is planned for its own forecast."""
    asked = request.tariff is not None or request.state.past_peaks_kw is not None
    return asked and bool(problem.demand) and problem.plant.battery.present


def hedged(request: PlanRequest, layer: Layer, problem: Problem) -> Hedge:
    plant, terms = problem.plant, problem.demand
    floors = problem.rules.get("min_battery_soc")
    floor_soc = max(plant.battery.min_soc, 0.0 if floors is None else floors.item(0))
    battery = Shaver.of(plant, floor_soc)
    net_kw = meter_futures_kw(
        plant, {n: futures_kw(layer, n)[:, -problem.steps :] for n in (*POWERS, "ac_load_kw")}
    )
    spent_kwh = (plant.battery.max_soc - (problem.battery_soc or 0.0)) * battery.kwh_per_soc
    windows = np.array([term.steps for term in terms])
    shaving = Shaving(
        net_kw, problem.duration_h, windows, battery, min(max(spent_kwh, 0.0), battery.usable_kwh)
    )
    days = [_days_left(problem, term) for term in terms]
    paid_kw = np.array(
        [max(t.paid_kw, _set_anyway_kw(request, t, n)) for t, n in zip(terms, days, strict=True)]
    )
    prices = np.array(
        [raised(term, kw).price_per_kw for term, kw in zip(terms, paid_kw, strict=True)]
    )
    caps_kw = shaving.cheapest_caps_kw(paid_kw, prices, int((1 - HELD_SHARE) * len(net_kw)))
    allowed = int((1 - RECHARGED_SHARE) * len(net_kw))
    recharge_kw = shaving.lowest_kw(
        lambda kw: shaving.failures(caps_kw, kw) <= allowed, paid_kw, caps_kw
    )
    mean_kw, price = net_kw.mean(axis=0), float(np.where(windows.T, prices, 0.0).sum(axis=1).max())
    reserve, top_soc = [], np.full(problem.steps, floor_soc)
    # A reserve that only a higher peak could fill would be bought with what it is to prevent.
    fullest_kwh = shaving.fullest_kwh(mean_kw, caps_kw)
    for spread, share in RESERVE_LAYERS:
        needed_kwh = shaving.needed_kwh(mean_kw + spread * (net_kw - mean_kw), caps_kw)
        top_soc = np.maximum(
            top_soc, floor_soc + np.minimum(needed_kwh, fullest_kwh) / battery.kwh_per_soc
        )
        reserve.append((top_soc, share * price))
    reserve.append((np.maximum(top_soc, plant.battery.max_soc), FULL_SHARE * price))
    demand = [
        _for_one_day(raised(t, kw), n)
        for t, kw, n in zip(terms, caps_kw.tolist(), days, strict=True)
    ]
    over_kw = np.maximum(np.vstack([mean_kw, net_kw]) - shaving.step_caps_kw(caps_kw), 0.0)
    more_kwh = ((over_kw[1:] - over_kw[0]) * problem.duration_h).cumsum(axis=1).max(axis=0)
    safe_soc = np.where(over_kw.any(axis=0), floor_soc + more_kwh / battery.kwh_per_soc, 0.0)
    return Hedge(replace(problem, demand=demand, peak_reserve=reserve), recharge_kw, safe_soc)


def meter_futures_kw(plant: Plant, powers_kw: dict[str, Array]) -> Array:
    """What the meter would read with every store idle."""
    efficiency = plant.grid.inverter_efficiency
    bus_kw = powers_kw["load_kw"] - plant.pv.converter_efficiency * powers_kw["pv_kw"]
    bus_kw = bus_kw + powers_kw.get("ac_load_kw", 0.0) / efficiency
    ac_kw = np.maximum(bus_kw / efficiency, bus_kw * efficiency)
    return np.asarray(
        ac_kw + powers_kw.get("meter_load_kw", 0.0) - powers_kw.get("meter_pv_kw", 0.0)
    )


def _days_left(problem: Problem, term: DemandTerm) -> float:
    """Of the term's month, beyond the coming day."""
    return min(max((term.period_end_s - problem.start.timestamp()) / DAY_S - 1, 0.0), 31.0)


def _set_anyway_kw(request: PlanRequest, term: DemandTerm, days: float) -> float:
    past = request.state.past_peaks_kw or ()
    if days < 1 or term.charge >= len(past) or not past[term.charge]:
        return 0.0
    peaks_kw = sorted(past[term.charge], reverse=True)
    # The highest day of all may have been a freak, so it never counts.
    place = max(int(len(peaks_kw) * (1 - NO_HIGHER_CHANCE ** (1 / days))), 1)
    return peaks_kw[place] if place < len(peaks_kw) else 0.0


def _for_one_day(term: DemandTerm, days: float) -> DemandTerm:
    share = 1 / (1 + LIKE_DAYS_SHARE * days)
    rises = tuple((kw, share * price) for kw, price in term.rises)
    return term._replace(price_per_kw=share * term.price_per_kw, rises=rises)
