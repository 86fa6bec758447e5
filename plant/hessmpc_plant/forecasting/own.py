"""Futures around the user's own forecast, which learn how it errs.

Each future is that forecast plus its error on one past day, so its bias at each time of day is
learnt together with its spread. Later days are drawn more often, and so are those that went like
the last 24 hours. An error that lasts, such as snow on the array, is thus taken up within a day,
and dropped as quickly. Until errors are known, the futures are the ensemble's departures from its
mean, halved. They start from the present reading, whose distance from the forecast fades.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hessmpc_plant.days import MEMORY_DAYS
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import HISTORY_S, History
from hessmpc_plant.units import DAY_S, HOUR_S, Array

OWN_FORECAST_SPREAD = 0.5
"""Until its errors are known, a forecast leaves this share of the spread between days."""
PRIOR_DAYS = 1.0
HALF_LIFE_DAYS = 14.0
ALIKE_RATIO = 0.3
"""Days are alike if their ratios of measured to forecast energy are about this close."""
MOST_SCALE = 1.5
READING_FADES_S = HOUR_S
WRONG_FACTORS = {2: 2.0, 7: 1.33}
"""By a number of days, the factor by which a forecast may be out before it is warned of."""
TOLD_STEP_S = 60
_KINDS = {"pv_kw": ("pv_kw", "meter_pv_kw"), "load_kw": ("load_kw", "meter_load_kw")}

Warn = Callable[[str, str], object]
"""`warn(kind, text)`, for as long as the forecast of that kind is far out."""


def centred(
    ensemble: Forecast,
    own_kw: dict[str, Array | None],
    measured: History,
    told: History,
    start_s: int,
    step_s: int,
    warn: Warn,
) -> Forecast:
    """`ensemble`, around the forecasts that are given. `told` has those for the `measured` past."""
    if not ensemble.futures:
        return ensemble
    futures, means = dict(ensemble.futures), dict[str, Any]()
    for kind, names in _KINDS.items():
        given = {n: np.maximum(kw, 0.0) for n in names if (kw := own_kw.get(n)) is not None}
        if not given:
            continue
        learnt = {n: futures.get(n, 0 * futures[kind]) for n in names if n in futures or n in given}
        sides = {n: given.get(n, rows.mean(axis=0)) for n, rows in learnt.items()}
        learnt_kw, whole_kw = np.sum([*learnt.values()], axis=0), np.sum([*sides.values()], axis=0)
        actual_kw, said_kw = (_days_kw(past, kind, start_s, step_s) for past in (measured, told))
        rows_kw = _with_errors(_around(learnt_kw, whole_kw), whole_kw, actual_kw, said_kw)
        if start_s < measured.end_s:
            fading = np.exp(-step_s * np.arange(len(whole_kw)) / READING_FADES_S)
            if kind == "pv_kw":  # No error outlasts the sun.
                fading[1:] *= np.minimum(whole_kw[1:] / (whole_kw[0] + 1e-9), 1.0)
            rows_kw = np.maximum(rows_kw + (learnt_kw[:, :1] - rows_kw[:, :1]) * fading, 0.0)
        for name, side_kw in sides.items():
            share = (side_kw + 1e-9 * (name == next(iter(given)))) / (whole_kw + 1e-9)
            futures[name] = rows_kw * share
            means[name] = futures[name].mean(axis=0)
        if text := _fault(kind, actual_kw, said_kw):
            warn(kind, text)
    return replace(ensemble, **means, futures=futures)


class Told:
    """What a live plant's user last forecast for each minute of the last four weeks."""

    def __init__(self) -> None:
        self._kw = np.full((2, (HISTORY_S + DAY_S) // TOLD_STEP_S), np.nan)
        self._end = 0

    def note(
        self, ensemble: Forecast, own_kw: dict[str, Array | None], start_s: int, step_s: int
    ) -> History:
        """Keep the first day of `own_kw`, and give all that is kept."""
        ahead, end = DAY_S // TOLD_STEP_S, (start_s + DAY_S) // TOLD_STEP_S
        if moved := end - self._end:
            self._kw, self._end = np.roll(self._kw, -moved, axis=1), end
            self._kw[:, slice(-moved, None) if moved > 0 else slice(-moved)] = np.nan
        steps = TOLD_STEP_S * np.arange(ahead) // step_s
        steps, learnt = steps[steps < len(ensemble.pv_kw)], ensemble.arrays()
        for kept_kw, names in zip(self._kw, _KINDS.values(), strict=True):
            given = {n: np.maximum(kw, 0.0) for n in names if (kw := own_kw.get(n)) is not None}
            whole_kw = np.sum([kw for n, kw in (learnt | given).items() if n in names], axis=0)
            kept_kw[-ahead:][: len(steps)] = whole_kw[steps] if given else np.nan
        return History(end * TOLD_STEP_S, TOLD_STEP_S, *self._kw)


def _days_kw(history: History, kind: str, start_s: int, step_s: int) -> Array:
    """A row for each 24 hours before `start_s`, oldest first."""
    values, per_day = getattr(history, kind), max(DAY_S // step_s, 1)
    starts_s = range(start_s - MEMORY_DAYS * DAY_S, start_s, DAY_S)
    if DAY_S % step_s:
        return np.array([history.span(values, each, step_s, per_day) for each in starts_s])
    return history.span(values, starts_s[0], step_s, MEMORY_DAYS * per_day).reshape(-1, per_day)


def _around(learnt_kw: Array, own_kw: Array) -> Array:
    """Under a dull forecast the spread shrinks, so that no future is below zero."""
    mean_kw = learnt_kw.mean(axis=0)
    share = np.minimum(own_kw / (mean_kw + 1e-9), 1.0) * OWN_FORECAST_SPREAD
    return np.asarray(own_kw + share * (learnt_kw - mean_kw))


def _with_errors(guessed_kw: Array, own_kw: Array, actual_kw: Array, said_kw: Array) -> Array:
    """`guessed_kw`, with each row that draws a past day replaced by `own_kw` plus its error."""
    errors_kw = actual_kw - said_kw
    known = ~np.isnan(errors_kw)
    actual, said = (np.where(known, kw, 0.0).sum(axis=1) for kw in (actual_kw, said_kw))
    sizes = np.maximum(actual, said)
    day = max(sizes.max(), own_kw.mean() * known.shape[1])
    if not sizes.any():
        return guessed_kw
    # The first is the guess. A day that is hardly known, or dark, says little.
    ratios = np.append(1.0, (actual + 0.02 * day) / (said + 0.02 * day))
    ages = np.arange(len(sizes))[::-1]
    weights = np.append(PRIOR_DAYS, sizes / day * 0.5 ** (ages / HALF_LIFE_DAYS))
    distances = (np.minimum(ratios, 2.0) - min(ratios[-1], 2.0)) / ALIKE_RATIO
    weights *= np.exp(-min(2 * sizes[-1] / day, 1.0) * distances**2 / 2)
    shares = (np.arange(len(guessed_kw)) + 0.5) / len(guessed_kw)
    drawn = weights.cumsum().searchsorted(shares * weights.sum()) - 1
    cells = drawn[:, None], np.arange(len(own_kw)) % known.shape[1]
    floor_kw = 0.02 * day / known.shape[1]
    # A shortfall is a share of the forecast. A dull day's excess is not scaled up to a bright one.
    scale = (own_kw + floor_kw) / (said_kw[cells] + floor_kw)
    scale = np.where(errors_kw[cells] < 0, scale, np.minimum(scale, MOST_SCALE))
    found_kw = np.maximum(own_kw + scale * errors_kw[cells], 0.0)
    return np.where(known[cells] & (drawn >= 0)[:, None], found_kw, guessed_kw)


def _fault(kind: str, actual_kw: Array, said_kw: Array) -> str | None:
    for days, factor in WRONG_FACTORS.items():
        known = ~np.isnan(actual_kw[-days:] + said_kw[-days:])
        actual, said = actual_kw[-days:][known].sum(), said_kw[-days:][known].sum()
        if known.mean() > 0.9 and said and not said / factor <= actual <= said * factor:
            return (
                f"{'PV' if kind == 'pv_kw' else 'the load'} was {100 * actual / said:.0f} % of "
                f"your own forecast over {days} days; plans allow for that, but check the forecast"
                + (" and the array" if kind == "pv_kw" else "")
            )
    return None
