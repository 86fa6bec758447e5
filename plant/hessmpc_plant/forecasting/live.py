"""Forecasts for a live plant, from its own measurements."""

import numpy as np

from hessmpc_plant.control import Forecast
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.history import HISTORY_S, History
from hessmpc_plant.forecasting.methods import method_named
from hessmpc_plant.parameters import Plant


class LiveForecasts:
    """Forecasts for a running plant from its own measurements.

    `name` is 'persistence' or 'adaptive'. Neither needs a site or any history to start.
    `assist_kw` is the controller's `battery_assist_kw`.
    """

    def __init__(
        self,
        name: str,
        plant: Plant,
        step_s: int = 10,
        caution: float = 1.0,
        assist_kw: float = 0.0,
    ) -> None:
        self._method = method_named(name, plant, caution, assist_kw)
        self._step_s = step_s
        self._kept = HISTORY_S // step_s
        self._values = np.empty((2, 2 * self._kept))
        self._count = self._end_step = 0

    def record(self, time_s: float, pv_kw: float, load_kw: float) -> None:
        """The measurement for the step that holds Unix time `time_s`; it fills any gap before."""
        end_step = int(time_s // self._step_s) + 1
        added = end_step - self._end_step
        if not self._count or abs(added) >= self._kept or added <= -self._count:
            self._count, added = 0, 1
        if self._count + added > 2 * self._kept:
            self._values[:, : self._kept] = self._values[:, self._count - self._kept : self._count]
            self._count = self._kept
        self._count += added
        new = slice(self._count - max(added, 1), self._count)
        self._values[:, new] = [[max(pv_kw, 0.0)], [max(load_kw, 0.0)]]
        self._end_step = end_step

    def __call__(self, start_s: int, step_s: int, steps: int) -> Forecast:
        if not self._count:
            raise InputError("record a measurement before asking for a forecast")
        pv_kw, load_kw = self._values[:, max(self._count - self._kept, 0) : self._count]
        history = History(self._end_step * self._step_s, self._step_s, pv_kw, load_kw)
        return self._method(history, start_s, step_s, steps)
