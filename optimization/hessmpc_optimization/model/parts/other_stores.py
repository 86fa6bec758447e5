"""The stores of `plant.stores`: planned in the upper layer, and given in the lower.

With `min_charge_kw`, charge = 0 or charge * converter_efficiency >= min_charge_kw. The lower layer
takes the stores' summed power as given, and with no upper layer they are idle.

Two features of evcc's optimizer are lacking: a charging power that is demanded in given steps until
the store is full (`p_demand`, its test cases 011, 020, 021 and 023), and discharging a store that
starts above its ceiling at once (018).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.parts.smoothing import KEEPING_TIE
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch, Rank, Ranks, Review
from hessmpc_optimization.model.store import THROUGHPUT_TIE, StorePart, StoreRule, store_label
from hessmpc_plant.units import HOUR_S


@dataclass(frozen=True)
class OtherStore(StorePart):
    """A store that is available in some steps only, and whose last energy may have a worth."""

    order = 46
    name: str

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(other.device.stored_per_charged, other.device.delivered_per_drawn, name)
            for name, other in problem.others.items()
        ]

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        super().bound(problem, bounds)
        most_kw = np.where(problem.others[self.name].available, np.inf, 0.0)
        bounds.limit(f"{self.name}.charge_kw", high=most_kw)
        bounds.limit(f"{self.name}.discharge_kw", high=most_kw)

    def price(self, problem: Problem, costs: Costs) -> None:
        """All else being equal it acts early, since a car may leave before its time."""
        super().price(problem, costs)
        name, per_kwh = self.name, problem.others[self.name].rules.stored_energy_value
        costs.stated.add_at(-1, -per_kwh * problem.step_s / HOUR_S, f"{name}.stored")
        share = problem.duration_h / problem.duration_h.max()
        tie = (THROUGHPUT_TIE + 1 - problem.share_left) * share
        costs.ties.add(tie, f"{name}.charge_kw", f"{name}.discharge_kw")
        if problem.import_price is not None:
            costs.ties.add_at(-1, -KEEPING_TIE / self.stored_per_charged, f"{name}.stored")

    def check(self, problem: Problem, review: Review) -> None:
        super().check(problem, review)
        other, socs = problem.others[self.name], review.socs[self.name]
        away_kw = review.powers[f"{self.name}_kw"] * ~other.available
        review.require(f"{store_label(problem, self.name)}, while away,", away_kw, 0.0, 0.0)
        gained_kwh = float(socs[-1] - socs[0]) * other.device.capacity_kwh
        review.objective -= other.rules.stored_energy_value * gained_kwh


@dataclass(frozen=True)
class LeastCharge(StoreRule):
    """A charger that gives `least_kw` or more at the bus, or nothing."""

    bounds_search = True
    least_kw: float

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [
            cls(
                f"{name}_least", name, other.rules.min_charge_kw / other.device.converter_efficiency
            )
            for name, other in problem.others.items()
            if other.rules.min_charge_kw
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


@dataclass(frozen=True)
class GivenStores(Part):
    """Their summed schedule. It is cut toward zero only to spare load or a limit."""

    gives_way: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [] if problem.stores_kw is None else [cls(setting.relax is Relax.ALL)]

    def build(self, equations: Equations) -> None:
        equations.data("power_kw")
        equations.variables("cut_up_kw", "cut_down_kw")
        equations.inject(given_stores_kw)

    def slacks(self) -> Mapping[str, Rank]:
        names = ("other_stores.cut_up_kw", "other_stores.cut_down_kw") if self.gives_way else ()
        return dict.fromkeys(names, Ranks.STORES_CUT)

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        assert problem.stores_kw is not None
        bounds.fix("other_stores.power_kw", problem.stores_kw)
        for name, sign in (("cut_up_kw", -1), ("cut_down_kw", 1)):
            most_kw = np.maximum(sign * problem.stores_kw, 0.0) * self.gives_way
            bounds.limit(f"other_stores.{name}", high=most_kw)

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        cut_kw = solution["other_stores.cut_up_kw"] - solution["other_stores.cut_down_kw"]
        return {"stores_kw": solution["other_stores.power_kw"] + cut_kw}

    def check(self, problem: Problem, review: Review) -> None:
        given_kw, power_kw = problem.stores_kw, review.powers["stores_kw"]
        assert given_kw is not None
        review.inject(power_kw)
        low_kw, high_kw = np.minimum(given_kw, 0.0), np.maximum(given_kw, 0.0)
        review.require("the other stores' power", power_kw, low_kw, high_kw)
        what = "The other stores fall short of their schedule"
        review.concede(Ranks.STORES_CUT, "stores_overridden", what, np.abs(power_kw - given_kw))


def given_stores_kw(site: Site, step: int) -> Expr:
    """Power that the other stores give to the bus in the lower layer."""
    own = site.other_stores
    return own.power_kw[step] + own.cut_up_kw[step] - own.cut_down_kw[step]
