"""A scheduled device at work: its state, what it is told ahead, and the order that it follows."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from hessmpc_plant.devices.scheduled.device import Device, Inputs, State, Steps
from hessmpc_plant.units import HOUR_S, Array

Source = Callable[[int, int, int], Any] | float | None
"""An input: a number, or `source(start_s, step_s, steps)` with a value for each step."""


class Order(NamedTuple):
    """What a controller asks of a device. By default the device follows its plain rule."""

    power_kw: float = math.nan
    may_import: bool = True
    """If False it draws only what the site has to spare."""
    may_export: bool = True
    """If False it gives only what the site can use."""
    called_kw: float = 0.0
    """What a generator aims at if it has to join in. By default it gives the least that it may."""


class Wish(NamedTuple):
    """What a device will do in one step, unless the site cannot bear it."""

    power_kw: float
    at_meter: bool
    least_kw: float = 0.0
    may_import: bool = True
    may_export: bool = True


@dataclass
class Agenda:
    """A device's inputs at any time, from their sources and its timetable."""

    device: Device
    settings: Any
    sources: Mapping[str, Source]
    zone: tzinfo

    def inputs(self, steps: Steps) -> Inputs:
        sources = self.sources
        given = {name: each(*steps) if callable(each) else each for name, each in sources.items()}
        found = filled(self.device, given, steps.number)
        return self.device.with_timetable(found, self.settings, steps, self.zone)


def filled(device: Device, given: Mapping[str, Any], steps: int) -> Inputs:
    """Each of the device's inputs for each step. One that is not `given` has its default."""
    found = {}
    for row in device.inputs:
        values = given.get(row.name)
        found[row.name] = np.empty(steps)
        found[row.name][:] = (row.default or 0.0) if values is None else values
    return found


class Running:
    """The plant moves `state` on. A controller reads that and `agenda`, and sets `order`."""

    def __init__(
        self, device: Device, state: State, rows: Array, agenda: Agenda | None = None
    ) -> None:
        self.device, self.state, self.rows, self.agenda = device, state, rows, agenda
        self.order, self.step = Order(), 0
        self.law, self.after = type(device).law, type(device).after

    @classmethod
    def over(cls, agenda: Agenda, steps: Steps) -> "Running":
        """In its initial state at the start of `steps`, and ready to run them."""
        device, inputs = agenda.device, agenda.inputs(steps)
        rows = device.rows(inputs, np.broadcast_to(steps.step_s / HOUR_S, steps.number))
        return cls(device, device.initial_state(agenda.settings, inputs), rows, agenda)

    @property
    def permissions(self) -> tuple[bool, bool]:
        """Whether it may now draw from the grid, and whether it may give to it."""
        device, order = self.device, self.order
        return order.may_import and device.may_import, order.may_export and device.may_export

    def wish(self, step_s: float) -> Wish:
        device, row = self.device, self.rows[self.step].tolist()
        power_kw = self.law(device.model, self.state, row, self.order.power_kw, step_s)
        return Wish(power_kw, device.at_meter, device.least_kw, *self.permissions)

    def apply(self, power_kw: float, step_s: float) -> None:
        row = self.rows[self.step].tolist()
        self.state = self.after(self.device.model, self.state, row, power_kw, step_s)
        self.step += 1
