"""What the battery's energy is worth in every future, where only prices and ratings count.

Give a stored kWh a worth. That settles what the battery does in each step: it charges from all that
is cheaper, and displaces all that is dearer. Summing this backward from the horizon's end, within
the battery's window, gives the energy that can be put to a use of at least that worth. So one sweep
over all worths and futures at once gives what `value` gets from several LPs for each future.
"""

from collections.abc import Mapping

import numpy as np

from hessmpc_optimization.model.layout import Value
from hessmpc_optimization.model.part import SLACK_PRICE, Relax
from hessmpc_optimization.model.parts.battery import Battery
from hessmpc_optimization.model.parts.demand import Demand
from hessmpc_optimization.model.parts.grid import Grid, inverter_out_kw
from hessmpc_optimization.model.parts.meter_side import MeterSide
from hessmpc_optimization.model.parts.pv import Pv
from hessmpc_optimization.model.parts.smoothing import Smoothing
from hessmpc_optimization.model.parts.stored_value import StoredValue
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.site import shape_of
from hessmpc_optimization.stochastic.curve import Curve
from hessmpc_plant.units import Array

MAX_POINTS = 48
_PARTS = {Pv, Demand, Grid, MeterSide, Battery, StoredValue, Smoothing}
_LIMITS = {"max_import_kw", "max_export_kw", "max_inverter_kw", "max_inverter_out_kw"}
"""A model with any other part or limit is left to the LPs."""


def swept_value(
    problem: Problem, powers_kw: Mapping[str, Array], low_soc: float, high_soc: float
) -> Curve | None:
    """The mean over the rows of `powers_kw`, which are wired. None if the model has more to it."""
    buy, sell = problem.import_price, problem.export_price
    left_over, battery = problem.options.stored_energy_value or 0.0, problem.plant.battery
    if buy is None or sell is None or left_over < 0 or (sell < 0).any() or (sell > buy).any():
        return None
    shape = shape_of(problem, Relax.ALL)
    if {type(part) for part in shape.parts} - _PARTS or shape.limits.keys() - _LIMITS:
        return None

    efficiency = problem.plant.grid.inverter_efficiency
    at_bus = [buy / efficiency, sell * efficiency]
    if efficiency < 1 and (powers_kw["meter_load_kw"].any() or powers_kw["meter_pv_kw"].any()):
        at_bus += [buy * efficiency, sell / efficiency]
    prices = np.array(at_bus).T
    displaced = (prices - battery.wear_cost_per_kwh) * battery.delivered_per_drawn
    # A row for each step: the worths at which the battery changes what it does.
    turns = np.sort(np.hstack([prices / battery.stored_per_charged, displaced]).clip(0.0))
    shed = SLACK_PRICE * (buy.max() or 1.0) - battery.wear_cost_per_kwh
    worths = np.unique(
        np.append(turns, [0.0, left_over, max(shed, 0.0) * battery.delivered_per_drawn])
    )
    edges = np.hstack([np.zeros((len(turns), 1)), turns, turns[:, -1:] + 1])
    drawn_kwh = _drawn_kwh(problem, shape.limits, powers_kw, (edges[:, 1:] + edges[:, :-1]) / 2)
    choices = (turns[:, :, None] <= worths[:-1]).sum(axis=1)

    window_kwh = (battery.max_soc - battery.min_soc) * battery.capacity_kwh
    useful_kwh = np.zeros((len(worths) - 1, drawn_kwh.shape[2]))
    useful_kwh[worths[:-1] < left_over] = window_kwh
    for drawn, choice in zip(drawn_kwh[::-1], choices[::-1], strict=True):
        useful_kwh += drawn.take(choice, axis=0)
        np.minimum(np.maximum(useful_kwh, 0.0, out=useful_kwh), window_kwh, out=useful_kwh)
    bends = np.diff(worths).repeat(useful_kwh.shape[1]) * battery.capacity_kwh / useful_kwh.shape[1]
    socs = battery.min_soc + useful_kwh.ravel() / battery.capacity_kwh
    return _curve(socs, bends, low_soc, high_soc)


def _drawn_kwh(
    problem: Problem, limits: Mapping[str, Value], powers_kw: Mapping[str, Array], worths: Array
) -> Array:
    """What the battery gives up, by step, by each of that step's `worths`, and by future."""
    plant, battery = problem.plant, problem.plant.battery
    efficiency = plant.grid.inverter_efficiency

    def by_step(values: Value | None) -> Array:
        return np.asarray(values).reshape(-1, 1, 1)

    buy, sell = by_step(problem.import_price), by_step(problem.export_price)
    bus_kw = powers_kw["load_kw"] - plant.pv.converter_efficiency * powers_kw["pv_kw"]
    meter_kw = powers_kw["meter_load_kw"] - powers_kw["meter_pv_kw"]
    meter_kw = meter_kw.T[:, None] if meter_kw.any() else by_step(0.0)

    def offered_kw(price: Array) -> Array:
        """To the inverter, by the grid and the meter's side."""
        import_kw = (price > buy) * by_step(limits["max_import_kw"])
        return np.asarray(import_kw - (price < sell) * by_step(limits["max_export_kw"]) - meter_kw)

    def lacking_kw(price: Array) -> Array:
        """At the bus, if a kWh there has this price."""
        most_kw = by_step(limits.get("max_inverter_kw", np.inf))
        in_kw = offered_kw(price * efficiency).clip(0.0, most_kw)
        out_kw = offered_kw(price / efficiency).clip(-by_step(inverter_out_kw(limits)), 0.0)
        return np.asarray(bus_kw.T[:, None] - (in_kw * efficiency + out_kw / efficiency))

    worths, hours = worths[:, :, None], by_step(problem.duration_h)
    given_kw = lacking_kw(worths / battery.delivered_per_drawn + battery.wear_cost_per_kwh)
    taken_kw = lacking_kw(worths * battery.stored_per_charged)
    return np.asarray(
        given_kw.clip(0.0, battery.bus_discharge_limit_kw) * (hours / battery.delivered_per_drawn)
        + taken_kw.clip(-battery.bus_charge_limit_kw, 0.0) * (hours * battery.stored_per_charged)
    )


def _curve(socs: Array, bends: Array, low_soc: float, high_soc: float) -> Curve:
    """The concave curve whose slope falls by each of `bends` at its SoC, down to 0."""
    socs = socs.round(8)
    inside = (socs > low_soc + 1e-8) & (socs < high_soc - 1e-8)
    top_slope = bends[socs >= high_soc - 1e-8].sum()
    corners, places = np.unique(socs[inside], return_inverse=True)
    falls = np.bincount(places, bends[inside], len(corners))
    slopes = top_slope + np.append(falls[::-1].cumsum()[::-1], 0.0)
    points = np.concatenate([[low_soc], corners, [high_soc]])
    values = np.append(0.0, (slopes * np.diff(points)).cumsum())
    if len(points) > MAX_POINTS:
        kept = np.linspace(0, len(points) - 1, MAX_POINTS).round().astype(int)
        points, values = points[kept], values[kept]
    return Curve(points, values)
