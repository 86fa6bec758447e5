"""The scenario that an order describes. Its files are written under the working directory."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hessmpc.baselines import RULE_CONTROLLERS
from hessmpc.data.joining import load_profile
from hessmpc.scenario import Scenario
from hessmpc.starters import starter_load
from hessmpc.starters.generated import data_files, prices_at
from hessmpc.web.job_request import JobRequest, Price
from hessmpc.web.limits import MAX_DAYS, MAX_SIZING_DAYS
from hessmpc.web.meter import with_load_at_the_meter
from hessmpc.web.period import Period, choose_period
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_optimization.messages.options import with_objective
from hessmpc_plant.days import LOOKAHEAD_DAYS, MEMORY_DAYS, iso_times, midnight_s
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.device import AHEAD_DAYS
from hessmpc_plant.inputs import GRID_AVAILABLE
from hessmpc_plant.units import Array
from hessmpc_plant.validation import FieldError, validate

RATE_STEP_S = 1800
_AS_IN_A_SCENARIO = {
    *("day", "days", "timezone", "max_gap_min", "horizon_min", "forecast"),
    *("peak_price_per_kw", "ramp_violation_cost", "unserved_cost_per_kwh", "critical_share"),
}


def run_scenario(order: JobRequest, plant: Plant) -> tuple[Scenario, list[str]]:
    """With the first of the controllers; and remarks on how the days were chosen."""
    if not order.controllers:
        raise FieldError([("controllers", "choose at least one")])
    keys = scenario_keys(order, plant) | {"controller": order.controllers[0]}
    scenario = _stepped(keys, order, fine="unified" in order.controllers)
    exact = "days" in order.model_fields_set
    days = order.days if exact else order.example.get("days", MAX_DAYS if order.example else 1)
    remarks: list[str] = []
    if order.starter or order.tank or any(price.rates for price in order.prices.values()):
        scenario, remarks = _dated(scenario, order, choose_period(scenario, days, exact=exact))
    return _for_the_bill(scenario, order.controllers), remarks


def search_scenario(order: JobRequest, plant: Plant) -> tuple[Scenario, list[str]]:
    """Over as many days as the data have and the page allows."""
    search, keys = order.search, scenario_keys(order, plant)
    keys["controller"] = search.controller
    if not any(upload.day for upload in order.files.values()):
        keys.pop("day", None)  # It is that of the simulation.
    if search.goal == "money":
        if not search.costs.priced:
            raise FieldError([("search.costs", "choose a store to size")])
        keys["costs"] = search.costs
    else:
        keys["plant"] = _with_supercap_power(keys["plant"])
        if search.target.min_held_pct is not None or not search.target.limits:
            keys.pop("block_s", None)  # Only a controller that holds blocks can meet the target.
    fine = search.goal == "target" or search.costs.supercap is not None
    scenario = _stepped(keys, order, fine=fine or search.controller == "unified")
    plans = search.controller not in RULE_CONTROLLERS
    most = MAX_SIZING_DAYS[
        "planner" if plans else "rule", "coarse" if scenario.step_s > LOWER_STEP_S else "fine"
    ]
    if search.days and search.days > most:
        cause = f"with this plant and controller, the page can size over at most {most}"
        raise FieldError([("search.days", cause)])
    period = choose_period(scenario, search.days or most, history=plans)
    scenario, remarks = _dated(scenario, order, period)
    return _for_the_bill(scenario, [search.controller]), remarks


def scenario_keys(order: JobRequest, plant: Plant) -> dict[str, Any]:
    """The plant, the data and the prices, but for what is typed in by the time of day."""
    keys = order.model_dump(include=_AS_IN_A_SCENARIO, exclude_unset=True)
    keys |= {"plant": order.edited(plant), "name": order.example.get("name")}
    if order.forecast == "perfect":
        keys.pop("forecast", None)  # The default, but for stochastic, which then takes its own.
    if not order.hold:
        keys["block_s"] = LOWER_STEP_S
    keys |= {role: price.per_kwh for role, price in order.prices.items()}
    if not order.files.keys() & {"data", "pv", "load"}:
        keys |= _example_data(order, keys["plant"])
    if order.load_kw is not None:
        keys["load"] = order.load_kw
    if stores := {name: each.keys for name in ("car", "tank") if (each := getattr(order, name))}:
        keys["plant"] = keys["plant"].updated({"stores": stores})
    if loads := {
        n: each.model_dump() for n in ("appliance", "pump") if (each := getattr(order, n))
    }:
        keys["plant"] = keys["plant"].updated({"loads": loads})
    if order.outage:
        keys.pop(GRID_AVAILABLE, None)
        keys |= {"outages": [order.outage], "outages_announced": True}
    if order.car:
        keys["stores"] = {"car": order.car.settings}
    if order.tariff:
        keys["tariff"] = tariff = order.tariff.parsed()
        if "spot_price" in tariff.series and "spot_price" not in order.files:
            raise FieldError(
                [("files.spot_price", "the tariff follows spot prices; choose a file")]
            )
    return keys | order.sources()


def _example_data(order: JobRequest, plant: Plant) -> dict[str, Any]:
    """The starter's generated PV, scaled to the array, and its load."""
    example = order.example
    if "pv" not in example:
        return {}
    for name, text in data_files(str(order.starter)).items():
        Path(name).write_text(text, "utf-8")
    scale = plant.pv.rated_kw / example["plant"]["pv"]["rated_kw"]
    found = {"pv": {"file": example["pv"], "scale": scale}, "load": starter_load(example)}
    return found | {key: example[key] for key in [GRID_AVAILABLE] if key in example}


