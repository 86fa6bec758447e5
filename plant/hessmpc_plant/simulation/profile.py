"""What a simulation replays: PV, load and prices on one regular clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

import numpy as np

from hessmpc_plant.inputs import Input
from hessmpc_plant.units import DAY_S, Array


@dataclass(frozen=True)
class Profile:
    """Gap-free series of equal length; each value is the mean over its step.

    The run covers the steps `first` to `stop`. Steps before it are history for forecasters,
    and steps after it are what perfect foresight sees.
    """

    start_s: int
    """Unix time of step 0."""
    step_s: int
    zone: tzinfo
    """The data's own zone, in which days are counted and times are written."""
    first: int
    stop: int
    pv_kw: Array
    """What the array generates, before its converter. Never negative."""
    load_kw: Array
    """Demand at the bus: DC load plus AC load over the inverter's efficiency."""
    label: str
    """Which data these are, for every table and figure."""
    notes: tuple[str, ...] = ()
    """How the files were understood, what was filled, and what looks wrong."""
    upper_pv_kw: Array | None = None
    """What `perfect` shows the upper layer, if not `pv_kw`: the paper's series before its noise."""
    upper_load_kw: Array | None = None
    meter_pv_kw: Array | None = None
    """PV and load on the meter's side of the inverter."""
    meter_load_kw: Array | None = None
    inputs: Mapping[str, Array] = field(default_factory=dict)
    """All other inputs that are given, by their names in the table of inputs."""
    load_step_s: float = 0.0
    """The usual step of the load's own readings, or 0 if it has none."""
    buses: Mapping[str, "Profile"] = field(default_factory=dict)
    """Each local bus's own data, on the same clock. The fields above are the central bus's."""

    def within(self, start_s: int, end_s: int) -> "Profile":
        """Its series between two of its steps' edges."""
        part, dropped = slice(self.index(start_s), self.index(end_s)), self.index(start_s)
        cut: dict[str, Any] = {
            k: v[part] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        cut["inputs"] = {name: values[part] for name, values in self.inputs.items()}
        first, stop = self.first - dropped, self.stop - dropped
        return replace(self, start_s=start_s, first=first, stop=stop, **cut)

    def time_s(self, index: int) -> int:
        return self.start_s + index * self.step_s

    def index(self, time_s: int) -> int:
        return (time_s - self.start_s) // self.step_s

    def means(self, values: Array, index: int, step_s: int, steps: int) -> Array:
        """Means of `values` over `steps` steps of `step_s` from step `index` on."""
        rows = self._rows(values, index, step_s, steps)
        return rows[:, 0] if rows.shape[1] == 1 else rows.mean(axis=1)

    def ahead(self, row: Input, start_s: int, step_s: int, steps: int) -> Array:
        """An input over steps from `start_s` on: its means, or a limit's strictest values."""
        values, index = self.inputs[row.name], self.index(start_s)
        if row.limit is None:
            return self.means(values, index, step_s, steps)
        rows = self._rows(values, index, step_s, steps + 1)
        if row.limit == "ceiling":
            return np.asarray(rows[:-1].min(axis=1))
        # A floor holds at a step's end, and a longer step's end is where the next floor begins.
        next_floor = rows[1:, 0] if rows.shape[1] > 1 else 0.0
        return np.asarray(np.maximum(rows[:-1].max(axis=1), next_floor))

    def _rows(self, values: Array, index: int, step_s: int, steps: int) -> Array:
        """Past the data's end the last day repeats, so that a horizon never shrinks."""
        width, index = max(step_s // self.step_s, 1), max(index, 0)
        stop = index + width * steps
        window = values[index:stop]
        if stop > len(values):
            last_day = values[-(DAY_S // self.step_s) :]
            beyond = np.arange(max(index, len(values)), stop) - len(values)
            window = np.concatenate([window, last_day[beyond % len(last_day)]])
        return window.reshape(steps, width)
