"""A PMU's scheduled devices: their tables, their readings, and their states in between.

A reading replaces the state. Without one, the state is counted from the commands and the inputs.
An input that is read, such as whether a car is plugged in, holds for the present slot; after that
the timetable is trusted again.
"""

import functools
from collections.abc import Callable, Mapping
from datetime import tzinfo
from typing import Annotated, Any

from pydantic import BeforeValidator

from hessmpc.site.readings import SOC_JUMP, SOC_NOISE
from hessmpc_plant.control.schedule import Agenda, Running
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled import KINDS, by_name
from hessmpc_plant.devices.scheduled.device import AHEAD_DAYS, Device, Inputs, Steps
from hessmpc_plant.inputs import Input, number_in_range
from hessmpc_plant.units import DAY_S
from hessmpc_plant.validation import FieldError, Record, suggestion, validate, with_fields


def number_of(row: Input) -> Any:
    return Annotated[float, BeforeValidator(functools.partial(number_in_range, row))]


def _table_of(kind: type[Device]) -> type[Record]:
    fields = {row.key: (number_of(row) | Callable[..., Any] | None, None) for row in kind.inputs}
    return with_fields(f"Live{kind.noun.title()}", kind.settings_type, fields, __name__)


_TABLE_OF = {kind: _table_of(kind) for kind in KINDS}
_Tables = with_fields(
    "_Tables", Record, {k.table: by_name(k, _TABLE_OF[k], "") for k in KINDS}, __name__
)
_READINGS = {
    f"{kind.noun}_{key}": (kind, key, value)
    for kind in KINDS
    for key, value in [
        *((k, v) for k, (v, _) in kind.states.items()),
        *((r.key, number_of(r)) for r in kind.inputs),
    ]
}
_Readings = with_fields(
    "_Readings", Record, {n: by_name(k, v, "") for n, (k, _, v) in _READINGS.items()}, __name__
)


class LiveDevices:
    """`running` is what the PMU's site runs. `tables` are as in a scenario, by kind."""

    def __init__(
        self, plant: Plant, tables: Mapping[str, Any], zone: tzinfo, now: Steps, slot_s: int
    ) -> None:
        self._plant, self._step_s, self._slot_s = plant, now.step_s, slot_s
        checked = validate(_Tables, dict(tables))
        for kind in KINDS:
            self._check_names(kind, kind.table, kind.named(getattr(checked, kind.table)))
        self.running: list[Running] = []
        self._agendas: list[_LiveAgenda] = []
        for device in plant.devices:
            table = device.entry(checked) or _TABLE_OF[type(device)]()
            sources = {row.name: getattr(table, row.key) for row in device.inputs}
            self._agendas.append(agenda := _LiveAgenda(device, table, sources, zone))
            self.running.append(Running.over(agenda, now))
        self._rows_from_s: int | None = None
        self._time_s: int | None = None
        self.paused_s: int | None = None
        """After a restart: the time of the states that were kept."""

    def checked(self, readings: Mapping[str, Any]) -> dict[tuple[str, str], float]:
        """The readings by device and key, or an `InputError`."""

        def edged(name: str, value: Any) -> Any:
            near = (
                name.endswith("_soc")
                and isinstance(value, float)
                and -SOC_NOISE <= value <= 1 + SOC_NOISE
            )
            return min(max(value, 0.0), 1.0) if near else value

        given = {
            name: {d: edged(name, v) for d, v in table.items() if v is not None}
            if isinstance(table, Mapping)
            else table
            for name, table in readings.items()
        }
        found: dict[tuple[str, str], float] = {}
        for name, table in validate(_Readings, given):
            kind, key, _ = _READINGS[name]
            self._check_names(kind, name, named := kind.named(table))
            found |= {(device, key): float(value) for device, value in named.items()}
        return found

    def observe(
        self, time_s: int, readings: Mapping[tuple[str, str], float], held_kw: Mapping[str, float]
    ) -> bool:
        """Move on to the step at `time_s`, in which `readings` were taken. `held_kw` came before.

        Gives whether the readings are a surprise that calls for a new plan.
        """
        surprised = False
        for running, agenda in zip(self.running, self._agendas, strict=True):
            device = running.device
            self._count(running, agenda.zone, time_s, held_kw.get(device.name, 0.0))
            counted = dict(zip(device.states, running.state, strict=True))
            running.state = tuple(
                readings.get((device.name, part), v) for part, v in counted.items()
            )
            surprised |= any(
                abs(a - b) > SOC_JUMP for a, b in zip(running.state, counted.values(), strict=True)
            )
            read = {
                r.name: v
                for r in device.inputs
                if (v := readings.get((device.name, r.key))) is not None
            }
            surprised |= agenda.told(read, time_s - time_s % self._slot_s + self._slot_s)
        self._time_s, rows_from_s = time_s, self._rows_from_s
        if (
            surprised
            or rows_from_s is None
            or time_s < rows_from_s
            or time_s // self._slot_s != rows_from_s // self._slot_s
        ):
            self._renew_rows(time_s)
        return surprised

    def forget_inputs(self) -> None:
        """Ask their functions again at the next `observe`."""
        self._rows_from_s = None

    def _count(self, running: Running, zone: tzinfo, time_s: int, held_kw: float) -> None:
        """Move a device's state on to `time_s`. A command lapses with its step."""
        from_s, step_s, idle_steps = self.paused_s, self._step_s, 0
        if self._time_s is not None:
            if time_s <= self._time_s:
                return
            running.apply(held_kw, step_s)
            from_s = self._time_s + step_s
            idle_steps = min((time_s - from_s) // step_s, len(running.rows) - running.step)
        state = None
        if from_s is not None and from_s != time_s:
            state = running.device.after_a_pause(running.state, from_s, time_s, zone)
        for _ in range(idle_steps):
            running.apply(0.0, step_s)
        running.state = state or running.state

    def _renew_rows(self, time_s: int) -> None:
        steps = Steps(time_s, self._step_s, AHEAD_DAYS * DAY_S // self._step_s)
        for running, agenda in zip(self.running, self._agendas, strict=True):
            running.rows, running.step = (
                Running.over(agenda, steps).rows[: DAY_S // self._step_s].copy(),
                0,
            )
        self._rows_from_s = time_s

    def _check_names(self, kind: type[Device], where: str, names: Any) -> None:
        known = list(kind.named(getattr(self._plant, kind.table)))
        for name in names:
            if name not in known:
                hint = suggestion(name, known) if known else "it has none"
                cause = f"not one of plant.{kind.table}; {hint}"
                cause = f"the plant has no {kind.table}" if kind.single else cause
                raise FieldError([(kind.key_of(where, name), cause)])


class _LiveAgenda(Agenda):
    """Inputs that are read replace the timetable's until `until_s`."""

    _read: Mapping[str, float] = {}
    _until_s = 0

    def told(self, read: Mapping[str, float], until_s: int) -> bool:
        """Take the present readings. Gives whether one that limits the device has changed."""
        limits = [row.name for row in self.device.inputs if row.limit]
        changed = any(read.get(name) != self._read.get(name) for name in limits)
        self._read, self._until_s = read, until_s
        return changed

    def inputs(self, steps: Steps) -> Inputs:
        found = super().inputs(steps)
        for name, value in self._read.items():
            found[name][: max(-((steps.start_s - self._until_s) // steps.step_s), 0)] = value
        return found
