"""The scheduled devices of a running site: what the `Pmu` is told of them, and their alarms.

The site goes on without one whose power is not known, or that does not follow its command. That
one is released to its own control, the `Pmu` takes it to be away, and what it draws counts as load.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hessmpc.site.devices.protocol import Device
from hessmpc.site.devices.scheduled_names import (
    command_names,
    has_one_power,
    part_names,
    power_name,
    presence,
    reading_names,
    switch_name,
    telling_names,
)
from hessmpc.site.program.alarms import FOLLOW_SHARE, FOLLOW_TURNS, PATIENCE_S, Alarms
from hessmpc.site.program.balance import IDLE_SHARE
from hessmpc_plant.control.schedule import Agenda, Running, filled
from hessmpc_plant.devices.scheduled.device import Steps
from hessmpc_plant.devices.scheduled.generator import NEAR_S, Engine
from hessmpc_plant.units import DAY_S, HOUR_S

RETRY_S = 300.0
"""How long a device that did not follow is left to itself."""
TRIAL_STEP_S = 60
SOC_RESOLUTION = 0.01
"""Cars give their charge in whole percent, so a smaller shortfall is no alarm."""


class Scheduled:
    """One device. `running` is the `Pmu`'s own, and `devices` are those that are wired."""

    def __init__(self, running: Running, devices: Sequence[Device], alarms: Alarms) -> None:
        assert running.agenda
        self._running, self._agenda, self._alarms = running, running.agenda, alarms
        self.device = device = running.device
        self._expected = Agenda(
            device, self._agenda.settings, self._agenda.sources, self._agenda.zone
        )
        self.power = power_name(device)
        self._wired = {quantity for each in devices for quantity in each.gives}
        self._tellers = self._wired.intersection(telling_names(device))
        self._recent_kw: deque[float] = deque(maxlen=FOLLOW_TURNS)
        self._retry_s = self._tried_s = -math.inf
        self._was_away = False
        self._ran: bool | None = None
        self.in_hand = True
        """Whether the `Pmu` decides its power now."""

    def told(self, read: Mapping[str, float], now_s: float, dark: bool) -> dict[str, float]:
        """From the site's readings, those for the `Pmu`, by the keys of its state and inputs."""
        own = {part: read[name] for name, part in part_names(self.device).items() if name in read}
        flags = [row.key for row in presence(self.device)]
        if heard := [own[key] for key in flags if key in own]:
            self._was_away = not all(heard)
        elif read.get(self.power):
            self._was_away = False
        silent = bool(self._tellers) and self.power not in read
        self.in_hand = not silent and now_s >= self._retry_s
        if not self.in_hand or self._was_away:
            own |= dict.fromkeys(flags, 0.0)
        if isinstance(engine := self.device.model, Engine):
            own = self._found_running(engine, read) | own
            if dark and self.in_hand and not self._running.state[0]:
                own["run_s"] = NEAR_S / 2  # A start that has begun is carried through.
        return own

    def _found_running(self, engine: Engine, read: Mapping[str, float]) -> dict[str, float]:
        """A generator that something else has started is taken over, and runs its least time."""
        runs = self._runs(read) if self.in_hand else None
        ran, self._ran, counted = self._ran, runs, self._running.state[0] > 0
        if runs and not (ran or counted):
            return {"run_s": engine.delay_s + 1.0}
        return {"run_s": 0.0} if runs is False and ran is None and counted else {}

    def _runs(self, read: Mapping[str, float]) -> bool | None:
        """Whether a generator does, by its state or else by its power; None if neither is read."""
        if (state := read.get(switch_name(self.device))) is not None:
            return state > 0
        return read[self.power] > self._idle_kw if self.power in read else None

    @property
    def _idle_kw(self) -> float:
        return IDLE_SHARE * self.device.range_kw[1]

    def as_load_kw(self, read: Mapping[str, float], counted_kw: dict[str, float]) -> float:
        """What it draws beyond the `Pmu`'s reckoning. `counted_kw` are the last commands.

        A load that runs under its own control is entered there, so that it is not run again.
        """
        device, name = self.device, self.device.name
        if self.power not in read:
            return 0.0
        given_kw = device.sign * read[self.power]
        if not has_one_power(device):
            return 0.0 if self.in_hand else -given_kw
        if not self.in_hand:
            counted_kw[name] = -device.least_kw * (-given_kw > FOLLOW_SHARE * device.least_kw)
            return -given_kw
        return counted_kw[name] - given_kw if counted_kw.get(name) == -device.least_kw else 0.0

    def commands(self, power_kw: float) -> dict[str, float | None]:
        """By setting, for the `Pmu`'s `power_kw`. None leaves the device to its own control."""
        values = self.device.sign * power_kw + 0.0, float(power_kw != 0)
        return {
            name: value if self.in_hand else None
            for name, value in zip(command_names(self.device), values, strict=False)
        }

    def watch(
        self, read: Mapping[str, float], command_kw: float | None, now_s: float, time_s: float
    ) -> None:
        """`command_kw` is None if none is in force. `time_s` is Unix time, `now_s` steady time."""
        label = self.device.label
        missing = sorted(self._wired & set(reading_names(self.device)) - read.keys())
        text = None
        if missing and not self._is_away(time_s):
            text = f"there is no reading of {', '.join(missing)}"
            text += "; it is left to its own control" * bool(
                self._tellers and self.power not in read
            )
        self._alarms.lasting(f"{label} (readings)", text, now_s, PATIENCE_S)
        if now_s >= self._retry_s:
            if isinstance(engine := self.device.model, Engine):
                text = self._engine_astray(engine, read, command_kw)
            else:
                text = self._astray(read.get(self.power), command_kw)
            text = text and f"{text}; it is left to its own control for {RETRY_S / 60:g} minutes"
            if self._alarms.lasting(subject := f"{label} (power)", text, now_s, PATIENCE_S):
                self._retry_s = now_s + RETRY_S
                self._alarms.clear_later(subject)
                self._recent_kw.clear()
        if now_s - self._tried_s >= TRIAL_STEP_S:
            self._tried_s = now_s
            self._alarms.lasting(f"{label} (need)", self._unmet(time_s), now_s, 0)

    def logged(self, read: Mapping[str, float], time_s: float) -> dict[str, float]:
        """Its measurements, and those inputs that SITE.toml does not state itself."""
        device, sources = self.device, self._agenda.sources
        names = (self.power, *(f"{device.name}_{part}" for part in device.states))
        found = {f"measured_{n}": read.get(n, math.nan) for n in names if n in self._wired}
        for row in device.inputs:
            reading, source = f"{device.name}_{row.key}", sources[row.name]
            if reading in self._wired or callable(source):
                given = source(int(time_s), 1, 1) if callable(source) else source
                if self._was_away and row in presence(device):
                    given = 0.0
                value = filled(device, {row.name: given}, 1)[row.name].item()
                found[f"{device.name}_{row.name}"] = read.get(reading, value)
        return found

    def _is_away(self, time_s: float) -> bool:
        inputs = self._expected.inputs(Steps(int(time_s), 1, 1))
        return self._was_away or not all(inputs[row.name].all() for row in presence(self.device))

    def _astray(self, given_kw: float | None, command_kw: float | None) -> str | None:
        if given_kw is None or command_kw is None:
            self._recent_kw.clear()
            return None
        self._recent_kw.append(command_kw)
        off_kw = max(min(self._recent_kw) - given_kw, given_kw - max(self._recent_kw))
        if has_one_power(self.device) and max(self._recent_kw):
            return None  # An appliance that is on draws what its programme needs.
        if off_kw <= FOLLOW_SHARE * max(map(abs, self.device.range_kw)):
            return None
        return (
            f"it {'gives' if self.device.sign > 0 else 'takes'} {given_kw:.2f} kW, and does not "
            f"follow the command of {command_kw:.2f} kW"
        )

    def _engine_astray(
        self, engine: Engine, read: Mapping[str, float], command_kw: float | None
    ) -> str | None:
        """Its power follows the site. It may take its time to start, and idle to cool down."""
        if command_kw and self._running.state[0] > engine.delay_s and self._runs(read) is False:
            return "it has not started"
        if command_kw == 0 and read.get(self.power, 0.0) > self._idle_kw:
            return "it has not stopped"
        return None

    def _unmet(self, time_s: float) -> str | None:
        """What goes unmet in the coming day even under its plain rule, which never waits."""
        device, step_s = self.device, TRIAL_STEP_S
        if isinstance(device.model, Engine):  # It has no needs.
            return None
        steps = Steps(int(time_s // step_s) * step_s, step_s, DAY_S // step_s)
        inputs = self._agenda.inputs(steps)
        state = tuple(
            min(value + SOC_RESOLUTION, 1.0) if part == "soc" else value
            for part, value in zip(device.states, self._running.state, strict=True)
        )
        trial = Running(device, state, device.rows(inputs, np.full(steps.number, step_s / HOUR_S)))
        course: list[Any] = [(0.0, *state)]
        for _ in range(steps.number):
            trial.apply(power_kw := trial.wish(step_s).power_kw, step_s)
            course.append((power_kw, *trial.state))
        table = np.array(course)
        kpis = device.kpis(inputs, step_s / HOUR_S, table[1:, 0], table[:, 1:])
        if found := " ".join(device.shortfalls(kpis)):
            return f"a need cannot be met. In a trial of the next 24 hours at full power: {found}"
        return None
