"""A site over a year, from the same parts as a plan, with its sizes as variables.

It is the linear relaxation: a generator may run in part, and nothing forbids two flows at once
where that does not pay anyway. The battery has no standby loss, no taper and no cost of wear.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import highspy
import numpy as np
from pyomo.common.gc_manager import PauseGC

from hessmpc_optimization.compile.build import build_model
from hessmpc_optimization.compile.compiled import compile_model
from hessmpc_optimization.compile.reduced import reduce_model
from hessmpc_optimization.messages.options import Options
from hessmpc_optimization.model.bounds import Bounds
from hessmpc_optimization.model.costs import Costs
from hessmpc_optimization.model.equations import Equations, Index, Rule
from hessmpc_optimization.model.part import Part, Relax
from hessmpc_optimization.model.parts.smoothing import Smoothing
from hessmpc_optimization.model.problem import MeterSide, Problem, Scheduled
from hessmpc_optimization.model.site import Shape, shape_of
from hessmpc_optimization.sizing.energy import EnergyBill
from hessmpc_optimization.sizing.peaks import Peaks
from hessmpc_optimization.sizing.sizes import (
    SizedBattery,
    SizedGenerator,
    SizedPv,
    Sizes,
    SizeVariables,
    Survival,
    Survivor,
)
from hessmpc_optimization.solvers.highs import new_highs, pass_program
from hessmpc_optimization.solvers.program import Program
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.generator import GeneratorDevice, GeneratorTerms
from hessmpc_plant.inputs import GRID_AVAILABLE, RULES
from hessmpc_plant.investment.powers import SitePowers, means
from hessmpc_plant.tariff.schedule import Schedule
from hessmpc_plant.units import DAY_S, HOUR_S, Array

MOST_STEPS = 4500
"""Longer data are averaged to quarter hours, half hours or hours, to come near this."""
YEAR_S = 365 * DAY_S
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 1,  # Devex, which takes about half the time here.
}
_GUESS = Sizes(0.1, 0.0125, 0.25, 1.0)
"""As shares of the largest sizes."""
_PRODUCTS = {"one_way", "apart", "no_export"}
_GENERATOR = "generator"
_IDEAL_BATTERY = {"standby_kw": 0.0, "taper_soc": 1.0, "wear_cost_per_kwh": 0.0}


class Study(NamedTuple):
    """What is to be sized, and on which data. All series are in the steps of `powers`."""

    plant: Plant
    """With all equipment at its largest."""
    powers: SitePowers
    """With the PV of a rating of 1 kW."""
    schedule: Schedule
    inputs: Mapping[str, Array]
    usual_kw: Array
    """The meter's power if nothing is bought."""
    least: Sizes
    most: Sizes
    battery_hours: tuple[float, float] | None = None
    unserved_cost_per_kwh: float | None = None
    """Without it, no load may be shed."""
    survivors: Sequence[Survivor] = ()


class Optimum(NamedTuple):
    sizes: Sizes
    cost_per_year: float
    """Energy, demand, fuel and shed load. It leaves out fixed charges and the equipment."""


