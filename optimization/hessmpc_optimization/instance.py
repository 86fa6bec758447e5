"""A problem set into its compiled model: the way to the solver's program, and back to powers."""

import math

import numpy as np
from scipy import sparse

from hessmpc_optimization.basis import starting_basis
from hessmpc_optimization.dispatch import Dispatch
from hessmpc_optimization.model.bounds import bounds_of
from hessmpc_optimization.model.cache import compiled_model, reduced_model
from hessmpc_optimization.model.compiled import Indices
from hessmpc_optimization.model.costs import costs_of
from hessmpc_optimization.model.reduced import switches
from hessmpc_optimization.model.shape import Give, shape_of
from hessmpc_optimization.problem import Problem
from hessmpc_optimization.solvers.program import ZERO, Program
from hessmpc_plant.profile import HOUR_S, Array

TRICKLE_SHARE = 2e-4


class Instance:
    """The program counts power in `unit_kw`, so that a house and a 100 MW plant look alike."""

    def __init__(self, problem: Problem, give: Give) -> None:
        self.problem = problem
        self.shape = shape = shape_of(problem, give)
        self.model = model = compiled_model(shape)
        self.reduced = reduced = reduced_model(shape, switches(problem))
        self.bounds = bounds = bounds_of(problem, shape, model)
        self.costs = costs_of(problem, shape, model, bounds)
        # A power of two, so that scaling loses no digit.
        self.unit_kw = unit_kw = 2.0 ** round(math.log2(problem.scale_kw / 1000))
        self.given = bounds.low[model.decisions :]
        given_kw = reduced.given_matrix @ self.given
        basis = starting_basis(problem, shape, model, bounds)
        self.program = Program(
            self._matrix(),
            (reduced.row_low - given_kw) / unit_kw,
            (reduced.row_high - given_kw) / unit_kw,
            np.maximum.reduceat(bounds.low[: model.decisions], reduced.starts) / unit_kw,
            np.minimum.reduceat(bounds.high[: model.decisions], reduced.starts) / unit_kw,
            reduced.pairs,
            (basis.columns[reduced.starts], basis.rows[reduced.rows]),
        )

    def cost(self, vector: Array) -> Array:
        """A cost over the model's columns, as one over the program's."""
        return np.add.reduceat(vector[: self.model.decisions], self.reduced.starts) * self.unit_kw

    def values(self, x: Array) -> Array:
        """A point of the program, as values of all the model's columns."""
        x = np.minimum(np.maximum(x, self.program.low), self.program.high)
        x[np.abs(x) < ZERO / 100] = 0.0
        return np.concatenate([x[self.reduced.column_of] * self.unit_kw, self.given])

    def powers(self, values: Array) -> Dispatch:
        columns, zeros = self.model.columns, np.zeros(self.problem.steps)

        def of(name: str) -> Array:
            return values[columns[name]] if name in columns else zeros

        battery_kw = of("battery.discharge_kw") - of("battery.charge_kw")
        if self.shape.scheduled and self.problem.plant.battery.present:
            schedule_kw = of("given.schedule_kw")
            on_schedule = np.abs(battery_kw - schedule_kw) < ZERO / 100 * self.unit_kw
            battery_kw = np.where(on_schedule | (not self.shape.battery), schedule_kw, battery_kw)
        return Dispatch(
            of("pv_supply_kw"),
            battery_kw,
            of("supercap.discharge_kw") - of("supercap.charge_kw"),
            of("grid.import_kw") - of("grid.export_kw"),
            of("unserved_kw"),
        )

    def trickles(self, x: Array) -> Indices:
        """The upper layer's columns that only prolong a battery power too small to be worth it."""
        found = [np.empty(0, dtype=np.intp)]
        for name in () if self.shape.supercap else ("battery.charge_kw", "battery.discharge_kw"):
            columns = self.reduced.column_of[self.model.columns[name]]
            power_kw = x[columns] * self.unit_kw
            tiny = (x[columns] > ZERO) & (power_kw < TRICKLE_SHARE * self.problem.scale_kw)
            found.append(columns[1:][tiny[1:] & tiny[:-1]])
        return np.concatenate(found)

    def _matrix(self) -> sparse.csc_array:
        """The reduced matrix; a shortened first step moves less energy for the same power."""
        matrix = self.reduced.matrix
        share = self.problem.duration_h.item(0) / (self.problem.step_s / HOUR_S)
        if share < 1:
            matrix = matrix.copy()
            row = np.searchsorted(self.reduced.rows, self.model.rows["battery.store_energy"].start)
            for name in ("battery.charge_kw", "battery.discharge_kw"):
                matrix[row, self.reduced.column_of[self.model.columns[name].start]] *= share
        return matrix
