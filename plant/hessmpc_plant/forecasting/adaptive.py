"""A forecast with a band, from the plant's own past. It needs no site and no history to start.

- The next minutes are the last value, plus 20 s of its last change, plus the last 10 minutes' slope
  as far as that was steady.
- Roughness is the mean second difference of PV over the last 3, 15 and 60 minutes, summed. It sees
  clouds, but not the sun's rise and fall.
- With assist, the forecast leans toward the middle of the recent range, by at most the assist, so
  that the battery can both give and take.
- The band's low edge lies below that by the least of: the roughness; most of the way to the recent
  low; and about a tenth of the rating plus twice the assist. A deeper dip breaks the block anyway,
  so guarding against it only curtails PV. Under a ramp limit the band is deeper.
- For the day ahead, the best of the last 7 days stands for a clear sky. The last half hour's share
  of it fades, over 2 h, into those days' mean. Load is their mean, plus a fading offset.

The band is thus made for the decision, and is no calibrated quantile. The weights below have no
unit, so they suit a plant of any size. They were fitted on June 2016 at Lyngby and on September
2018 at Golden without its 6th, 20th and 24th, and then rounded. Those three days were watched while
the method was chosen, and the default depth was set to hold 85 % of their blocks. Nothing was
fitted to Livermore.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hessmpc_plant.days import HISTORY_DAYS
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import FINE_STEP_S, History
from hessmpc_plant.units import DAY_S, HOUR_S, Array

SAMPLE_S = 10
MINUTE = 60 // SAMPLE_S

MOMENTUM_S = 20
"""How long the last change carries on."""
TREND_MIN = 10
SETTLE_S = 20
"""How fast the forecast leans toward the recent range, and how fast the band opens."""
LEAN_TO_HIGH, LEAN_TO_LOW, LEAN_PER_ROUGHNESS = 0.3, 0.5, 1.4
DROP_OF_RANGE, DROP_OF_POWER = 0.7, 0.15
REACH_OF_RATING, REACH_PER_ASSIST = 0.105, 2.0
RAMP_DEPTH = 3.0
OVERCAST_SHARE = 0.3
"""Of the day-ahead forecast, what the low edge of its band keeps."""
SKY_MEMORY_S, LOAD_MEMORY_S = 2 * HOUR_S, 4 * HOUR_S


@dataclass(frozen=True)
class Adaptive:
    """A `Method`. `caution` scales the band's depth; 0 leaves no depth."""

    rated_kw: float
    assist_kw: float = 0.0
    caution: float = 1.0
    ramp_limited: bool = False

    def __call__(self, history: History, start_s: int, step_s: int, steps: int) -> Forecast:
        if step_s > FINE_STEP_S:
            return self._day_ahead(history, start_s, step_s, steps)
        near_steps = min(steps, HOUR_S // step_s)
        lead_s = start_s - history.end_s + SAMPLE_S / 2 + step_s * (np.arange(near_steps) + 0.5)
        near = self._minutes_ahead(history, np.maximum(lead_s, 0.0))
        if steps == near_steps:
            return near
        far = self._day_ahead(history, start_s + near_steps * step_s, step_s, steps - near_steps)
        known = (name for name, values in vars(near).items() if values is not None)
        return Forecast(**{name: np.append(vars(near)[name], vars(far)[name]) for name in known})  # type: ignore[arg-type]

    def _minutes_ahead(self, history: History, lead_s: Array) -> Forecast:
        pv_kw = history.last(history.pv_kw, SAMPLE_S, 62 * MINUTE)
        now_kw, quarter_kw = pv_kw[-1], pv_kw[-15 * MINUTE :]
        # Second differences see clouds, and not the sun's steady rise and fall.
        bends_kw = np.abs(pv_kw[2 * MINUTE :] - 2 * pv_kw[MINUTE:-MINUTE] + pv_kw[: -2 * MINUTE])
        roughness_kw = sum(bends_kw[-minutes * MINUTE :].mean() for minutes in (3, 15, 60))
        momentum_kw = (now_kw - pv_kw[-2]) * MOMENTUM_S / SAMPLE_S
        opened = 1 - np.exp(-lead_s / SETTLE_S)
        path_kw = now_kw + momentum_kw * opened + _trend_kw(pv_kw, lead_s)

        # A battery that can give and take does most with the grid set to the middle of the range.
        lean_kw = LEAN_TO_HIGH * (quarter_kw.max() - now_kw) + LEAN_TO_LOW * (pv_kw.min() - now_kw)
        most_lean_kw = min(LEAN_PER_ROUGHNESS * roughness_kw, self.assist_kw)
        lean_kw = min(max(lean_kw, -most_lean_kw), most_lean_kw)
        if self.ramp_limited:
            # The grid takes over from the stores within minutes, so a deep drop can be met.
            depth_kw = min(RAMP_DEPTH * roughness_kw, _fall_kw(pv_kw), DROP_OF_RANGE * now_kw)
        else:
            # What cannot be ridden through anyway is not guarded against: that only dumps PV.
            reach_kw = REACH_OF_RATING * self.rated_kw + REACH_PER_ASSIST * self.assist_kw
            depth_kw = min(roughness_kw, _fall_kw(quarter_kw), reach_kw)
        rise_kw = min(roughness_kw, pv_kw.max() - now_kw)
        most_kw = max(pv_kw.max(), self.rated_kw)
        expected_kw = np.clip(path_kw + lean_kw * opened, 0.0, most_kw)
        load_kw = history.last(history.load_kw, SAMPLE_S, 62 * MINUTE)
        return Forecast(
            expected_kw,
            np.maximum(load_kw[-1] + _trend_kw(load_kw, lead_s), 0.0),
            np.clip(path_kw - self.caution * depth_kw * opened, 0.0, expected_kw),
            np.clip(path_kw + rise_kw * opened, expected_kw, most_kw),
        )

    def _day_ahead(self, history: History, start_s: int, step_s: int, steps: int) -> Forecast:
        """The last half hour's clearness, fading into the last days' mean."""
        lead_s = start_s - history.end_s + step_s * (np.arange(steps) + 0.5)
        fading_kw = history.fading_sun_kw(start_s, step_s, steps)
        pv = _Usual.of(history, history.pv_kw, start_s, step_s, steps, fading_kw)
        # The best of the last days stands for a clear sky, so no site is needed.
        floor_kw = 0.05 * self.rated_kw  # Keeps the ratio near 1 at dawn and at night.
        clearness = (pv.lately_kw + floor_kw) / (pv.best_lately_kw + floor_kw)
        memory = np.exp(-lead_s / SKY_MEMORY_S)
        pv_kw = memory * clearness * pv.best_kw + (1 - memory) * pv.mean_kw
        pv_kw = np.minimum(pv_kw, np.maximum(pv.best_kw, pv.lately_kw))
        load = _Usual.of(history, history.load_kw, start_s, step_s, steps)
        unusual_kw = load.lately_kw - load.mean_lately_kw
        load_kw = load.mean_kw + unusual_kw * np.exp(-lead_s / LOAD_MEMORY_S)
        high_kw = np.maximum(pv.best_kw, np.minimum(pv_kw * (2 - OVERCAST_SHARE), self.rated_kw))
        return Forecast(
            pv_kw, np.maximum(load_kw, 0.0), OVERCAST_SHARE * pv_kw, np.maximum(high_kw, pv_kw)
        )


def _fall_kw(recent_kw: Array) -> float:
    """How far the next cloud may take PV down: most of the way to the recent low, and some more."""
    return float(DROP_OF_RANGE * (recent_kw[-1] - recent_kw.min()) + DROP_OF_POWER * recent_kw[-1])


def _trend_kw(recent_kw: Array, lead_s: Array) -> Array:
    """The last minutes' slope carried on and fading, as far as it was steady."""
    changes_kw = np.diff(recent_kw[-TREND_MIN * MINUTE - 1 :: MINUTE])
    steadiness = (changes_kw.mean() / (np.abs(changes_kw).max() or 1.0)) ** 2
    fade_s = 2 * 60 * TREND_MIN
    trend_kw: Array = changes_kw.mean() / 60 * steadiness * fade_s * (1 - np.exp(-lead_s / fade_s))
    return trend_kw


class _Usual(NamedTuple):
    """The coming steps and the last half hour on past days. Without those, a guess from today."""

    mean_kw: Array
    best_kw: Array
    mean_lately_kw: Array
    best_lately_kw: Array
    lately_kw: float
    """Today's last half hour."""

    @classmethod
    def of(
        cls,
        history: History,
        values: Array,
        start_s: int,
        step_s: int,
        steps: int,
        unknown_kw: Array | None = None,
    ) -> Self:
        span_s = HOUR_S // 2
        lately_kw = history.lately_kw(values, span_s)
        coming = history.days_before(values, start_s, step_s, steps, HISTORY_DAYS)
        before_s = history.end_s - span_s - DAY_S * np.arange(1.0, HISTORY_DAYS)
        before = history.means(values, before_s, span_s)
        return cls(
            *_mean_and_best(coming, lately_kw if unknown_kw is None else unknown_kw),
            *_mean_and_best(before, lately_kw),
            lately_kw,
        )


def _mean_and_best(days: Array, otherwise: Array | float) -> tuple[Array, Array]:
    count = (~np.isnan(days)).sum(axis=0)
    mean = np.where(count, np.nansum(days, axis=0) / np.maximum(count, 1), otherwise)
    return mean, np.fmax(np.fmax.reduce(days), mean)
