"""Put a scenario's parts together and run the closed loop."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from hessmpc.baselines import RULE_CONTROLLERS, rule_controller, simulated_plant
from hessmpc.data.joining import load_profile
from hessmpc.runs.result import Result
from hessmpc.scenario import Scenario, load_scenario, resolved_keys
from hessmpc_optimization.answer import Planning
from hessmpc_optimization.controllers.mpc import SLOT_S, MpcController
from hessmpc_optimization.limits import step_limits
from hessmpc_plant import simulator
from hessmpc_plant.control import Controller
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.simulated import SimulatedForecasts
from hessmpc_plant.kpis import kpis
from hessmpc_plant.profile import DAY_S, Array, Profile
from hessmpc_plant.simulator import Progress
from hessmpc_plant.wear import wear_kpis

OUTAGE_SOURCES = ["last_plan", "local_rule"]


def simulate(
    scenario: Scenario | str | Path | None = None,
    /,
    progress: Progress | None = None,
    **keys: Any,
) -> Result:
    """Run a scenario, a scenario file or the built-in case study; `keys` replace its keys."""
    scenario = as_scenario(scenario, keys)
    profile = load_profile(scenario, scenario.sited_plant)
    return with_references(run_on(scenario, profile, progress), profile)


def as_scenario(scenario: Scenario | str | Path | None, keys: dict[str, Any]) -> Scenario:
    """What the Python API takes for a scenario, as one."""
    if isinstance(scenario, Scenario):
        return scenario.updated(resolved_keys(keys, Path()))
    return load_scenario(scenario, **keys)


def run_on(scenario: Scenario, profile: Profile, progress: Progress | None = None) -> Result:
    """One run on data already loaded. Touches no file."""
    with _planner(scenario) as planner:
        return closed_loop(scenario, profile, planner, progress)


def closed_loop(
    scenario: Scenario, profile: Profile, planner: Planning | None, progress: Progress | None = None
) -> Result:
    """One run with the given planner; with none, the controller is one of the rules."""
    plant = scenario.sited_plant
    battery_soc, supercap_soc = scenario.initial_socs
    if scenario.objective == "cost" and profile.import_price is None and planner:
        raise InputError("the objective cost needs prices; give --import-price")
    profile, battery, supercap = simulated_plant(
        scenario, plant, profile, battery_soc, supercap_soc
    )
    controller = _controller(scenario, profile, planner)
    limits = step_limits(plant, {}, profile.stop - profile.first)
    series = simulator.simulate(plant, profile, limits, controller, battery, supercap, progress)
    plan_ms = controller.plan_ms if isinstance(controller, MpcController) else []
    figures = kpis(series, plant) | wear_kpis(series, plant, battery_soc)
    figures |= {
        "initial_battery_soc": battery_soc,
        "initial_supercap_soc": supercap_soc,
        "stored_change_kwh": (battery.soc - battery_soc) * plant.battery.capacity_kwh
        + (supercap.soc - supercap_soc) * plant.supercap.capacity_kwh,
        "plans": len(plan_ms),
        "plan_ms_median": median(plan_ms or [0.0]),
        "plan_ms_max": max(plan_ms, default=0.0),
    }
    notes = (*profile.notes, *_plan_notes(series, profile.step_s))
    forecast = scenario.forecast if planner else "none"
    return Result(scenario, series, figures, profile.label, forecast, notes)


def with_references(result: Result, profile: Profile) -> Result:
    """`result` with the runs that its report sets beside it: the columns of the paper's Table 2."""
    battery_only = result.scenario.model_copy(
        update={"controller": "battery_only", "url": None, "solver": "auto"}
    )
    references = {}
    if profile.upper_pv_kw is not None and profile.upper_load_kw is not None:
        as_planned = replace(
            profile,
            pv_kw=_slot_means(profile, profile.upper_pv_kw),
            load_kw=_slot_means(profile, profile.upper_load_kw),
        )
        perfect = battery_only.model_copy(update={"forecast": "perfect"})
        references["as planned"] = run_on(perfect, as_planned)
    if result.scenario.controller != "battery_only":
        references["battery only"] = run_on(battery_only, profile)
    return replace(result, references=references)


def _controller(scenario: Scenario, profile: Profile, planner: Planning | None) -> Controller:
    plant, options = scenario.sited_plant, scenario.options
    if planner is None:
        return rule_controller(scenario.controller, scenario, plant)
    return MpcController(
        planner,
        plant,
        options,
        SimulatedForecasts(
            scenario.forecast, plant, profile, scenario.caution, scenario.battery_assist_kw
        ),
        horizon_s=DAY_S if options.unified else 60 * scenario.horizon_min,
        use_supercap=scenario.controller != "battery_only",
        replan_s=60 * scenario.replan_min,
    )


@contextmanager
def _planner(scenario: Scenario) -> Iterator[Planning | None]:
    # Each import is slow, and a run needs one of them at most.
    if scenario.controller in RULE_CONTROLLERS:
        yield None
    elif scenario.url is None:
        from hessmpc_optimization.planner import Planner

        yield Planner(scenario.sited_plant)
    else:
        from hessmpc.site.client import Client

        with Client(scenario.url) as client:
            client.check()
            yield client


def _slot_means(profile: Profile, values: Array) -> Array:
    slot = (profile.start_s % SLOT_S + profile.step_s * np.arange(len(values))) // SLOT_S
    return (np.bincount(slot, values) / np.bincount(slot))[slot]


def _plan_notes(series: pd.DataFrame, step_s: int) -> Iterator[str]:
    for sources, what in (
        (["feasible"], "ran on plans that were not proven best"),
        (
            ["relaxed"],
            "ran on plans in which the hold, the ramp limit, the schedule or load gave way",
        ),
        (["fallback"], "ran on rule-made plans, as the solver gave nothing in time"),
        (OUTAGE_SOURCES, "ran without the planning service"),
    ):
        if steps := series["source"].isin(sources).sum():
            yield f"{steps * step_s / 60:.0f} minutes {what}."
