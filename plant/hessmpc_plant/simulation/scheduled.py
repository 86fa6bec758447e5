"""The scheduled devices of a simulation: how they start, and what they add to its figures."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hessmpc_plant.control.schedule import Agenda, Running
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.scheduled.device import AHEAD_DAYS, Steps
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.compiled import device_course
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.simulation.simulator import COMPILED_FROM_STEPS
from hessmpc_plant.units import DAY_S, HOUR_S, Array

_TAKEN = re.compile(
    r"(meter_)?(pv|load|ac_load|pv_supply|pv_available|unserved|scheduled)|battery|supercap|grid"
    r"|link_loss|(max|peak)_.*|(initial|min)_(battery|supercap)|battery_movement|forecast_.*"
)


class SimulatedDevices:
    """`running` is what the site runs. The same devices are also kept as they began."""

    def __init__(self, agendas: Sequence[Agenda], profile: Profile) -> None:
        singles = [agenda.device.name for agenda in agendas if agenda.device.single]
        for device in (agenda.device for agenda in agendas):
            taken = _TAKEN.fullmatch(device.name) or (
                not device.single and any(device.name.startswith(each) for each in singles)
            )
            if taken or not re.fullmatch(r"\w[\w -]*", device.name):
                raise InputError(
                    f"plant.{device.table}: the name {device.name!r} cannot head a column of "
                    "series.csv; choose one of letters and digits that no other device has"
                )
        start_s, step_s = profile.time_s(profile.first), profile.step_s
        self._run = Steps(start_s, step_s, profile.stop - profile.first)
        ahead = self._run._replace(number=self._run.number + AHEAD_DAYS * DAY_S // step_s)
        self._agendas = agendas
        self.running = [Running.over(agenda, ahead) for agenda in agendas]
        self._began = [copy.copy(each) for each in self.running]

    def by_rule_kw(self, surplus_kw: Array, max_import_kw: Array) -> tuple[Array, Array]:
        """What they give to the bus and on the meter's side, if no controller runs them.

        `surplus_kw` is what the site would export without them.
        """
        sides_kw, steps = np.zeros((2, self._run.number)), self._run
        for running in self._began:
            course = np.empty((steps.number, 1 + len(running.state)))
            spare_kw = surplus_kw + sides_kw.sum(axis=0) + max_import_kw * running.device.may_import
            quick = steps.number >= COMPILED_FROM_STEPS
            device_course(running, steps.step_s, np.maximum(spare_kw, 0.0), course, quick)
            sides_kw[int(running.device.at_meter)] += course[:, 0]
        return sides_kw[0], sides_kw[1]

    def kpis(self, series: pd.DataFrame) -> dict[str, float]:
        """Each device's figures, after its name."""
        found: dict[str, float] = {}
        for agenda, began in zip(self._agendas, self._began, strict=True):
            device, name = began.device, began.device.name
            states = series[[f"{name}_{part}" for part in device.states]].to_numpy()
            own = device.kpis(
                agenda.inputs(self._run),
                self._run.step_s / HOUR_S,
                device.sign * series[f"{name}_kw"].to_numpy(),
                np.vstack([began.state, states]),
            )
            if f"{name}_dumped_kw" in series:
                own["dumped_kwh"] = (
                    float(series[f"{name}_dumped_kw"].sum()) * self._run.step_s / HOUR_S
                )
            found |= {f"{name}_{key}": value for key, value in own.items()}
        return found

    def input_changes(self, series: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """By device, its inputs at the start and wherever one changes. A long run has few such."""
        tables = {
            agenda.device.name: pd.DataFrame(agenda.inputs(self._run), series.index)
            for agenda in self._agendas
        }
        return {name: table[table.diff().ne(0).any(axis=1)] for name, table in tables.items()}


def own_kpis(name: str, kpis: Mapping[str, float]) -> dict[str, float]:
    """One device's figures, without its name."""
    return {
        key.removeprefix(f"{name}_"): v for key, v in kpis.items() if key.startswith(f"{name}_")
    }


def unmet_needs(plant: Plant, kpis: Mapping[str, float]) -> Iterator[str]:
    """A sentence for each need of a scheduled device that a run did not meet."""
    for device in plant.devices:
        yield from device.shortfalls(own_kpis(device.name, kpis))