class YearProgram:
    """Built once. Each solve starts from the one before, so a nearby size is quick."""

    def __init__(self, study: Study) -> None:
        problem, shape = _site(study)
        with PauseGC():
            model = compile_model(
                build_model(shape._replace(parts=tuple(map(_Linear, shape.parts))))
            )
        layout = model.layout
        bounds, costs = Bounds(layout, shape.limits, tighten=False), Costs(problem, layout)
        for part in shape.parts:
            part.bound(problem, bounds)
            part.price(problem, costs)
        _shed_only_if_short(problem, bounds)
        _limit_circling(problem, bounds)
        reduced, decisions = reduce_model(model, bounds.switches), layout.decisions
        data_kw = reduced.data_terms.times(bounds.low[decisions:])
        program = Program(
            reduced.matrix,
            reduced.row_low - data_kw,
            reduced.row_high - data_kw,
            np.maximum.reduceat(bounds.low[:decisions], reduced.starts),
            np.minimum.reduceat(bounds.high[:decisions], reduced.starts),
            reduced.pairs,
        )
        self._cost = np.add.reduceat(costs.stated.values[:decisions], reduced.starts)
        self._highs = new_highs(_OPTIONS)
        pass_program(self._highs, program, self._cost)
        names = [f"size.{name}" for name in (*Sizes._fields, "reserve_kwh")]
        names += ["survival.required"] * bool(study.survivors)
        self._columns = reduced.column_of[[layout.columns[name].at.start for name in names]]
        self._study, self._years = study, problem.steps * problem.step_s / YEAR_S
        self.least_cost_per_year = self.cost_per_year(study.least)
        """If nothing is bought."""
        self.averaged_away_per_year = _averaged_away(study, problem) / self._years
        """What that cost lacks, as import and export cancel within the model's longer steps."""
        # With all sizes fixed, presolve is a quicker start than the optimum of a bare site.
        self._highs.clearSolver()

    def best(self, prices_per_year: Sizes, survives: bool = False) -> Optimum:
        """The sizes with the least yearly cost, at these yearly prices of a kWh or a kW."""
        least, most = self._study.least, self._study.most
        if not self._highs.getBasis().valid:  # Free sizes tie all steps together, so start nearby.
            self.cost_per_year(Sizes(*np.maximum(least, np.multiply(most, _GUESS))))
        return self._solve([*least, 0.0, survives], [*most, math.inf, survives], prices_per_year)

    def cost_per_year(self, sizes: Sizes, reserve_kwh: float = 0.0) -> float:
        """The least yearly cost of running the site with these sizes."""
        held = [*sizes, reserve_kwh, 0.0]
        return self._solve(held, held, Sizes()).cost_per_year

    def _solve(self, low: list[float], high: list[float], prices_per_year: Sizes) -> Optimum:
        highs, columns, count = self._highs, self._columns, len(self._columns)
        sizes = columns[: len(Sizes._fields)]
        highs.changeColsBounds(count, columns, np.array(low[:count]), np.array(high[:count]))
        highs.changeColsCost(len(sizes), sizes, self._years * np.array(prices_per_year))
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError(f"the year has no optimum: {highs.modelStatusToString(status)}")
        x = np.array(highs.getSolution().col_value)
        found = Sizes(*np.maximum(x[sizes], 0.0).round(9).tolist())
        return Optimum(found, float(self._cost @ x) / self._years)


class _LinearEquations(Equations):
    def rows(self, *rules: Rule, over: Index = None) -> None:
        super().rows(*(rule for rule in rules if rule.__name__ not in _PRODUCTS), over=over)


class _Linear(Part):
    """A part without its products, which would be built only to be dropped."""

    def __init__(self, part: Part) -> None:
        self.name, self._part = part.name, part

    def build(self, equations: Equations) -> None:
        self._part.build(_LinearEquations(*vars(equations).values()))


