"""The inputs of a rollout: the futures, the plant's limits and its starting state."""

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from hessmpc_optimization.messages.layers import SCHEDULED, Layer
from hessmpc_optimization.messages.request import State
from hessmpc_optimization.model.limits import step_limits
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.stochastic.curve import Curve
from hessmpc_optimization.stochastic.penalties import Penalties
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.signals import Observation
from hessmpc_plant.devices.equipment import Equipment, equipment_of
from hessmpc_plant.inputs import GRID_AVAILABLE, POWERS, wired
from hessmpc_plant.simulation.kpis import BLOCK_S, RAMP_WINDOW_S
from hessmpc_plant.units import Array

MAX_FUTURE_STEPS = 8000
"""Futures times steps. Beyond it only some of the futures are played, to bound the time."""


class Start(NamedTuple):
    """The plant when the look-ahead begins."""

    time_s: int
    step_s: float
    battery_soc: float
    supercap_soc: float
    battery_kw: float


class RolloutInputs(NamedTuple):
    """The futures, and all else that is the same for every policy."""

    equipment: Equipment
    start: Start
    penalties: Penalties
    curve: Curve
    powers_kw: Array
    """For each future and step, the `POWERS`."""
    scheduled_kw: Array
    """For each step, the scheduled devices' sum on the bus and on the meter's side."""
    prices: Array
    """For each step, of import and of export."""
    limits: Array
    """For each step, its `Limits`."""
    history_kw: Array
    """The meter over the last 60 s, oldest first; NaN if unknown."""


def futures_kw(layer: Layer, name: str) -> Array:
    """One of a layer's lists, with a row for each future. With no futures, its own is the one."""
    own, futures = getattr(layer, name) or 0.0, layer.scenarios or []
    rows: list[Any] = [getattr(future, name, None) for future in futures]
    found = np.empty((len(rows) or 1, len(layer.pv_kw)))
    if rows.count(None) == len(rows):
        found[:] = own
    elif all(isinstance(row, list) for row in rows):  # Twice as fast as row by row.
        found = np.fromiter(chain.from_iterable(rows), np.float64, found.size).reshape(found.shape)
    else:
        for number, row in enumerate(rows):
            found[number] = own if row is None else row
    return np.maximum(found, 0.0, out=found)


def powers_of(problem: Problem, layer: Layer, steps: int) -> Array:
    """`RolloutInputs.powers_kw`."""
    futures = len(layer.scenarios or [layer])
    stride = math.ceil(futures * steps / MAX_FUTURE_STEPS)
    powers_kw = np.zeros((math.ceil(futures / stride), steps, len(POWERS)))
    for place, name in enumerate(POWERS):
        if any(getattr(each, name) for each in (layer, *(layer.scenarios or ()))):
            powers_kw[:, :, place] = futures_kw(layer, name)[::stride, :steps]
    if layer.ac_load_kw:
        grid, ac_kw = problem.plant.grid, np.resize(layer.ac_load_kw, steps)
        given = {
            "load_kw": powers_kw[:, :, 1],
            "meter_load_kw": powers_kw[:, :, 3],
            "ac_load_kw": ac_kw,
        }
        found = wired(given, grid.inverter_efficiency, grid.inverter_kw)
        powers_kw[:, :, 1], powers_kw[:, :, 3] = found["load_kw"], found["meter_load_kw"]
    if GRID_AVAILABLE in problem.rules:
        share = np.maximum(problem.rules[GRID_AVAILABLE][:steps], problem.options.critical_share)
        powers_kw[:, :, 1::2] *= share[:, None]
    return powers_kw


def rollout_inputs(
    problem: Problem, layer: Layer, state: State, penalties: Penalties, curve: Curve
) -> RolloutInputs:
    """Over the first block, or with no blocks over 5 minutes."""
    plant, step_s = problem.plant, problem.step_s
    steps = problem.first_block_steps
    if problem.same_block is None:
        steps = min(max(BLOCK_S // step_s, 1), problem.steps)
    prices = np.tile([1.0, 0.0], (steps, 1))
    if problem.import_price is not None and problem.export_price is not None:
        prices = np.column_stack([problem.import_price[:steps], problem.export_price[:steps]])
    scheduled_kw = np.zeros((steps, len(SCHEDULED)))
    for name, given_kw in problem.scheduled_kw.items():
        scheduled_kw[:, SCHEDULED.index(name)] = given_kw[:steps]
    lags = max(RAMP_WINDOW_S // step_s, 1)
    known_kw = state.grid_history_kw or [math.nan if state.grid_kw is None else state.grid_kw]
    socs = float(problem.battery_soc or 0.0), float(problem.supercap_soc or 0.0)
    return RolloutInputs(
        equipment_of(plant),
        Start(int(problem.start.timestamp()), float(step_s), *socs, float(state.battery_kw or 0.0)),
        penalties,
        curve,
        powers_of(problem, layer, steps),
        scheduled_kw,
        prices,
        np.array(step_limits(plant, problem.rules, problem.steps)[:steps], float, order="C"),
        np.array([known_kw[0]] * (lags - len(known_kw)) + known_kw[-lags:], dtype=float),
    )


def typical(inputs: RolloutInputs) -> Observation:
    """The mean of all futures and steps, as one long step."""
    start, rows_kw = inputs.start, inputs.powers_kw.reshape(-1, len(POWERS))
    pv_kw, load_kw, *meter_kw = (np.einsum("ij->j", rows_kw) / len(rows_kw)).tolist()
    span_s, limits = start.step_s * len(inputs.prices), Limits(*inputs.limits[0].tolist())
    return Observation(
        start.time_s,
        span_s,
        pv_kw,
        load_kw,
        *start[2:],
        inputs.history_kw.item(-1),
        limits,
        *meter_kw,
        *(inputs.scheduled_kw.sum(axis=0) / len(inputs.prices)).tolist(),
    )
