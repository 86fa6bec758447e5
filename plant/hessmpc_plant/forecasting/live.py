"""Forecasts for a live plant, from its own measurements."""

import math
from functools import partial

import numpy as np

from hessmpc_plant.days import site_zone
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.calendar import Calendar
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import HISTORY_S, History
from hessmpc_plant.forecasting.methods import method_named
from hessmpc_plant.forecasting.sides import Sides, split
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.units import Array

FILLED_GAP_S = 60
SPIKE_FACTOR, SPIKE_SHARE = 3.0, 0.25
DROPOUT_SHARE = 0.01


class LiveForecasts:
    """Forecasts for a running plant, from its own measurements of the last four weeks.

    `record` each measurement. Then `forecasts(start_s, step_s, steps)` gives a `Forecast` from
    the Unix time `start_s` on.

    Args:
        name: 'ensemble', 'adaptive' or 'persistence'. Each can start from one measurement, and
            without the site's position.
        plant: The plant that is measured. With 'ensemble', load goes by the clock of its site.
        step_s: The seconds from one measurement to the next.
        caution: With 'adaptive', more widens the band around the PV forecast.
        assist_kw: The controller's `battery_assist_kw`.

    Example:
        >>> forecasts = hessmpc.LiveForecasts("persistence", hessmpc.Plant())
        >>> forecasts.record(1_780_308_000, pv_kw=640.0, load_kw=510.0)
        >>> forecasts(1_780_308_010, 10, 3).load_kw.tolist()
        [510.0, 510.0, 510.0]
    """

    def __init__(
        self,
        name: str,
        plant: Plant,
        step_s: int = 10,
        caution: float = 1.0,
        assist_kw: float = 0.0,
    ) -> None:
        self._method_for = partial(method_named, name, plant, caution, assist_kw)
        self._zone = site_zone(plant.site)
        self._method = self._method_for(Calendar(self._zone))
        self._rated_kw, self._step_s = plant.pv.rated_kw, step_s
        self._kept = HISTORY_S // step_s
        self._values = np.full((2, self._kept + self._kept // 4), np.nan)
        self._count = self._end_step = 0
        self.sides = Sides()

    def keep_holidays_of(self, tariff: Tariff) -> None:
        """Expect a Sunday's load on the tariff's holidays. A `Pmu` with a tariff calls this."""
        self._method = self._method_for(Calendar(self._zone, tariff))

    def record(
        self,
        time_s: float,
        pv_kw: float,
        load_kw: float,
        meter_pv_kw: float = 0.0,
        meter_load_kw: float = 0.0,
    ) -> None:
        """The measurement for the step that holds Unix time `time_s`.

        A gap of over a minute before it stays unknown. A lone spike or dropout is forgotten as
        soon as the next measurement shows it up, and one that is not finite is passed over.
        """
        powers_kw = [max(kw, 0.0) for kw in (pv_kw, load_kw, meter_pv_kw, meter_load_kw)]
        if not math.isfinite(pv_kw + load_kw + meter_pv_kw + meter_load_kw):
            return
        end_step = int(time_s // self._step_s) + 1
        added = end_step - self._end_step
        if not self._count or abs(added) >= self._kept or added <= -self._count:
            self._count, added = 0, 1
        if self._count + added > self._values.shape[1]:
            left = self._kept - added
            self._values[:, :left] = self._values[:, self._count - left : self._count]
            self._count = left
        self._count += added
        self._end_step, last = end_step, self._count - 1
        for values, kw in zip(
            self._values, map(sum, (powers_kw[::2], powers_kw[1::2])), strict=True
        ):
            if added > 1:
                values[last - added + 1 : last] = (
                    kw if added * self._step_s <= FILLED_GAP_S else np.nan
                )
            elif last > 1 and is_glitch(
                values.item(last - 2), values.item(last - 1), kw, self._rated_kw
            ):
                values[last - 1] = kw
            values[last] = kw
        self.sides = self.sides.after(self._step_s, *powers_kw)

    @property
    def history(self) -> History:
        """All that is remembered."""
        if not self._count:
            raise InputError("record a measurement before asking for a forecast")
        pv_kw, load_kw = self._values[:, max(self._count - self._kept, 0) : self._count]
        return History(self._end_step * self._step_s, self._step_s, pv_kw, load_kw)

    def restore(self, end_s: int, values_kw: Array, sides: Sides) -> None:
        """Remember these rows of PV and load instead, whose last step ends at `end_s`."""
        self._count, self._end_step = min(values_kw.shape[1], self._kept), end_s // self._step_s
        self._values[:, : self._count], self.sides = values_kw[:, -self._count :], sides

    def __call__(self, start_s: int, step_s: int, steps: int) -> Forecast:
        return split(self._method(self.history, start_s, step_s, steps), self.sides)


def is_glitch(before_kw: float, kw: float, after_kw: float, rated_kw: float) -> bool:
    """Whether a reading is 0, or far above those on both its sides, as a faulty register gives."""
    if kw == 0:
        return before_kw > DROPOUT_SHARE * rated_kw < after_kw
    return SPIKE_FACTOR * before_kw < kw - SPIKE_SHARE * rated_kw > SPIKE_FACTOR * after_kw
