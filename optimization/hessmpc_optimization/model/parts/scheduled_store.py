"""The stores of `plant.stores`: planned in the upper layer, in kWh of electricity.

With `min_charge_kw`, charge = 0 or charge * converter_efficiency >= min_charge_kw.

Two features of evcc's optimizer are lacking: a charging power that is demanded in given steps until
the store is full (`p_demand`, its test cases 011, 020, 021 and 023), and discharging a store that
starts above its ceiling at once (018).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.part import Setting
from hessmpc_optimization.model.parts.smoothing import KEEPING_TIE
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import MAIN_BUS, METER_BUS, Review
from hessmpc_optimization.model.store import THROUGHPUT_TIE, StorePart, StoreRule, store_label
from hessmpc_plant.devices.scheduled.store import StoreDevice
from hessmpc_plant.units import HOUR_S


@dataclass(frozen=True)
class ScheduledStore(StorePart):
    """A store that is available in some steps only, and whose last energy may have a worth."""

    order = 46
    at_meter: bool
    name: str

    @property
    def bus(self) -> str:
        return METER_BUS if self.at_meter else MAIN_BUS

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(
                device.store.stored_per_charged,
                device.store.delivered_per_drawn,
                device.at_meter,
                name,
            )
            for name, (device, *_) in problem.devices.items()
            if isinstance(device, StoreDevice)
        ]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        super().bound(problem, bounds)
        most_kw = np.where(problem.devices[self.name].inputs["available"], np.inf, 0.0)
        bounds.limit(f"{self.name}.charge_kw", high=most_kw)
        bounds.limit(f"{self.name}.discharge_kw", high=most_kw)

    def price(self, problem: Problem, costs: Costs) -> None:
        """All else being equal it acts early, since a car may leave before its time."""
        super().price(problem, costs)
        name, per_kwh = self.name, self._worth(problem)
        costs.stated.add_at(-1, -per_kwh * problem.step_s / HOUR_S, f"{name}.stored")
        share = problem.duration_h / problem.duration_h.max()
        tie = (THROUGHPUT_TIE + 1 - problem.share_left) * share
        costs.ties.add(tie, f"{name}.charge_kw", f"{name}.discharge_kw")
        if problem.import_price is not None:
            costs.ties.add_at(-1, -KEEPING_TIE / self.stored_per_charged, f"{name}.stored")

    def check(self, problem: Problem, review: Review) -> None:
        super().check(problem, review)
        socs, away = review.socs[self.name], problem.devices[self.name].inputs["available"] == 0
        away_kw = review.powers[f"{self.name}_kw"] * away
        review.require(f"{store_label(problem, self.name)}, while away,", away_kw, 0.0, 0.0)
        gained_kwh = float(socs[-1] - socs[0]) * problem.stores[self.name].device.capacity_kwh
        review.objective -= self._worth(problem) * gained_kwh

    def _worth(self, problem: Problem) -> float:
        """Of what a kWh of electricity stores, at the horizon's end."""
        own = problem.devices[self.name]
        return float(own.terms.stored_energy_value * own.device.keys.cop)


@dataclass(frozen=True)
class LeastCharge(StoreRule):
    """A charger that gives `least_kw` or more at the bus, or nothing."""

    bounds_search = True
    least_kw: float

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(f"{name}_least", name, device.least_kw)
            for name, (device, *_) in problem.devices.items()
            if isinstance(device, StoreDevice) and device.least_kw
        ]

    def build(self, equations: Equations) -> None:
        equations.variables("lacking_kw")
        equations.rows(self.up_to_least, self.off_if_lacking)

    def up_to_least(self, site: Site, step: int) -> Expr:
        """Measures how far charging is below the least power."""
        lacking_kw = site.component(self.name).lacking_kw[step]
        return site.component(self.store).charge_kw[step] + lacking_kw >= self.least_kw

    def off_if_lacking(self, site: Site, step: int) -> Expr:
        """Below the least power the charger is off."""
        lacking_kw = site.component(self.name).lacking_kw[step]
        return site.component(self.store).charge_kw[step] * lacking_kw == 0

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        bounds.limit(f"{self.name}.lacking_kw", high=self.least_kw)

    def price(self, problem: Problem, costs: Costs) -> None:
        costs.ties.add(0.1, f"{self.name}.lacking_kw")

    def check(self, problem: Problem, review: Review) -> None:
        charge_kw = -review.powers[f"{self.store}_kw"]
        between_kw = np.minimum(charge_kw, self.least_kw - charge_kw)
        review.require(f"{store_label(problem, self.store)}'s charger", between_kw, high=0.0)
