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
from hessmpc.site.devices.scheduled_names import part_names, power_name, presence
from hessmpc.site.program.alarms import FOLLOW_SHARE, FOLLOW_TURNS, PATIENCE_S, Alarms
from hessmpc_plant.control.schedule import Agenda, Running, filled
from hessmpc_plant.devices.scheduled.device import Steps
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
        self._recent_kw: deque[float] = deque(maxlen=FOLLOW_TURNS)
        self._retry_s = self._tried_s = -math.inf
        self._was_away = False
        self.in_hand = True
        """Whether the `Pmu` decides its power now."""

    def told(self, read: Mapping[str, float], now_s: float) -> dict[str, float]:
        """From the site's readings, those for the `Pmu`, by the keys of its state and inputs."""
        own = {part: read[name] for name, part in part_names(self.device).items() if name in read}
        flags = [row.key for row in presence(self.device)]
        if heard := [own[key] for key in flags if key in own]:
            self._was_away = not all(heard)
        elif read.get(self.power):
            self._was_away = False
        silent = self.power in self._wired and self.power not in read
        self.in_hand = not silent and now_s >= self._retry_s
        if not self.in_hand or self._was_away:
            own |= dict.fromkeys(flags, 0.0)
        return own

    def watch(
        self, read: Mapping[str, float], command_kw: float | None, now_s: float, time_s: float
    ) -> None:
        """`command_kw` is None if none is in force. `time_s` is Unix time, `now_s` steady time."""
        label = self.device.label
        missing = sorted(self._wired & {self.power, *part_names(self.device)} - read.keys())
        text = None
        if missing and not self._is_away(time_s):
            text = f"there is no reading of {', '.join(missing)}"
            text += "; it is left to its own control" * (self.power in missing)
        self._alarms.lasting(f"{label} (readings)", text, now_s, PATIENCE_S)
        if now_s >= self._retry_s:
            text = self._astray(read.get(self.power), command_kw)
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
        if off_kw <= FOLLOW_SHARE * max(map(abs, self.device.range_kw)):
            return None
        return (
            f"it gives {given_kw:.2f} kW, and does not follow the command of {command_kw:.2f} kW; "
            f"it is left to its own control for {RETRY_S / 60:g} minutes"
        )

    def _unmet(self, time_s: float) -> str | None:
        """What goes unmet in the coming day even under its plain rule, which never waits."""
        device, step_s = self.device, TRIAL_STEP_S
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
