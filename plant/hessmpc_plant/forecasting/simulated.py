"""What a controller is told during a simulation. Prices are always known ahead."""

from dataclasses import replace
from functools import partial

from hessmpc_plant.control import Forecast
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.history import FINE_STEP_S, HISTORY_S, History
from hessmpc_plant.forecasting.methods import method_named
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import Array, Profile


class SimulatedForecasts:
    """A `Forecaster` over a profile. Only `perfect` sees PV and load that are still to come."""

    def __init__(
        self,
        name: str,
        plant: Plant,
        profile: Profile,
        caution: float = 1.0,
        assist_kw: float = 0.0,
    ) -> None:
        if name == "replay" and profile.forecast_pv_kw is None:
            raise InputError("the forecast replay needs forecast_pv in the scenario")
        self._name, self._profile = name, profile
        learnt = "persistence" if name in ("perfect", "replay") else name
        self._method = method_named(learnt, plant, caution, assist_kw)

    def forecast(self, *, now_s: int, start_s: int, step_s: int, steps: int) -> Forecast:
        profile, ahead = self._profile, partial(self._ahead, start_s, step_s, steps)
        if self._name == "perfect":
            found = self._perfect(start_s, step_s, steps)
        else:
            found = self._method(self._history(now_s), start_s, step_s, steps)
        if self._name == "replay":
            pv_kw, load_kw = ahead(profile.forecast_pv_kw), ahead(profile.forecast_load_kw)
            assert pv_kw is not None
            band_kw = ahead(profile.forecast_pv_low_kw), ahead(profile.forecast_pv_high_kw)
            found = Forecast(pv_kw, found.load_kw if load_kw is None else load_kw, *band_kw)
        return replace(
            found,
            import_price=ahead(profile.import_price),
            export_price=ahead(profile.export_price),
        )

    def _ahead(self, start_s: int, step_s: int, steps: int, values: Array | None) -> Array | None:
        profile = self._profile
        return (
            None if values is None else profile.means(values, profile.index(start_s), step_s, steps)
        )

    def _perfect(self, start_s: int, step_s: int, steps: int) -> Forecast:
        profile = self._profile
        pv_kw, load_kw = profile.pv_kw, profile.load_kw
        if step_s > FINE_STEP_S:
            pv_kw = pv_kw if profile.upper_pv_kw is None else profile.upper_pv_kw
            load_kw = load_kw if profile.upper_load_kw is None else profile.upper_load_kw
        index = profile.index(start_s)
        return Forecast(*(profile.means(kw, index, step_s, steps) for kw in (pv_kw, load_kw)))

    def _history(self, now_s: int) -> History:
        profile = self._profile
        index = profile.index(now_s)
        # At the very start of the data, the meters' first reading stands for the past.
        past = slice(max(index - HISTORY_S // profile.step_s, 0), max(index, 1))
        return History(now_s, profile.step_s, profile.pv_kw[past], profile.load_kw[past])
