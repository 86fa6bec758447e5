"""The baseline forecast: yesterday for the upper layer, the last value for the lower."""

import numpy as np

from hessmpc_plant.days import HISTORY_DAYS
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import FINE_STEP_S, History
from hessmpc_plant.units import HOUR_S, Array


def persistence(history: History, start_s: int, step_s: int, steps: int) -> Forecast:
    """The last value lasts an hour at most. Where yesterday is unknown, an earlier day counts."""

    def persist(values: Array, unknown_kw: Array) -> Array:
        lasting = HOUR_S // step_s if step_s <= FINE_STEP_S else 0
        forecast = np.full(steps, values[-1])
        if steps > lasting:
            found = history.days_before(values, start_s, step_s, steps, 1)[0]
            if np.isnan(found).any():
                days = history.days_before(values, start_s, step_s, steps, HISTORY_DAYS)
                found = days[np.isnan(days).argmin(axis=0), np.arange(steps)]
            forecast[lasting:] = np.where(np.isnan(found), unknown_kw, found)[lasting:]
        return forecast

    return Forecast(
        persist(history.pv_kw, history.fading_sun_kw(start_s, step_s, steps)),
        persist(history.load_kw, history.load_kw[-1:]),
    )
