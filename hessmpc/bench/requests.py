"""The requests that are timed: those that the closed loop itself makes."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from hessmpc.runs.simulation import closed_loop
from hessmpc.scenario import Scenario
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S, SLOT_S
from hessmpc_optimization.messages.answer import Plan
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.planner import Planner
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.forecasting.simulated import SimulatedForecasts
from hessmpc_plant.simulation.kpis import DAYLIGHT_SHARE
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import DAY_S, HOUR_S

Request = dict[str, Any]
ENERGIES = ("pv_supplied_kwh", "import_kwh", "export_kwh")

ORDINARY_PRICES, NEGATIVE_PRICES = (0.25, 0.08), (-0.05, -0.06)
"""Of import and export."""
NEGATIVE_HOURS = (10, 15)


@dataclass(frozen=True)
class Day:
    """What the closed loop did at one horizon."""

    profile: Profile
    requests: list[PlanRequest]
    """Those for the lower layer alone, in daylight. At night there is little to plan."""
    energies: list[float]


class _Recorder(Planner):
    def __init__(self) -> None:
        super().__init__()
        self.requests: list[Any] = []
        self.plans: list[Plan] = []

    def plan(self, request: Any, elapsed_s: float = 0.0) -> Plan:
        self.requests.append(request)
        self.plans.append(super().plan(request, elapsed_s))
        return self.plans[-1]


def run_day(scenario: Scenario, profile: Profile, horizon_min: int) -> Day:
    recorder = _Recorder()
    kpis = closed_loop(scenario.updated({"horizon_min": horizon_min}), profile, recorder).kpis
    daylight_kw = DAYLIGHT_SHARE * scenario.plant.pv.rated_kw
    lower = [r for r in recorder.requests if r.upper is None and r.lower.pv_kw[0] > daylight_kw]
    return Day(profile, lower, [kpis[name] for name in ENERGIES])


def run_priced_day(
    scenario: Scenario, profile: Profile, negative: bool
) -> tuple[float, list[Plan]]:
    """The milliseconds that a closed loop with the objective `cost` takes, and its plans."""
    offset = datetime.fromtimestamp(profile.time_s(profile.first), profile.zone).utcoffset()
    times_s = profile.start_s + profile.step_s * np.arange(len(profile.pv_kw))
    hour = (times_s + (offset.total_seconds() if offset else 0)) % DAY_S / HOUR_S
    cheap = negative & (hour >= NEGATIVE_HOURS[0]) & (hour < NEGATIVE_HOURS[1])
    buy, sell = np.where(cheap[:, None], NEGATIVE_PRICES, ORDINARY_PRICES).T
    priced = replace(profile, inputs={"import_price": buy, "export_price": sell})
    recorder, began_s = _Recorder(), time.perf_counter()
    closed_loop(scenario.model_copy(update={"objective": "cost"}), priced, recorder)
    return 1e3 * (time.perf_counter() - began_s), recorder.plans


def lower_requests(days: Sequence[Day], count: int) -> list[Request]:
    """`count` requests spread evenly over the days, as JSON would give them."""
    return [_plain(request) for _, request in _sample(days, count)]


def stretched_requests(
    scenario: Scenario, days: Sequence[Day], count: int, layer: str, horizon_min: int
) -> list[Request]:
    """The same moments and states, with one layer of any horizon and an idle battery below."""
    step_s = SLOT_S if layer == "upper" else LOWER_STEP_S
    requests = []
    for day, request in _sample(days, count):
        start_s = round(request.start.timestamp())
        forecast = SimulatedForecasts("perfect", scenario.plant, day.profile).forecast(
            now_s=start_s, start_s=start_s, step_s=step_s, steps=60 * horizon_min // step_s
        )
        fields = _plain(request)
        del fields["lower"]
        requests.append(fields | {layer: forecast.lists()})
    return requests


def _sample(days: Sequence[Day], count: int) -> list[tuple[Day, PlanRequest]]:
    pairs = [(day, request) for day in days for request in day.requests]
    count = min(count, len(pairs))
    return [pairs[int(i)] for i in (np.arange(count) + 0.5) * len(pairs) / max(count, 1)]


def _plain(request: PlanRequest) -> Request:
    """As a PMU would send it: only what differs from the defaults, the plant's included."""
    fields = request.model_dump(mode="json", exclude_defaults=True, exclude={"plant"})
    plant = request.plant_over(Plant()).model_dump(exclude_defaults=True)
    return fields | {"plant": plant} if plant else fields
