"""The grid link: the meter, and the inverter between it and the bus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution, Value
from hessmpc_optimization.model.part import Part, Setting
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import METER_BUS, Dispatch, Review
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.inputs import GRID_AVAILABLE
from hessmpc_plant.units import Array

FREE_EXPORT_TIE = 1.0


@dataclass(frozen=True)
class Grid(Part):
    """Import and export, counted at the meter."""

    order = 30
    inverter_efficiency: float
    feeds_inverter: bool = True
    """Otherwise it feeds the meter's side, and the inverter is a part of its own."""

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        return [cls(problem.plant.grid.inverter_efficiency, problem.meter is None)]

    @staticmethod
    def step_limits(plant: Plant, rules: Mapping[str, Array]) -> Mapping[str, Value]:
        """The connection's ratings (22, 23), any tighter limits by step, and the inverter's."""
        grid = plant.grid
        limits: dict[str, Value] = {
            "max_import_kw": grid.max_import_kw,
            "max_export_kw": grid.max_export_kw,
        }
        for name in limits.keys() & rules.keys():
            limits[name] = np.minimum(limits[name], rules[name])
        if (available := rules.get(GRID_AVAILABLE)) is not None:
            limits = {name: kw * available for name, kw in limits.items()}
            limits[GRID_AVAILABLE] = available
        if grid.inverter_kw is not None:
            limits["max_inverter_kw"] = grid.inverter_kw
        if "max_inverter_out_kw" in rules:
            limits["max_inverter_out_kw"] = rules["max_inverter_out_kw"]
        return limits

    def build(self, equations: Equations) -> None:
        equations.variables("import_kw", "export_kw")
        equations.rows(self.one_way)
        if self.feeds_inverter:
            equations.inject(self.bus_kw)
        else:
            equations.inject(meter_kw, METER_BUS)

    def one_way(self, site: Site, step: int) -> Expr:
        """The plant never imports and exports at once (24)."""
        return site.grid.import_kw[step] * site.grid.export_kw[step] == 0

    def bus_kw(self, site: Site, step: int) -> Expr:
        """Power given to the bus, through the inverter (in 27a)."""
        efficiency = self.inverter_efficiency
        return efficiency * site.grid.import_kw[step] - site.grid.export_kw[step] / efficiency

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        for name in ("import_kw", "export_kw"):
            bounds.limit(f"grid.{name}", high=bounds.limits[f"max_{name}"])
        if self.feeds_inverter and "max_inverter_kw" in bounds.limits:
            bounds.limit("grid.import_kw", high=bounds.limits["max_inverter_kw"])
            bounds.limit("grid.export_kw", high=inverter_out_kw(bounds.limits))

    def price(self, problem: Problem, costs: Costs) -> None:
        """The bill, or without prices the energy imported (26)."""
        hours = problem.duration_h
        if problem.import_price is None or problem.export_price is None:
            costs.stated.add(hours, "grid.import_kw")
        else:
            costs.stated.add(problem.import_price * hours, "grid.import_kw")
            costs.stated.add(-problem.export_price * hours, "grid.export_kw")
            # Energy that earns nothing is still exported rather than dumped.
            if not problem.export_price.all():
                unpaid = FREE_EXPORT_TIE * (problem.export_price == 0)
                costs.ties.add(-unpaid, "grid.export_kw")
                costs.ties.add(unpaid * (problem.import_price == 0), "grid.import_kw")

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        return {"grid_kw": solution["grid.import_kw"] - solution["grid.export_kw"]}

    def check(self, problem: Problem, review: Review) -> None:
        grid_kw, efficiency = review.powers["grid_kw"], self.inverter_efficiency
        if self.feeds_inverter:
            review.inject(np.minimum(grid_kw * efficiency, grid_kw / efficiency))
        else:
            review.inject(grid_kw, METER_BUS)
        rate = import_kw = np.maximum(grid_kw, 0.0)
        if problem.import_price is not None and problem.export_price is not None:
            rate = problem.import_price * import_kw - problem.export_price * (import_kw - grid_kw)
        review.objective += float(rate @ problem.duration_h)


def inverter_out_kw(limits: Mapping[str, Value]) -> Value:
    """The most that the inverter can send toward the meter."""
    return np.minimum(
        limits.get("max_inverter_kw", np.inf), limits.get("max_inverter_out_kw", np.inf)
    )


def meter_kw(site: Site, step: int) -> Expr:
    """Power at the meter (25)."""
    return site.grid.import_kw[step] - site.grid.export_kw[step]
