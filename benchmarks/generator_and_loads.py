"""A day's plan with a generator and three on/off loads, against a bare HiGHS solve of its model.

Run `python benchmarks/generator_and_loads.py`. Data are generated. It fails above `MOST_RATIO`.
"""

import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np

import hessmpc
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.model.from_request import upper_problem
from hessmpc_optimization.solvers.reference_solves import bare_milp

MOST_RATIO = 2.0
REQUESTS = 6
BARE_LIMIT_S = 5.0
"""A bare solve that is cut short here only makes the ratio look worse."""
GENERATOR = {"rated_kw": 60, "min_kw": 18, "min_run_min": 60}
GENERATOR |= {"cost_per_kwh": 0.3, "cost_per_hour": 6, "cost_per_start": 1}
LOADS = {
    "pump": {"power_kw": 8, "run_h": 4, "hours": "06:00-20:00", "interruptible": True},
    "kiln": {"power_kw": 15, "run_h": 3, "hours": "07:00-19:00"},
    "washer": {"power_kw": 4, "run_h": 1.75, "hours": "20:00-06:00"},
}


def request(seed: int, island: bool) -> dict[str, Any]:
    """48 half hours from some time of day. The weak grid has two announced outages."""
    random = np.random.default_rng(seed)
    hours = (4 * seed + np.arange(48) / 2) % 24
    sun = np.maximum(np.sin((hours - 6) / 12 * np.pi), 0) * random.uniform(0.3, 1)
    load_kw = np.interp(hours, [0, 6, 12, 17, 19, 24], [12, 12, 26, 24, 42, 12])
    upper = {
        "pv_kw": (70 * sun * random.uniform(0.7, 1, 48)).tolist(),
        "load_kw": 0.0,
        "meter_load_kw": (load_kw * random.uniform(0.85, 1.15, 48)).tolist(),
        "import_price": np.where((hours >= 17) & (hours < 22), 0.35, 0.2).tolist(),
        "grid_available": ((hours % 12 < 5) & (not island)).tolist(),
    }
    plant = {"pv": {"rated_kw": 80}, "battery": {"capacity_kwh": 150}}
    return {
        "start": f"2026-06-01T{4 * seed % 24:02}:00:00Z",
        "plant": {"preset": "plain", "generator": GENERATOR, "loads": LOADS, **plant},
        "state": {"battery_soc": random.uniform(0.2, 0.9)},
        "upper": upper,
        "options": {"objective": "cost", "deadline_ms": 60_000},
    }


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began_s = time.process_time()
    found = call()
    return time.process_time() - began_s, found


def measured(planner: hessmpc.Planner, asked: dict[str, Any]) -> tuple[float, float, float]:
    """The CPU time of the plan and of the bare solve, and by what share the plan costs more."""
    admitted, plant = admit(asked, planner.plant)
    assert admitted.upper
    bare_s, least = timed(bare_milp(upper_problem(admitted, admitted.upper, plant), BARE_LIMIT_S))
    plan_s, plan = timed(lambda: planner.plan(asked))
    if plan.status not in ("optimal", "feasible"):
        raise RuntimeError(f"the plan is {plan.status}: {plan.warnings}")
    return plan_s, bare_s, plan.upper.objective / least - 1


if __name__ == "__main__":
    planner, worst = hessmpc.Planner(), 0.0
    for name, island in (("Weak grid", False), ("Island", True)):
        rows = [measured(planner, request(seed, island)) for seed in range(REQUESTS)]
        plans_s, bares_s, excess = zip(*rows, strict=True)
        worst = max(worst, ratio := sum(plans_s) / sum(bares_s))
        print(
            f"{name}: plans take {ratio:.2f} times the bare solves (median {median(plans_s):.2f} s "
            f"against {median(bares_s):.2f} s), and cost at most {100 * max(excess):.2f} % more"
        )
    sys.exit(worst > MOST_RATIO)
