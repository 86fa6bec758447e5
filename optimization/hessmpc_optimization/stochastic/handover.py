"""What the upper layer hands down: the value of the battery's energy, and the peak to keep."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from hessmpc_optimization.layers import CheckedLayer, summed_kw
from hessmpc_optimization.messages.layers import SCHEDULED, BatteryValue, Layer
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.parts.demand_charge import planned_peak_kw, step_peaks_kw
from hessmpc_optimization.model.problem import NO_NETTING, MeterSide, Problem
from hessmpc_optimization.stochastic.curve import Curve, floored
from hessmpc_optimization.stochastic.penalties import kwh_worth_of
from hessmpc_optimization.stochastic.rollout_inputs import futures_kw
from hessmpc_optimization.stochastic.sweep import swept_value
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import power_range_kw, soc_after, store_model
from hessmpc_plant.inputs import POWERS, PRICES, wired
from hessmpc_plant.tariff.marginal import raised
from hessmpc_plant.units import DAY_S, HOUR_S, Array
from hessmpc_plant.validation import MAX_KW

GROUPS, PRICED_GROUPS = 3, 5
"""For the LPs, the futures are sorted by net load into this many groups, each solved on its mean.

More groups pay only under a tariff, and with no lower layer these solves are most of the work.
"""

FLOOR_KWH = 5.0
"""What a kWh below the present slot's floor costs; the floors after it are in the model."""

_BY_STEP = ("duration_h", "available_kw", "demand_kw", *PRICES, "reserve_kwh", "headroom_kwh")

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
    slot_end = problem.start + timedelta(seconds=left_s)
    peaks_kw = [
        planned_peak_kw(problem, term, planned.powers["grid_kw"]) for term in problem.demand
    ]
    peak_kw = step_peaks_kw(problem, peaks_kw).item(0)
    charge_kw, discharge_kw = power_range_kw(battery, soc, max(left_s, 1.0))
    low_soc = max(soc_after(battery, soc, discharge_kw, left_s), battery.min_soc)
    high_soc = min(soc_after(battery, soc, charge_kw, left_s), battery.max_soc)
    curve: Curve | None
    if problem.steps == 1 or high_soc - low_soc < 1e-6:
        per_soc = (problem.options.stored_energy_value or 0.0) * battery.capacity_kwh
        curve = Curve(np.array([0.0, 1.0]), np.array([0.0, per_soc]))
    else:
        later = _from_the_next_slot(problem, planned, slot_end, peaks_kw)
        assert request.upper is not None
        powers_kw = {name: futures_kw(request.upper, name)[:, -later.steps :] for name in POWERS}
        curve = swept_value(later, _wired(later, request.upper, powers_kw), low_soc, high_soc)
        curve = curve or valuation(_groups(request, later, powers_kw), low_soc, high_soc, worth)
    if curve is None:
        return None
    if (floors := problem.rules.get("min_battery_soc")) is not None:
        curve = floored(curve, floors.item(0), FLOOR_KWH * worth * battery.capacity_kwh)
    return BatteryValue(
        slot_end=slot_end,
        soc=curve.soc.tolist(),
        value=curve.value.tolist(),
        kwh_worth=worth,
        peak_kw=min(peak_kw, MAX_KW) if peak_kw < math.inf else None,
    )


def _from_the_next_slot(
    problem: Problem, planned: CheckedLayer, start: datetime, peaks_kw: Sequence[float]
) -> Problem:
    """The problem as it will be then, but with the battery at its floor.

    The scheduled devices do what was `planned` for them, and the planned peaks count as paid.
    """
    arrays = {
        name: kw[1:] for name, kw in vars(problem).items() if name in _BY_STEP and kw is not None
    }
    sums_kw = summed_kw(problem, planned.powers)
    return replace(
        problem,
        **arrays,
        start=start,
        battery_soc=problem.plant.battery.min_soc,
        battery_before_kw=None,
        rules={name: values[1:] for name, values in problem.rules.items()},
        meter=problem.meter and MeterSide(problem.meter.load_kw[1:], problem.meter.pv_kw[1:]),
        devices={},
        scheduled_kw={name: kw[1:] for name, kw in sums_kw.items() if kw[1:].any()},
        demand=[
            raised(term, kw)._replace(steps=term.steps[1:], interval_kwh=0.0)
            for term, kw in zip(problem.demand, peaks_kw, strict=True)
        ],
        netting=NO_NETTING,
        peak_reserve=[(socs[1:], price) for socs, price in problem.peak_reserve],
    )


def _groups(
    request: PlanRequest, problem: Problem, powers_kw: Mapping[str, Array]
) -> list[Problem]:
    """`problem`, which has the last steps of the upper layer, for each group of its futures."""
    layer, plant = request.upper, problem.plant
    assert layer is not None
    # Energy is bought tonight for tomorrow evening. With no prices, half a day decides.
    deciding_s = DAY_S // 2 if problem.import_price is None else DAY_S
    soon_kw = net_load_kw(plant, powers_kw)[:, : max(deciding_s // layer.step_s, 2)]
    order = np.argsort(soon_kw.sum(axis=1), kind="stable")
    count = PRICED_GROUPS if request.lower and problem.import_price is not None else GROUPS
    groups = np.array_split(order, min(count, len(order)))
    means_kw = (
        {name: kw[group].mean(axis=0) for name, kw in powers_kw.items()} for group in groups
    )
    return [in_future(problem, layer, each) for each in means_kw]


def net_load_kw(plant: Plant, powers_kw: Mapping[str, Array]) -> Array:
    """All load less all PV, with no inverter's loss."""
    net_kw = powers_kw["load_kw"] - plant.pv.converter_efficiency * powers_kw["pv_kw"]
    return net_kw + (powers_kw["meter_load_kw"] - powers_kw["meter_pv_kw"])


def in_future(problem: Problem, layer: Layer, powers_kw: Mapping[str, Array]) -> Problem:
    """`problem` with other `POWERS` in place of the layer's."""
    plant, found = problem.plant, _wired(problem, layer, powers_kw)
    meter = MeterSide(found["meter_load_kw"], found["meter_pv_kw"])
    used = meter.load_kw.any() or meter.pv_kw.any() or any(map(np.any, problem.meter_range_kw))
    return replace(
        problem,
        available_kw=found["pv_kw"] * plant.pv.converter_efficiency,
        demand_kw=found["load_kw"],
        meter=meter if used or SCHEDULED[1] in problem.scheduled_kw else None,
    )


def _wired(problem: Problem, layer: Layer, powers_kw: Mapping[str, Array]) -> dict[str, Array]:
    grid, ac_kw = (
        problem.plant.grid,
        np.resize(layer.ac_load_kw, len(layer.pv_kw))[-problem.steps :],
    )
    return wired({**powers_kw, "ac_load_kw": ac_kw}, grid.inverter_efficiency, grid.inverter_kw)
