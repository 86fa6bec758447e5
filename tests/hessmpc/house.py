"""A lossless house with 10 kW of PV and 10 kWh, and a PMU that runs it on a clock of its own."""

import math
from collections import Counter

import numpy as np
import pandas as pd

from hessmpc import Forecast, LiveForecasts, Options, Planner, Plant, Pmu

MIDNIGHT_S = 1_780_272_000
BATTERY = {
    "capacity_kwh": 10,
    "max_charge_kw": 5,
    "max_discharge_kw": 5,
    "min_soc": 0,
    "max_soc": 1,
}
KEYS = {
    "pv": {"rated_kw": 10, "converter_efficiency": 1},
    "battery": BATTERY | {"charge_efficiency": 1, "converter_efficiency": 1},
    "supercap": {"capacity_kwh": 0},
    "grid": {"inverter_efficiency": 1, "max_import_kw": 20, "max_export_kw": 20},
    "site": {"timezone": "UTC"},
}
PLANT = Plant().updated(KEYS)


def sun(hour):
    return max(0.0, 6 * math.sin((hour % 24 - 6) / 12 * math.pi))


def at(value, hour):
    return float(value(hour) if callable(value) else value)


def own(**series):
    """A forecast from numbers, or from functions of the hour."""

    def forecast(start_s, step_s, steps):
        hours = (start_s - MIDNIGHT_S + step_s * (np.arange(steps) + 0.5)) / 3600
        return Forecast(**{k: np.array([at(v, hour) for hour in hours]) for k, v in series.items()})

    return forecast


def learnt(name, first_hour, last_hour, load_kw=0.7):
    known = LiveForecasts(name, PLANT)
    for second in range(int(first_hour * 3600), int(last_hour * 3600), 10):
        known.record(MIDNIGHT_S + second, sun(second / 3600), load_kw)
    return known


class House:
    """Applies each command to an ideal battery, and sums the energies in kWh."""

    def __init__(self, soc, plant=PLANT, planner=None, options=None, **keys):
        self.soc, self.second, self.kwh, self.commands = soc, 0, Counter(), []
        options = Options(deadline_ms=5000, **options or {})
        keys = {"controller": "stochastic", "clock": lambda: MIDNIGHT_S + self.second} | keys
        self.pmu = Pmu(planner or Planner(), plant, options, **keys)

    def run(self, first_hour, last_hour, pv_kw, load_kw, misread=None, drain_kw=0):
        for second in range(round(first_hour * 3600), round(last_hour * 3600), 10):
            self.second, hour = second, second / 3600
            true = {"pv_kw": at(pv_kw, hour), "load_kw": at(load_kw, hour), "battery_soc": self.soc}
            done = self.pmu.step(supercap_soc=0.5, **true | (misread(self) if misread else {}))
            self.soc -= (done.battery_kw + drain_kw) / 3600
            self.commands.append(done)
            powers_kw = {"import": done.grid_kw, "export": -done.grid_kw}
            powers_kw |= {"discharged": done.battery_kw, "charged": -done.battery_kw}
            powers_kw["dumped"] = true["pv_kw"] - done.pv_supply_kw
            self.kwh.update({name: max(kw, 0) / 360 for name, kw in powers_kw.items()})
        return self.kwh


def site(days=1, minutes=30, **columns):
    times = pd.date_range(
        "2026-06-01", periods=days * 1440 // minutes, freq=f"{minutes}min", tz="UTC"
    )
    hours = np.arange(len(times)) * minutes / 60
    return pd.DataFrame(
        {k: [v(h) if callable(v) else v for h in hours] for k, v in columns.items()}, times
    )


def house(data, **keys):
    return {"data": data, "plant": KEYS, "step_s": 1800, "interpolation": "hold"} | keys


def cheap_nights(hour):
    return 0.1 if hour % 24 < 6 else 0.3
