"""A policy from the value of stored energy, and its way into a plan and back."""

import math
from datetime import datetime, timedelta, timezone

import numpy as np

from hessmpc_optimization.messages.answer import PlanPolicy
from hessmpc_optimization.messages.layers import Layer
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.stochastic.curve import BusPrices, Curve, Levels, bent, levels_of
from hessmpc_optimization.stochastic.penalties import Penalties
from hessmpc_optimization.stochastic.rollout_inputs import RolloutInputs
from hessmpc_plant.control.policy import Policy
from hessmpc_plant.devices.storage import store_model
from hessmpc_plant.units import HOUR_S

RESERVE_SHARE, RESERVE_SLOPE = 0.1, 1.2
"""The lowest part of the window is kept for clouds: its last kWh is worth this many more."""
RESERVE_H = 0.5
"""No more is kept than would cover a wide swing of the next minutes for this long."""
HEADROOM_SLOPE = 0.5
"""As much is kept free at the top, where a kWh is worth this many less."""
CUSHION_SHARE, CUSHION_SLOPE = 0.8, 0.35
"""With no blocks the battery meets a cloud by ceasing to charge, which needs far more room."""
DOUBT, MIDDLING = 0.08, 0.5
"""The value is drawn this far toward that share of a kWh's worth. Where all is equal, the battery
then stores and spends now; the cost of moving it would otherwise put both off for ever."""
RAMP_MARGIN = 1 - 1e-6
_TIMES = {"slot_end_s": "slot_end", "import_end_s": "import_until"}

_FOLLOWS_THE_LOAD = Levels(0.0, 0.0, 1.0, 1.0, 1.0)


def plain_policy(
    problem: Problem,
    layer: Layer,
    penalties: Penalties,
    curve: Curve | None,
    slot_end_s: float,
    kwh_worth: float,
) -> Policy:
    """The policy before any look-ahead. With no `curve`, the battery just follows the load."""
    plant, buy, sell = problem.plant, 1.0, 0.0
    if problem.import_price is not None and problem.export_price is not None:
        buy, sell = problem.import_price.item(0), problem.export_price.item(0)
    levels, efficiency = _FOLLOWS_THE_LOAD, plant.grid.inverter_efficiency
    if curve is not None:
        # What is used or made on the meter's side passes the inverter the other way.
        at_bus = BusPrices(
            buy / efficiency,
            buy * efficiency if _more(layer.meter_load_kw, layer.load_kw) else buy / efficiency,
            sell / efficiency if _more(layer.meter_pv_kw, layer.pv_kw) else sell * efficiency,
            sell * efficiency,
        )
        levels = levels_of(curve, store_model(plant.battery), penalties, at_bus, kwh_worth)
    return Policy(
        float(slot_end_s),
        *levels,
        min_grid_kw=least_grid_kw(problem, 0),
        max_ramp_kw=RAMP_MARGIN * penalties.ramp_kw
        if penalties.ramp_violation and problem.supercap_soc is not None
        else math.inf,
    )


def _more(meter_kw: list[float] | float | None, bus_kw: list[float] | float) -> bool:
    return meter_kw is not None and bool(np.mean(meter_kw) > np.mean(bus_kw))


def kept_back(inputs: RolloutInputs, holds: bool, kwh_worth: float) -> Curve:
    """The inputs's curve, bent so that energy and room are kept for a steady grid."""
    equipment, penalties = inputs.equipment, inputs.penalties
    battery, (socs, values) = equipment.battery, inputs.curve
    window, per_soc = battery.max_soc - battery.min_soc, kwh_worth * battery.capacity_kwh
    curve = Curve(socs, (1 - DOUBT) * values + DOUBT * MIDDLING * per_soc * socs)
    if not (battery.capacity_kwh and (penalties.broken_block or penalties.ramp_violation)):
        return curve
    net_kw = inputs.powers_kw @ [-equipment.pv_efficiency, 1, -1, 1]
    swings_kw = np.sort(np.ptp(net_kw, axis=1))
    swing_soc = RESERVE_H * swings_kw.item(int(0.9 * len(swings_kw))) / battery.capacity_kwh
    reserve = min(RESERVE_SHARE * window, swing_soc)
    curve = bent(curve, battery.min_soc, reserve, RESERVE_SLOPE * per_soc)
    if holds:
        return bent(curve, battery.max_soc, -reserve, HEADROOM_SLOPE * per_soc)
    return bent(curve, battery.max_soc, -CUSHION_SHARE * window, CUSHION_SLOPE * per_soc)


def published(policy: Policy, start: datetime, valid_s: float) -> PlanPolicy:
    """As a plan states it: times with the request's offset, and null for no limit."""
    start = start.astimezone(timezone(start.utcoffset() or timedelta()))
    fields = {name: value for name, value in policy._asdict().items() if math.isfinite(value)}
    times = {
        name: start + timedelta(seconds=fields.pop(own) - start.timestamp())
        for own, name in _TIMES.items()
        if own in fields
    }
    return PlanPolicy(valid_until=start + timedelta(seconds=valid_s), **times | fields)


def followed(policy: PlanPolicy) -> Policy:
    """The other way."""
    fields = {name: getattr(policy, _TIMES.get(name, name)) for name in Policy._fields}
    given = {name: value for name, value in fields.items() if value is not None}
    return Policy(**{n: value.timestamp() if n in _TIMES else value for n, value in given.items()})


def least_grid_kw(problem: Problem, step: int) -> float:
    """Nothing is exported while that costs money, and import that earns money is used."""
    if problem.import_price is None or problem.export_price is None:
        return -math.inf
    if problem.import_price[step] < 0:
        return float(problem.plant.grid.max_import_kw)
    return 0.0 if problem.export_price[step] < 0 else -math.inf


def under_the_peak(
    policy: Policy, problem: Problem, step: int, peak_kw: float | None, time_s: float
) -> Policy:
    """`policy` from a time in `step` on, with what that time's interval may still import."""
    terms = [term for term in problem.demand if term.steps[step]]
    if peak_kw is None or not terms:
        return policy
    term = min(terms, key=lambda term: term.interval_s)
    end_s = time_s - (time_s - term.interval_start_s) % term.interval_s + term.interval_s
    left_kwh = peak_kw * (end_s - time_s) / HOUR_S
    if time_s == problem.start.timestamp():
        left_kwh = peak_kw * term.interval_s / HOUR_S - term.interval_kwh
    if end_s > policy.slot_end_s:  # Only the slot's share of the interval.
        left_kwh *= (policy.slot_end_s - time_s) / (end_s - time_s)
    return policy._replace(
        slot_import_kwh=max(left_kwh, 0.0),
        import_end_s=end_s if end_s < policy.slot_end_s else math.inf,
    )
