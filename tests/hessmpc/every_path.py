"""One small site, put to each path of the product in that path's own words.

A site is a flat dictionary with a scenario's dotted keys. Each input is eight values, which repeat.
A path gives what it did, as numbers, and what it warned of.
"""

import base64
import copy
import hashlib
import json
import logging
import shutil
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import hessmpc
from hessmpc.data import joining
from hessmpc.data.sources import Sources
from hessmpc.runs.simulation import run_on
from hessmpc.runs.study.definition import load_study
from hessmpc.runs.study.task import code_version, perform
from hessmpc.site.program import running
from hessmpc.site.program.feeds import Feeds
from hessmpc.site.program.settings import load_site
from hessmpc.web.job_request import JobRequest
from hessmpc.web.scenarios import run_scenario
from hessmpc_plant.devices.scheduled import KINDS
from hessmpc_plant.inputs import INPUTS, KNOWN, PRICES
from hessmpc_plant.validation import merged, validate

START = pd.Timestamp("2026-06-01T00:00Z")
START_S = int(START.timestamp())
ROWS = {row.key: row for row in INPUTS}
POWERS = ("pv_supply_kw", "battery_kw", "supercap_kw", "grid_kw", "unserved_kw")
OUTAGE_KEYS = ("outages", "outages_announced", "critical_share", "unserved_cost_per_kwh")
_PROFILES = {}
FIGURES = (
    "import_kwh",
    "export_kwh",
    "unserved_kwh",
    "stored_change_kwh",
    "bill",
    "ramp_violations",
    "pv_dumped_pct",
    "operating_cost",
)


class Seen(NamedTuple):
    numbers: list
    warnings: str


