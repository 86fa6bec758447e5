"""The one way in which prices enter a problem: the marginal cost of a request's bill."""

import math
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.messages.admission import clock_zone
from hessmpc_optimization.messages.layers import Layer
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.days import month_end_s
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.tariff.marginal import DemandTerm, Marginal, marginal_costs
from hessmpc_plant.units import Array


class Horizon(NamedTuple):
    """A layer's steps that are still to come. The first began `past_s` before the request."""

    now: slice
    steps: int
    past_s: float = 0.0


def marginal_of(
    request: PlanRequest, layer: Layer, plant: Plant, horizon: Horizon, step_s: int
) -> Marginal | None:
    """From the tariff, or else from the layer's prices and `peak_price_per_kw`.

    None unless the objective is `cost`.
    """
    if request.options.objective != "cost":
        return None
    (now, steps, past_s), start_s = horizon, request.start.timestamp()

    def series(name: str) -> Array:
        values = getattr(layer, name)
        return (
            np.array(values[now], float)
            if isinstance(values, list)
            else np.full(steps, values or 0.0)
        )

    if (tariff := request.tariff) is None:
        demand = _peak_terms(request, plant, horizon, step_s)
        return Marginal(series("import_price"), series("export_price"), demand, 0, start_s, 0.0)
    zone, state = clock_zone(request, plant), request.state.billing
    prices: dict[str, Array] = {name: series(name) for name in tariff.series}
    return marginal_costs(tariff, zone, start_s, step_s, steps, state, prices, past_s)


def _peak_terms(
    request: PlanRequest, plant: Plant, horizon: Horizon, step_s: int
) -> list[DemandTerm]:
    """A peak is a slot's mean import. Where the request names its zone, it ends with the month."""
    options, state, start_s = request.options, request.state, request.start.timestamp()
    if not options.peak_price_per_kw:
        return []
    slot_s = request.upper.step_s if request.upper else max(options.slot_s, step_s)
    slot_start_s = start_s - start_s % slot_s
    if request.upper:
        slot_start_s = (
            start_s - (start_s - (request.upper.start or request.start).timestamp()) % slot_s
        )
    end_s = month_end_s(start_s, clock_zone(request, plant)) if request.timezone else math.inf
    this_month = start_s - horizon.past_s + step_s * np.arange(horizon.steps) < end_s
    term = DemandTerm(
        0,
        this_month,
        state.peak_kw,
        options.peak_price_per_kw,
        (),
        slot_s,
        slot_start_s,
        state.slot_import_kwh,
        end_s,
    )
    if this_month.all():
        return [term]
    next_end_s = month_end_s(end_s, clock_zone(request, plant))
    return [
        term,
        term._replace(steps=~this_month, paid_kw=0.0, interval_kwh=0.0, period_end_s=next_end_s),
    ]
