"""Forecasts by name, for a simulation and for a live plant."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hessmpc_plant.control import Forecast, Foresight
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.adaptive import Adaptive
from hessmpc_plant.forecasting.history import FINE_STEP_S, HISTORY_S, Forecaster, History
from hessmpc_plant.forecasting.persistence import persistence
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import Array, Profile


def _forecaster(name: str, plant: Plant, caution: float, assist_kw: float) -> Forecaster:
    if name not in ("persistence", "adaptive"):
        raise InputError(f"a live forecast is persistence or adaptive, not {name!r}")
    if name == "persistence":
        return persistence
    battery = plant.battery
    usable_kw = min(assist_kw, battery.bus_charge_limit_kw, battery.bus_discharge_limit_kw)
    return Adaptive(
        plant.pv.rated_kw, usable_kw, caution, plant.grid.max_ramp_kw_per_min is not None
    )


def foresight(
    name: str, plant: Plant, profile: Profile, caution: float = 1.0, assist_kw: float = 0.0
) -> Foresight:
    """What a controller is told at each step of a simulation. Prices are always known ahead."""
    forecast: Callable[[int, int, int, int], Forecast]
    if name == "perfect":
        forecast = partial(_perfect, profile)
    elif name == "replay":
        if profile.forecast_pv_kw is None:
            raise InputError("the forecast replay needs forecast_pv in the scenario")
        forecast = partial(_replay, profile)
    else:
        forecast = partial(_from_the_past, profile, _forecaster(name, plant, caution, assist_kw))

    def outlook(index: int, start_s: int, step_s: int, steps: int) -> Forecast:
        ahead = partial(_ahead, profile, start_s, step_s, steps)
        return replace(
            forecast(index, start_s, step_s, steps),
            import_price=ahead(profile.import_price),
            export_price=ahead(profile.export_price),
        )

    return lambda index: partial(outlook, index)


def _ahead(
    profile: Profile, start_s: int, step_s: int, steps: int, values: Array | None
) -> Array | None:
    index = (start_s - profile.start_s) // profile.step_s
    return None if values is None else profile.means(values, index, step_s, steps)


def _perfect(profile: Profile, index: int, start_s: int, step_s: int, steps: int) -> Forecast:
    pv_kw, load_kw = profile.pv_kw, profile.load_kw
    if step_s > FINE_STEP_S:
        pv_kw = pv_kw if profile.upper_pv_kw is None else profile.upper_pv_kw
        load_kw = load_kw if profile.upper_load_kw is None else profile.upper_load_kw
    index = (start_s - profile.start_s) // profile.step_s
    return Forecast(*(profile.means(values, index, step_s, steps) for values in (pv_kw, load_kw)))


def _replay(profile: Profile, index: int, start_s: int, step_s: int, steps: int) -> Forecast:
    """The user's forecasts; the load's is persistence if there is none."""
    ahead = partial(_ahead, profile, start_s, step_s, steps)
    pv_kw, load_kw = ahead(profile.forecast_pv_kw), ahead(profile.forecast_load_kw)
    assert pv_kw is not None
    if load_kw is None:
        load_kw = _from_the_past(profile, persistence, index, start_s, step_s, steps).load_kw
    return Forecast(
        pv_kw, load_kw, ahead(profile.forecast_pv_low_kw), ahead(profile.forecast_pv_high_kw)
    )


def _from_the_past(
    profile: Profile, forecaster: Forecaster, index: int, start_s: int, step_s: int, steps: int
) -> Forecast:
    # At the very start of the data, the meters' first reading stands for the past.
    past = slice(max(index - HISTORY_S // profile.step_s, 0), max(index, 1))
    history = History(
        profile.time_s(index), profile.step_s, profile.pv_kw[past], profile.load_kw[past]
    )
    return forecaster(history, start_s, step_s, steps)


class LiveForecasts:
    """Forecasts for a running plant from its own measurements. It is an `Outlook`.

    `name` is 'persistence' or 'adaptive'. Neither needs a site or any history to start.
    `assist_kw` is the controller's `battery_assist_kw`.
    """

    def __init__(
        self,
        name: str,
        plant: Plant,
        step_s: int = 10,
        caution: float = 1.0,
        assist_kw: float = 0.0,
    ) -> None:
        self._forecaster = _forecaster(name, plant, caution, assist_kw)
        self._step_s = step_s
        self._kept = HISTORY_S // step_s
        self._values = np.empty((2, 2 * self._kept))
        self._count = self._end_step = 0

    def record(self, time_s: float, pv_kw: float, load_kw: float) -> None:
        """The measurement for the step that holds Unix time `time_s`; it fills any gap before."""
        end_step = int(time_s // self._step_s) + 1
        added = end_step - self._end_step
        if not self._count or abs(added) >= self._kept or added <= -self._count:
            self._count, added = 0, 1
        if self._count + added > 2 * self._kept:
            self._values[:, : self._kept] = self._values[:, self._count - self._kept : self._count]
            self._count = self._kept
        self._count += added
        new = slice(self._count - max(added, 1), self._count)
        self._values[:, new] = [[max(pv_kw, 0.0)], [max(load_kw, 0.0)]]
        self._end_step = end_step

    def __call__(self, start_s: int, step_s: int, steps: int) -> Forecast:
        if not self._count:
            raise InputError("record a measurement before asking for a forecast")
        pv_kw, load_kw = self._values[:, max(self._count - self._kept, 0) : self._count]
        history = History(self._end_step * self._step_s, self._step_s, pv_kw, load_kw)
        return self._forecaster(history, start_s, step_s, steps)
