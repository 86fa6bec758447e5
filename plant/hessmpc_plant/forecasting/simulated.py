"""What a controller is told during a simulation. Prices and site rules are always known ahead."""

from dataclasses import replace
from functools import partial
from typing import Any

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.calendar import Calendar
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.forecasting.history import FINE_STEP_S, HISTORY_S, History
from hessmpc_plant.forecasting.methods import method_named
from hessmpc_plant.forecasting.own import Warn, centred
from hessmpc_plant.forecasting.sides import Sides, split
from hessmpc_plant.inputs import KNOWN
from hessmpc_plant.network.whole import bus_plant
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.units import DAY_S, Array


class SimulatedForecasts:
    """A `Forecaster` over a profile. Only `perfect` sees PV and load that are still to come."""

    def __init__(
        self,
        name: str,
        plant: Plant,
        profile: Profile,
        caution: float = 1.0,
        assist_kw: float = 0.0,
        tariff: Tariff | None = None,
        announced: bool = False,
        warn: Warn = lambda kind, text: None,
    ) -> None:
        if name == "replay" and "forecast_pv_kw" not in profile.inputs:
            raise InputError("the forecast replay needs forecast_pv in the scenario")
        self._name, self._profile = name, profile
        given = (row for key, row in KNOWN.items() if key in profile.inputs)
        self._known = [row for row in given if announced or row.use == "known"]
        learnt = "persistence" if name in ("perfect", "replay") else name
        self._method = method_named(
            learnt, plant, caution, assist_kw, Calendar(profile.zone, tariff)
        )
        self._pv_kw = _sum(profile.pv_kw, profile.meter_pv_kw)
        self._load_kw = _sum(profile.load_kw, profile.meter_load_kw)
        own_kw = {name: profile.inputs.get(f"forecast_{name}") for name in ("pv_kw", "load_kw")}
        self._own_kw = {name: kw for name, kw in own_kw.items() if kw is not None}
        self._warn = warn
        self._buses = {
            bus: SimulatedForecasts(name, bus_plant(plant, bus), own, caution, assist_kw, tariff)
            for bus, own in profile.buses.items()
        }

    def forecast(self, *, now_s: int, start_s: int, step_s: int, steps: int) -> Forecast:
        profile, ahead = self._profile, partial(self._ahead, start_s, step_s, steps)
        given = profile.inputs.get
        if self._name == "perfect":
            found = self._perfect(start_s, step_s, steps)
        else:
            # The ensemble starts from the present reading, which rules and a PMU have too. At the
            # very start of the data, that reading stands for the past of the others.
            seen = profile.index(now_s) + (self._name == "ensemble")
            past = slice(max(seen - HISTORY_S // profile.step_s, 0), max(seen, 1))
            history = History(
                profile.time_s(seen), profile.step_s, self._pv_kw[past], self._load_kw[past]
            )
            found = self._method(history, start_s, step_s, steps)
            if self._name == "replay":
                pv_kw, load_kw = ahead(given("forecast_pv_kw")), ahead(given("forecast_load_kw"))
                assert pv_kw is not None
                band_kw = ahead(given("forecast_pv_low_kw")), ahead(given("forecast_pv_high_kw"))
                found = Forecast(pv_kw, found.load_kw if load_kw is None else load_kw, *band_kw)
            elif step_s > FINE_STEP_S and self._own_kw:
                own_kw = {name: ahead(kw) for name, kw in self._own_kw.items()}
                told: dict[str, Any] = {name: kw[past] for name, kw in self._own_kw.items()}
                pasts = history, replace(history, **told)
                found = centred(found, own_kw, *pasts, start_s, step_s, self._warn)
            found = split(found, self._sides(past.stop))
        if self._buses:
            when = {"now_s": now_s, "start_s": start_s, "step_s": step_s, "steps": steps}
            found = replace(
                found, buses={n: own.forecast(**when) for n, own in self._buses.items()}
            )
        return found.with_arrays(
            {row.name: profile.ahead(row, start_s, step_s, steps) for row in self._known}
        )

    def history(self, now_s: int) -> History:
        profile, seen = self._profile, self._profile.index(now_s)
        past = slice(max(seen - HISTORY_S // profile.step_s, 0), max(seen, 1))
        return History(profile.time_s(seen), profile.step_s, self._pv_kw[past], self._load_kw[past])

    def _ahead(self, start_s: int, step_s: int, steps: int, values: Array | None) -> Array | None:
        profile = self._profile
        return (
            None if values is None else profile.means(values, profile.index(start_s), step_s, steps)
        )

    def _perfect(self, start_s: int, step_s: int, steps: int) -> Forecast:
        profile, ahead = self._profile, partial(self._ahead, start_s, step_s, steps)
        pv_kw, load_kw = profile.pv_kw, profile.load_kw
        if step_s > FINE_STEP_S:
            pv_kw = pv_kw if profile.upper_pv_kw is None else profile.upper_pv_kw
            load_kw = load_kw if profile.upper_load_kw is None else profile.upper_load_kw
        first = profile.index(start_s)
        return Forecast(
            profile.means(pv_kw, first, step_s, steps),
            profile.means(load_kw, first, step_s, steps),
            meter_pv_kw=ahead(profile.meter_pv_kw),
            meter_load_kw=ahead(profile.meter_load_kw),
        )

    def _sides(self, stop: int) -> Sides:
        profile = self._profile
        if profile.meter_pv_kw is None and profile.meter_load_kw is None:
            return Sides()
        day = slice(max(stop - DAY_S // profile.step_s, 0), stop)
        series = profile.pv_kw, profile.load_kw, profile.meter_pv_kw, profile.meter_load_kw
        return Sides(*(0.0 if kw is None else float(kw[day].sum()) for kw in series))


def _sum(bus_kw: Array, meter_kw: Array | None) -> Array:
    return bus_kw if meter_kw is None else bus_kw + meter_kw
