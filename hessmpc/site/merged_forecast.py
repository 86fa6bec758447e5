"""A PMU's forecast: what it has learnt, joined with what its user tells it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hessmpc.site.readings import log
from hessmpc_plant.devices.scheduled.device import Steps
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import FINE_STEP_S, History
from hessmpc_plant.forecasting.live import LiveForecasts
from hessmpc_plant.forecasting.own import Told, centred
from hessmpc_plant.inputs import GRID_AVAILABLE, KNOWN, LIMITS, POWERS, PRICE_SERIES, PRICES
from hessmpc_plant.series import Series, joined
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.units import DAY_S, Array
from hessmpc_plant.validation import suggestion

OwnForecast = Callable[[int, int, int], Forecast | None]
"""`forecast(start_s, step_s, steps)`."""
OwnPrices = Callable[[int, int, int], Any]
"""`prices(start_s, step_s, steps)`: of import and of export, or the series of a tariff."""
OwnLimits = Callable[[int, int, int], Mapping[str, Any]]
"""`limits(start_s, step_s, steps)`: some of the limits of the table of inputs, by name."""
UNKNOWN_PRICES = {"import_price": 1.0, "export_price": 0.0}
"""Until any are known: with these, the least bill is the least import."""
_ROWS = {row.name: row for row in LIMITS.values()}


class MergedForecast:
    """A `Forecaster`. With `futures`, the learnt ones lie around the user's forecast.

    While the user's function gives None, the limits and prices that it last gave hold. Beyond
    their end, their last day repeats. With `needs_prices`, a forecast always has prices.
    """

    def __init__(
        self,
        learnt: LiveForecasts,
        own: OwnForecast | None,
        prices: OwnPrices | None,
        futures: bool,
        needs_prices: bool,
        tariff: Tariff | None,
        outages: Callable[[Steps], Array] | None = None,
        limits: OwnLimits | None = None,
    ) -> None:
        """`outages` gives `grid_available` by a timetable."""
        self._outages, self._limits = outages, limits
        self._learnt, self._own, self._prices, self._futures = learnt, own, prices, futures
        self._series: Sequence[str] = tariff.series if tariff else PRICES
        self._needed = self._series if tariff else PRICES[:1] * needs_prices
        self._told = False
        if tariff and prices and not tariff.series:
            raise InputError("the tariff follows no series of prices; leave out prices")
        if tariff:
            learnt.keep_holidays_of(tariff)
        self._said, self._warned_s = Told(), dict[str, int]()
        self._last: dict[str, Series] = {}

    def forecast(self, *, now_s: int, start_s: int, step_s: int, steps: int) -> Forecast:
        own = self._own(start_s, step_s, steps) if self._own else None
        if own and (not self._futures or (own.futures and step_s > FINE_STEP_S)):
            found = own
        else:
            found = self._learnt(start_s, step_s, steps)
            # Over minutes, the present reading says more than any weather forecast.
            if own and step_s > FINE_STEP_S:
                own_kw = {name: getattr(own, name) for name in POWERS}
                pasts = self._learnt.history, self._said.note(found, own_kw, start_s, step_s)
                found = centred(found, own_kw, *pasts, start_s, step_s, partial(self._warn, now_s))
        starts_s = start_s + step_s * np.arange(steps, dtype=float)
        known = {
            n: np.asarray(v, float) for n, v in (own.arrays() if own else {}).items() if n in KNOWN
        }
        for name, values in known.items():
            if values.shape == starts_s.shape:  # The request's own check names a wrong length.
                self._remember(name, Series(starts_s, starts_s + step_s, values))
        if (
            own and step_s > FINE_STEP_S
        ):  # A limit that the user's forecast no longer has is lifted.
            self._last = {n: s for n, s in self._last.items() if n in known or n in PRICE_SERIES}
        for name, series in self._last.items():
            if name not in known and (own is None or name in PRICE_SERIES):
                known[name] = _repeated(series, starts_s + step_s / 2)
        if self._prices:
            prices = self._prices(start_s, step_s, steps)
            given = zip(self._series, [prices] if len(self._series) == 1 else prices, strict=True)
            known |= {name: np.broadcast_to(np.asarray(p, float), steps) for name, p in given}
        for name, values in self.limits(Steps(start_s, step_s, steps)).items():
            known[name] = strictest(name, values, known.get(name, values))
        if self._outages:
            timetabled = self._outages(Steps(start_s, step_s, steps))
            known[GRID_AVAILABLE] = timetabled * known.get(GRID_AVAILABLE, 1.0)
        if missing := [name for name in self._needed if name not in known]:
            if not self._told:
                log.warning("no prices are known yet, so %s counts as constant", missing[0])
                self._told = True
            known |= {name: np.full(steps, UNKNOWN_PRICES.get(name, 0.0)) for name in missing}
        return found.with_arrays(known)

    def limits(self, steps: Steps) -> dict[str, Array]:
        """What the function `limits` gives."""
        given = self._limits(*steps) if self._limits else {}
        for name in given.keys() - _ROWS.keys():
            raise InputError(f"limits: {name!r} is unknown; {suggestion(name, list(_ROWS))}")
        return {n: np.broadcast_to(np.asarray(v, float), steps.number) for n, v in given.items()}

    def announced_grid(self, now: Steps) -> float:
        """`grid_available` in one step, as far as it has been announced."""
        available = self._outages(now).item() if self._outages else 1.0
        if series := self._last.get(GRID_AVAILABLE):
            available *= _repeated(series, np.array([now.start_s + now.step_s / 2])).item()
        return float(available * self.limits(now).get(GRID_AVAILABLE, np.ones(1)).item())

    def history(self, now_s: int) -> History:
        return self._learnt.history

    def _warn(self, now_s: int, kind: str, text: str) -> None:
        """Once a day."""
        if abs(now_s - self._warned_s.get(kind, 0)) >= DAY_S:
            self._warned_s[kind] = now_s
            log.warning("own_forecast: %s", text)

    def _remember(self, name: str, new: Series) -> None:
        """Keep `new`, the day before it, and what was known beyond its end."""
        old, first_s, last_s = self._last.get(name, new), new.start_s[0], new.end_s[-1]
        before = old[(old.start_s < first_s) & (old.end_s > first_s - DAY_S)]
        after = old[old.end_s > last_s]
        self._last[name] = joined(
            Series(before.start_s, np.minimum(before.end_s, first_s), before.values),
            new,
            Series(np.maximum(after.start_s, last_s), after.end_s, after.values),
        )


def strictest(name: str, one: Any, other: Any) -> Any:
    """Of two values of the limit `name`."""
    return (np.maximum if _ROWS[name].limit == "floor" else np.minimum)(one, other)


def _repeated(series: Series, times_s: Array) -> Array:
    """The value at each time, or else at that time of the last day, or else the nearest."""
    times_s = times_s - DAY_S * np.maximum((times_s - series.end_s[-1]) // DAY_S + 1, 0)
    rows = np.searchsorted(series.start_s, times_s, side="right") - 1
    return np.asarray(series.values[np.maximum(rows, 0)])
