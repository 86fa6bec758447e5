"""What a broken block, a ramp violation and battery movement cost, and a policy's other prices.

The defaults are in kWh for each MW of PV, times the worth of a kWh. They were chosen on the first
half of the Golden month and on Lyngby; docs/reference/results.md says what was changed afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from hessmpc_optimization.model.problem import Problem
from hessmpc_plant.simulation.kpis import HELD_SHARE, ramp_limit_kw_per_min
from hessmpc_plant.units import HOUR_S

BROKEN_BLOCK_KWH_PER_MW = 55.0
RAMP_VIOLATION_KWH_PER_MW = 30.0
"""Where the plant states a ramp limit."""
BLOCK_STEP_KWH_PER_MW = 0.6
"""Where it states none: of a step between two blocks beyond 10 % of the rating."""
MOVEMENT_KWH_PER_KW = 0.002
SHED_KWH = 60.0
SUPERCAP_KWH = 1.15
"""A kWh left in the supercapacitor is worth about what it costs to put it there."""
NEAR_BREAK_SHARE, NEAR_VIOLATION_SHARE = 0.15, 0.1
"""Of a broken block and of a violation: for a future in which the battery had no more to give.

Most broken blocks come from a cloud that none of the futures had, so a near miss counts too.
"""
LEFT_OVER_SHARE = 0.8
"""Of the lowest price: the default worth of a kWh at the horizon's end."""


class Penalties(NamedTuple):
    """What the look-ahead counts beside trade with the grid, in the objective's unit."""

    dumped_per_kwh: float
    shed_per_kwh: float
    battery_charge_per_kwh: float
    battery_discharge_per_kwh: float
    supercap_discharge_per_kwh: float
    supercap_per_soc: float
    """The worth of what the supercapacitor has left."""
    movement_per_kw: float
    broken_block: float
    held_within_kw: float
    ramp_violation: float
    """For each minute in which the grid is further than `ramp_kw` from 60 s earlier."""
    ramp_kw: float
    peak_per_kwh: float
    """For import beyond the policy's share of `slot_import_kwh`."""
    near_miss: float


def penalties_of(problem: Problem, kwh_worth: float) -> Penalties:
    """The user's costs, or their defaults, for the objective of `problem`."""
    plant, options = problem.plant, problem.options
    battery, per_mw = plant.battery, kwh_worth * plant.pv.rated_kw / 1000
    holds, limited = problem.same_block is not None, plant.grid.max_ramp_kw_per_min is not None
    ramp_kwh = RAMP_VIOLATION_KWH_PER_MW if limited else BLOCK_STEP_KWH_PER_MW * holds
    broken = _given_or(options.broken_block_cost, BROKEN_BLOCK_KWH_PER_MW * per_mw) * holds
    ramp = _given_or(options.ramp_violation_cost, ramp_kwh * per_mw)
    costed, losses = (
        float(options.objective == "cost"),
        float(options.objective == "self_sufficiency"),
    )
    return Penalties(
        dumped_per_kwh=1 - costed,
        shed_per_kwh=SHED_KWH * kwh_worth,
        battery_charge_per_kwh=losses * (1 - battery.stored_per_charged),
        battery_discharge_per_kwh=losses * (1 / battery.delivered_per_drawn - 1)
        + costed * battery.wear_cost_per_kwh,
        supercap_discharge_per_kwh=costed * plant.supercap.wear_cost_per_kwh,
        supercap_per_soc=SUPERCAP_KWH * kwh_worth * plant.supercap.capacity_kwh,
        movement_per_kw=_given_or(options.movement_cost_per_kw, MOVEMENT_KWH_PER_KW * kwh_worth),
        broken_block=broken,
        held_within_kw=HELD_SHARE * plant.pv.rated_kw if holds else math.inf,
        ramp_violation=ramp,
        ramp_kw=float(ramp_limit_kw_per_min(plant)),
        peak_per_kwh=float(
            sum(t.price_per_kw * HOUR_S / t.interval_s for t in problem.demand if t.steps[0])
        ),
        near_miss=max(NEAR_BREAK_SHARE * broken, NEAR_VIOLATION_SHARE * ramp),
    )


def kwh_worth_of(problem: Problem) -> float:
    """1 without prices; else the mean size of the import price, or of a higher export price."""
    if problem.import_price is None or problem.export_price is None:
        return 1.0
    if (generator := problem.plant.generator) and not problem.imports_at_all:
        return float(generator.cost_per_kwh) or 1.0
    return float(np.abs([problem.import_price, problem.export_price]).mean(axis=1).max()) or 1.0


def left_over_value(problem: Problem) -> float:
    """The default `stored_energy_value`: too little to buy for, too much to sell for a trifle."""
    plant = problem.plant
    imports = plant.grid.max_import_kw > 0 or not plant.grid.max_export_kw
    delivered = plant.battery.delivered_per_drawn * plant.grid.inverter_efficiency
    if problem.import_price is None or problem.export_price is None:
        return LEFT_OVER_SHARE * delivered * imports
    price = (problem.import_price if imports else problem.export_price).min()
    if plant.generator and not problem.imports_at_all:
        price = plant.generator.cost_per_kwh
    return LEFT_OVER_SHARE * delivered * max(float(price) - plant.battery.wear_cost_per_kwh, 0.0)


def _given_or(given: float | None, default: float) -> float:
    return float(default if given is None else given)
