"""A layer's powers, whoever made them, and the two tests that they pass before they leave."""

from dataclasses import dataclass

import numpy as np

from hessmpc_optimization.answer import PlanWarning
from hessmpc_optimization.problem import Problem
from hessmpc_plant.parameters import Store
from hessmpc_plant.profile import Array
from hessmpc_plant.storage import soc_path

TOLERANCE = 1e-7
"""Of `Problem.scale_kw` for a power, and absolute for a state of charge."""

GAVE_WAY = frozenset({"grid_not_flat", "ramp_exceeded", "battery_overridden", "load_unserved"})


@dataclass(frozen=True)
class Dispatch:
    """Net powers, so that no store can charge and discharge at once."""

    pv_supply_kw: Array
    battery_kw: Array
    supercap_kw: Array
    grid_kw: Array
    unserved_kw: Array


class UnsoundPlanError(ArithmeticError):
    """A plan breaks the plant's physics."""


def checked_socs(problem: Problem, powers: Dispatch) -> tuple[Array | None, Array | None]:
    """The battery's and the supercapacitor's SoC, once the powers are shown to obey the physics.

    This uses the plant's own equations and nothing of the optimisation model.
    """
    plant, grid = problem.plant, problem.plant.grid
    slack_kw = TOLERANCE * problem.scale_kw
    efficiency = grid.inverter_efficiency
    given_kw = np.minimum(powers.grid_kw * efficiency, powers.grid_kw / efficiency)
    given_kw += powers.pv_supply_kw + powers.battery_kw + powers.supercap_kw + powers.unserved_kw
    _within("the balance", given_kw - problem.demand_kw, 0.0, 0.0, slack_kw)
    _within("the grid", powers.grid_kw, -grid.max_export_kw, grid.max_import_kw, slack_kw)
    for name, part_kw, whole_kw in (
        ("PV supply", powers.pv_supply_kw, problem.available_kw),
        ("unserved load", powers.unserved_kw, problem.demand_kw),
    ):
        if not np.minimum(part_kw, whole_kw - part_kw).min() >= -slack_kw:
            raise UnsoundPlanError(f"{name} is outside its limits")
    return (
        _checked_soc("the battery", plant.battery, problem.battery_soc, powers.battery_kw, problem),
        _checked_soc(
            "the supercapacitor", plant.supercap, problem.supercap_soc, powers.supercap_kw, problem
        ),
    )


def soc_window(store: Store, soc: float) -> tuple[float, float]:
    """The store's window, widened to where it starts."""
    return min(store.min_soc, soc), max(store.max_soc, soc)


def _checked_soc(
    name: str, store: Store, soc: float | None, power_kw: Array, problem: Problem
) -> Array | None:
    slack_kw = TOLERANCE * problem.scale_kw
    _within(name, power_kw, -store.bus_charge_limit_kw, store.bus_discharge_limit_kw, slack_kw)
    if soc is None:
        return None
    path = soc_path(store, soc, power_kw, problem.duration_h)
    low, high = soc_window(store, soc)
    _within(f"{name}'s SoC", path, low, high, 10 * TOLERANCE)
    return np.minimum(np.maximum(path, low), high)


def _within(name: str, values: Array, low: float, high: float, slack: float) -> None:
    # Written so that a NaN fails.
    if not (values.min() >= low - slack and values.max() <= high + slack):
        raise UnsoundPlanError(f"{name} is outside its limits")


def concessions(problem: Problem, powers: Dispatch, battery_soc: Array | None) -> list[PlanWarning]:
    """What the powers give up of what was asked, read from the powers alone."""
    layer = "upper" if problem.supercap_soc is None else "lower"
    slack_kw = 10 * TOLERANCE * problem.scale_kw
    warnings = []

    def report(code: str, what: str, excess_kw: Array) -> None:
        if (worst_kw := excess_kw.max()) > slack_kw:
            step = int((excess_kw > slack_kw).argmax())
            message = f"{what} by up to {worst_kw:.4g} kW, first at {layer} step {step}."
            warnings.append(PlanWarning(code=code, message=message))

    grid_kw = powers.grid_kw
    if problem.same_block is not None:
        before_kw = np.concatenate(([problem.held_kw], grid_kw[:-1]))
        moved_kw = np.abs(grid_kw - before_kw) * problem.same_block
        report("grid_not_flat", "Grid power steps within a block", moved_kw)
    if problem.ramp_lags:
        history_kw = problem.history_kw
        if history_kw is None:
            history_kw = np.full(problem.ramp_lags, grid_kw[0])
        before = np.lib.stride_tricks.sliding_window_view(
            np.concatenate([history_kw, grid_kw[:-1]]), problem.ramp_lags
        )
        moved_kw = np.abs(before - grid_kw[:, None]).max(axis=1)
        limit_kw = problem.plant.grid.max_ramp_kw_per_min
        report("ramp_exceeded", "The ramp limit is exceeded", moved_kw - limit_kw)
    if problem.schedule_kw is not None:
        off_kw = np.abs(powers.battery_kw - problem.schedule_kw) - problem.options.battery_assist_kw
        report("battery_overridden", "The battery leaves its schedule", off_kw)
    report("load_unserved", "Load is shed", powers.unserved_kw)
    target = problem.final_soc
    if target is not None and battery_soc is not None and battery_soc[-1] < target - 10 * TOLERANCE:
        message = f"The battery ends at {battery_soc[-1]:.4f}, short of {target:.4f}."
        warnings.append(PlanWarning(code="final_soc_missed", message=message))
    return warnings


def stated_objective(problem: Problem, powers: Dispatch) -> float:
    """The request's objective at these powers, in kWh or in the prices' currency."""
    plant, hours = problem.plant, problem.duration_h
    stores: list[tuple[Store, Array]] = [(plant.supercap, powers.supercap_kw)]
    if problem.schedule_kw is None:
        stores.append((plant.battery, powers.battery_kw))
    import_kw = np.maximum(powers.grid_kw, 0.0)
    if problem.import_price is not None and problem.export_price is not None:
        rate = problem.import_price * import_kw - problem.export_price * (
            import_kw - powers.grid_kw
        )
        for store, power_kw in stores:
            rate += store.wear_cost_per_kwh * np.maximum(power_kw, 0.0)
    else:
        rate = import_kw + problem.available_kw - powers.pv_supply_kw
        for store, power_kw in stores if problem.options.objective == "self_sufficiency" else ():
            rate += np.maximum(
                power_kw * (1 / store.delivered_per_drawn - 1),
                power_kw * (store.stored_per_charged - 1),
            )
    return float(rate @ hours)
