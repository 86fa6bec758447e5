"""What the upper layer hands down: the value of the battery's energy, and the peak to keep."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

import numpy as np

from hessmpc_optimization.layers import CheckedLayer, summed_kw
from hessmpc_optimization.messages.layers import BatteryValue
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.from_request import upper_problem
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.stochastic.curve import Curve, floored
from hessmpc_optimization.stochastic.penalties import kwh_worth_of
from hessmpc_optimization.stochastic.rollout_inputs import futures_kw
from hessmpc_plant.devices.storage import power_range_kw, soc_after, store_model
from hessmpc_plant.inputs import POWERS
from hessmpc_plant.units import DAY_S, HOUR_S
from hessmpc_plant.validation import MAX_KW

GROUPS, PRICED_GROUPS = 3, 5
"""The day's futures are sorted by their net load into this many groups, each solved on its mean.

More groups pay only under a tariff, and with no lower layer these solves are most of the work.
"""

FLOOR_KWH = 5.0
"""What a kWh below the present slot's floor costs; the floors after it are in the model."""

Valuation = Callable[[Sequence[Problem], float, float, float], Curve | None]
"""`valuation(futures, low_soc, high_soc, kwh_worth)`; None if time runs out."""


def first_slot_s(problem: Problem) -> float:
    """What is left of the upper layer's first step."""
    return round(problem.duration_h.item(0) * HOUR_S, 6)


def battery_value(
    request: PlanRequest, problem: Problem, planned: CheckedLayer, valuation: Valuation
) -> BatteryValue | None:
    """Over the levels that the battery can reach in this slot."""
    battery, soc = store_model(problem.plant.battery), problem.battery_soc or 0.0
    left_s, worth = first_slot_s(problem), kwh_worth_of(problem)
    slot_end, peak_kw = (
        problem.start + timedelta(seconds=left_s),
        _peak_kw(request, problem, planned),
    )
    charge_kw, discharge_kw = power_range_kw(battery, soc, max(left_s, 1.0))
    low_soc = max(soc_after(battery, soc, discharge_kw, left_s), battery.min_soc)
    high_soc = min(soc_after(battery, soc, charge_kw, left_s), battery.max_soc)
    curve: Curve | None
    if problem.steps == 1 or high_soc - low_soc < 1e-6:
        per_soc = (problem.options.stored_energy_value or 0.0) * battery.capacity_kwh
        curve = Curve(np.array([0.0, 1.0]), np.array([0.0, per_soc]))
    else:
        later = _from_the_next_slot(request, problem, slot_end, peak_kw)
        curve = valuation(_groups(later, problem, planned), low_soc, high_soc, worth)
    if curve is None:
        return None
    if (floors := problem.rules.get("min_battery_soc")) is not None:
        curve = floored(curve, floors.item(0), FLOOR_KWH * worth * battery.capacity_kwh)
    return BatteryValue(
        slot_end=slot_end,
        soc=curve.soc.tolist(),
        value=curve.value.tolist(),
        kwh_worth=worth,
        peak_kw=peak_kw,
    )


def _peak_kw(request: PlanRequest, problem: Problem, planned: CheckedLayer) -> float | None:
    """The peak that is paid for, or that the plan sets anyway."""
    if not problem.options.peak_price_per_kw or problem.import_price is None:
        return None
    import_kwh = np.maximum(planned.powers["grid_kw"], 0.0) * problem.duration_h
    import_kwh[0] += request.state.slot_import_kwh
    return min(
        max(request.state.peak_kw, float(import_kwh.max()) * HOUR_S / problem.step_s), MAX_KW
    )


def _from_the_next_slot(
    request: PlanRequest,
    problem: Problem,
    start: datetime,
    peak_kw: float | None,
) -> PlanRequest:
    """The request as it will be then, but with the battery at its floor."""
    assert request.upper is not None
    state = {
        "battery_soc": problem.plant.battery.min_soc,
        "battery_kw": None,
        "slot_import_kwh": 0.0,
        "peak_kw": peak_kw or 0.0,
    }
    later = {"start": start, "state": request.state.model_copy(update=state)}
    upper = request.upper.model_copy(update={"start": request.upper.start or request.start})
    return request.model_copy(update=later | {"upper": upper, "options": problem.options})


def _groups(request: PlanRequest, problem: Problem, planned: CheckedLayer) -> list[Problem]:
    """The upper problem of `request`, once for each group of its futures.

    In each, the scheduled devices do what was `planned` for them.
    """
    layer, plant = request.upper, problem.plant
    sums_kw = {
        name: kw[1:] for name, kw in summed_kw(problem, planned.powers).items() if kw[1:].any()
    }
    assert layer is not None
    powers_kw = {name: futures_kw(layer, name) for name in POWERS}
    net_kw = powers_kw["load_kw"] - plant.pv.converter_efficiency * powers_kw["pv_kw"]
    net_kw += powers_kw["meter_load_kw"] - powers_kw["meter_pv_kw"]
    # What happens after half a day seldom decides what the battery should do now.
    soon_kw = net_kw[:, -problem.steps :][:, : max(DAY_S // 2 // layer.step_s, 2)]
    order = np.argsort(soon_kw.sum(axis=1), kind="stable")
    count = PRICED_GROUPS if request.lower and problem.import_price is not None else GROUPS
    used = {name: kw for name, kw in powers_kw.items() if name in ("pv_kw", "load_kw") or kw.any()}
    problems = []
    for group in np.array_split(order, min(count, len(order))):
        means = {name: kw[group].mean(axis=0).tolist() for name, kw in used.items()}
        problems.append(upper_problem(request, layer.model_copy(update=means), plant, sums_kw))
    return problems
