"""Futures of the load for the day ahead: the usual day of its kind, plus each past day's surprise.

1. The history is laid out in days of the site's clock. The usual day is their mean, with later days
   weighing more. Weekends, and then single days of the week, get a usual day of their own as far as
   they differ by more than chance.
2. A departure is the distance from the usual day, in units of its spread at that time of day.
3. A regression tells how the departures of the last step, the last hours and the last day carry on.
4. Each past day gives one future: what the regression expects today, plus what it missed that day.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_plant.days import MEMORY_DAYS
from hessmpc_plant.forecasting.calendar import SATURDAY, Calendar
from hessmpc_plant.forecasting.history import History
from hessmpc_plant.units import DAY_S, HOUR_S, Array

HALF_LIFE_DAYS = 14.0
CHANCE = 1.5
"""Kinds of day differ once they explain this many times what chance would."""
SPREAD_FLOOR = 0.6
"""Of the mean variance, what is added at each time of day, as four weeks measure it roughly."""
SPREAD_PRIOR_DAYS = 4.0
RECENT_S = 3 * HOUR_S
MEMORY_S = 3 * HOUR_S
"""How long a departure is taken to last, until the site's own days tell."""
PRIOR_DAYS = 0.1
"""The weight of that guess, in days of evidence."""
RIDGE = 0.05
FITTED_DAYS = MEMORY_DAYS - 1
"""The whole days that a history holds at any time of day."""


class _Fit(NamedTuple):
    usual_kw: Array
    """By day of the week and time of day. NaN at a time that has never been seen."""
    spread_kw: Array
    carried: Array
    """By trait and by lead in steps, up to a day: how much of the trait is left."""


class LoadDays:
    """It fits once a day, on whole days, so a restart changes no forecast."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._fitted: tuple[object, _Fit] | None = None

    def __call__(self, history: History, start_s: int, step_s: int, steps: int) -> Array:
        """A row for each past day, oldest first."""
        grid_s = step_s if DAY_S % step_s == 0 else HOUR_S // 4
        per_day = DAY_S // grid_s
        # The present step is the one with the last reading.
        now_s = history.end_s - 1 - (history.end_s - 1 - start_s) % grid_s
        ahead_s = self._calendar.ahead_s(np.array([now_s])).item()
        today, now = divmod((now_s + ahead_s) // grid_s, per_day)
        middles_s = start_s + step_s // 2 + step_s * np.arange(steps)
        leads = np.maximum((middles_s - now_s) // grid_s, 0)
        places = now + (middles_s + self._calendar.ahead_s(middles_s) - now_s - ahead_s) // grid_s
        days, times = np.divmod(np.maximum(places, -per_day) + MEMORY_DAYS * per_day, per_day)
        weekdays = self._calendar.weekdays(today - MEMORY_DAYS, max(days[-1], MEMORY_DAYS) + 2)
        present = MEMORY_DAYS * per_day + now
        past_kw = self._by_the_clock(history, now_s, grid_s, present + 1, ahead_s)
        fit = self._fit(past_kw, weekdays, per_day, history.start_s > now_s - 2 * DAY_S)

        kinds = np.array(weekdays)
        usual_kw = fit.usual_kw[kinds[: MEMORY_DAYS + 1]].ravel()[: present + 1]
        spread_kw = fit.spread_kw[kinds[: MEMORY_DAYS + 1]].ravel()[: present + 1]
        # Of the present step only a share has passed, so the last step's length stands for it.
        if (share := (history.end_s - now_s) / grid_s) < 1:
            rise_kw = np.nan_to_num(usual_kw[-1] - usual_kw[-2])
            past_kw[-1] = history.lately_kw(history.load_kw, grid_s) + (1 - share) * rise_kw
        departures = (past_kw - usual_kw) / spread_kw
        departures[np.isnan(departures)] = 0.0

        count = min(max(-((history.start_s - now_s) // DAY_S), 1), MEMORY_DAYS)
        traits = _traits(departures, present - per_day * np.arange(count, -1, -1), per_day)
        carried = fit.carried[:, np.minimum(leads, per_day)]
        then = departures[present - count * per_day : present].reshape(count, per_day)
        missed = then[:, leads % per_day] - traits[:-1] @ carried
        futures_kw: Array = missed + (traits[-1] @ carried - missed.sum(axis=0) / count)
        futures_kw *= fit.spread_kw[kinds[days], times]
        futures_kw += fit.usual_kw[kinds[days], times]
        if np.isnan(fit.usual_kw[0].sum()):
            futures_kw[np.isnan(futures_kw)] = history.lately_kw(history.load_kw, HOUR_S)
        return np.maximum(futures_kw, 0.0, out=futures_kw)

    def _by_the_clock(
        self, history: History, now_s: int, step_s: int, steps: int, ahead_s: int
    ) -> Array:
        """The load in the clock's last `steps`, up to the one that starts at `now_s`."""
        first_s = now_s - (steps - 1) * step_s
        found_kw = history.span(history.load_kw, first_s, step_s, steps)
        if not self._calendar.changes(first_s, now_s):
            return found_kw.copy()
        shifts_s = self._calendar.ahead_s(first_s + step_s * np.arange(steps)) - ahead_s
        places = np.arange(steps) + np.round(shifts_s / step_s).astype(int)
        inside, moved_kw = (places >= 0) & (places < steps), np.full(steps, np.nan)
        moved_kw[places[inside]] = found_kw[inside]
        return moved_kw

    def _fit(self, past_kw: Array, weekdays: tuple[int, ...], per_day: int, new: bool) -> _Fit:
        """A `new` site has so few days that today counts too."""
        days_kw = past_kw[(MEMORY_DAYS - FITTED_DAYS) * per_day : MEMORY_DAYS * per_day]
        if new or np.isnan(days_kw).reshape(-1, per_day).all(axis=0).any():
            days_kw = np.append(past_kw[:-1], np.full(-(len(past_kw) - 1) % per_day, np.nan))
            return _fit(days_kw.reshape(-1, per_day), weekdays)
        weekdays = weekdays[MEMORY_DAYS - FITTED_DAYS : MEMORY_DAYS]
        key = weekdays, days_kw.tobytes()
        if self._fitted is None or self._fitted[0] != key:
            self._fitted = key, _fit(days_kw.reshape(-1, per_day), weekdays)
        return self._fitted[1]


