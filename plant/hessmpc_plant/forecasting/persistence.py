"""The baseline forecast: yesterday for the upper layer, the last value for the lower."""

import numpy as np

from hessmpc_plant.control import Forecast
from hessmpc_plant.forecasting.history import FINE_STEP_S, History
from hessmpc_plant.profile import HOUR_S, Array


def persistence(history: History, start_s: int, step_s: int, steps: int) -> Forecast:
    """The last value also stands in where yesterday is unknown, and lasts an hour at most."""

    def persist(values: Array) -> Array:
        lasting = HOUR_S // step_s if step_s <= FINE_STEP_S else 0
        forecast = np.full(steps, values[-1])
        if steps > lasting:
            yesterday = history.days_before(values, start_s, step_s, steps, 1)[0, lasting:]
            forecast[lasting:] = np.where(np.isnan(yesterday), values[-1], yesterday)
        return forecast

    return Forecast(persist(history.pv_kw), persist(history.load_kw))
