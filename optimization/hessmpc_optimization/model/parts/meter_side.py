"""Load and PV between the meter and the inverter, which meet the grid with no conversion.

    import - export + meter PV supply + to_ac - to_dc = meter_load_kw
    to_ac * to_dc = 0,  to_dc <= inverter_kw,  to_ac + ac_load_kw <= inverter_kw

In the bus's balance, `to_dc` and `to_ac` take the place of import and export.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Expr, Site
from hessmpc_optimization.model.layout import Solution
from hessmpc_optimization.model.part import Part, Relax, Setting
from hessmpc_optimization.model.parts.grid import inverter_out_kw
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import METER_BUS, Dispatch, Rank, Ranks, Review

CONVERSION_TIE = 0.25
"""The tie-break on a kW through the inverter. Exporting for nothing is still worth more."""


@dataclass(frozen=True)
class MeterSide(Part):
    """A second bus, and the inverter that joins it to the DC bus."""

    order = 35
    bounds_search = True
    inverter_efficiency: float
    sheds: bool

    @classmethod
    def of(cls, problem: Problem, setting: Setting) -> Sequence[Self]:
        if problem.meter is None:
            return []
        return [cls(problem.plant.grid.inverter_efficiency, setting.relax is Relax.ALL)]

    def build(self, equations: Equations) -> None:
        equations.data("load_kw", "available_kw")
        equations.variables("supply_kw", "to_dc_kw", "to_ac_kw", "unserved_kw")
        equations.rows(self.one_way)
        equations.inject(self.dc_kw)
        equations.inject(self.ac_kw, METER_BUS)

    def one_way(self, site: Site, step: int) -> Expr:
        """The inverter works in one direction at a time. Both count at its AC side."""
        return site.meter_side.to_dc_kw[step] * site.meter_side.to_ac_kw[step] == 0

    def dc_kw(self, site: Site, step: int) -> Expr:
        """Power given to the DC bus."""
        own, efficiency = site.meter_side, self.inverter_efficiency
        return efficiency * own.to_dc_kw[step] - own.to_ac_kw[step] / efficiency

    def ac_kw(self, site: Site, step: int) -> Expr:
        """Power given to the meter's side by all but the grid."""
        own = site.meter_side
        served_kw = own.load_kw[step] - own.unserved_kw[step]
        return own.supply_kw[step] + own.to_ac_kw[step] - own.to_dc_kw[step] - served_kw

    def slacks(self) -> Mapping[str, Rank]:
        return {"meter_side.unserved_kw": Ranks.LOAD} if self.sheds else {}

    def bound(self, problem: Problem, bounds: Bounds) -> None:
        assert problem.meter is not None
        (load_kw, pv_kw), limits = problem.meter, bounds.limits
        drawn_kw, given_kw = problem.meter_range_kw
        bounds.fix("meter_side.load_kw", load_kw)
        bounds.fix("meter_side.available_kw", pv_kw)
        bounds.limit("meter_side.supply_kw", high=pv_kw)
        bounds.limit("meter_side.unserved_kw", high=load_kw * self.sheds)
        bounds.limit("meter_side.to_dc_kw", high=limits["max_import_kw"] + pv_kw + given_kw)
        bounds.limit("meter_side.to_dc_kw", high=limits.get("max_inverter_kw"))
        bounds.limit("meter_side.to_ac_kw", high=limits["max_export_kw"] + load_kw + drawn_kw)
        bounds.limit("meter_side.to_ac_kw", high=inverter_out_kw(limits))

    def price(self, problem: Problem, costs: Costs) -> None:
        """Without prices, dumped PV counts here as it does on the DC bus."""
        if problem.import_price is None:
            costs.stated.add(problem.duration_h, "meter_side.available_kw")
            costs.stated.add(-problem.duration_h, "meter_side.supply_kw")
        costs.ties.add(CONVERSION_TIE, "meter_side.to_dc_kw", "meter_side.to_ac_kw")

    def in_low_case(self) -> Part:
        return replace(self, sheds=True)

    def powers(self, problem: Problem, solution: Solution) -> Dispatch:
        return {
            "meter_pv_supply_kw": solution["meter_side.supply_kw"],
            "meter_unserved_kw": solution["meter_side.unserved_kw"],
            "inverter_kw": solution["meter_side.to_dc_kw"] - solution["meter_side.to_ac_kw"],
        }

    def check(self, problem: Problem, review: Review) -> None:
        assert problem.meter is not None
        (load_kw, pv_kw), powers, efficiency = (
            problem.meter,
            review.powers,
            self.inverter_efficiency,
        )
        supply_kw, unserved_kw = powers["meter_pv_supply_kw"], powers["meter_unserved_kw"]
        inverter_kw = powers["inverter_kw"]
        review.inject(np.minimum(inverter_kw * efficiency, inverter_kw / efficiency))
        review.inject(supply_kw + unserved_kw - load_kw - inverter_kw, METER_BUS)
        review.require("PV supply on the meter's side", supply_kw, 0.0, pv_kw)
        review.require("unserved load on the meter's side", unserved_kw, 0.0, load_kw)
        review.concede(Ranks.LOAD, "load_unserved", "Load on the meter's side is shed", unserved_kw)
        if problem.import_price is None:
            review.objective += float((pv_kw - supply_kw) @ problem.duration_h)