def _fit(days_kw: Array, weekdays: tuple[int, ...]) -> _Fit:
    days, per_day = days_kw.shape
    kinds, known = np.array(weekdays[:days]), ~np.isnan(days_kw)
    weights = known * 0.5 ** (np.arange(days, 0, -1)[:, None] / HALF_LIFE_DAYS)
    days_kw, seen = np.where(known, days_kw, 0.0), known.any(axis=0)
    week = np.arange(7)
    weekend = (week >= SATURDAY).astype(int)
    usual_kw = np.tile((weights * days_kw).sum(axis=0) / (weights.sum(axis=0) + ~seen), (7, 1))
    usual_kw += _difference_kw(days_kw - usual_kw[kinds], weights, weekend[kinds], 2)[weekend]
    for part in (0, 1):
        own = weights * (weekend[kinds] == part)[:, None]
        usual_kw += _difference_kw(days_kw - usual_kw[kinds], own, kinds, 7)

    left_kw = (days_kw - usual_kw[kinds]) * known
    members = np.eye(2)[:, weekend[kinds]]
    squares, counts = members @ left_kw**2, members @ known
    pooled = squares.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    variance = (squares + SPREAD_PRIOR_DAYS * pooled) / (counts + SPREAD_PRIOR_DAYS)
    variance += SPREAD_FLOOR * pooled.mean() + (1e-6 * days_kw.max()) ** 2 + 1e-18
    spread_kw = np.sqrt(variance)[weekend]
    usual_kw[:, ~seen] = np.nan
    return _Fit(usual_kw, spread_kw, _carried((left_kw / spread_kw[kinds]).ravel(), per_day))


def _difference_kw(left_kw: Array, weights: Array, groups: NDArray[np.int_], count: int) -> Array:
    """Each group's mean of `left_kw`, shrunk to nothing where chance could explain them."""
    members = np.eye(count)[:, groups]
    totals = members @ weights
    means_kw = members @ (weights * left_kw) / np.where(totals, totals, 1.0)
    days, kinds = np.count_nonzero(weights), np.count_nonzero(totals)
    between, apart = (totals * means_kw**2).sum(), kinds - weights.any(axis=0).sum()
    within = (weights * (left_kw - means_kw[groups]) ** 2).sum()
    if not (apart and days > kinds and between):
        return np.zeros_like(means_kw)
    chance = CHANCE * within / (days - kinds) * apart
    return np.asarray(max(1 - chance / between, 0.0) * means_kw)


def _traits(departures: Array, places: NDArray[np.int64], per_day: int) -> Array:
    """A row for each place: the mean departure of its step, its last hours and its last day."""
    sums, spans = np.concatenate([[0.0], departures.cumsum()]), _spans(per_day)
    ends = places[:, None] + 1
    return np.asarray((sums[ends] - sums[np.maximum(ends - spans, 0)]) / spans)


@functools.cache
def _spans(per_day: int) -> NDArray[np.int64]:
    return np.array([1, max(RECENT_S * per_day // DAY_S, 1), per_day])


def _carried(departures: Array, per_day: int) -> Array:
    """A ridge regression for each lead, drawn toward a departure that just fades."""
    traits = _traits(departures, np.arange(len(departures)), per_day)
    padded = np.append(departures, np.zeros(per_day))
    seen = np.array([np.correlate(padded, trait) for trait in traits.T])
    prior = np.zeros_like(seen)
    prior[0] = np.exp(-np.arange(per_day + 1) * DAY_S / per_day / MEMORY_S)
    gram = traits.T @ traits
    ridge = np.diag(RIDGE * gram.diagonal() + PRIOR_DAYS * per_day)
    found = prior + np.linalg.solve(gram + ridge, seen - gram @ prior)
    return np.asarray(np.maximum(found, 0.0))  # In four weeks, a negative weight is mostly chance.
