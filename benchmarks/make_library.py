"""Make the library of moments with which the forecast `ensemble` starts on a new plant.

    python benchmarks/make_library.py $HESSMPC_DATA/raw/dtu_2016_06.csv

The irradiance is that of the DTU Climate Station at Lyngby, Denmark, in June 2016. No bench
reports on it.
"""

import sys

import numpy as np

import hessmpc
from hessmpc.data.joining import load_profile
from hessmpc_plant.forecasting.analogues import LIBRARY, moments

MOMENTS = 2000
STRIDE = 7
"""In samples. It shares no factor with a minute, at which the interpolated data bend."""


def lyngby(path: str) -> hessmpc.Scenario:
    irradiance = {"file": path, "timezone": "UTC"}
    position = {"latitude": 55.7906, "longitude": 12.5251}
    return hessmpc.load_scenario(irradiance=irradiance, load=0.0, days=30, **position)


def main(path: str) -> None:
    scenario = lyngby(path)
    profile = load_profile(scenario, scenario.sited_plant)
    traits, changes = moments(profile.pv_kw / scenario.plant.pv.rated_kw, STRIDE)
    picks = np.linspace(0, len(traits) - 1, MOMENTS).astype(int)
    steps = np.diff(np.round(2000 * changes[picks]), prepend=0).astype(np.int16)
    np.savez_compressed(LIBRARY, traits=traits[picks].astype(np.float16), changes=steps)


if __name__ == "__main__":
    main(sys.argv[1])
