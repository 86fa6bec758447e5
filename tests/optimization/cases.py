"""The requests in tests/cases, one for each kind of fault from the field."""

import json
from pathlib import Path

from hessmpc_optimization.planner import Planner
from tests.optimization.physics import assert_physical

FOLDER = Path(__file__).parents[1] / "cases"


def case(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def planned(request, by_rule=False, **options):
    """The plan for a request or a case's name, shown to obey the physics and to be the solver's."""
    request = case(request) if isinstance(request, str) else request
    request = {"start": "2026-06-01T12:00:00+02:00"} | request
    request["options"] = {"deadline_ms": 60_000} | request.get("options", {}) | options
    plan = Planner().plan(request)
    assert_physical(request, plan)
    assert (plan.status == "fallback") == by_rule, plan.warnings
    return plan


def codes(plan):
    return {warning.code for warning in plan.warnings}