class Site(NamedTuple):
    keys: dict
    """Nested, without the inputs."""
    inputs: dict
    """By their names in a request."""
    device_inputs: dict
    """By the table, the device and the name."""
    row_s: int

    @classmethod
    def of(cls, flat):
        keys, inputs, device_inputs = {}, {}, {}
        of_devices = {(kind.table, row.key) for kind in KINDS for row in kind.inputs}
        for key, value in flat.items():
            path = tuple(key.split("."))
            if value is not None and key in ROWS:
                inputs[ROWS[key].name] = value
            elif (path[0], path[-1]) in of_devices:
                device_inputs[path] = value
            elif value is not None:
                for part in reversed(path):
                    value = {part: value}
                keys = merged(keys, value)
        return cls(keys, inputs, device_inputs, 60 if keys["step_s"] == 10 else 1800)

    def only(self, *names):
        return {name: self.keys[name] for name in names if name in self.keys}

    def tables(self, form):
        """The devices' tables, with each input as `form(name, values)`."""
        found = self.only(*(kind.table for kind in KINDS))
        for (table, *device, name), values in self.device_inputs.items():
            own = {name: form(name, values)}
            found = merged(found, {table: {device[0]: own} if device else own})
        return found

    def csv(self, columns=None):
        own = {f"{device}_{name}": v for (*_, device, name), v in self.device_inputs.items()}
        columns = columns or self.inputs | own
        path = Path(hashlib.sha1(repr([columns, self.row_s]).encode()).hexdigest() + ".csv")
        if not path.exists():
            times = pd.date_range(START, periods=86_400 // self.row_s, freq=f"{self.row_s}s")
            whole_day = {name: np.resize(values, len(times)) for name, values in columns.items()}
            pd.DataFrame(whole_day, times.rename("time")).to_csv(path)
        return str(path.resolve())

    def scenario(self, controller):
        keys = {"data": self.csv(), "interpolation": "hold", "forecast": "perfect"} | self.keys
        for name, bus in keys.get("buses", {}).items():
            columns = {ROWS[key].name: values for key, values in bus.items()}
            keys["buses"] = {name: {"data": self.csv(columns)}}
        return keys | {"controller": controller}

    def ahead(self, values, start_s, step_s, steps):
        rows = (start_s - START_S + step_s * np.arange(steps)) // self.row_s
        return np.array(values, float)[rows % 8]


def load_profile(scenario, plant):
    """The run ends after the eighth row. Reading takes longer than running, so it is done once."""
    key = scenario.model_dump_json(include=set(Sources.model_fields)), *map(str, scenario.files)
    if key not in _PROFILES:
        whole = joining.load_profile(scenario, plant)
        rows_s = 8 * (60 if len(Path(scenario.files[0]).read_text().splitlines()) > 49 else 1800)
        _PROFILES[key] = replace(whole, stop=whole.first + rows_s // whole.step_s)
    return _PROFILES[key]


def planned(site, deadline_ms):
    """The rows of a fine site are a lower layer, under an upper one with the same lists."""
    lists = dict(site.inputs)
    for name, bus in site.keys.get("buses", {}).items():
        lists["buses"] = {name: {ROWS[key].name: values for key, values in bus.items()}}
    state = {"battery_soc": site.keys["initial_battery_soc"], "supercap_soc": 0.5}
    tables = site.tables(lambda _, values: values)
    for kind in KINDS:
        for name, table in ({} if kind.single else tables.get(kind.table, {})).items():
            for part in kind.states:
                state[f"{kind.noun}_{part}"] = {
                    name: table.pop(f"initial_{part}", 0.3 * kind.needs_state)
                }
    plan = hessmpc.plan(
        start=START.isoformat(),
        state=state,
        upper=lists | tables,
        lower=lists | {"step_s": 60} if site.row_s == 60 else None,
        options=site.only(*hessmpc.Options.model_fields) | {"deadline_ms": deadline_ms},
        **site.only("plant", "tariff", "outages", "outages_announced"),
    )
    assert (plan.status == "fallback") == (deadline_ms < 1)
    return Seen(_of_plan(plan), " ".join(warning.message for warning in plan.warnings))


def _of_plan(plan):
    layers = [layer.model_dump() for layer in (plan.upper, plan.lower) if layer]
    numbers = [layer.get(key) for layer in layers for key in (*POWERS, "objective", "battery_soc")]
    numbers += [layer.get("supercap_soc") for layer in layers]
    for kind in KINDS:
        numbers += [
            v for own in kind.named(layers[0].get(kind.table)).values() for v in own.values()
        ]
    return numbers


def _of_figures(kpis):
    own = [key for key in kpis if key.endswith("_gained_kwh")]
    return [kpis.get(key) for key in (*FIGURES, "battery_fade_pct", *own)]


def _of_run(result):
    series = result.series.filter(POWERS).to_numpy().ravel()
    return Seen([series, *_of_figures(result.kpis)], " ".join(result.notes))


def _run(scenario):
    return _of_run(run_on(scenario, load_profile(scenario, scenario.sited_plant)))


def simulated(site, controller):
    return _run(hessmpc.load_scenario(**site.scenario(controller)))


@mock.patch("hessmpc.runs.comparison.load_profile", load_profile)
def compared(site):
    keys = site.scenario("rules")
    return _of_run(hessmpc.compare(controllers=["filter"], **keys).results["filter"])


def studied(site):
    keys = site.scenario("rules") | {"sweep": {"controller": ["filter"]}}
    (run,) = load_study(_toml("study.toml", keys)).runs
    profile = load_profile(run.scenario, run.scenario.sited_plant)
    outcome = perform(run.scenario, profile, code_version())
    if outcome.error:
        raise hessmpc.InputError(outcome.error)
    return Seen(_of_figures(outcome.kpis), " ".join(outcome.notes))


@mock.patch("hessmpc.runs.sizing.load_profile", load_profile)
def sized(site):
    """A target that every size meets keeps the search to two runs.

    It needs steps of seconds, so half hours become minutes, and the stores shrink to match.
    """
    if site.row_s == 1800:
        site = copy.deepcopy(site)._replace(row_s=60)
        plant = site.keys["plant"]
        for store in (plant["battery"], *plant.get("stores", {}).values()):
            store["capacity_kwh"] /= 30
    keys = site.scenario("filter") | {"step_s": 10}
    sizing = hessmpc.size(**keys, max_dumped_pct=100, max_kwh=50)
    figures = [n for _, row in sizing.curve.iterrows() for n in _of_figures(row.to_dict())]
    return Seen(figures, " ".join(sizing.result.notes))


@mock.patch("hessmpc.runs.purchase.load_profile", load_profile)
def sized_by_money(site):
    """The search is cut to its first offer, since all of them are run in the same way."""
    keys = site.scenario("filter") | {"days": 1}
    costs = {"battery": {"price_per_kwh": 1e-6, "life_years": 10, "max_kwh": 10}}
    with mock.patch(
        "hessmpc.runs.buying.ladder.climb", side_effect=lambda gain, top, lead: gain(top, top)
    ):
        found = hessmpc.size_by_money(**keys, costs=costs)
    numbers, warnings = _of_run(found.result)
    return Seen(numbers + [offer.gain_per_year for offer in found.offers], warnings)


def on_the_page(site):
    keys = site.scenario("filter")
    content = base64.b64encode(Path(keys["data"]).read_bytes())
    order = {
        "files": {"data": {"name": Path(keys["data"]).name, "content": content}},
        "controllers": ["filter"],
    }
    order |= site.only(*OUTAGE_KEYS, "plant", "peak_price_per_kw", "plant_model", "buses")
    order |= site.only(*(kind.table for kind in KINDS)) | site.only("forecast")
    if "spot_price" in site.inputs:
        order["files"]["spot_price"] = order["files"]["data"]
    if "tariff" in keys:
        content = base64.b64encode(_toml("tariff.toml", keys["tariff"]).read_bytes())
        order["tariff"] = {"name": "tariff.toml", "content": content}
    for role in order["files"]:
        shutil.rmtree(role, ignore_errors=True)
    return _run(run_scenario(validate(JobRequest, order), hessmpc.Plant())[0])


class _Live:
    """A planner and a clock. What a PMU is seen to do is its commands and its upper plans."""

    def __init__(self, site):
        self.site, self.time_s, self.numbers, self.planner = site, START_S, [], hessmpc.Planner()

    def plan(self, request):
        self.numbers += _of_plan(plan := self.planner.plan(request))
        return plan

    def drive(self, make_pmu):
        log, heard, site = logging.getLogger("hessmpc"), BufferingHandler(1000), self.site
        log.addHandler(heard)
        try:
            pmu = make_pmu()
            # A supercapacitor gives power when a cloud falls into a block that began in the sun.
            cloud = [(300, 2), (310, 0)] * (site.row_s == 60)
            for after_s, row in [(0, 0), (2 * site.row_s, 2), *cloud]:
                self.time_s = START_S + after_s
                read = {name: kw[row] for name, kw in site.inputs.items() if name not in KNOWN}
                self.numbers += pmu.step(battery_soc=0.5, supercap_soc=0.5, **read)[:5]
                self.numbers += pmu.scheduled_kw.values()
        finally:
            log.removeHandler(heard)
        return Seen(self.numbers, " ".join(record.getMessage() for record in heard.buffer))


def in_a_pmu(site):
    def forecast(*steps):
        arrays = {name: site.ahead(values, *steps) for name, values in site.inputs.items()}
        return hessmpc.Forecast(arrays.pop("pv_kw"), arrays.pop("load_kw")).with_arrays(arrays)

    live = _Live(site)
    return live.drive(
        lambda: hessmpc.Pmu(
            live,
            validate(hessmpc.Plant, site.keys["plant"]),
            hessmpc.Options(**site.only(*hessmpc.Options.model_fields), deadline_ms=5000),
            forecast=forecast,
            horizon_min=5,
            clock=lambda: live.time_s,
            **site.only("tariff", "outages", "outages_announced"),
            **site.tables(lambda _, values: partial(site.ahead, values)),
        )
    )


def in_a_site_file(site):
    """The program's own PMU, with the test in place of its devices."""
    keys = (
        site.only("plant", "outages", "outages_announced")
        | site.tables(lambda name, v: site.csv({name: v}))
        | {"state_dir": "state"}
    )
    keys["options"] = site.only(*hessmpc.Options.model_fields) | {"deadline_ms": 5000}
    keys["forecast"] = dict.fromkeys(["pv", "load"], site.csv())
    for name in site.inputs.keys() & KNOWN:
        table = keys.setdefault("tariff" if name in (*PRICES, "spot_price") else "limits", {})
        table[name] = site.csv()
    if "tariff" in site.keys:
        keys["tariff"] = site.keys["tariff"] | keys.get("tariff", {})
    settings, live = load_site(_toml("SITE.toml", keys)), _Live(site)
    program = running.Program(settings, control=False, clock=lambda: live.time_s)

    def make_pmu():
        program._feeds = Feeds(settings, None, program.alarms, START_S, keeps=False)
        program._feeds.refresh(START_S)
        program.desk = running.Desk(settings, False, None, program._clock, program._steady)
        for kept in Path().glob("pmu.npz*"):
            kept.unlink()
        with mock.patch.object(running, "_planner", return_value=live):
            return program._pmu(ExitStack(), [], Path())

    return live.drive(make_pmu)


def _toml(name, keys):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {text(each)}" for key, each in value.items()) + "}"
        return f"[{', '.join(map(text, value))}]" if isinstance(value, list) else json.dumps(value)

    Path(name).write_text("".join(f"{key} = {text(value)}\n" for key, value in keys.items()))
    return Path(name).resolve()


PATHS = {
    "plan": partial(planned, deadline_ms=60_000),
    "fallback": partial(planned, deadline_ms=1e-6),
    "stochastic": partial(simulated, controller="stochastic"),
    "hierarchical": partial(simulated, controller="hierarchical"),
    "rule": partial(simulated, controller="filter"),
    "compare": compared,
    "study": studied,
    "size": sized,
    "money": sized_by_money,
    "page": on_the_page,
    "pmu": in_a_pmu,
    "site_file": in_a_site_file,
}
