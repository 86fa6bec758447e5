"""A Pyomo model as matrices, with the place of every variable and constraint by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core import ConcreteModel, Constraint, Objective, Var
from pyomo.repn.plugins.standard_form import (
    BoundType,
    LinearStandardFormCompiler,
    StandardFormFormat,
)
from scipy import sparse

from hessmpc_plant.profile import Array

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Compiled:
    """`row_low <= matrix @ x <= row_high`. Columns past the first `decisions` are data."""

    matrix: sparse.csr_array
    row_low: Array
    row_high: Array
    decisions: int
    columns: dict[str, slice]
    column_step: Indices
    rows: dict[str, slice]
    row_step: Indices
    terms: dict[str, Array]
    """The coefficients of each of the model's objectives."""
    pairs: Indices
    """Two rows of columns: of each pair, one must be zero."""


def compile_model(model: ConcreteModel) -> Compiled:
    """The products are taken out of the model and kept as pairs; all else must be linear."""
    variables = sorted(model.component_objects(Var), key=lambda v: v.parent_block() is model.given)
    columns, column_step, column_of = _layout(variables)
    products = [c for c in model.component_objects(Constraint) if c.name.endswith("one_way")]
    pairs = [[column_of[id(v)] for v in row.body.args] for c in products for row in c.values()]
    for product in products:
        product.deactivate()
    rows, row_step, row_of = _layout(list(model.component_objects(Constraint, active=True)))

    form = LinearStandardFormCompiler().write(
        model, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM
    )
    to_column = np.array([column_of[id(variable)] for variable in form.columns])
    to_row = np.array([row_of[id(row.constraint)] for row in form.rows])
    at_least = np.array([row.bound_type == BoundType.LOWER for row in form.rows])
    row_low, row_high = np.full(len(row_of), -np.inf), np.full(len(row_of), np.inf)
    row_low[to_row] = np.where(at_least, form.rhs, np.subtract(form.rhs, form.rhs_range))
    row_high[to_row] = np.where(at_least, np.inf, form.rhs)
    entries = form.A.tocoo()
    matrix = sparse.csr_array(
        (entries.data, (to_row[entries.row], to_column[entries.col])),
        shape=(len(row_of), len(column_of)),
    )
    terms = {term.name: np.zeros(len(column_of)) for term in model.component_objects(Objective)}
    for term, coefficients in zip(form.objectives, form.c.toarray(), strict=True):
        terms[term.name][to_column] = coefficients
    decisions = columns["given.available_kw"].start
    return Compiled(
        matrix,
        row_low,
        row_high,
        decisions,
        columns,
        column_step,
        rows,
        row_step,
        terms,
        np.array(pairs).T,
    )


def _layout(families: list[Any]) -> tuple[dict[str, slice], Indices, dict[int, int]]:
    """Number the members of each family in turn: the slices, each member's step, its number."""
    slices, number_of = {}, {}
    steps: list[int] = []
    for family in families:
        slices[family.name] = slice(len(steps), len(steps) + len(family))
        for index, member in family.items():
            number_of[id(member)] = len(steps)
            steps.append(max(index[0] if isinstance(index, tuple) else index, 0))
    return slices, np.array(steps, dtype=np.intp), number_of
