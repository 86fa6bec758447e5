"""A generator on the meter's side, which is off or between its least and its rated power.

Its plain rule leaves it off. Whatever it is told, `control.backup` starts it before load is shed.
Its start delay counts in whole steps, so a step that is longer than the delay does not see it.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from hessmpc_plant.devices.equipment import clip
from hessmpc_plant.devices.scheduled.device import Device, Inputs, Prospects, State
from hessmpc_plant.inputs import Input
from hessmpc_plant.units import HOUR_S, Array
from hessmpc_plant.validation import MAX_KW, Amount, Record

IDLING_SHARE = 1e-4
"""Of its rating: it gives at least this while it runs, so that its power tells whether it does."""
NEAR_S = 1e-3
STOPPED_AFTER_S = 60
"""With no command for this long, it is taken to have stopped."""


class Generator(Record):
    """The table `plant.generator`."""

    rated_kw: float = Field(ge=0, le=MAX_KW)
    """The most that it gives. With 0 it is absent."""
    min_kw: Amount = 0.0
    """The least that it gives while it runs. What the site cannot take of this is dumped."""
    cost_per_kwh: Amount = 0.0
    """The cost of each kWh that it makes."""
    cost_per_hour: Amount = 0.0
    """The cost of each hour that it runs, whatever its power."""
    cost_per_start: Amount = 0.0
    """The cost of each start."""
    min_run_min: float = Field(default=0.0, ge=0, le=1440)
    """Once it gives power, it does so for at least this long."""
    start_delay_s: float = Field(default=0.0, ge=0, le=3600)
    """The time from the command to start until it gives power."""

    @model_validator(mode="after")
    def _range_is_ordered(self) -> Self:
        if self.min_kw > self.rated_kw > 0:
            raise ValueError(f"min_kw {self.min_kw:g} is above rated_kw {self.rated_kw:g}")
        return self


class GeneratorTerms(Record):
    """What is asked of `plant.generator`."""


class GeneratorPlan(BaseModel):
    """The plan for `plant.generator`."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    power_kw: list[float]
    """What it makes, with what is dumped."""
    dumped_kw: list[float]
    """The part of its least power that the site cannot take."""
    run_s: list[float]
    """Begins with the state sent."""


class Engine(NamedTuple):
    least_kw: float
    rated_kw: float
    min_run_s: float
    delay_s: float
    waits: float = 1.0
    """0 in a plan, which takes a start to be instant."""


def waiting_s(model: Engine, run_s: float, step_s: float) -> float:
    """For how long it still gives nothing, if it runs from now on."""
    return max(math.floor((model.delay_s - run_s + NEAR_S) / step_s), 0) * step_s * model.waits


def owed_s(model: Engine, run_s: float) -> float:
    """For how long it must still run. A start that has begun is carried through."""
    return max(model.delay_s + max(model.min_run_s, 2 * NEAR_S) - run_s - NEAR_S, 0.0) * (run_s > 0)


def generator_kw(model: Engine, state: State, row: Any, planned_kw: float, step_s: float) -> float:
    """What it is told to give."""
    if row[0] and planned_kw > model.least_kw / 2:
        return clip(planned_kw, model.least_kw, model.rated_kw)
    return model.least_kw if row[0] and owed_s(model, state[0]) else 0.0


def generator_after(model: Engine, state: State, row: Any, told_kw: float, step_s: float) -> State:
    if told_kw <= model.least_kw / 2:
        return (0.0,)
    if waiting_s(model, state[0], step_s):
        return (state[0] + step_s,)
    return (max(state[0], model.delay_s) + step_s,)


class GeneratorDevice(Device):
    table = noun = "generator"
    single, needs_state = True, False
    meaning = "A generator on the meter's side. Nothing is exported while it gives power."
    keys_type, settings_type, terms_type, plan_type = (
        Generator,
        GeneratorTerms,
        GeneratorTerms,
        GeneratorPlan,
    )
    inputs = (
        Input(
            "available", "available", "flag", "known",
            "Where this is false or 0 it is off, even within its least run time.", 1.0, "ceiling",
        ),
    )  # fmt: skip
    states: ClassVar = {
        "run_s": (Amount, "The time since the generator was told to start; 0 while it is off.")
    }
    kpi_labels: ClassVar = {
        "kwh": "Electricity made (kWh)",
        "dumped_kwh": "Of that, dumped (kWh)",
        "hours": "Running hours",
        "starts": "Starts",
        "cost": "Cost of running it",
    }
    law, after = staticmethod(generator_kw), staticmethod(generator_after)
    keys: Generator
    model: Engine
    at_meter, switched, may_export = True, True, False

    def __init__(self, name: str, keys: Generator) -> None:
        super().__init__(name, keys)
        least_kw = clip(keys.min_kw, IDLING_SHARE * keys.rated_kw, keys.rated_kw)
        numbers = least_kw, keys.rated_kw, 60 * keys.min_run_min, keys.start_delay_s
        self.model, self.range_kw = Engine(*map(float, numbers)), (0.0, keys.rated_kw)

    @property
    def present(self) -> bool:
        return self.keys.rated_kw > 0

    def under(self, terms: GeneratorTerms) -> Device:
        planned = GeneratorDevice(self.name, self.keys)
        planned.model = self.model._replace(waits=0.0)
        return planned

    def initial_state(self, settings: GeneratorTerms, inputs: Inputs) -> State:
        return (0.0,)

    def after_a_pause(self, state: State, from_s: float, to_s: float, zone: tzinfo) -> State | None:
        return (0.0,) if to_s - from_s > STOPPED_AFTER_S else None

    def rows(self, inputs: Inputs, step_h: Array) -> Array:
        return inputs["available"][:, None] * self.present

    def terms(self, state: State, inputs: Inputs, ahead: Prospects) -> tuple[dict[str, Any], bool]:
        return {"available": inputs["available"][: ahead.planned].tolist()}, False

    def figures(self, step_h: Array | float, power_kw: Array, runs: Array) -> dict[str, float]:
        """`runs` is above 0 if it ran before the first step, and then where it runs."""
        keys, on = self.keys, runs > 0
        kwh, hours = float(np.sum(power_kw * step_h)), float(np.sum(on[1:] * step_h))
        starts = int(np.count_nonzero(on[1:] & ~on[:-1]))
        cost = keys.cost_per_kwh * kwh + keys.cost_per_hour * hours + keys.cost_per_start * starts
        return {"kwh": kwh, "hours": hours, "starts": starts, "cost": cost}

    def kpis(
        self, inputs: Inputs, step_h: float, power_kw: Array, states: Array
    ) -> dict[str, float]:
        return self.figures(step_h, power_kw, states[:, 0])

    def shortfalls(self, kpis: Mapping[str, float]) -> Iterator[str]:
        if kpis["dumped_kwh"] > 0.05 * kpis["kwh"]:
            yield (
                f"generator_dumped: {kpis['dumped_kwh']:,.1f} kWh of the generator's least power "
                "was more than the site could take, and was dumped."
            )


def steps_owed(model: Engine, run_s: float, step_h: Array) -> int:
    """In how many of the coming steps it must still run."""
    starts_s = HOUR_S * (step_h.cumsum() - step_h)
    return int(np.count_nonzero(starts_s < owed_s(model, run_s)))
