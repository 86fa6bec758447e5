"""A Pyomo model as matrices. What a matrix cannot say is refused."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import ConcreteModel, Constraint, Objective, Var
from pyomo.core.expr import ProductExpression
from pyomo.repn.plugins.standard_form import (
    BoundType,
    LinearStandardFormCompiler,
    StandardFormFormat,
)
from scipy import sparse

from hessmpc_optimization.compile.tightening import Tightening, tightening_of
from hessmpc_optimization.model.layout import Family, Indices, Layout, ModelError, Names
from hessmpc_plant.units import Array


@dataclass(frozen=True)
class Compiled:
    """`row_low <= matrix @ x <= row_high`, with `x` as in `layout`."""

    layout: Layout
    matrix: sparse.csr_array
    row_low: Array
    row_high: Array
    pairs: Indices
    """Two rows of columns: of each pair, one must be zero."""
    integers: Indices
    """The columns that take whole numbers only."""
    tightening: Tightening


def compile_model(model: ConcreteModel) -> Compiled:
    """Bounds and fixed values are kept, and products become pairs. It changes `model`."""
    for objective in model.component_objects(Objective):
        raise ModelError(f"{objective.name}: an objective is stated in a part's `price`")
    variables = sorted(model.component_objects(Var), key=_is_data)
    columns, column_of = _number(variables)
    bounds = [_take_bounds(member, _is_data(v)) for v in variables for member in v.values()]
    integers = np.flatnonzero([member.is_integer() for v in variables for member in v.values()])
    low, high = np.array(bounds, dtype=float).T.copy()
    decisions = sum(len(variable) for variable in variables if not _is_data(variable))

    products = [[column_of[id(factor)] for factor in pair] for pair in take_products(model)]
    pairs = np.array(products, dtype=np.intp).reshape(-1, 2).T
    if (pairs >= decisions).any() or (low[pairs] < 0).any():
        raise ModelError("a product must be of two decisions that are at least 0")

    rows, row_of = _number(list(model.component_objects(Constraint, active=True)))
    layout = Layout(columns, rows, decisions, low, high)
    matrix, row_low, row_high = _linear_rows(model, column_of, row_of)
    tightening = tightening_of(layout, matrix, row_low, row_high, pairs)
    return Compiled(layout, matrix, row_low, row_high, pairs, integers, tightening)


def take_products(model: ConcreteModel) -> list[tuple[Any, Any]]:
    """Deactivate each row `a * b == 0`, and give its factors unless its site may waste power."""
    pairs = []
    for family in model.component_objects(Constraint, active=True):
        rows = [row for row in family.values() if row.active]
        if rows and all(map(_is_product, rows)):
            family.deactivate()
            if not getattr(family.parent_block().parent_block(), "may_waste", False):
                pairs += [row.body.args for row in rows]
    return pairs


def _is_product(row: Any) -> bool:
    body = row.body
    if type(body) is not ProductExpression or not row.equality or row.ub != 0:
        return False
    return all(factor.is_variable_type() for factor in body.args)


def _is_data(variable: Any) -> bool:
    return getattr(variable, "is_data", False)


def _take_bounds(variable: Any, is_data: bool) -> tuple[float, float]:
    """Its bounds in Pyomo; NaN for data not yet set. It is freed, so that it keeps its column."""
    low, high = variable.bounds
    if not (variable.is_continuous() or variable.is_integer()):
        raise ModelError(f"{variable.name} is neither continuous nor a whole number")
    if is_data and (low is not None or high is not None):
        raise ModelError(f"{variable.name} is data, which can be fixed but not limited")
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    if variable.fixed:
        variable.unfix()
        if variable.value is None or not low <= variable.value <= high:
            raise ModelError(f"{variable.name} is fixed at {variable.value}, outside its bounds")
        return variable.value, variable.value
    return (np.nan, np.nan) if is_data else (low, high)


def _linear_rows(
    model: ConcreteModel, column_of: dict[int, int], row_of: dict[int, int]
) -> tuple[sparse.csr_array, Array, Array]:
    try:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM
        )
    except (ValueError, InfeasibleConstraintException) as error:
        raise ModelError(f"a row must be linear, or a product `a * b == 0`: {error}") from error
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
    return matrix, row_low, row_high


def _number(components: list[Any]) -> tuple[Names[Family], dict[int, int]]:
    """Number the members of each component in turn. Gives the families, and each one's number."""
    families: Names[Family] = Names()
    number_of: dict[int, int] = {}
    for component in components:
        at = slice(len(number_of), len(number_of) + len(component))
        number_of.update((id(member), n) for n, member in enumerate(component.values(), at.start))
        families[component.name] = Family(at, _steps(list(component.keys())))
    return families, number_of


def _steps(indices: list[Any]) -> slice | Indices | None:
    """The step is a member's index, or the first of several, where that is a whole number."""
    steps = [index[0] if isinstance(index, tuple) else index for index in indices]
    if not all(isinstance(step, int) and step >= 0 for step in steps):
        return None
    first = steps[0] if steps else 0
    if steps == list(range(first, first + len(steps))):
        return slice(first, first + len(steps))
    return np.array(steps, dtype=np.intp)
