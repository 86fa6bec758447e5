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

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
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
from hessmpc_plant.tariff.shaving import RESOLUTION, Shaver, Shaving
from hessmpc_plant.units import DAY_S, Array

HELD_SHARE = 0.6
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
    battery, terms, floors = (
        problem.plant.battery,
        problem.demand,
        problem.rules.get("min_battery_soc"),
    )
    floor_soc = max(battery.min_soc, 0.0 if floors is None else floors.item(0))
    shaving, days = _shaving(layer, problem, floor_soc), [_days_left(problem, t) for t in terms]
    paid_kw, futures = _least_caps_kw(request, problem, shaving, days), len(shaving.net_kw)
    prices = np.array([raised(t, kw).price_per_kw for t, kw in zip(terms, paid_kw, strict=True)])
    held_kw = shaving.cheapest_caps_kw(paid_kw, prices, int((1 - HELD_SHARE) * futures))
    # They are rounded down, as every plan would use up the slack and the next would add more.
    caps_kw = np.maximum(held_kw - RESOLUTION * shaving.battery.discharge_kw, paid_kw)

    def recharges(up_to_kw: Array) -> bool:
        return shaving.failures(held_kw, up_to_kw) <= int((1 - RECHARGED_SHARE) * futures)

    price, per_soc = float((prices @ shaving.windows).max()), shaving.battery.kwh_per_soc
    reserve = [
        (floor_soc + kwh / per_soc, share * price) for kwh, share in _layers_kwh(shaving, caps_kw)
    ]
    demand = [
        _for_one_day(raised(t, kw), n)
        for t, kw, n in zip(terms, caps_kw.tolist(), days, strict=True)
    ]
    surprise_kwh = shaving.surprise_kwh(caps_kw)
    return Hedge(
        replace(problem, demand=demand, peak_reserve=reserve),
        shaving.lowest_kw(recharges, paid_kw, held_kw),
        np.nan_to_num(floor_soc + surprise_kwh / per_soc),
    )


def _shaving(layer: Layer, problem: Problem, floor_soc: float) -> Shaving:
    plant, battery = problem.plant, Shaver.of(problem.plant, floor_soc)
    powers_kw = {n: futures_kw(layer, n)[:, -problem.steps :] for n in (*POWERS, "ac_load_kw")}
    spent_kwh = (plant.battery.max_soc - (problem.battery_soc or 0.0)) * battery.kwh_per_soc
    windows = np.array([term.steps for term in problem.demand])
    spent_kwh = min(max(spent_kwh, 0.0), battery.usable_kwh)
    return Shaving(
        meter_futures_kw(plant, powers_kw), problem.duration_h, windows, battery, spent_kwh
    )


def _least_caps_kw(
    request: PlanRequest, problem: Problem, shaving: Shaving, days: list[float]
) -> Array:
    """The peaks that are paid for, or that the rest of the month will set anyway."""
    pairs = zip(problem.demand, days, strict=True)
    paid_kw = np.array([max(term.paid_kw, _set_anyway_kw(request, term, n)) for term, n in pairs])
    if not shaving.battery.from_grid or problem.steps * problem.step_s < DAY_S:
        return paid_kw
    # A cap that holds today only by running the battery down cannot hold for the month.
    mean_kw = shaving.net_kw.mean(axis=0)
    highest_kw = np.maximum(paid_kw, (np.array(days) >= 1) * mean_kw.max())
    return shaving.lowest_kw(partial(shaving.refills, mean_kw), paid_kw, highest_kw)


def _layers_kwh(shaving: Shaving, caps_kw: Array) -> Iterator[tuple[Array, float]]:
    """The top of each layer of the reserve at each step's end, with its share of the price."""
    mean_kw = shaving.net_kw.mean(axis=0)
    # A reserve that only a higher peak could fill would be bought with what it is to prevent.
    fullest_kwh, top_kwh = shaving.fullest_kwh(mean_kw, caps_kw), np.zeros(len(mean_kw))
    for spread, share in RESERVE_LAYERS:
        needed_kwh = shaving.needed_kwh(mean_kw + spread * (shaving.net_kw - mean_kw), caps_kw)
        top_kwh = np.maximum(top_kwh, np.minimum(needed_kwh, fullest_kwh))
        yield top_kwh, share
    yield np.full(len(mean_kw), shaving.battery.usable_kwh), FULL_SHARE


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
