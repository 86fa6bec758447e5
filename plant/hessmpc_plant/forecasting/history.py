"""What a forecaster is given: the past, and nothing else."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hessmpc_plant.days import MEMORY_DAYS
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.units import DAY_S, HOUR_S, Array

HISTORY_S = MEMORY_DAYS * DAY_S
SUN_FADES_S = 3 * HOUR_S
FINE_STEP_S = 60
"""A forecast with steps up to this long is for the lower layer."""


@dataclass(frozen=True)
class History:
    """Measured means on a regular clock up to `end_s`, oldest first.

    NaN is a step with no reading. The last step has one.
    """

    end_s: int
    step_s: int
    pv_kw: Array
    load_kw: Array

    @property
    def start_s(self) -> int:
        return self.end_s - self.step_s * len(self.pv_kw)

    def means(self, values: Array, starts_s: Array, step_s: int) -> Array:
        """Means of `values` over steps that begin at `starts_s`; NaN outside the history."""
        first = np.floor((starts_s - self.start_s) / self.step_s).astype(int)
        picks = first[..., None] + np.arange(max(step_s // self.step_s, 1))
        known = (picks[..., 0] >= 0) & (picks[..., -1] < len(values))
        means = _known_means(values.take(picks, mode="clip").reshape(-1, picks.shape[-1]))
        return np.where(known, means.reshape(known.shape), np.nan)

    def span(self, values: Array, start_s: int, step_s: int, steps: int) -> Array:
        """Means over successive steps from `start_s` on, of what is known; NaN where nothing is."""
        first = (start_s - self.start_s) // self.step_s
        width = max(step_s // self.step_s, 1)
        count = -(-(start_s + step_s * steps - self.start_s) // self.step_s) - first
        count = steps * width if step_s >= self.step_s else count
        before, inside = min(max(-first, 0), count), values[max(first, 0) : max(first + count, 0)]
        if len(inside) < count:
            after = count - before - len(inside)
            inside = np.concatenate([np.full(before, np.nan), inside, np.full(after, np.nan)])
        if step_s < self.step_s:
            return inside[
                (start_s - self.start_s + step_s * np.arange(steps)) // self.step_s - first
            ]
        return inside if width == 1 else _known_means(inside.reshape(steps, width))

    def last(self, values: Array, step_s: int, steps: int) -> Array:
        """The last `steps` means. Where one is unknown, the next that is known stands for it."""
        means = self.span(values, self.end_s - step_s * steps, step_s, steps)
        if np.isnan(means.sum()):
            known = np.flatnonzero(~np.isnan(means))
            means = means[known[np.searchsorted(known, np.arange(steps))]]
        return means

    def lately_kw(self, values: Array, span_s: int) -> float:
        """The mean of what is known of the last `span_s`."""
        return float(_known_means(values[None, -max(span_s // self.step_s, 1) :])[0])

    def days_of(self, values: Array, end_s: int, span_s: int, days: int) -> Array:
        """The mean over the `span_s` before this time of day on each past day, oldest first."""
        ends = (end_s - self.start_s - DAY_S * np.arange(days, 0, -1)) // self.step_s
        picks = ends[:, None] - np.arange(1, max(span_s // self.step_s, 1) + 1)
        return _known_means(np.where(picks >= 0, values.take(picks, mode="clip"), np.nan))

    def fading_sun_kw(self, start_s: int, step_s: int, steps: int) -> Array:
        """PV for hours of the day that have never been seen. Any of them may be night."""
        lead_s = np.maximum(start_s - self.end_s + step_s * (np.arange(steps) + 0.5), 0.0)
        now_kw, lately_kw = self.pv_kw[-1], self.lately_kw(self.pv_kw, HOUR_S // 2)
        fall_kw_per_s = max(now_kw / SUN_FADES_S, (lately_kw - now_kw) / (HOUR_S / 4))
        return np.asarray(np.maximum(now_kw - fall_kw_per_s * lead_s, 0.0))

    def days_before(self, values: Array, start_s: int, step_s: int, steps: int, days: int) -> Array:
        """The coming steps as they were on each of the last `days` days, the latest first."""
        starts_s = start_s + step_s * np.arange(steps, dtype=float)
        latest_s = starts_s - np.ceil((starts_s + step_s - self.end_s) / DAY_S) * DAY_S
        return self.means(values, latest_s - DAY_S * np.arange(days)[:, None], step_s)


def _known_means(rows: Array) -> Array:
    means: Array = rows.sum(axis=1) / rows.shape[1]
    if (holed := np.isnan(means)).any():
        count = (~np.isnan(rows[holed])).sum(axis=1)
        means[holed] = np.nansum(rows[holed], axis=1) / np.where(count, count, np.nan)
    return means


class Method(Protocol):
    """A way to forecast from the past."""

    def __call__(self, history: History, start_s: int, step_s: int, steps: int) -> Forecast: ...


class Forecaster(Protocol):
    """Where a predictive controller gets its forecasts."""

    def forecast(self, *, now_s: int, start_s: int, step_s: int, steps: int) -> Forecast:
        """The `steps` from Unix time `start_s` on, as they are expected at `now_s`."""

    def history(self, now_s: int) -> History:
        """All PV and all load that were measured before `now_s`."""