def _site(study: Study) -> tuple[Problem, Shape]:
    fine, schedule, least, most = study.powers, study.schedule, study.least, study.most
    length_s = fine.steps * fine.step_s
    step_s = next((s for s in (900, 1800) if length_s / s <= MOST_STEPS), HOUR_S)
    unit = fine.averaged(max(step_s, schedule.netting_s))
    width, largest = unit.step_s // fine.step_s, unit.with_pv(most.pv_kw)
    inputs = {name: means(values, width) for name, values in study.inputs.items()}
    bill = EnergyBill(schedule, unit, inputs, means(study.usual_kw, width))
    battery = study.plant.battery.model_copy(update=_IDEAL_BATTERY)
    plant, devices = study.plant.model_copy(update={"battery": battery}), {}
    if plant.generator and most.generator_kw:
        device, always = GeneratorDevice(_GENERATOR, plant.generator), np.ones(unit.steps)
        may_run = {"available": inputs.get(f"{_GENERATOR}_available", always)}
        devices[_GENERATOR] = Scheduled(device, (0.0,), may_run, GeneratorTerms())
    has_meter_side = devices or largest.meter_load_kw.any() or largest.meter_pv_kw.any()
    rules = {name: inputs[name] for name in (*RULES, "max_inverter_out_kw") if name in inputs}
    floors = rules.pop("min_battery_soc", np.zeros(unit.steps)) * rules.get(GRID_AVAILABLE, 1.0)
    problem = Problem(
        plant,
        Options(objective="cost", unserved_cost_per_kwh=study.unserved_cost_per_kwh),
        datetime.fromtimestamp(unit.start_s, UTC),
        unit.step_s,
        np.full(unit.steps, unit.step_s / HOUR_S),
        largest.pv_kw,
        largest.load_kw,
        *bill.prices,
        battery_soc=None,
        rules=rules,
        meter=MeterSide(largest.meter_load_kw, largest.meter_pv_kw) if has_meter_side else None,
        devices=devices,
    )
    shape = shape_of(problem, Relax.NOTHING if study.unserved_cost_per_kwh is None else Relax.ALL)
    floors = floors.clip(battery.min_soc, battery.max_soc)
    parts: list[Part] = [part for part in shape.parts if not isinstance(part, Smoothing)]
    parts += [SizeVariables(), SizedBattery(problem, floors, study.battery_hours), bill]
    if least.pv_kw < most.pv_kw:
        parts.append(SizedPv("sized_pv", "pv", unit.pv_kw))
        parts.append(SizedPv("sized_meter_pv", "meter_side", unit.meter_pv_kw))
    if least.generator_kw < most.generator_kw:
        parts.append(SizedGenerator(_GENERATOR, most.generator_kw))
    if schedule.tariff.demand:
        most_kw = np.minimum(study.inputs.get("max_import_kw", np.inf), plant.grid.max_import_kw)
        most_kw = most_kw * study.inputs.get(GRID_AVAILABLE, np.ones(fine.steps))
        parts.append(Peaks(problem, schedule, fine, study.usual_kw, most_kw))
    if study.survivors:
        parts.append(Survival(study.survivors))
    return problem, shape._replace(parts=tuple(parts))


def _averaged_away(study: Study, problem: Problem) -> float:
    if study.schedule.netting_s or problem.import_price is None or problem.export_price is None:
        return 0.0
    width = problem.step_s // study.powers.step_s
    both_kw = np.minimum(*(means(np.maximum(s * study.usual_kw, 0.0), width) for s in (1, -1)))
    return float(both_kw * (problem.import_price - problem.export_price) @ problem.duration_h)


def _limit_circling(problem: Problem, bounds: Bounds) -> None:
    """At a negative price, power sent to and fro earns by its losses. This keeps that finite."""
    taken_kw = problem.demand_kw + problem.plant.battery.bus_charge_limit_kw
    taken_kw = taken_kw / problem.plant.grid.inverter_efficiency
    if problem.meter:
        bounds.limit("meter_side.to_dc_kw", high=taken_kw)
        taken_kw = taken_kw + problem.meter.load_kw
    bounds.limit("grid.import_kw", high=taken_kw)


def _shed_only_if_short(problem: Problem, bounds: Bounds) -> None:
    """No controller sheds load that the grid could serve, however dear the peak."""
    if problem.options.unserved_cost_per_kwh is None:
        return
    grid, meter_kw = problem.plant.grid, problem.meter.load_kw if problem.meter else 0.0
    inverter_kw = problem.demand_kw / grid.inverter_efficiency
    short = inverter_kw + meter_kw > bounds.limits["max_import_kw"]
    short |= inverter_kw > bounds.limits.get("max_inverter_kw", np.inf)
    for name in ["demand", *["meter_side"] * bool(problem.meter)]:
        bounds.limit(f"{name}.unserved_kw", high=np.where(short, np.inf, 0.0))
