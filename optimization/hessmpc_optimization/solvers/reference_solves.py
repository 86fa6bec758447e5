"""Other ways to solve a layer, against which the planner's speed is measured."""

from collections.abc import Callable
from functools import partial

import highspy
import numpy as np
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core import Binary, ConstraintList, Objective, Var, quicksum, value

from hessmpc_optimization.compile.build import build_model
from hessmpc_optimization.compile.compiled import take_products
from hessmpc_optimization.compile.instance import Instance
from hessmpc_optimization.model.costs import ABSOLUTE_GAP, RELATIVE_GAP
from hessmpc_optimization.model.part import Relax
from hessmpc_optimization.model.problem import Problem
from hessmpc_optimization.model.site import shape_of
from hessmpc_optimization.solvers.highs import new_highs, pass_mixed, pass_program, run_alone


def bare_lp(problem: Problem) -> Callable[[], object]:
    """A cold HiGHS solve of the planner's own LP, loaded already: no tie-breaks and no checks."""
    instance = Instance(problem, shape_of(problem, Relax.NOTHING))
    highs = new_highs({"output_flag": False, "threads": 1, "presolve": "off"})
    pass_program(highs, instance.program, instance.cost(instance.objective.stated))
    return partial(run_alone, highs)


def bare_milp(problem: Problem, time_limit_s: float) -> Callable[[], float]:
    """One HiGHS solve of the planner's own model, built already, with a binary for each pair.

    It has HiGHS's defaults and the planner's tolerance, but no tie-breaks and no checks. The call
    returns the stated objective.
    """
    instance = Instance(problem, shape_of(problem, Relax.NOTHING))
    objective = instance.objective
    cost = instance.cost(objective.total - objective.nudge)
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": RELATIVE_GAP}
    highs = new_highs(options | {"time_limit": time_limit_s})
    units = pass_mixed(highs, instance.program, cost)

    def solve() -> float:
        run_alone(highs)
        x = (highs.getSolution().col_value * units)[: len(cost)]
        return float(objective.stated @ instance.solution(x).values)

    return solve


def rebuilt_milp(problem: Problem, time_limit_s: float) -> Callable[[], float | None]:
    """Pyomo's usual way: build the model, give each product a binary, and call HiGHS.

    The call returns the optimum, or None. It has the planner's bounds, big-M and tolerance.
    """
    instance = Instance(problem, shape_of(problem, Relax.NOTHING))
    bounds, names, cost = instance.bounds, instance.layout.columns, instance.objective.stated

    def solve() -> float | None:
        model = build_model(instance.shape)
        variables = [v for name in names for v in model.find_component(name).values()]
        for variable, low, high in zip(variables, bounds.low, bounds.high, strict=True):
            variable.bounds = (float(low), float(high))
            if low == high:
                variable.fix(float(low))
        products = take_products(model)
        for name, steps in bounds.switches.items():
            for step, row in model.find_component(name).items():
                if not steps[step]:
                    row.deactivate()
        model.direction = Var(range(len(products)), domain=Binary)
        model.big_m = ConstraintList()
        for direction, (first, second) in zip(model.direction.values(), products, strict=True):
            if first.ub and second.ub:
                model.big_m.add(first <= first.ub * direction)
                model.big_m.add(second <= second.ub * (1 - direction))
        model.stated = Objective(
            expr=quicksum(cost.item(j) * variables[j] for j in np.flatnonzero(cost))
        )
        # Pyomo calls HiGHS itself, so the scheduler is dropped here as `run_alone` drops it.
        highspy.Highs.resetGlobalScheduler(True)
        result = Highs().solve(
            model,
            threads=1,
            rel_gap=RELATIVE_GAP,
            abs_gap=ABSOLUTE_GAP,
            time_limit=time_limit_s,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        highspy.Highs.resetGlobalScheduler(True)
        if result.incumbent_objective is None:
            return None
        result.solution_loader.load_vars()
        return float(value(model.stated))

    return solve
