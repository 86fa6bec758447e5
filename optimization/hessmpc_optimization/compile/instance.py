"""A problem set into its compiled model: the way to the solver's program, and back to powers."""

import math

import numpy as np
from scipy import sparse

from hessmpc_optimization.compile.cache import compiled_model, reduced_model
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs, Vector
from hessmpc_optimization.model.layout import Family, Indices, ModelError, Solution
from hessmpc_optimization.model.part import SLACK_PRICE
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.review import Dispatch, Rank, Ranks
from hessmpc_optimization.model.site import Shape
from hessmpc_optimization.solvers.basis import starting_basis
from hessmpc_optimization.solvers.program import ZERO, Program
from hessmpc_plant.units import HOUR_S, Array

EARLY_SLACK_PREMIUM = 5
"""At the start it costs this many times more, as only the start is applied."""

GOAL_PRICE = SLACK_PRICE / 2
"""In kWh for each kWh that a goal is missed by, in `Instance.priced_cost`."""


class Instance:
    """The program counts power in `unit_kw`, so that a house and a 100 MW plant look alike.

    Without `tighten`, only the window of a store's variable `stored` depends on its starting SoC.
    The right side of its first row `energy` is then energy added to the start:

        instance = Instance(problem, shape_of(problem, Relax.ALL), tighten=False)
        row, cost = instance.row("battery.energy", 0), instance.priced_cost()

    A unit of that row is `unit_kw` for one step, and its dual is in the objective's unit.
    """

    def __init__(self, problem: Problem, shape: Shape, tighten: bool = True) -> None:
        self.problem, self.shape, key = problem, shape, shape.key()
        model = compiled_model(key, shape)
        self.layout = layout = model.layout
        self.bounds = bounds = Bounds(layout, shape.limits, tighten)
        self._costs = costs = Costs(problem, layout)
        self._slacks: dict[Rank, list[str]] = {}
        for part in shape.parts:
            part.bound(problem, bounds)
            part.price(problem, costs)
            for name, rank in part.slacks().items():
                self._slacks.setdefault(rank, []).append(name)
        self._data = bounds.low[layout.decisions :]
        if math.isnan(self._data @ self._data):
            unset = [
                n for n, family in layout.columns.items() if np.isnan(bounds.low[family.at]).any()
            ]
            raise ModelError(f"no part has fixed the data {', '.join(unset)}")
        if tighten:
            model.tightening.apply(layout, bounds)
        for rank, names in self._slacks.items():
            if rank < Ranks.GOAL:
                premium = 1 + EARLY_SLACK_PREMIUM * problem.share_left
                self._add_per_step(
                    costs.penalties, SLACK_PRICE * problem.duration_h * premium, names
                )
        self.objective = costs.objective(bounds)

        self.reduced = reduced = reduced_model(key, model, bounds.switches)
        # A power of two, so that scaling loses no digit.
        self.unit_kw = unit_kw = 2.0 ** round(math.log2(problem.scale_kw / 1000))
        data_kw = reduced.data_terms.times(self._data)
        # The guess knows how one supercapacitor holds a block, but not how several share the work.
        far = bool(problem.buses) and problem.same_block is not None
        basis = starting_basis(problem, layout, bounds) if tighten and not far else None
        self.program = Program(
            self._matrix(),
            (reduced.row_low - data_kw) / unit_kw,
            (reduced.row_high - data_kw) / unit_kw,
            np.maximum.reduceat(bounds.low[: layout.decisions], reduced.starts) / unit_kw,
            np.minimum.reduceat(bounds.high[: layout.decisions], reduced.starts) / unit_kw,
            reduced.pairs,
            (basis.columns[reduced.starts], basis.rows[reduced.rows]) if basis else None,
            far,
            reduced.integers,
            1 / unit_kw,
        )

    def column(self, variable: str, step: int = 0) -> int:
        """The program's column for one step of a decision, such as `battery.stored`."""
        return int(self._columns(variable, np.array([step]))[0])

    def row(self, rows: str, step: int = 0) -> int:
        """The program's row for one step of a constraint, such as `battery.energy`."""
        return int(self._rows(rows, np.array([step]))[0])

    def cost(self, vector: Array) -> Array:
        """A cost over the model's columns, as one over the program's."""
        return np.add.reduceat(vector[: self.layout.decisions], self.reduced.starts) * self.unit_kw

    def slack_costs(self) -> list[Array]:
        """For each rank of what can give way, the most precious first: its amount, as a cost."""
        hours, ranks = self.problem.duration_h / self.problem.duration_h.max(), sorted(self._slacks)
        stages = [(hours, self._slacks[rank]) for rank in ranks]
        floors = [
            n for n, r in enumerate(ranks) if r == Ranks.FLOOR_UNDER_SCHEDULE or r >= Ranks.GOAL
        ]
        if floors and ranks[0] == Ranks.LOAD:
            # Load is shed as late as it can be, or a floor would be kept by shedding it at once.
            stages.insert(floors[0], (hours * self.problem.share_left, self._slacks[Ranks.LOAD]))
        costs = []
        for weights, names in stages:
            vector = Vector(self.layout)
            self._add_per_step(vector, weights, names)
            costs.append(self.cost(vector.values) / self.unit_kw)
        return costs

    def priced_cost(self) -> Array:
        """One cost in which every slack has a price, for a single LP in place of one per rank."""
        goals = Vector(self.layout)
        price = GOAL_PRICE * self._costs.kwh_worth * self.problem.step_s / HOUR_S
        for rank, names in self._slacks.items():
            if rank >= Ranks.GOAL:
                goals.add(price, *names)
        return self.cost(self.objective.total + goals.values)

    def solution(self, x: Array) -> Solution:
        """A point of the program, as values of all the model's columns."""
        x = np.minimum(np.maximum(x, self.program.low), self.program.high)
        x[np.abs(x) < ZERO / 100] = 0.0
        if (integers := self.program.integers).size:
            x[integers] = self.program.rounded(x)
        values = np.concatenate([x[self.reduced.column_of] * self.unit_kw, self._data])
        return Solution(self.layout, values, ZERO * self.unit_kw)

    def powers(self, solution: Solution) -> Dispatch:
        """The net powers. Where two parts give the same one, the later counts."""
        powers: Dispatch = {}
        for part in self.shape.parts:
            powers |= part.powers(self.problem, solution)
        return powers

    def trickles(self, solution: Solution) -> list[Indices]:
        """The program's columns that had better be zero."""
        return [
            self.reduced.column_of[self.layout.columns[name].at][steps]
            for part in self.shape.parts
            for name, steps in part.trickles(self.problem, solution).items()
        ]

    def _add_per_step(self, vector: Vector, weight: Array, names: list[str]) -> None:
        """A variable with no step weighs as much as the heaviest step."""
        for name in names:
            has_steps = self.layout.columns[name].steps is not None
            vector.add(weight if has_steps else float(weight.max()), name)

    def _columns(self, variable: str, steps: Indices) -> Indices:
        columns = _members(self.layout.columns[variable], variable, steps)
        if columns[0] >= self.layout.decisions:
            raise ModelError(f"{variable} is data, and has no column in the program")
        return self.reduced.column_of[columns]

    def _rows(self, rows: str, steps: Indices) -> Indices:
        found, absent = _places(self.reduced.rows, _members(self.layout.rows[rows], rows, steps))
        if absent is not None:
            raise ModelError(f"{rows} is switched off or merged away at step {steps[absent]}")
        return found

    def _matrix(self) -> sparse.csc_array:
        matrix = self.reduced.matrix
        if not self.bounds.factors:
            return matrix
        matrix, height = matrix.copy(), len(self.reduced.rows)
        cells = self.reduced.cells
        for rows, steps, variable, factors, lag in self.bounds.factors:
            wanted = self._columns(variable, steps - lag) * height + self._rows(rows, steps)
            entries, absent = _places(cells, wanted)
            if absent is not None:
                raise ModelError(f"{rows} has no {variable} at step {steps[absent]}")
            matrix.data[entries] *= factors
        return matrix


def _members(family: Family, name: str, steps: Indices) -> Indices:
    """The number of a family's first member at each of `steps`."""
    own = family.steps
    if own is None:
        return np.full(len(steps), family.at.start)
    if isinstance(own, slice):
        own = np.arange(own.start, own.stop)
    order = own.argsort(kind="stable")
    found, absent = _places(own[order], steps)
    if absent is not None:
        raise ModelError(f"{name} has no step {steps[absent]}")
    return np.asarray(family.at.start + order[found])


def _places(rising: Indices, wanted: Indices) -> tuple[Indices, int | None]:
    """Where each of `wanted` lies in `rising`, and which is the first that it lacks."""
    places = rising.searchsorted(wanted)
    absent = rising.take(places, mode="clip") != wanted if rising.size else places == 0
    return places, int(absent.argmax()) if absent.any() else None
