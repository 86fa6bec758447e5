"""A PMU's forecast: what it has learnt, joined with what its user tells it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hessmpc_plant.control.limits import RULES
from hessmpc_plant.forecasting.ensemble import centred
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import FINE_STEP_S
from hessmpc_plant.forecasting.live import LiveForecasts

OwnForecast = Callable[[int, int, int], Forecast | None]
"""`forecast(start_s, step_s, steps)`."""
OwnPrices = Callable[[int, int, int], tuple[ArrayLike, ArrayLike]]
"""`prices(start_s, step_s, steps)`: of import and of export."""

_POWERS = ("pv_kw", "load_kw", "meter_pv_kw", "meter_load_kw")
_KNOWN = ("import_price", "export_price", *RULES)


@dataclass(frozen=True)
class MergedForecast:
    """A `Forecaster`. With `futures`, the user's forecast is the centre of the learnt ones."""

    learnt: LiveForecasts
    own: OwnForecast | None
    prices: OwnPrices | None
    futures: bool

    def forecast(self, *, now_s: int, start_s: int, step_s: int, steps: int) -> Forecast:
        own = self.own(start_s, step_s, steps) if self.own else None
        if own is None:
            found = self.learnt(start_s, step_s, steps)
        elif not self.futures or (own.futures and step_s > FINE_STEP_S):
            found = own
        else:
            found = self.learnt(start_s, step_s, steps)
            # Over minutes, the present reading says more than any weather forecast.
            if step_s > FINE_STEP_S:
                found = centred(found, **{name: getattr(own, name) for name in _POWERS})
            found = replace(found, **{name: getattr(own, name) for name in _KNOWN})
        if self.prices is None:
            return found
        buy, sell = (
            np.broadcast_to(np.asarray(p, float), steps)
            for p in self.prices(start_s, step_s, steps)
        )
        return replace(found, import_price=buy, export_price=sell)
