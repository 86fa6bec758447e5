"""The calls to HiGHS."""

import threading
import time
from collections.abc import Mapping
from dataclasses import replace

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hessmpc_optimization.solvers.program import NO_COLUMNS, Program
from hessmpc_plant.units import Array

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "dual_feasibility_tolerance": 1e-8,
}
_SIMPLEX_OPTIONS = _OPTIONS | {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights for a given basis are slow.
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_FAR_OPTIONS = _OPTIONS | {"solver": "simplex"}
_BRIEF_OPTIONS = _OPTIONS | {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(3)], dtype=object)
_FAILED = highspy.HighsModelStatus.kSolveError

_threads = threading.local()


class Relaxation:
    """A program's LP, with no pairs and no integers, in this thread's HiGHS.

    Making another ends this one.
    """

    def __init__(
        self, program: Program, cost: Array, deadline_s: float, after: "Relaxation | None" = None
    ) -> None:
        """`after` was solved just before. If it is of the same size, its basis is the start."""
        kind = "far" if program.far else "highs"
        if not hasattr(_threads, kind):
            setattr(_threads, kind, new_highs(_FAR_OPTIONS if program.far else _SIMPLEX_OPTIONS))
        self._highs: highspy.Highs = getattr(_threads, kind)
        self._program, self._deadline_s = program, deadline_s
        self.infeasible = False
        alike = after is not None and after._program.matrix.shape == program.matrix.shape
        last = self._highs.getBasis() if alike else None
        pass_program(self._highs, program, cost)
        if last is not None:
            self._highs.setBasis(last)
        elif program.basis:
            basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = (_STATUSES[s].tolist() for s in program.basis)
            basis.valid, basis.alien = True, False
            self._highs.setBasis(basis)

    def solve(self, closed: NDArray[np.intp] | None = None) -> Array | None:
        """The optimum with the `closed` columns at zero; None if there is none, or no time."""
        highs, program = self._highs, self._program
        if closed is not None:
            high = program.without(closed).high
            highs.changeColsBounds(len(high), np.arange(len(high)), program.low, high)
            # Without this, HiGHS can keep stale values for a column that is opened again.
            highs.setBasis(highs.getBasis())
        status = _run(highs, self._deadline_s)
        if status == _FAILED and closed is None:  # With columns closed, a search has other ways.
            raise ArithmeticError("HiGHS failed on the linear program")
        self.infeasible = status == highspy.HighsModelStatus.kInfeasible
        if status != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(highs.getSolution().col_value, dtype=float)

    def at(self, row: int, value: float) -> tuple[float, float] | None:
        """The least cost with an equation's right side at `value`, and its slope there."""
        highs = self._highs
        highs.changeRowBounds(row, value, value)
        if _run(highs, self._deadline_s) != highspy.HighsModelStatus.kOptimal:
            return None
        return highs.getObjectiveValue(), highs.getSolution().row_dual[row]


def solve_with_binaries(
    program: Program,
    cost: Array,
    start: Array | None,
    gap: float,
    deadline_s: float,
    nodes: int | None,
    heuristics: bool,
) -> tuple[Array | None, float]:
    """The best point found and a bound on the optimum, which is infinite if there is no point."""
    first, second = program.open_pairs()
    options = (_OPTIONS if heuristics else _BRIEF_OPTIONS) | {"mip_abs_gap": gap}
    highs = new_highs(options)
    if nodes:
        highs.setOptionValue("mip_max_nodes", nodes)
    units = pass_mixed(highs, program, cost)
    if start is not None:
        solution = highspy.HighsSolution()
        solution.col_value = np.concatenate([start, start[first] > start[second]]) / units
        highs.setSolution(solution)
    status = _run(highs, deadline_s)
    if status == highspy.HighsModelStatus.kInfeasible:
        return None, np.inf
    info = highs.getInfo()
    if status in (None, _FAILED) or info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return None, -np.inf
    bound = info.mip_dual_bound if first.size or program.integers.size else -np.inf
    return (highs.getSolution().col_value * units)[: len(cost)], bound


def pass_mixed(highs: highspy.Highs, program: Program, cost: Array) -> Array:
    """Load a program with its integers and pairs. Gives the unit of each of HiGHS's columns.

    Each open pair (a, b) gets a binary z, with a <= high[a] z and b <= high[b] (1 - z).
    """
    first, second = program.open_pairs()
    count, columns = len(first), len(cost)
    picks = sparse.eye_array(columns, format="csr")
    matrix = sparse.block_array(
        [
            [program.matrix, sparse.csc_array((len(program.row_low), count))],
            [picks[first], sparse.diags_array(-program.high[first], shape=(count, count))],
            [picks[second], sparse.diags_array(program.high[second], shape=(count, count))],
        ],
        format="csc",
    )
    mixed = Program(
        matrix,
        np.concatenate([program.row_low, np.full(2 * count, -np.inf)]),
        np.concatenate([program.row_high, np.zeros(count), program.high[second]]),
        np.concatenate([program.low, np.zeros(count)]),
        np.concatenate([program.high, np.ones(count)]),
        program.pairs,
    )
    units = np.ones(columns + count)
    units[program.integers] = program.one
    if program.integers.size:  # HiGHS knows whole numbers only, not multiples of `one`.
        matrix.data *= np.repeat(units, np.diff(matrix.indptr))
        mixed = replace(mixed, low=mixed.low / units, high=mixed.high / units)
    integers = np.concatenate([program.integers, np.arange(columns, columns + count)])
    pass_program(highs, mixed, np.concatenate([cost, np.zeros(count)]) * units, integers)
    return units


def new_highs(options: Mapping[str, object]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def pass_program(
    highs: highspy.Highs, program: Program, cost: Array, integers: NDArray[np.intp] = NO_COLUMNS
) -> None:
    """Load a program with these `integers` only. It clears all that HiGHS knew before."""
    matrix = program.matrix
    integrality = np.zeros(len(cost), dtype=np.int32)
    integrality[integers] = 1
    status = highs.passModel(
        len(cost),
        len(program.row_low),
        len(matrix.data),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost,
        program.low,
        program.high,
        program.row_low,
        program.row_high,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        integrality,
    )
    if status == highspy.HighsStatus.kError:
        raise ArithmeticError("HiGHS refused the model")


def _run(highs: highspy.Highs, deadline_s: float) -> highspy.HighsModelStatus | None:
    left_s = deadline_s - time.perf_counter()
    if left_s <= 0:
        return None
    # The limit applies to the object's running total.
    highs.setOptionValue("time_limit", highs.getRunTime() + left_s)
    if run_alone(highs) == highspy.HighsStatus.kError:
        return _FAILED  # The model's own status may be left over from the solve before.
    return highs.getModelStatus()


def run_alone(highs: highspy.Highs) -> highspy.HighsStatus:
    """`highs.run()`, without harm to or from other uses of highspy in the process.

    HiGHS keeps one scheduler for each calling thread, and refuses to run with another number of
    threads than that scheduler has. Dropping it costs under a microsecond.
    """
    highs.resetGlobalScheduler(True)
    try:
        return highs.run()
    finally:
        highs.resetGlobalScheduler(True)
