"""The check that every plan passes before it leaves, whoever made it. It uses no Pyomo."""

from collections.abc import Mapping

import numpy as np

from hessmpc_optimization.messages.answer import PlanWarning
from hessmpc_optimization.model.layout import Value
from hessmpc_optimization.model.part import Relax
from hessmpc_optimization.model.parts.grid import inverter_out_kw
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import TOLERANCE, Dispatch, Review
from hessmpc_optimization.model.site import Shape, shape_of


def review_of(problem: Problem, powers: Dispatch, shape: Shape | None = None) -> Review:
    """What the parts find in `powers`. Raises `UnsoundPlanError` if they break the physics."""
    review, shape = Review(problem, powers), shape or shape_of(problem, Relax.NOTHING)
    for part in shape.parts:
        part.check(problem, review)
    for bus, net_kw in review.net_kw.items():
        review.require(f"the {bus} bus's balance", net_kw, 0.0, 0.0)
    _check_step_limits(problem, shape.limits, review)
    return review


def _check_step_limits(problem: Problem, limits: Mapping[str, Value], review: Review) -> None:
    """Hold the plan to the limits that tracking obeys, so that a part need only state them."""
    powers = review.powers
    grid_kw, battery_kw = powers["grid_kw"], powers["battery_kw"]
    inverter_kw = powers.get("inverter_kw", grid_kw)
    if "max_inverter_kw" in limits:
        room_kw = inverter_out_kw(limits)
        review.require("the inverter", inverter_kw, -room_kw, limits["max_inverter_kw"])
    for what, power_kw, below, above in (
        ("the grid", grid_kw, "max_export_kw", "max_import_kw"),
        ("PV supply", powers["pv_supply_kw"], "max_pv_kw", "max_pv_kw"),
        ("the battery", battery_kw, "max_charge_kw", "max_discharge_kw"),
    ):
        if below in limits or above in limits:
            review.require(what, power_kw, -limits.get(below, np.inf), limits.get(above, np.inf))
    for name, what, sign in (
        ("charge_from_grid", "charging from the grid", 1),
        ("discharge_to_grid", "discharging to the grid", -1),
    ):
        if name in limits:
            traded_kw = np.minimum(sign * grid_kw, -sign * battery_kw)
            review.require(what, traded_kw, high=np.where(limits[name], np.inf, 0.0))
    if "min_battery_soc" in limits and "battery" in review.socs:
        below_floor = review.socs["battery"][1:] < limits["min_battery_soc"] - 10 * TOLERANCE
        if below_floor.any():
            message = f"The battery is below its floor, first at {review.step(below_floor)}."
            review.warnings.append(PlanWarning(code="min_soc_missed", message=message))
