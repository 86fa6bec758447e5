"""Several equally likely futures, from the plant's own past.

- For the day ahead, the futures of PV are each of up to 28 past days from this time of the sun on.
  Each is drawn toward the last hour as far as such departures have lasted on this plant.
- Those of the load go by the site's clock and calendar, as `load_days` tells.
- With a forecast of the user's own, they lie around that, as `own` tells.
- For the next 5 minutes of PV, they are the present value plus what PV did after each of the 64
  past minutes that were most like this one. Likeness is by power, distance from the recent low and
  high, roughness over 3, 15 and 60 minutes, and the last changes.
- For the next 5 minutes of load, they are the present value plus what the load did after moments
  spread over the last hour.

A new plant starts with a library of 2,000 moments, which its own soon outnumber. They are derived
from the irradiance that the DTU Climate Station measured at Lyngby in June 2016, and
`benchmarks/make_library.py` makes them again.
"""

import numpy as np

from hessmpc_plant.forecasting.analogues import SAMPLE_S, Analogues, load_changes_kw
from hessmpc_plant.forecasting.calendar import Calendar
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import FINE_STEP_S, History
from hessmpc_plant.forecasting.load_days import LoadDays
from hessmpc_plant.units import DAY_S, HOUR_S, Array

LATELY_S = HOUR_S
MEMORY_S = 3 * HOUR_S
"""How long a departure from the usual is taken to last, until the plant's own days tell."""
PRIOR_DAYS = 2


class Ensemble:
    """A `Method`. Its history ends with the present step, which a policy sees as well."""

    def __init__(self, rated_kw: float, calendar: Calendar) -> None:
        self._rated_kw = rated_kw
        self._load_days = LoadDays(calendar)
        self._analogues = Analogues(rated_kw)

    def __call__(self, history: History, start_s: int, step_s: int, steps: int) -> Forecast:
        if step_s > FINE_STEP_S:
            load_kw = self._load_days(history, start_s, step_s, steps)
            if history.pv_kw[-1] or history.pv_kw.any():
                pv_kw = _sunny_days(history, start_s, step_s, steps, len(load_kw))
            else:
                pv_kw = np.zeros_like(load_kw)
        else:
            changes_kw = self._analogues.pv_changes_kw(history)
            pv_kw = _minutes(history, history.pv_kw, changes_kw, start_s, step_s, steps)
            changes_kw = load_changes_kw(history, len(pv_kw))
            load_kw = _minutes(history, history.load_kw, changes_kw, start_s, step_s, steps)
        pv_kw = np.minimum(pv_kw, max(1.5 * self._rated_kw, history.pv_kw[-1]))
        return Forecast(
            pv_kw.mean(axis=0), load_kw.mean(axis=0), futures={"pv_kw": pv_kw, "load_kw": load_kw}
        )


def _minutes(
    history: History, values: Array, changes_kw: Array, start_s: int, step_s: int, steps: int
) -> Array:
    """The last value plus each row of changes, as means over the steps asked for."""
    width = max(step_s // SAMPLE_S, 1)
    lead_s = start_s - history.end_s + min(step_s, SAMPLE_S) * np.arange(steps * width)
    samples = np.minimum(lead_s // SAMPLE_S, changes_kw.shape[1] - 1)
    futures_kw: Array = values[-1] + changes_kw[:, np.maximum(samples, 0)] * (samples >= 0)
    futures_kw = np.maximum(futures_kw, 0.0)
    return futures_kw if width == 1 else futures_kw.reshape(-1, steps, width).mean(axis=2)


def _sunny_days(history: History, start_s: int, step_s: int, steps: int, days: int) -> Array:
    """Each past day from this time of day on, drawn toward today as far as today should last."""
    values, per_day = history.pv_kw, max(DAY_S // step_s, 1)
    if DAY_S % step_s:
        starts_s = range(start_s - days * DAY_S, start_s, DAY_S)
        past_kw = np.array([history.span(values, each, step_s, per_day) for each in starts_s])
    else:
        past_kw = history.span(values, start_s - days * DAY_S, step_s, days * per_day)
        past_kw = past_kw.reshape(days, per_day)
    lately_kw = history.days_of(values, history.end_s, max(LATELY_S, history.step_s), days)
    known = ~np.isnan(past_kw)
    count = known.sum(axis=0)
    mean_kw = np.where(known, past_kw, 0.0).sum(axis=0) / np.maximum(count, 1)
    columns = np.arange(steps) % per_day
    today_kw = history.lately_kw(values, LATELY_S)
    usual = ~np.isnan(lately_kw)
    usual_kw = lately_kw[usual].mean() if usual.any() else today_kw

    floor_kw = 0.1 * mean_kw.max() + 1e-9  # Keeps a ratio small at dawn and at night.
    departures = np.where(known, past_kw - mean_kw, 0.0) / (mean_kw + floor_kw)
    lead_s = np.maximum(start_s - history.end_s + step_s * (np.arange(steps) + 0.5), 0.0)
    lasting = _lasting(departures.ravel(), step_s, lead_s + LATELY_S / 2, count.mean())
    unusual = (today_kw - np.where(usual, lately_kw, usual_kw)) / (usual_kw + floor_kw)
    futures_kw = np.where(known, past_kw, mean_kw)[:, columns]
    futures_kw += unusual[:, None] * (lasting * mean_kw[columns])
    brightest_kw = np.maximum(np.fmax.reduce(past_kw)[columns], today_kw)
    futures_kw = np.maximum(np.minimum(futures_kw, brightest_kw), 0.0)
    if not count.all():
        unknown_kw = history.fading_sun_kw(start_s, step_s, steps)
        futures_kw = np.where(count[columns], futures_kw, unknown_kw)
    if history.end_s == start_s + step_s:
        futures_kw[:, 0] = history.lately_kw(values, step_s)
    return np.asarray(futures_kw)


def _lasting(departures: Array, step_s: int, lead_s: Array, days: float) -> Array:
    """The autocorrelation of departures from the usual day, at each lead."""
    lags = min(int(lead_s[-1] / step_s) + 2, len(departures))
    seen = np.correlate(np.concatenate([departures, np.zeros(lags - 1)]), departures)
    weight = max(days - 1, 0.0) / (days + PRIOR_DAYS) if seen[0] > 1e-9 else 0.0
    seen_there = np.interp(lead_s / step_s, np.arange(len(seen)), seen) / (seen[0] or 1.0)
    return np.asarray(
        weight * np.maximum(seen_there, 0.0) + (1 - weight) * np.exp(-lead_s / MEMORY_S)
    )
