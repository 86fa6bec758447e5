"""What a new input and a new kind of device cost, tried on a copy of the packages."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hessmpc_optimization
import hessmpc_plant

approx = pytest.approx
pytestmark = pytest.mark.slow

SITE = """
import json, numpy as np, pandas as pd, hessmpc
START, START_S = "2026-06-01T00:00Z", 1_780_272_000
HOURS = pd.date_range(START, periods=24, freq="h", name="time")
PLANT = {
    "preset": "plain", "site": {"timezone": "UTC"},
    "pv": {"rated_kw": 10, "converter_efficiency": 1}, "grid": {"inverter_efficiency": 1},
}
RUN = {"step_s": 1800, "interpolation": "hold"}
DEADLINES = {"plan": {"deadline_ms": 60_000}, "fallback": {"deadline_ms": 1e-6}}
found = {}
"""

ROW = """
    Input("feed_in_cap", "feed_in_cap_kw", "load", "known", "A cap on export.", limit="ceiling"),"""
CAP_PART = """
from hessmpc_optimization.model.part import Part


class FeedInCap(Part):
    @staticmethod
    def step_limits(plant, rules):
        return {"max_export_kw": rules["feed_in_cap_kw"]} if "feed_in_cap_kw" in rules else {}
"""
CAPPED = """
import subprocess, sys
for name, options in DEADLINES.items():
    upper = {"pv_kw": [10, 10], "load_kw": 1, "feed_in_cap_kw": [3, 20]}
    found[name] = hessmpc.plan(start=START, plant=PLANT, upper=upper, options=options).upper.grid_kw

sunny = pd.DataFrame({"pv_kw": 10.0, "load_kw": 1.0}, HOURS)
sunny.to_csv("sunny.csv")
sunny.assign(feed_in_cap_kw=3).to_csv("capped.csv")
ways = {"key": {"data": "sunny.csv", "feed_in_cap": 3}, "column": {"data": "capped.csv"}}
for name, keys in ways.items():
    found[name] = hessmpc.simulate(plant=PLANT, **RUN, **keys).kpis["export_kwh"] / 24

with open("plant.toml", "w") as file:
    print('preset = "plain"', "pv.rated_kw = 10", 'site.timezone = "UTC"', sep="\\n", file=file)
flags = "--data sunny.csv --plant plant.toml --step-s 1800 --controller rules --feed-in-cap 3"
command = [sys.executable, "-m", "hessmpc", "simulate", *flags.split(), "--out", "out"]
subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
found["flag"] = -pd.read_csv("out/series.csv")["grid_kw"].min()

def forecast(start_s, step_s, steps):
    each = np.ones(steps)
    return hessmpc.Forecast(10 * each, each, inputs={"feed_in_cap_kw": 3 * each})

plant = hessmpc.Plant(**PLANT)
pmu = hessmpc.Pmu(hessmpc.Planner(), plant, forecast=forecast, clock=lambda: START_S)
found["pmu"] = -pmu.step(pv_kw=10, load_kw=1, battery_soc=0, supercap_soc=0).grid_kw
"""

FUEL_CELL = '''
import math

import numpy as np
from pydantic import BaseModel

from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.inputs import Input
from hessmpc_plant.validation import Amount, Record


class CellKeys(Record):
    rated_kw: Amount
    cost_per_kwh: Amount


class Nothing(Record):
    pass


class CellPlan(BaseModel):
    power_kw: list[float]
    made_kwh: list[float]


def cell_kw(model, state, row, planned_kw, step_s):
    """By its plain rule it runs at half power."""
    return row[0] * (model[0] / 2 if math.isnan(planned_kw) else planned_kw)


def cell_after(model, state, row, power_kw, step_s):
    return (state[0] + power_kw * step_s / 3600,)


class FuelCell(Device):
    table, noun, meaning = "cells", "cell", "Fuel cells."
    keys_type, settings_type, terms_type, plan_type = CellKeys, Nothing, Nothing, CellPlan
    inputs = (Input("allowed", "allowed", "flag", "known", "Whether it may run.", 1.0, "ceiling"),)
    states = {"made_kwh": (Amount, "What each cell has made so far.")}
    law, after = staticmethod(cell_kw), staticmethod(cell_after)

    def __init__(self, name, keys):
        super().__init__(name, keys)
        self.model, self.at_meter, self.range_kw = (keys.rated_kw,), False, (0.0, keys.rated_kw)

    def initial_state(self, settings, inputs):
        return (0.0,)

    def rows(self, inputs, step_h):
        return inputs["allowed"][:, None]

    def terms(self, state, inputs, ahead):
        return {"allowed": inputs["allowed"][: ahead.planned].tolist()}, False

    def kpis(self, inputs, step_h, power_kw, states):
        return {"made_kwh": float(states[-1, 0])}
'''
CELL_PART = """
from dataclasses import dataclass

