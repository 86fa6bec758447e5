"""An emulated scheduled device, such as a car at its charger, behind a register map."""

import math
from typing import Any

import numpy as np

from hessmpc.site.devices import words
from hessmpc.site.devices.scheduled_names import has_one_power, power_name, presence, switch_name
from hessmpc.site.emulator.server import BAD_ADDRESS, BAD_VALUE, ModbusError
from hessmpc_plant.control.schedule import Agenda
from hessmpc_plant.devices.scheduled.device import AHEAD_DAYS, Steps
from hessmpc_plant.units import DAY_S, HOUR_S

COMMAND_AT, ENABLE_AT = 100, 102
WATCHDOG_S = 30
_ROW_S = 10


class EmulatedDevice:
    """Left alone it follows its plain rule. While it is away, its state cannot be read."""

    def __init__(self, agenda: Agenda, start_s: float) -> None:
        self.agenda, self.device, self.time_s = agenda, agenda.device, start_s
        self.power_kw = self._command_kw = 0.0
        self._until_s = -math.inf
        self._look_ahead()
        self.state = self.device.initial_state(agenda.settings, self._inputs)

    @property
    def forced_kw(self) -> float | None:
        return self._command_kw if self.time_s < self._until_s else None

    @property
    def is_on(self) -> bool:
        return self.power_kw != 0

    def settle(self, step_s: float) -> float:
        """Its power over the coming `step_s`."""
        device, forced_kw = self.device, self.forced_kw
        rows, asked_kw = (self._rows, math.nan) if forced_kw is None else (self._bare, forced_kw)
        row = rows[self._step].tolist()
        if forced_kw is not None and has_one_power(device):  # A relay knows of no window.
            self.power_kw = forced_kw
        else:
            self.power_kw = device.law(device.model, self.state, row, asked_kw, step_s)
        return self.power_kw

    def apply(self, step_s: float) -> None:
        row = self._rows[self._step].tolist()
        self.state = self.device.after(self.device.model, self.state, row, self.power_kw, step_s)
        self.time_s += step_s
        if not 0 <= self.time_s - self._from_s < DAY_S:
            self._look_ahead()

    def readings(self) -> dict[str, float]:
        """In the order of their registers, which hold a `float32` each."""
        device = self.device
        flags = {row.key: self._inputs[row.name].item(self._step) for row in presence(device)}
        state = self.state if all(flags.values()) else [math.nan] * len(self.state)
        parts = dict(zip(device.states, state, strict=True)) | flags
        if device.switched:
            parts = flags | {"on": float(self.is_on)}
        return {power_name(device): device.sign * self.power_kw + 0.0} | {
            f"{device.name}_{k}": v for k, v in parts.items()
        }

    def register_map(self) -> dict[str, Any]:
        """Its keys in SITE.toml, without its address."""
        number = {"type": "float32", "scale": 1.0}
        on, off = ([{"at": ENABLE_AT, "type": "uint16", "value": value}] for value in (1, 0))
        command = {"at": COMMAND_AT, **number, "enable": on, "release": off}
        name = (switch_name if self.device.switched else power_name)(self.device)
        return {
            "watchdog_s": WATCHDOG_S,
            "read": {key: {"at": 2 * n, **number} for n, key in enumerate(self.readings())},
            "write": {name: command},
        }

    def read(self, address: int, count: int) -> list[int]:
        registers = [
            w for value in self.readings().values() for w in words.encode(value, "float32")
        ]
        if address + count > len(registers):
            raise ModbusError(BAD_ADDRESS)
        return registers[address : address + count]

    def write(self, address: int, values: list[int]) -> None:
        if address == ENABLE_AT:
            self._until_s = self.time_s + WATCHDOG_S if values[0] else -math.inf
        elif address != COMMAND_AT:
            raise ModbusError(BAD_ADDRESS)
        elif (power_kw := words.decode(values, "float32")) is None:
            raise ModbusError(BAD_VALUE)
        else:
            self._command_kw = power_kw * (
                -self.device.least_kw if has_one_power(self.device) else 1
            )

    @property
    def _step(self) -> int:
        return int((self.time_s - self._from_s) // _ROW_S)

    def _look_ahead(self) -> None:
        self._from_s = int(self.time_s // _ROW_S) * _ROW_S
        steps = Steps(self._from_s, _ROW_S, AHEAD_DAYS * DAY_S // _ROW_S)
        self._inputs, step_h = self.agenda.inputs(steps), np.full(steps.number, _ROW_S / HOUR_S)
        self._rows = self.device.rows(self._inputs, step_h)
        # Under a command it knows of no floor, so that only the PMU can get it ready.
        floors = {row.name: 0 * step_h for row in self.device.inputs if row.limit == "floor"}
        self._bare = self.device.rows(self._inputs | floors, step_h)
