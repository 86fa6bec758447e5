"""What a kind of scheduled device states about itself. Every path is built from this."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel

from hessmpc_plant.inputs import Input
from hessmpc_plant.units import HOUR_S, Array
from hessmpc_plant.validation import Record

AHEAD_DAYS = 7
"""How far ahead a device's inputs are looked at, beyond any plan's horizon."""

State = tuple[float, ...]
Inputs = dict[str, Array]
"""A device's inputs by name, each with a value for every step."""


class Steps(NamedTuple):
    """Equal steps from a Unix time on."""

    start_s: int
    step_s: int
    number: int


class Prospects(NamedTuple):
    """What a controller expects of the site in each upper step, for `AHEAD_DAYS`."""

    step_h: Array
    planned: int
    """How many of the steps the plan covers."""
    price: Array
    """Of a kWh at the device; 1 if the objective is energy."""
    spare_kw: Array
    """What the device can draw even if the forecast is wrong."""


class Device(ABC):
    """One scheduled device. Power that it gives to the site is positive.

    `law` and `after` are compiled with numba for long runs, so they keep to plain numbers. Both
    take the device's `model`, its state, the step's row of `rows`, a power and the step's length.
    """

    table: ClassVar[str]
    """Its kind's key in a plant, a scenario, a request's upper layer and a plan."""
    single: ClassVar[bool] = False
    """Whether a plant has at most one. Its tables then have no level of names."""
    needs_state: ClassVar[bool] = True
    """If not, a part of its state that a request leaves out is 0."""
    noun: ClassVar[str]
    meaning: ClassVar[str]
    keys_type: ClassVar[type[Record]]
    """Its table in a plant."""
    settings_type: ClassVar[type[Record]]
    """What a scenario or a PMU states beside its inputs."""
    terms_type: ClassVar[type[Record]]
    """What a request states beside its inputs."""
    plan_type: ClassVar[type[BaseModel]]
    """Its `power_kw` in a plan, and the course of each part of its state."""
    inputs: ClassVar[tuple[Input, ...]]
    states: ClassVar[Mapping[str, tuple[Any, str]]]
    """The type and the meaning of each part of its state. A request calls one `NOUN_PART`."""
    kpi_labels: ClassVar[Mapping[str, str]] = {}
    """What a report calls its `kpis`. One that has no label stands among the site's figures."""
    sign: ClassVar[int] = 1
    """-1 if what it draws is positive under its own name: in a plan, a series or a reading."""
    switched: ClassVar[bool] = False
    """Whether it is either running or off, so that a live site can read and command `NAME_on`."""
    follows_the_clock: ClassVar[bool] = False
    """Whether its keys name times of day, which `on_the_clock` turns into inputs."""
    model: tuple[Any, ...]
    at_meter: bool
    """Whether it is on the meter's side of the inverter."""
    range_kw: tuple[float, float]
    least_kw: float = 0.0
    """It draws at least this, or nothing."""
    may_import: bool = True
    may_export: bool = True

    def __init__(self, name: str, keys: Any) -> None:
        self.name, self.keys = name, keys

    @staticmethod
    @abstractmethod
    def law(model: Any, state: State, row: Any, planned_kw: float, step_s: float, /) -> float:
        """Its power in a step. If `planned_kw` is NaN, its plain rule decides."""

    @staticmethod
    @abstractmethod
    def after(model: Any, state: State, row: Any, power_kw: float, step_s: float, /) -> State:
        """Its state after a step at `power_kw`."""

    @property
    def label(self) -> str:
        return f"the {self.noun}" if self.single else f"the {self.noun} {self.name}"

    @classmethod
    def named(cls, held: Any) -> Mapping[str, Any]:
        """By name, what a field of this kind holds. A single device is named after its table."""
        return {} if held is None else {cls.table: held} if cls.single else held

    @classmethod
    def key_of(cls, field: str, name: str) -> str:
        """Where a device's entry in a field is, such as `stores.car`."""
        return field if cls.single else f"{field}.{name}"

    @property
    def path(self) -> str:
        return self.key_of(self.table, self.name)

    def entry(self, record: object, field: str | None = None) -> Any:
        """Its entry in a field of `record`, by default its kind's table; None if there is none."""
        return self.named(getattr(record, field or self.table)).get(self.name)

    def enter(self, keys: dict[str, Any], value: Any, field: str | None = None) -> None:
        """Make `value` that entry."""
        if self.single:
            keys[field or self.table] = value
        else:
            keys.setdefault(field or self.table, {})[self.name] = value

    @property
    def present(self) -> bool:
        return True

    def add_state(self, request_state: dict[str, Any], state: State) -> None:
        """Write `state` into a request's table of that name."""
        for part, value in zip(self.states, state, strict=True):
            self.enter(request_state, value, f"{self.noun}_{part}")

    def course(self, state: State, inputs: Inputs, step_h: Array, power_kw: Array) -> list[State]:
        """Its state at the start, and after each step at these powers."""
        states = [state]
        for row, kw, hours in zip(self.rows(inputs, step_h), power_kw, step_h, strict=True):
            states.append(self.after(self.model, states[-1], row, kw, hours * HOUR_S))
        return states

    @staticmethod
    def plain_keys(named: object) -> dict[str, Any]:
        """The keys that the preset `plain` gives one whose table is `named`."""
        return {}

    def under(self, terms: Any) -> "Device":
        """This device, with any of its keys that a request's `terms` replace."""
        return self

    def with_timetable(self, inputs: Inputs, settings: Any, steps: Steps, zone: tzinfo) -> Inputs:
        """`inputs` with what `settings` add to them."""
        return inputs

    def on_the_clock(self, inputs: Inputs, edges_s: Array, zone: tzinfo) -> Inputs:
        """`inputs` with what its own keys add, for the steps between these Unix times."""
        return inputs

    def after_a_pause(self, state: State, from_s: float, to_s: float, zone: tzinfo) -> State | None:
        """Its state after a time in which no PMU saw it; None if it is taken to have been idle."""
        return None

    @abstractmethod
    def initial_state(self, settings: Any, inputs: Inputs) -> State: ...

    @abstractmethod
    def rows(self, inputs: Inputs, step_h: Array) -> Array:
        """For each step, the numbers that `law` and `after` need."""

    @abstractmethod
    def terms(self, state: State, inputs: Inputs, ahead: Prospects) -> tuple[dict[str, Any], bool]:
        """Its table in a request, and whether the first step's use could wait at no cost."""

    @abstractmethod
    def kpis(
        self, inputs: Inputs, step_h: float, power_kw: Array, states: Array
    ) -> dict[str, float]:
        """Its figures for a run. `states` has a row for the start, and one after each step."""

    def shortfalls(self, kpis: Mapping[str, float]) -> Iterator[str]:
        """A sentence for each need that a run with these `kpis` did not meet."""
        yield from ()
