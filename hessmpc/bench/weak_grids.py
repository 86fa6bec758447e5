"""The benches of an island and a weak grid: a generator and a battery, beside a bound.

The bound is from one integer programme over the whole run, which shares no model with the
controllers. It knows a plant with no losses but the battery's, and export that earns nothing.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from hessmpc.bench.outcome import Figures, Outcome, Tick, run_once
from hessmpc.runs.result import Result
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.kpis import step_of
from hessmpc_plant.units import HOUR_S

COST = "Operating cost"
BOUND = "least possible", "perfect"
FORESIGHT = "stochastic:perfect:outages_announced=true"
KEPT_FULL = "load_following, battery kept full"
GENERATOR = {"rated_kw": 100.0, "min_kw": 30.0, "cost_per_kwh": 0.6, "cost_per_hour": 8.0}
PV_KW = 200.0
"""Above the peak of both files. It scales nothing but tolerances."""


class GeneratorBench(NamedTuple):
    title: str
    file: str
    battery_kwh: float
    battery_kw: float
    rules: tuple[str, ...] = ("load_following", "cycle_charging")
    day: str = "2018-06-01"

    @property
    def files(self) -> list[str]:
        return [self.file]

    @property
    def runs(self) -> int:
        return len(self.rules) + 3

    @property
    def keys(self) -> dict[str, Any]:
        battery = {"capacity_kwh": self.battery_kwh, "min_soc": 0.2, "max_soc": 1.0}
        battery |= dict.fromkeys(("max_charge_kw", "max_discharge_kw"), self.battery_kw)
        battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
        plant = {
            "preset": "plain",
            "pv": {"rated_kw": PV_KW, "converter_efficiency": 1.0},
            "battery": battery | {"converter_efficiency": 1.0},
            "grid": {"inverter_efficiency": 1.0},
            "generator": GENERATOR,
        }
        hourly = {"step_s": 3600, "slot_s": 3600, "interpolation": "hold"}
        costs = {"initial_battery_soc": 0.5, "unserved_cost_per_kwh": 10.0}
        return {"plant": plant, "day": self.day, "days": 30, **hourly, **costs}

    def outcome(self, paths: Mapping[str, Path], days: int | None, tick: Tick) -> Outcome:
        rows: dict[tuple[str, str], Figures] = {}
        for name in (*self.rules, "stochastic", FORESIGHT):
            tick()
            keys = {**self.keys, "data": paths[self.file]}
            if name == KEPT_FULL:
                keys["min_battery_soc"] = 1.0
            result = run_once("load_following" if name == KEPT_FULL else name, keys, days)
            rows[name, result.forecast_label] = {COST: result.kpis["operating_cost"]}
        tick()
        rows[BOUND] = {COST: least_operating_cost(result)}
        # The first row is the rule to beat.
        best = min(list(rows)[: len(self.rules)], key=lambda run: rows[run][COST])
        rows = {best: rows[best]} | rows
        return Outcome(self.title, result.data_label, rows)


def generator_benches() -> dict[str, GeneratorBench]:
    rules = ("load_following", "cycle_charging", KEPT_FULL)
    return {
        "island": GeneratorBench("An island with a generator", "pymgrid_2.csv", 151.21, 37.8),
        "weak": GeneratorBench("A weak grid", "pymgrid_9.csv", 201.61, 50.4, rules),
    }


def least_operating_cost(result: Result) -> float:
    """A proven lower bound on the run's operating cost, from the root of the search."""
    series, scenario = result.series, result.scenario
    battery, generator = scenario.plant.battery, scenario.plant.generator
    steps, hours = len(series), step_of(series) / HOUR_S
    one = sparse.eye_array(steps, format="csr")
    stored, drawn = hours * battery.stored_per_charged, hours / battery.delivered_per_drawn
    # The columns are import, shed load, charge, discharge, energy, the generator's power, and on.
    rows = sparse.block_array(
        [
            [one, one, -one, one, None, one, None],
            [
                None,
                None,
                -stored * one,
                drawn * one,
                one - sparse.eye_array(steps, k=-1),
                None,
                None,
            ],
            [None, None, None, None, None, one, -generator.min_kw * one],
            [None, None, None, None, None, -one, generator.rated_kw * one],
        ]
    )
    start_kwh = np.append(scenario.initial_socs[0] * battery.capacity_kwh, np.zeros(steps - 1))
    low = np.concatenate([series["load_kw"] - series["pv_kw"], start_kwh, np.zeros(2 * steps)])
    high = np.concatenate([np.full(steps, np.inf), start_kwh, np.full(2 * steps, np.inf)])

    def columns(*values: Any) -> np.ndarray:
        return np.concatenate([np.broadcast_to(each, steps) for each in values])

    prices = series["import_price"], scenario.unserved_cost_per_kwh, 0.0, 0.0, 0.0
    found = milp(
        hours * columns(*prices, generator.cost_per_kwh, generator.cost_per_hour),
        constraints=LinearConstraint(rows, low, high),
        integrality=columns(0, 0, 0, 0, 0, 0, 1),
        bounds=Bounds(
            columns(0, 0, 0, 0, battery.min_soc * battery.capacity_kwh, 0, 0),
            columns(
                np.where(series["grid_available"], np.inf, 0.0),
                series["load_kw"],
                battery.bus_charge_limit_kw,
                battery.bus_discharge_limit_kw,
                battery.max_soc * battery.capacity_kwh,
                generator.rated_kw,
                1,
            ),
        ),
        options={"node_limit": 1},
    )
    if found.mip_dual_bound is None:
        raise InputError(f"the least operating cost cannot be found: {found.message}")
    return float(found.mip_dual_bound)
