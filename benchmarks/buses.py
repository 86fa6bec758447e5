"""Time to plan against the number of buses: `python benchmarks/buses.py`. Data are generated."""

import time
from statistics import median
from typing import Any

import numpy as np

import hessmpc

COUNTS = (1, 3, 10, 30)
REQUESTS = 7


def request(buses: int, seed: int) -> dict[str, Any]:
    """Noon, with a day of half hours and 30 minutes of 10 s. Each bus has its own clouds."""
    random, names = np.random.default_rng(seed), [f"b{number}" for number in range(buses)]
    day_kw = 80 * np.maximum(np.cos(np.arange(48) / 48 * 2 * np.pi), 0)

    def layer(clear_kw: Any) -> dict[str, Any]:
        steps = len(clear_kw)
        shade = np.abs(np.sin(random.normal(0, 0.15, (buses, steps)).cumsum(axis=1)))
        own = zip(names, clear_kw * (1 - 0.6 * shade), random.uniform(20, 50, buses), strict=True)
        forecasts = {n: {"pv_kw": kw.tolist(), "load_kw": float(load)} for n, kw, load in own}
        return {"pv_kw": [0.0] * steps, "load_kw": 0.0, "buses": forecasts}

    bus = {"pv": {"rated_kw": 80}, "supercap": {"capacity_kwh": 1}, "link": {"rated_kw": 55}}
    plant = {"battery": {"capacity_kwh": 70 * buses}, "buses": dict.fromkeys(names, bus)}
    return {
        "start": "2026-06-01T12:00:00Z",
        "plant": {"preset": "plain", **plant},
        "state": {"battery_soc": 0.5, "bus_supercap_soc": dict.fromkeys(names, 0.6)},
        "upper": layer(day_kw),
        "lower": layer(np.full(180, 80.0)),
        "options": {"deadline_ms": 60_000},
    }


def cpu_ms(planner: hessmpc.Planner, asked: dict[str, Any]) -> float:
    began_s = time.process_time()
    plan = planner.plan(asked)
    if plan.status != "optimal":
        raise RuntimeError(f"the plan is {plan.status}: {plan.warnings}")
    return 1e3 * (time.process_time() - began_s)


if __name__ == "__main__":
    planner, medians_ms = hessmpc.Planner(), []
    planner.warm()
    for count in COUNTS:
        first_ms, *later_ms = (cpu_ms(planner, request(count, n)) for n in range(REQUESTS + 1))
        medians_ms.append(median(later_ms))
        print(f"{count} buses: median {medians_ms[-1]:.1f} ms, first plan {first_ms:.0f} ms")
    for few in (0, 1):
        ratio = medians_ms[few + 2] / medians_ms[few]
        print(f"{COUNTS[few + 2]} buses take {ratio:.1f} times as long as {COUNTS[few]}")
