"""Hierarchical predictive control of a solar plant with a battery and a supercapacitor.

Only the names in `__all__` are public. Each is imported on first use, so that the command line
starts fast and a PMU loads no more than it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

_HOMES = {
    "hessmpc.site.client": ["Client"],
    "hessmpc.runs.comparison": ["Comparison", "compare"],
    "hessmpc.data.reading": ["Reading", "read"],
    "hessmpc.data.tariffs": ["load_tariff"],
    "hessmpc.runs.billing": ["Bill", "bill"],
    "hessmpc.link.checking": ["LinkCheck", "check_link"],
    "hessmpc.planning": ["plan"],
    "hessmpc.site.pmu": ["Command", "Pmu"],
    "hessmpc.runs.purchase": ["Purchase", "size_by_money"],
    "hessmpc.runs.result": ["Result"],
    "hessmpc.runs.simulation": ["simulate"],
    "hessmpc.scenario": ["Scenario", "load_plant", "load_scenario"],
    "hessmpc.runs.sizing": ["Sizing", "size"],
    "hessmpc.runs.study.batch": ["run_study"],
    "hessmpc.runs.study.results": ["StudyResult"],
    "hessmpc_optimization.messages.answer": ["Plan"],
    "hessmpc_optimization.planner": ["Planner"],
    "hessmpc_optimization.messages.options": ["Options"],
    "hessmpc_optimization.messages.request": ["PlanRequest"],
    "hessmpc_plant.devices.clusters": ["BatteryArray", "Cluster"],
    "hessmpc_plant.forecasting.forecast": ["Forecast"],
    "hessmpc_plant.errors": ["InputError", "PlannerUnavailableError"],
    "hessmpc_plant.forecasting.live": ["LiveForecasts"],
    "hessmpc_plant.devices.parameters": ["Plant"],
    "hessmpc_plant.tariff.definition": ["Tariff"],
}

__all__ = [
    "BatteryArray",
    "Bill",
    "Client",
    "Cluster",
    "Command",
    "Comparison",
    "Forecast",
    "InputError",
    "LinkCheck",
    "LiveForecasts",
    "Options",
    "Plan",
    "PlanRequest",
    "Planner",
    "PlannerUnavailableError",
    "Plant",
    "Pmu",
    "Purchase",
    "Reading",
    "Result",
    "Scenario",
    "Sizing",
    "StudyResult",
    "Tariff",
    "bill",
    "check_link",
    "compare",
    "load_plant",
    "load_scenario",
    "load_tariff",
    "plan",
    "read",
    "run_study",
    "simulate",
    "size",
    "size_by_money",
]  # fmt: skip

if TYPE_CHECKING:
    from hessmpc.data.reading import Reading, read
    from hessmpc.data.tariffs import load_tariff
    from hessmpc.link.checking import LinkCheck, check_link
    from hessmpc.planning import plan
    from hessmpc.runs.billing import Bill, bill
    from hessmpc.runs.comparison import Comparison, compare
    from hessmpc.runs.purchase import Purchase, size_by_money
    from hessmpc.runs.result import Result
    from hessmpc.runs.simulation import simulate
    from hessmpc.runs.sizing import Sizing, size
    from hessmpc.runs.study.batch import run_study
    from hessmpc.runs.study.results import StudyResult
    from hessmpc.scenario import Scenario, load_plant, load_scenario
    from hessmpc.site.client import Client
    from hessmpc.site.pmu import Command, Pmu
    from hessmpc_optimization.messages.answer import Plan
    from hessmpc_optimization.messages.options import Options
    from hessmpc_optimization.messages.request import PlanRequest
    from hessmpc_optimization.planner import Planner
    from hessmpc_plant.devices.clusters import BatteryArray, Cluster
    from hessmpc_plant.devices.parameters import Plant
    from hessmpc_plant.errors import InputError, PlannerUnavailableError
    from hessmpc_plant.forecasting.forecast import Forecast
    from hessmpc_plant.forecasting.live import LiveForecasts
    from hessmpc_plant.tariff.definition import Tariff


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'hessmpc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
