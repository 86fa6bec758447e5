"""What a forecaster is given: the past, and nothing else."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hessmpc_plant.control import Forecast
from hessmpc_plant.days import HISTORY_DAYS
from hessmpc_plant.profile import DAY_S, Array

HISTORY_S = HISTORY_DAYS * DAY_S
FINE_STEP_S = 60
"""A forecast with steps up to this long is for the lower layer."""


@dataclass(frozen=True)
class History:
    """Measured means on a regular clock up to `end_s`, oldest first; at least one of each."""

    end_s: int
    step_s: int
    pv_kw: Array
    load_kw: Array

    @property
    def start_s(self) -> int:
        return self.end_s - self.step_s * len(self.pv_kw)

    def means(self, values: Array, starts_s: Array, step_s: int) -> Array:
        """Means of `values` over steps that begin at `starts_s`; NaN where one is not all known."""
        first = np.floor((starts_s - self.start_s) / self.step_s).astype(int)
        picks = first[..., None] + np.arange(max(step_s // self.step_s, 1))
        known = (picks[..., 0] >= 0) & (picks[..., -1] < len(values))
        return np.where(known, values.take(picks, mode="clip").mean(axis=-1), np.nan)

    def days_before(self, values: Array, start_s: int, step_s: int, steps: int, days: int) -> Array:
        """The coming steps as they were on each of the last `days` days, the latest first."""
        starts_s = start_s + step_s * np.arange(steps, dtype=float)
        latest_s = starts_s - np.ceil((starts_s + step_s - self.end_s) / DAY_S) * DAY_S
        return self.means(values, latest_s - DAY_S * np.arange(days)[:, None], step_s)


class Method(Protocol):
    """A way to forecast from the past."""

    def __call__(self, history: History, start_s: int, step_s: int, steps: int) -> Forecast: ...
