"""Hierarchical predictive control of a solar plant with a battery and a supercapacitor.

Only the names in `__all__` are public. Each is imported on first use, so that the command line
starts fast and a PMU loads no more than it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

_HOMES = {
    "hessmpc.client": ["Client"],
    "hessmpc.comparison": ["Comparison", "compare"],
    "hessmpc.inputs": ["Reading", "read"],
    "hessmpc.planning": ["plan"],
    "hessmpc.pmu": ["Command", "Pmu"],
    "hessmpc.result": ["Result"],
    "hessmpc.run": ["simulate"],
    "hessmpc.scenario": ["Scenario", "load_plant", "load_scenario"],
    "hessmpc.sizing": ["Sizing", "size"],
    "hessmpc.study.batch": ["run_study"],
    "hessmpc.study.results": ["StudyResult"],
    "optimization.answer": ["Plan"],
    "optimization.planner": ["Planner"],
    "optimization.request": ["Options", "PlanRequest"],
    "plant.control": ["Forecast"],
    "plant.errors": ["InputError", "PlannerUnavailableError"],
    "plant.forecasting": ["LiveForecasts"],
    "plant.parameters": ["Plant"],
}

__all__ = [
    "Client", "Command", "Comparison", "Forecast", "InputError", "LiveForecasts", "Options", "Plan",
    "PlanRequest", "Planner", "PlannerUnavailableError", "Plant", "Pmu", "Reading", "Result",
    "Scenario", "Sizing", "StudyResult", "compare", "load_plant", "load_scenario", "plan", "read",
    "run_study", "simulate", "size",
]  # fmt: skip

if TYPE_CHECKING:
    from hessmpc.client import Client
    from hessmpc.comparison import Comparison, compare
    from hessmpc.inputs import Reading, read
    from hessmpc.planning import plan
    from hessmpc.pmu import Command, Pmu
    from hessmpc.result import Result
    from hessmpc.run import simulate
    from hessmpc.scenario import Scenario, load_plant, load_scenario
    from hessmpc.sizing import Sizing, size
    from hessmpc.study.batch import run_study
    from hessmpc.study.results import StudyResult
    from optimization.answer import Plan
    from optimization.planner import Planner
    from optimization.request import Options, PlanRequest
    from plant.control import Forecast
    from plant.errors import InputError, PlannerUnavailableError
    from plant.forecasting import LiveForecasts
    from plant.parameters import Plant


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'hessmpc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
