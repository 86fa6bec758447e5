"""IPOPT on the product constraints, as the paper states them.

Each is given as a * b <= ε, with ε tightened in five steps. The LP is then solved with the
directions found, and the plan is `optimal` only if the relaxation's bound proves it. If those
directions admit no plan, the search of `search.py` takes over.
"""

import importlib.util
import time
from typing import Any

import numpy as np

from hessmpc_optimization.solvers.program import Program
from hessmpc_plant.units import Array
from hessmpc_plant.validation import FieldError

UNIT = 1e3
"""IPOPT wants values near 1."""

PRODUCT_LIMITS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)
"""At a b = 0 the constraints have no interior and IPOPT stalls, so a b <= limit is tightened."""


def require_ipopt() -> None:
    if importlib.util.find_spec("cyipopt") is None:
        cause = (
            "nlp needs IPOPT. Install it with `apt-get install coinor-libipopt-dev pkg-config "
            "liblapack-dev libblas-dev`, then `pip install '.[nlp]'` in the hessmpc checkout"
        )
        raise FieldError([("options.solver", cause)])


class _Callbacks:
    """The linear rows, then one product for each pair."""

    def __init__(self, program: Program, cost: Array, deadline_s: float) -> None:
        self.linear = program.matrix.tocoo()
        self.cost = cost / (np.abs(cost).max() or 1.0)
        self.first, self.second = program.open_pairs()
        self.deadline_s = deadline_s

    def objective(self, x: Array) -> float:
        return float(self.cost @ x)

    def gradient(self, _: Array) -> Array:
        return self.cost

    def constraints(self, x: Array) -> Array:
        return np.concatenate([self.linear @ x, x[self.first] * x[self.second]])

    def jacobianstructure(self) -> tuple[Any, Any]:
        rows = self.linear.shape[0] + np.arange(len(self.first))
        return (
            np.concatenate([self.linear.row, rows, rows]),
            np.concatenate([self.linear.col, self.first, self.second]),
        )

    def jacobian(self, x: Array) -> Array:
        return np.concatenate([self.linear.data, x[self.second], x[self.first]])

    def hessianstructure(self) -> tuple[Any, Any]:
        return np.maximum(self.first, self.second), np.minimum(self.first, self.second)

    def hessian(self, _: Array, multipliers: Array, __: float) -> Array:
        return multipliers[self.linear.shape[0] :]

    def intermediate(self, *_: object) -> bool:
        return time.perf_counter() < self.deadline_s


def solve_with_products(program: Program, cost: Array, start: Array, deadline_s: float) -> Array:
    """A local optimum, or the point reached in the time. Its products are small, not zero."""
    import cyipopt

    callbacks = _Callbacks(program, cost, deadline_s)
    count = len(callbacks.first)
    x = start / UNIT
    for limit in PRODUCT_LIMITS:
        problem = cyipopt.Problem(
            n=len(x),
            m=len(program.row_low) + count,
            problem_obj=callbacks,
            lb=program.low / UNIT,
            ub=program.high / UNIT,
            cl=np.concatenate([program.row_low / UNIT, np.full(count, -np.inf)]),
            cu=np.concatenate([program.row_high / UNIT, np.full(count, limit)]),
        )
        options = {
            "print_level": 0,
            "sb": "yes",
            "tol": 1e-6,
            "max_iter": 300,
            "mu_init": limit / 10,
        }
        for name, value in options.items():
            problem.add_option(name, value)
        x = problem.solve(x)[0]
        if not count or not callbacks.intermediate():
            break
        if (x[callbacks.first] * x[callbacks.second]).max() <= PRODUCT_LIMITS[-1]:
            break
    return x * UNIT
