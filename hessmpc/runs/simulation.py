"""Put a scenario's parts together and run the closed loop."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from hessmpc.baselines import RULE_CONTROLLERS, rule_controller, simulated_plant, storeless_meter_kw
from hessmpc.data.joining import load_profile
from hessmpc.data.sources import own_input
from hessmpc.records import NO_STORAGE, NO_SUPERCAP, Runs
from hessmpc.report.shortfalls import run_topics, shortfall_notes
from hessmpc.runs.network import check_controller, link_kpis, simulated_buses
from hessmpc.runs.outages import supply_kpis, switched_on, with_outages
from hessmpc.runs.pricing import bill_notes, priced_profile, tariff_of
from hessmpc.runs.result import Result
from hessmpc.scenario import Scenario, load_scenario, resolved_keys
from hessmpc_optimization.controllers.mpc import MpcController
from hessmpc_optimization.controllers.network import NetworkFilter, NetworkMpc
from hessmpc_optimization.controllers.paper_baseline import PaperBaseline
from hessmpc_optimization.controllers.peak_shaving import Billing
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S, SLOT_S, Predictive
from hessmpc_optimization.controllers.stochastic import StochasticController
from hessmpc_optimization.messages.answer import Planning
from hessmpc_optimization.messages.options import with_objective
from hessmpc_optimization.model.limits import step_limits
from hessmpc_plant.control.schedule import Agenda, Source
from hessmpc_plant.control.signals import Controller
from hessmpc_plant.control.step import Site
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.inherited import inherited_defaults
from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.own import Warn
from hessmpc_plant.forecasting.simulated import SimulatedForecasts
from hessmpc_plant.inputs import GRID_AVAILABLE
from hessmpc_plant.network.whole import mean_soc, whole_plant
from hessmpc_plant.simulation import simulator
from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S, kpis
from hessmpc_plant.simulation.money import billed, price_columns, storeless_kw
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.simulation.scheduled import SimulatedDevices, unmet_needs
from hessmpc_plant.simulation.simulator import Progress
from hessmpc_plant.simulation.wear import wear_kpis
from hessmpc_plant.units import DAY_S, Array

PLANNER_DOWN_SOURCES = ["last_plan", "local_rule"]


def simulate(
    scenario: Scenario | str | Path | None = None,
    /,
    progress: Progress | None = None,
    **keys: Any,
) -> Result:
    """Run a controller on a simulated plant, in closed loop.

    Args:
        scenario: A `Scenario` or a scenario file. By default, the generated case study.
        progress: Is called now and then as `progress(done, total)`, in steps.
        **keys: Keys of a `Scenario`, which replace those of `scenario`.

    Example:
        A house with no sun draws 2 kW for a day, at 0.25 a kWh.

        >>> import pandas as pd
        >>> hours = pd.date_range("2026-06-01", periods=24, freq="h", tz="UTC")
        >>> result = hessmpc.simulate(
        ...     pv=pd.Series(0.0, hours), meter_load=2, import_price=0.25, controller="rules",
        ...     plant={"preset": "plain", "pv": {"rated_kw": 5}}, step_s=1800,
        ... )
        >>> round(result.kpis["import_kwh"]), round(result.kpis["bill"])
        (48, 12)
    """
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
    profile = priced_profile(scenario, with_outages(scenario, profile))
    if planner:
        priced = bool(scenario.tariff) or "import_price" in profile.inputs
        wanted = bool(scenario.tariff) or scenario.controller == "stochastic"
        wanted |= bool(scenario.plant.generator) or scenario.unserved_cost_per_kwh is not None
        options = with_objective(
            scenario.options, priced, wanted, "prices; give --import-price or --tariff"
        )
        if options.objective != scenario.objective:
            scenario = scenario.model_copy(update={"objective": options.objective})
    check_controller(scenario)
    scaled = scenario.scaled_to(profile)
    plant, (battery_soc, supercap_soc) = scaled.sited_plant, scenario.initial_socs
    profile, battery, supercap = simulated_plant(
        scenario, plant, profile, battery_soc, supercap_soc
    )
    profile, buses = simulated_buses(scenario, profile)
    supercap_soc = mean_soc(
        plant, [supercap_soc, *(b.supercap_soc for b in (buses.now if buses else ()))]
    )
    devices = SimulatedDevices(
        [_agenda(scenario, profile, each) for each in plant.devices], profile
    )
    site = Site(equipment_of(plant), battery, supercap, devices.running, buses)
    forecast_faults: dict[str, str] = {}
    controller = _controller(scaled, profile, planner, site, forecast_faults.setdefault)
    if isinstance(controller, Predictive) and GRID_AVAILABLE in profile.inputs:
        past = profile.inputs[GRID_AVAILABLE][: profile.first]
        controller.grid.recall(profile.start_s, profile.step_s, past)
    rules = {key: values[profile.first : profile.stop] for key, values in profile.inputs.items()}
    limits = step_limits(plant, rules, profile.stop - profile.first, battery_soc)
    series = simulator.simulate(
        site, switched_on(profile, scenario.critical_share), limits, controller, progress
    )
    whole = whole_plant(plant, series)
    plan_ms = controller.plan_ms if isinstance(controller, Predictive) else []
    figures = (
        kpis(series, whole)
        | wear_kpis(series, whole, battery_soc, scenario.costs.battery)
        | link_kpis(series)
    )
    bills = None
    if tariff := tariff_of(scenario, profile):
        without_kw = storeless_kw(series, plant, limits, devices)
        bills = billed(tariff, profile, series["grid_kw"].to_numpy(), without_kw)
        figures |= bills.kpis()
        of_bill = bill_notes(scenario, profile, bills, without_kw)
        profile = replace(profile, notes=(*profile.notes, *of_bill))
    if scenario.tariff:
        for name, values in price_columns(scenario.tariff, profile).items():
            series[name] = values
        series["source"] = series.pop("source")
    figures |= devices.kpis(series)
    figures |= supply_kpis(scenario, series, figures)
    figures |= {
        "initial_battery_soc": battery_soc,
        "initial_supercap_soc": supercap_soc,
        "stored_change_kwh": (float(series["battery_soc"].iloc[-1]) - battery_soc)
        * plant.battery.capacity_kwh
        + (float(series["supercap_soc"].iloc[-1]) - supercap_soc) * whole.supercap.capacity_kwh,
        "plans": len(plan_ms),
        "plan_ms_median": median(plan_ms or [0.0]),
        "plan_ms_max": max(plan_ms, default=0.0),
    }
    notes = (*_warnings(scenario, profile, controller), *profile.notes)
    notes = (*notes, *_plan_notes(series, profile.step_s))
    notes = (*_dear_blocks(scenario, figures), *notes)
    notes = (*(f"warning: own_forecast: {text}" for text in forecast_faults.values()), *notes)
    notes = (*(f"warning: {text}" for text in unmet_needs(plant, figures)), *notes)
    forecast = scenario.forecast if planner else "none"
    result = Result(scenario, series, figures, profile.label, forecast, billed=bills)
    result = replace(result, device_inputs=devices.input_changes(series))
    return replace(result, notes=(*shortfall_notes(result), *notes))


def with_references(result: Result, profile: Profile) -> Result:
    """`result` with the runs that its report sets beside it.

    Beside `stochastic` stands the rule that has the same aim. Beside a rule on the user's data
    stands the same rule with no supercapacitor. Else they are the columns of the paper's Table 2.
    A site with a generator or outages has its usual rule instead, and itself with no storage.
    """
    scenario = result.scenario
    if run_topics(result).supply and not scenario.plant.buses:
        return replace(result, references=_supply_columns(scenario, profile))
    if scenario.controller == "stochastic":
        limited = scenario.plant.grid.max_ramp_kw_per_min is not None
        rule = "filter" if _holds_blocks(scenario) else "ramp_rate" if limited else "rules"
        rival = run_on(scenario.model_copy(update={"controller": rule}), profile)
        return replace(result, references={rule: rival})
    on_own_data = profile.upper_pv_kw is None
    if scenario.controller in RULE_CONTROLLERS and on_own_data and not scenario.plant.buses:
        stand_ins: Runs = {}
        if scenario.plant.supercap.present:
            bare = scenario.plant.updated({"supercap": {"capacity_kwh": 0}})
            stand_ins[NO_SUPERCAP] = run_on(scenario.model_copy(update={"plant": bare}), profile)
        # Planning takes far longer than the rule's own run, so it waits until it is asked for.
        when_read = partial(_paper_columns, scenario, profile)
        return replace(result, references=when_read, stand_ins=stand_ins)
    return replace(result, references=_paper_columns(scenario, profile))


def _supply_columns(scenario: Scenario, profile: Profile) -> Runs:
    plant, rule = scenario.plant, "load_following" if scenario.plant.generator else "rules"
    by_rule, references = scenario.model_copy(update={"controller": rule}), Runs()
    if plant.battery.present or plant.supercap.present:
        bare = plant.updated({store: {"capacity_kwh": 0} for store in ("battery", "supercap")})
        references[NO_STORAGE] = run_on(by_rule.model_copy(update={"plant": bare}), profile)
    if scenario.controller != rule:
        references[rule] = run_on(by_rule, profile)
    return references


def _paper_columns(scenario: Scenario, profile: Profile) -> Runs:
    battery_only = scenario.model_copy(
        update={"controller": "battery_only", "url": None, "solver": "auto"}
    )
    references: Runs = {}
    if profile.upper_pv_kw is not None and profile.upper_load_kw is not None:
        as_planned = replace(
            profile,
            pv_kw=_slot_means(profile, profile.upper_pv_kw),
            load_kw=_slot_means(profile, profile.upper_load_kw),
        )
        perfect = battery_only.model_copy(update={"forecast": "perfect"})
        references["as planned"] = run_on(perfect, as_planned)
        if scenario.controller != "paper_baseline":
            dumping = battery_only.model_copy(update={"controller": "paper_baseline"})
            references["paper baseline"] = run_on(dumping, profile)
    if scenario.controller != "battery_only":
        references["battery only"] = run_on(battery_only, profile)
    return references


def _agenda(scenario: Scenario, profile: Profile, device: Device) -> Agenda:
    table, sources = scenario.of_device(device), dict[str, Source]()
    for row in device.inputs:
        own = own_input(device, row)
        in_a_file = own.name in profile.inputs
        sources[row.name] = partial(profile.ahead, own) if in_a_file else getattr(table, row.key)
    return Agenda(device, table, sources, profile.zone)


def _controller(
    scenario: Scenario, profile: Profile, planner: Planning | None, site: Site, warn: Warn
) -> Controller:
    plant, options = scenario.sited_plant, scenario.options
    if planner is None and site.buses:
        return NetworkFilter(plant, scenario.filter, site.buses)
    if planner is None:
        tariff, past_kw = tariff_of(scenario, profile), partial(storeless_meter_kw, plant, profile)
        billing = Billing(profile.zone, tariff.demand if tariff else (), past_kw)
        return rule_controller(scenario.controller, scenario, plant, billing, site.generator)
    forecasts = SimulatedForecasts(
        scenario.forecast,
        plant,
        profile,
        scenario.caution,
        scenario.battery_assist_kw,
        scenario.tariff,
        scenario.outages_announced,
        warn,
    )
    parts = planner, plant, options, forecasts, profile.zone, site.devices, scenario.tariff
    if scenario.controller == "stochastic":
        return StochasticController(*parts)
    if scenario.controller == "paper_baseline":
        return PaperBaseline(*parts, lower_step_s=0)
    has_lower = scenario.controller != "battery_only" and scenario.step_s <= RAMP_WINDOW_S
    if options.unified and not has_lower:
        raise InputError("the controller unified needs a step_s of at most 60")
    return (partial(NetworkMpc, buses=site.buses) if site.buses else MpcController)(
        *parts,
        horizon_s=DAY_S if options.unified else 60 * scenario.horizon_min,
        lower_step_s=max(scenario.step_s, LOWER_STEP_S) * has_lower,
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


def _warnings(scenario: Scenario, profile: Profile, controller: Controller) -> Iterator[str]:
    if not scenario.has_pv and "rated_kw" in scenario.plant.pv.model_fields_set:
        yield "warning: the plant names an array, but runs without it; give --pv or --irradiance"
    if inherited := inherited_defaults(scenario.plant, scenario.has_pv):
        yield f"warning: plant_defaults: {inherited}"
    if isinstance(controller, Predictive) and "option_unused" in controller.warnings:
        yield f"warning: {controller.warnings['option_unused']}"
    for key in ("forecast_pv_low", "forecast_pv_high"):
        if scenario.controller == "stochastic" and f"{key}_kw" in profile.inputs:
            yield f"warning: {key} has no effect with stochastic, which plans for whole futures."


def _holds_blocks(scenario: Scenario) -> bool:
    step_s = scenario.step_s
    return step_s <= RAMP_WINDOW_S and scenario.block_s > max(step_s, LOWER_STEP_S)


def _dear_blocks(scenario: Scenario, figures: Mapping[str, float]) -> Iterator[str]:
    if scenario.controller != "stochastic" or scenario.objective != "cost":
        return
    dearer = figures.get("bill", 0.0) > figures.get("bill_without_storage", 0.0) + 0.005
    if dearer and _holds_blocks(scenario):
        yield (
            "warning: the bill is higher than without storage; holding the grid steady cycles the "
            "battery, so set block_s to 10 if only the bill counts"
        )


def _plan_notes(series: pd.DataFrame, step_s: int) -> Iterator[str]:
    for sources, what in (
        (["feasible"], "ran on plans that were not proven best"),
        (["fallback"], "ran on rule-made plans, as the solver gave nothing in time"),
        (PLANNER_DOWN_SOURCES, "ran without the planning service"),
    ):
        if steps := series["source"].isin(sources).sum():
            yield f"{steps * step_s / 60:.0f} minutes {what}."