from hessmpc_optimization.model.part import Part
from hessmpc_plant.devices.scheduled.fuel_cell import FuelCell


@dataclass(frozen=True)
class Cell(Part):
    name: str

    @classmethod
    def of(cls, problem, setting):
        return [cls(n) for n, own in problem.devices.items() if isinstance(own.device, FuelCell)]

    def build(self, equations):
        equations.variables("power_kw")
        equations.inject(lambda site, step: site.component(self.name).power_kw[step])

    def most_kw(self, problem):
        own = problem.devices[self.name]
        return own.device.keys.rated_kw * own.inputs["allowed"]

    def cost_per_kw(self, problem):
        return problem.devices[self.name].device.keys.cost_per_kwh * problem.duration_h

    def bound(self, problem, bounds):
        bounds.limit(f"{self.name}.power_kw", high=self.most_kw(problem))

    def price(self, problem, costs):
        costs.stated.add(self.cost_per_kw(problem), f"{self.name}.power_kw")

    def powers(self, problem, solution):
        return {f"{self.name}_kw": solution[f"{self.name}.power_kw"]}

    def check(self, problem, review):
        power_kw = review.powers[f"{self.name}_kw"]
        review.inject(power_kw)
        review.require("the fuel cell", power_kw, 0.0, self.most_kw(problem))
        review.objective += float(self.cost_per_kw(problem) @ power_kw)
"""
WITH_A_CELL = """
PLANT["cells"] = {"stack": {"rated_kw": 4, "cost_per_kwh": 0.2}}
for name, options in DEADLINES.items():
    upper = {"pv_kw": [0] * 3, "load_kw": 5, "import_price": [0.1, 0.3, 0.3]}
    plan = hessmpc.plan(
        start=START, plant=PLANT, state={"cell_made_kwh": {"stack": 7}},
        upper=upper | {"cells": {"stack": {"allowed": [1, 1, 0]}}},
        lower={"pv_kw": [0], "load_kw": 5}, options=options | {"objective": "cost"},
    )
    found[name] = [*plan.upper.grid_kw, *plan.lower.grid_kw, *plan.upper.cells["stack"].made_kwh]

price = pd.Series(np.where(HOURS.hour < 6, 0.1, 0.3), HOURS)
for name in ("stochastic", "hierarchical", "rules"):
    run = hessmpc.simulate(
        plant=PLANT, pv=0 * price, load=5, import_price=price, controller=name, objective="cost",
        forecast="perfect", cells={"stack": {"allowed": pd.Series(HOURS.hour < 20, HOURS)}}, **RUN,
    )
    found[name] = [run.kpis["stack_made_kwh"], run.kpis["import_kwh"]]
    run.save(name)

plant = hessmpc.Plant(**PLANT)
pmu = hessmpc.Pmu(
    hessmpc.Planner(plant), plant, hessmpc.Options(block_s=10, deadline_ms=5000),
    controller="stochastic", prices=lambda *_: (0.3, 0), clock=lambda: START_S,
)
command = pmu.step(pv_kw=0, load_kw=5, battery_soc=0, supercap_soc=0, cell_allowed={"stack": 1})
found["pmu"] = [pmu.scheduled_kw["stack"], command.grid_kw]
"""


@pytest.fixture
def copy(tmp_path):
    for package in (hessmpc_plant, hessmpc_optimization):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    return tmp_path


def found_by(script, folder):
    path = os.pathsep.join([str(folder), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", f"{SITE}{script}\nprint(json.dumps(found))"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def test_one_row_makes_a_key_a_flag_a_column_and_a_list_that_reach_a_part(copy):
    table = copy / "hessmpc_plant/inputs.py"
    table.write_text(table.read_text("utf-8").replace("INPUTS = (", f"INPUTS = ({ROW}"), "utf-8")
    (copy / "hessmpc_optimization/model/parts/feed_in_cap.py").write_text(CAP_PART)
    assert found_by(CAPPED, copy) == {
        **dict.fromkeys(["plan", "fallback"], approx([-3, -9])),
        **dict.fromkeys(["key", "column", "flag", "pmu"], approx(3)),
    }


def test_two_new_files_make_a_kind_of_device_that_runs_on_every_path(copy):
    (copy / "hessmpc_plant/devices/scheduled/fuel_cell.py").write_text(FUEL_CELL)
    (copy / "hessmpc_optimization/model/parts/fuel_cell.py").write_text(CELL_PART)
    # It pays from 06:00, and may run until 20:00. The load takes 120 kWh.
    assert found_by(WITH_A_CELL, copy) == {
        "plan": approx([5, 1, 5, 5, 7, 7, 9, 9]),
        "fallback": approx([3, 3, 5, 3, 7, 8, 9, 9]),
        **dict.fromkeys(["stochastic", "hierarchical"], approx([14 * 4, 120 - 14 * 4])),
        "rules": approx([20 * 2, 120 - 20 * 2]),
        "pmu": approx([4, 1]),
    }
