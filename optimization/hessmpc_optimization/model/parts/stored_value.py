"""The worth of what the battery holds when the horizon ends."""

from collections.abc import Sequence
from typing import Self

from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Review
from hessmpc_plant.units import HOUR_S


class StoredValue(Part):
    """Each kWh that the battery gains over the horizon lowers the objective by its worth."""

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        planned = problem.schedule_kw is None and problem.plant.battery.present
        return [cls()] if planned and problem.options.stored_energy_value else []

    def price(self, problem: Problem, costs: Costs) -> None:
        per_kwh = problem.options.stored_energy_value or 0.0
        costs.stated.add_at(-1, -per_kwh * problem.step_s / HOUR_S, "battery.stored")

    def check(self, problem: Problem, review: Review) -> None:
        socs = review.socs["battery"]
        gained_kwh = float(socs[-1] - socs[0]) * problem.plant.battery.capacity_kwh
        review.objective -= (problem.options.stored_energy_value or 0.0) * gained_kwh
