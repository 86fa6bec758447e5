"""The supercapacitor, which the upper layer does not know."""

from collections.abc import Sequence
from typing import Self

from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.part import Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.store import THROUGHPUT_TIE, StorePart


class Supercap(StorePart):
    """A store that, all else being equal, is kept full and at rest."""

    order = 50

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        if problem.supercap_soc is None:
            return []
        store = problem.plant.supercap
        return [cls(store.stored_per_charged, store.delivered_per_drawn)]

    def price(self, problem: Problem, costs: Costs) -> None:
        super().price(problem, costs)
        costs.ties.add(-1.0, "supercap.stored")
        costs.ties.add(THROUGHPUT_TIE, "supercap.charge_kw", "supercap.discharge_kw")