def _stepped(keys: dict[str, Any], order: JobRequest, *, fine: bool) -> Scenario:
    """At the starter's own step, unless something calls for steps of seconds."""
    plant: Plant = keys["plant"]
    holds, ramps = "block_s" not in keys, plant.grid.max_ramp_kw_per_min is not None
    if not (fine or holds or ramps or plant.supercap.present):
        keys = keys | {"step_s": order.example.get("step_s", LOWER_STEP_S)}
    scenario = validate(Scenario, keys)
    # The paper's load is on its DC bus, and so is that of a program which names no kind of site.
    # A starter's example also stays on the side where the starter has it.
    own_load = order.files.keys() & {"data", "pv", "load"} or order.load_kw is not None
    on_the_bus = order.starter in (None, "paper") or ("load" in order.example and not own_load)
    return scenario if on_the_bus else with_load_at_the_meter(scenario)


def _for_the_bill(scenario: Scenario, controllers: Sequence[str]) -> Scenario:
    """The page has no field for the objective, and always asks for the lowest bill."""
    if all(name in RULE_CONTROLLERS for name in controllers):
        return scenario
    if scenario.plant.generator:  # A run with one takes the lowest cost by itself.
        return scenario
    priced = bool(scenario.tariff) or (
        "import_price" in load_profile(scenario, scenario.sited_plant).inputs
    )
    objective = with_objective(scenario.options, priced, True, "prices").objective
    if objective == scenario.objective:
        return scenario
    return scenario.updated({"objective": objective})


def _with_supercap_power(plant: Plant) -> Plant:
    """A search for a target varies the capacity alone, so the power must not follow it."""
    keys = ("max_charge_kw", "max_discharge_kw")
    limits = {key: getattr(plant.supercap, key) or plant.pv.rated_kw for key in keys}
    return plant.updated({"supercap": limits})


def _dated(scenario: Scenario, order: JobRequest, period: Period) -> tuple[Scenario, list[str]]:
    typed: dict[str, Any] = {
        role: _written(f"{role.removesuffix('_price')} rates", role, partial(_rates, price), period)
        for role, price in order.prices.items()
        if price.rates
    }
    if tank := order.tank:
        draw = _written("hot water", "draw_kw", lambda hours, _: tank.draw_kw(hours), period)
        typed["stores"] = {"tank": {"draw_kw": draw}}
    return scenario.updated(period.keys | typed), period.remarks


def _rates(price: Price, hours: Array, weekdays: Array) -> Array:
    prices = prices_at({rate.from_hour: rate.per_kwh for rate in price.rates}, hours)
    if price.weekend_per_kwh is None:
        return prices
    return np.where(weekdays >= 5, price.weekend_per_kwh, prices)


def _written(
    name: str, column: str, values_at: Callable[[Array, Array], Array], period: Period
) -> dict[str, str]:
    """A file of values by the site's hour and weekday, on the days that a run can look at."""
    first, stop = (
        midnight_s(period.day + timedelta(days), period.zone)
        for days in (-MEMORY_DAYS - 1, period.days + max(LOOKAHEAD_DAYS, AHEAD_DAYS) + 1)
    )
    seconds = np.arange(first, stop, RATE_STEP_S)
    times = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(period.zone)
    values = values_at((times.hour + times.minute / 60).to_numpy(), times.day_of_week.to_numpy())
    rows = (f"{time},{value}\n" for time, value in zip(iso_times(times), values, strict=True))
    path = Path(f"{name} as typed")
    path.write_text(f"time,{column}\n{''.join(rows)}", "utf-8")
    return {"file": str(path), "stamp": "start", "decimal": "point", "timezone": str(period.zone)}
