"""The walk in docs/guides/extending.md: one file, as printed there, in a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx  # noqa: PT013

import hessmpc_optimization

DOC = (Path(__file__).parents[2] / "docs/guides/extending.md").read_text()
WALK = DOC.partition("## Adding a constraint")[2].partition("\n## ")[0]
FILES = dict(re.findall(r"`(\w+\.py)`.*?```python\n(.*?)```", WALK, re.DOTALL))

# 900 kW reach the bus, the load takes 100 and the stores are full: 760 kW could be exported.
EXPORTS = """
import json, sys
from datetime import datetime, timedelta
import numpy as np
import hessmpc
from hessmpc_optimization.messages.admission import admit
from hessmpc_optimization.model.checks import review_of
from hessmpc_optimization.fallback.plan import fallback_plan
from hessmpc_optimization.model.review import UnsoundPlanError
from hessmpc_optimization.model.from_request import upper_problem

full = {"battery_soc": 0.9, "supercap_soc": 1}
sunny = {"pv_kw": [1000], "load_kw": 100}
request, plant = admit(
    {"start": "2026-06-01T12:00Z", "state": full, "upper": sunny, "options": {"deadline_ms": 6e4}},
    hessmpc.Plant(),
)
found = {"fallback": -fallback_plan(request, plant, "a test").upper.grid_kw[0]}
powers = {"pv_supply_kw": 900.0, "battery_kw": 0.0, "grid_kw": -760.0, "unserved_kw": 0.0}
try:
    problem = upper_problem(request, request.upper, plant)
    review_of(problem, {name: np.array([kw]) for name, kw in powers.items()})
    found["check"] = "passed"
except UnsoundPlanError as error:
    found["check"] = str(error)

class Unavailable:
    def plan(self, request):
        raise hessmpc.PlannerUnavailableError("a test")

pmu = hessmpc.Pmu(Unavailable(), plant, forecast="persistence", clock=lambda: 1780315200.0)
found["pmu"] = -pmu.step(pv_kw=1000, load_kw=100, **full).grid_kw
found["needed_pyomo"] = "pyomo" in sys.modules

plan = hessmpc.plan(request)
found |= {"status": plan.status, "planner": -plan.upper.grid_kw[0]}

with open("day.csv", "w") as file:
    print("time,pv_kw,load_kw", file=file)
    for hour in range(24):
        print(f"2026-06-01T{hour:02}:00+02:00,{1000 * (8 <= hour < 17)},100", file=file)
run = hessmpc.simulate(data="day.csv", controller="filter")
found["closed_loop"] = -run.series["grid_kw"].min()
print(json.dumps(found))
"""

PEAK = """
import json, hessmpc
plan = hessmpc.plan({
    "start": "2026-06-01T00:00Z",
    "state": {"battery_soc": 0.5},
    "upper": {"pv_kw": [0, 0], "load_kw": [95, 285]},
    "options": {"deadline_ms": 60_000},
})
print(json.dumps([plan.status, plan.upper.grid_kw, plan.upper.objective]))
"""


@pytest.fixture
def run_with(tmp_path):
    def run(script, *names):
        package = tmp_path / "hessmpc_optimization"
        shutil.copytree(Path(hessmpc_optimization.__file__).parent, package)
        for name in names:
            (package / "model/parts" / name).write_text(FILES[name])
        # With -c the working folder comes first on the path, so the copy is what is imported.
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONSAFEPATH"}
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout)

    return run


def test_one_file_caps_export_in_the_planner_the_check_the_fallback_and_tracking(run_with):
    assert run_with(EXPORTS, "export_cap.py") == {
        **dict.fromkeys(["planner", "fallback", "pmu", "closed_loop"], approx(300)),
        "status": "optimal",
        "check": "the grid is outside its limits",
        "needed_pyomo": False,
    }


def test_without_that_file_the_whole_surplus_is_exported(run_with):
    found = run_with(EXPORTS)
    assert [found[name] for name in ("planner", "fallback", "pmu")] == approx([760] * 3)
    assert (found["check"], found["closed_loop"] > 700) == ("passed", True)


def test_one_file_prices_the_peak(run_with):
    status, grid_kw, objective = run_with(PEAK, "peak.py")
    # The battery returns 0.7225 x 0.85 of its charge, and levels the two steps.
    returned = 0.7225 * 0.85
    charge_kw = 190 / (1 + returned)
    peak_kw = (95 + charge_kw) / 0.95
    assert (status, grid_kw) == ("optimal", approx([peak_kw] * 2))
    assert objective == approx(peak_kw + charge_kw * (1 - returned) / 2 + 2 * peak_kw)
