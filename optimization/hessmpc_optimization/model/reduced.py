"""A compiled model cut to one pattern of blocks and slots.

The model has a hold between every two steps. Here those across a block's edge are dropped, and
columns that the others make equal become one. That costs a small part of a compilation, and
leaves HiGHS a much smaller LP.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hessmpc_optimization.model.compiled import Compiled, Indices
from hessmpc_optimization.problem import Mask, Problem
from hessmpc_plant.profile import Array


@dataclass(frozen=True)
class Reduced:
    """`row_low <= matrix @ x + given_matrix @ given <= row_high`."""

    matrix: sparse.csc_array
    given_matrix: sparse.csr_array
    row_low: Array
    row_high: Array
    rows: Indices
    """The compiled row behind each row."""
    starts: Indices
    """The first compiled column behind each column."""
    column_of: Indices
    """The column of each compiled decision."""
    pairs: Indices


def switches(problem: Problem) -> dict[str, Mask]:
    """The steps at which each family of constraints applies; any other applies at all steps."""
    on = {}
    if problem.same_block is not None:
        for name in ("hold", "hold_import", "hold_export"):
            on[f"grid.{name}"] = on[f"low.grid.{name}"] = problem.same_block
    if problem.same_slot is not None:
        for name in ("slot_charge", "slot_discharge", "slot_level"):
            on[f"battery.{name}"] = problem.same_slot
        on["battery.slot_start"] = ~problem.same_slot
    if problem.low_kw is not None:
        on["low.commit"] = np.arange(problem.steps) < problem.first_block_steps
    return on


def reduce_model(model: Compiled, on: dict[str, Mask]) -> Reduced:
    active = np.ones(len(model.row_low), dtype=bool)
    for name in on.keys() & model.rows.keys():
        active[model.rows[name]] = on[name][model.row_step[model.rows[name]]]

    first = np.ones(model.decisions, dtype=bool)
    first[_tied_to_previous(model, active)] = False
    column_of = first.cumsum() - 1
    merge = sparse.csr_array((np.ones(model.decisions), (np.arange(model.decisions), column_of)))
    matrix = model.matrix[:, : model.decisions] @ merge
    matrix.eliminate_zeros()
    rows = np.flatnonzero(active & (np.diff(matrix.indptr) > 0))
    matrix = matrix[rows].tocsc()
    matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    return Reduced(
        matrix,
        model.matrix[:, model.decisions :][rows],
        model.row_low[rows],
        model.row_high[rows],
        rows,
        np.flatnonzero(first),
        column_of,
        np.unique(column_of[model.pairs], axis=1),
    )


def _tied_to_previous(model: Compiled, active: Mask) -> Indices:
    """The columns j for which an active row says x[j] == x[j - 1]."""
    matrix = model.matrix
    two_terms = np.diff(matrix.indptr) == 2
    at = matrix.indptr[:-1][active & two_terms & (model.row_low == 0) & (model.row_high == 0)]
    left, right = matrix.indices[at], matrix.indices[at + 1]
    tied = (right == left + 1) & (matrix.data[at] == -matrix.data[at + 1])
    return np.asarray(right[tied & (right < model.decisions)], dtype=np.intp)
