"""A problem's aims as cost vectors over the model's columns."""

from typing import NamedTuple

import numpy as np

from hessmpc_optimization.layers import ABSOLUTE_GAP
from hessmpc_optimization.model.bounds import Bounds, Value
from hessmpc_optimization.model.compiled import Compiled
from hessmpc_optimization.model.shape import Shape
from hessmpc_optimization.problem import Problem
from hessmpc_plant.profile import HOUR_S, Array

PRIORITIES = (
    ("unserved_kw",),
    ("battery.beyond_up_kw", "battery.beyond_down_kw"),
    ("battery.cut_up_kw", "battery.cut_down_kw"),
    ("grid.rise_kw", "grid.fall_kw", "grid.over_kw", "grid.under_kw"),
    ("battery.final_short",),
)
"""What can give way, the most precious first. Each is minimised before the next."""

LOSS_PREMIUM = 1e-4
"""Losses count a hair more than dumping, so that burning energy never pays."""

TIE_SHARE = 0.3
"""The part of the tolerance of `optimal` that the tie-breaks may use up."""

# Prices per kWh, as multiples of what a kWh is worth.
GIVE_WAY_PRICE = 10.0
UNCOVERED_PRICE = 20.0
ASSIST_DOWN_PRICE = 1.5
RESERVE_PRICE_PER_H = 4.0


class Costs(NamedTuple):
    """`total` is minimised. It is `stated` plus prices on what is given up, plus `nudge`."""

    total: Array
    stated: Array
    nudge: Array
    """The tie-breaks and the premium on losses."""
    most_ties: float
    """The largest value that the tie-breaks can take."""
    premium: float
    absolute_gap: float
    """The tolerance near an objective of zero: less than promised, for a small plant."""

    def gap(self, x: Array, total_gap: float) -> float:
        """How much lower the stated objective can be, given the same for `total`.

        The premium is at most its rate times the stated objective, which includes the losses.
        """
        stated = float(self.stated @ x)
        least = stated + float(self.nudge @ x) - total_gap - self.most_ties
        return max(stated - least / (1 + self.premium), 0.0)


class _Vector:
    """A cost vector, added to by variable name with one weight or a weight per step."""

    def __init__(self, model: Compiled) -> None:
        self.model = model
        self.values = np.zeros(len(model.column_step))

    def add(self, weight: Value, *names: str) -> None:
        for name in names:
            if (at := self.model.columns.get(name)) is not None:
                per_step = isinstance(weight, np.ndarray)
                self.values[at] += weight[self.model.column_step[at]] if per_step else weight  # type: ignore[index]


def priority_costs(problem: Problem, model: Compiled) -> list[Array]:
    """One vector for each thing that can give way in this model, in order."""
    vectors = []
    for names in PRIORITIES:
        if names[0] in model.columns or names[-1] in model.columns:
            vector = _Vector(model)
            vector.add(problem.duration_h / problem.duration_h.max(), *names)
            vectors.append(vector.values)
    return vectors


def costs_of(problem: Problem, shape: Shape, model: Compiled, bounds: Bounds) -> Costs:
    plant, hours = problem.plant, problem.duration_h
    lost = model.terms["lost"] * hours[model.column_step]
    stated, premium, worth = _Vector(model), 0.0, 1.0
    if problem.import_price is not None and problem.export_price is not None:
        stated.add(problem.import_price * hours, "grid.import_kw")
        stated.add(-problem.export_price * hours, "grid.export_kw")
        stated.add(plant.supercap.wear_cost_per_kwh * hours, "supercap.discharge_kw")
        if not shape.scheduled:
            stated.add(plant.battery.wear_cost_per_kwh * hours, "battery.discharge_kw")
        worth = float(np.abs([problem.import_price, problem.export_price]).max()) or 1.0
    else:
        stated.values += model.terms["dumped"] * hours[model.column_step]
        stated.add(hours, "grid.import_kw")
        if problem.options.objective == "self_sufficiency":
            stated.values += lost
            premium = LOSS_PREMIUM

    absolute_gap = ABSOLUTE_GAP * min(worth * problem.scale_kw / 1000, 1.0)
    ties = _tie_breaks(problem, shape, model)
    used = ties != 0
    at_low, at_high = ties[used] * bounds.low[used], ties[used] * bounds.high[used]
    weight = TIE_SHARE * absolute_gap / (float(np.abs(at_high - at_low).sum()) or 1.0)
    most_ties = weight * float(np.maximum(at_low, at_high).sum())
    nudge = weight * ties + premium * lost
    total = stated.values + nudge
    if shape.battery or shape.stress_steps or shape.give:
        total += worth * _prices(problem, shape, model)
    return Costs(total, stated.values, nudge, most_ties, premium, absolute_gap)


def _tie_breaks(problem: Problem, shape: Shape, model: Compiled) -> Array:
    """No needless throughput, a supercapacitor kept full, a smooth battery that acts early."""
    ties = _Vector(model)
    ties.add(-1.0, "supercap.stored")
    ties.add(4.0, "supercap.charge_kw", "supercap.discharge_kw")
    if not shape.scheduled:
        step, continued = np.arange(problem.steps), problem.battery_before_kw is not None
        ties.add(np.where(step, 1.0, continued), "battery.rise_kw", "battery.fall_kw")
        # On its own a plan is as flat as can be. In a closed loop that would put off using the
        # battery for ever, so a plan that continues another spreads it over some hours only.
        haste = 1.5 if continued or shape.supercap else min(6 / problem.steps, 1.0)
        share = problem.duration_h / problem.duration_h.max()
        weight = (4.0 + haste * step / problem.steps) * share
        ties.add(weight, "battery.charge_kw", "battery.discharge_kw")
    return ties.values


def _prices(problem: Problem, shape: Shape, model: Compiled) -> Array:
    """What assist, reserves and giving way cost, in kWh."""
    prices, hours, plant = _Vector(model), problem.duration_h, problem.plant
    step_h = problem.step_s / HOUR_S
    # Whatever must be given up is given up late, since only the first block is applied.
    left = 1 - np.arange(problem.steps) / problem.steps
    early = hours * (1 + 0.001 * left)
    if shape.give:
        for names in PRIORITIES[:-1]:
            prices.add(GIVE_WAY_PRICE * hours * (1 + 5 * left), *names)
    # Refilling the supercapacitor from the grid costs the import and the losses on the way.
    kept, delivered = plant.supercap.stored_per_charged, plant.supercap.delivered_per_drawn
    refill = 1.05 * (1 / plant.grid.inverter_efficiency + 1 - kept) / kept
    prices.add((refill + 1) / delivered * early, "battery.assist_up_kw")
    prices.add(ASSIST_DOWN_PRICE * early, "battery.assist_down_kw")
    prices.add(RESERVE_PRICE_PER_H * step_h * step_h, "battery.short", "battery.excess")
    if shape.stress_steps:
        prices.values[model.columns["supercap.stored"].stop - 1] -= refill * step_h
        block_end = model.columns["supercap.excess"].start + problem.first_block_steps - 1
        prices.values[block_end] += refill * step_h
        covered = problem.steps if problem.ramp_lags else problem.first_block_steps
        weight = UNCOVERED_PRICE * hours * (np.arange(problem.steps) < covered)
        prices.add(weight, "low.unserved_kw", *(f"low.{name}" for name in PRIORITIES[3]))
    return prices.values
