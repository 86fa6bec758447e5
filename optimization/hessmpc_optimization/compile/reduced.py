"""A compiled model cut to one pattern of blocks and slots.

The model has a hold between every two steps. Here those across a block's edge are dropped, and
columns that the others make equal become one. That costs a small part of a compilation, and
leaves HiGHS a much smaller LP.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hessmpc_optimization.compile.compiled import Compiled
from hessmpc_optimization.compile.terms import Terms
from hessmpc_optimization.model.layout import Indices
from hessmpc_optimization.model.problem import Mask
from hessmpc_plant.units import Array


@dataclass(frozen=True)
class Reduced:
    """`row_low <= matrix @ x + data_terms.times(data) <= row_high`."""

    matrix: sparse.csc_array
    data_terms: Terms
    row_low: Array
    row_high: Array
    rows: Indices
    """The compiled row behind each row."""
    starts: Indices
    """The first compiled column behind each column."""
    column_of: Indices
    """The column of each compiled decision."""
    pairs: Indices
    integers: Indices
    cells: Indices
    """For each entry of `matrix`, its column times the number of rows, plus its row. They rise."""


def reduce_model(model: Compiled, switches: dict[str, Mask]) -> Reduced:
    """`switches` gives the steps at which a family of rows applies; any other always applies."""
    active, decisions = np.ones(len(model.row_low), dtype=bool), model.layout.decisions
    for name, steps in switches.items():
        family = model.layout.rows[name]
        active[family.at] = steps[family.steps]

    first = np.ones(decisions, dtype=bool)
    first[_tied_to_previous(model, active)] = False
    column_of = first.cumsum() - 1
    merge = sparse.csr_array((np.ones(decisions), (np.arange(decisions), column_of)))
    matrix = model.matrix[:, :decisions] @ merge
    matrix.eliminate_zeros()
    data_matrix = model.matrix[:, decisions:]
    has_terms = np.diff(matrix.indptr) + np.diff(data_matrix.indptr) > 0
    rows = np.flatnonzero(active & (has_terms | (model.row_low > 0) | (model.row_high < 0)))
    matrix = matrix[rows].tocsc()
    matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    data = data_matrix[rows].tocoo()
    return Reduced(
        matrix,
        Terms(data.row.astype(np.intp), data.col.astype(np.intp), data.data, len(rows)),
        model.row_low[rows],
        model.row_high[rows],
        rows,
        np.flatnonzero(first),
        column_of,
        np.unique(column_of[model.pairs], axis=1),
        np.unique(column_of[model.integers]),
        np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr)) * len(rows) + matrix.indices,
    )


def _tied_to_previous(model: Compiled, active: Mask) -> Indices:
    """The columns j for which an active row says x[j] == x[j - 1]."""
    matrix = model.matrix
    two_terms = np.diff(matrix.indptr) == 2
    at = matrix.indptr[:-1][active & two_terms & (model.row_low == 0) & (model.row_high == 0)]
    left, right = matrix.indices[at], matrix.indices[at + 1]
    tied = (right == left + 1) & (matrix.data[at] == -matrix.data[at + 1])
    return np.asarray(right[tied & (right < model.layout.decisions)], dtype=np.intp)
