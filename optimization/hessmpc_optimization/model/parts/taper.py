"""A store that takes less power as it fills.

    charge * converter_efficiency
        <= max_charge_kw - (max_charge_kw - full_charge_kw) * (soc - taper_soc) / (1 - taper_soc)

The SoC is that at the step's end, which errs on the safe side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE, Review
from hessmpc_optimization.model.store import StoreRule, store_label
from hessmpc_plant.units import HOUR_S


@dataclass(frozen=True)
class Taper(StoreRule):
    """The limit is that of the SoC at the step's end, so it holds all through the step."""

    kw_per_stored: float

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(
                f"{name}_taper",
                name,
                store.taper_kw_per_soc * problem.step_s / HOUR_S / store.capacity_kwh,
            )
            for name, (store, soc) in problem.stores.items()
            if store.taper_soc < 1 and store.taper_kw_per_soc and soc is not None
        ]

    def build(self, equations: Equations) -> None:
        equations.data("at_start_kw")
        equations.rows(self.below_line)

    def below_line(self, site: Site, step: int) -> Expr:
        """Charging stays below a line that falls with the stored energy."""
        store, at_start_kw = site.component(self.store), site.component(self.name).at_start_kw[step]
        return store.charge_kw[step] <= at_start_kw - self.kw_per_stored * store.stored[step]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        store, soc = problem.stores[self.store]
        line_kw = store.bus_charge_limit_kw - store.taper_kw_per_soc * (
            (soc or 0.0) - store.taper_soc
        )
        bounds.fix(f"{self.name}.at_start_kw", line_kw)

    def check(self, problem: Problem, review: Review) -> None:
        store, socs = problem.stores[self.store].device, review.socs[self.store][1:]
        line_kw = store.bus_charge_limit_kw - store.taper_kw_per_soc * (socs - store.taper_soc)
        tolerance_kw = review.tolerance_kw + 10 * TOLERANCE * store.taper_kw_per_soc
        what = f"{store_label(problem, self.store)}'s tapered charging"
        review.require(what, review.powers[f"{self.store}_kw"], -line_kw, tolerance=tolerance_kw)
