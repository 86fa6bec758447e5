"""The PV array with its converter."""

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch, Review


class Pv(Part):
    """It supplies any part of what is available (8), and the rest is dumped."""

    order = 10

    def build(self, equations: Equations) -> None:
        equations.variables("supply_kw")
        equations.data("available_kw")
        equations.inject(lambda site, step: site.pv.supply_kw[step])

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        bounds.fix("pv.available_kw", problem.available_kw)
        bounds.limit("pv.supply_kw", high=problem.available_kw)
        bounds.limit("pv.supply_kw", high=bounds.limits.get("max_pv_kw"))

    def price(self, problem: Problem, costs: Costs) -> None:
        """Without prices, dumped PV counts (26)."""
        if problem.import_price is None:
            costs.stated.add(problem.duration_h, "pv.available_kw")
            costs.stated.add(-problem.duration_h, "pv.supply_kw")

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        return {"pv_supply_kw": solution["pv.supply_kw"]}

    def check(self, problem: Problem, review: Review) -> None:
        supply_kw = review.powers["pv_supply_kw"]
        review.inject(supply_kw)
        review.require("PV supply", supply_kw, 0.0, problem.available_kw)
        if problem.import_price is None:
            review.objective += float((problem.available_kw - supply_kw) @ problem.duration_h)
