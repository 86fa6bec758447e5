"""Homes 1 to 4 of the CityLearn Challenge 2022, as benches of shares.

Their files are in the wheel `CityLearn==1.8.0`, under `data/citylearn_challenge_2022_phase_1`. They
have hours but no dates. Their days of the week are those of 2022, so they are put in that year.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hessmpc.bench.shares import ShareBench, plant_with_battery
from hessmpc.data.reading import read
from hessmpc_plant.errors import InputError

PV_KW = {1: 4.0, 2: 4.0, 3: 4.0, 4: 5.0}
RATES, SPOT = "pricing.csv", "entsoe_day_ahead_fr_2022.csv"
FEE_PER_KWH = 0.12
"""What import costs above the spot price."""
FIRST_HOUR, ZONE = "2022-07-31 23:00", "UTC+02:00"
"""The homes keep one clock all year. It is laid on that of the French prices in summer."""


class Home(NamedTuple):
    """A case of a `ShareBench`."""

    number: int
    prices_file: str

    @property
    def label(self) -> str:
        return f"Home {self.number}"

    @property
    def files(self) -> Mapping[str, str]:
        return {"data": f"Building_{self.number}.csv", "prices": self.prices_file}

    def keys_with(self, paths: Mapping[str, Path]) -> dict[str, Any]:
        path, prices_path = paths[self.files["data"]], paths[self.prices_file]
        plant = plant_with_battery(5.0, 6.4)
        plant["pv"]["rated_kw"] = rated_kw = PV_KW[self.number]
        keys: dict[str, Any] = {
            "pv": _column(path, "Solar Generation [W/kW]") * rated_kw / 1000,
            "load": _column(path, "Equipment Electric Power [kWh]"),
        }
        if self.prices_file == RATES:
            keys["import_price"] = _column(prices_path, "Electricity Pricing [$]")
        else:
            spot = read(prices_path, "price").table["value"]
            keys |= {"import_price": spot + FEE_PER_KWH, "export_price": spot}
        return keys | {
            "plant": plant,
            "timezone": ZONE,
            "day": "2022-08-29",
            "days": 60,
            "step_s": 1800,
            "interpolation": "hold",
            "initial_battery_soc": 0.5,
        }


def homes(title: str, prices_file: str) -> ShareBench:
    cases = [Home(number, prices_file) for number in PV_KW]
    return ShareBench(title, cases, ("rules", "stochastic"))


def _column(path: Path, name: str) -> "pd.Series[float]":
    try:
        values = pd.read_csv(path, usecols=[name], dtype=float)[name].to_numpy()
    except ValueError:
        raise InputError(f"{path} should be CityLearn's, with numbers under {name!r}") from None
    return pd.Series(values, pd.date_range(FIRST_HOUR, periods=len(values), freq="h", tz=ZONE))
