"""Ten years' fade of two cells on three duty cycles, by NREL's BLAST-Lite.

BLAST-Lite pins an old numpy, so it gets an environment of its own, which needs no hessmpc:

    python -m venv blast && blast/bin/pip install blast-lite==1.1.1
    blast/bin/python benchmarks/ageing_peer.py

tests/plant/test_ageing.py keeps the figures, and takes its duty cycles from here.
"""

import numpy as np
from numpy.typing import NDArray

STEP_S = 900
YEARS = 10
CELLS = {"lfp": "Lfp_Gr_250AhPrismatic", "nmc": "NMC_Gr_50Ah_B1"}
DUTIES = {
    "solar": {0: 0.45, 5: 0.1, 9: 0.1, 13: 1.0, 18: 1.0, 24: 0.45},
    "two peaks": {0: 0.2, 2: 0.9, 7: 0.9, 9: 0.2, 12: 0.2, 14: 0.9, 18: 0.9, 20: 0.2, 24: 0.2},
    "standby": {0: 0.95, 16: 0.95, 17: 0.8, 19: 0.95, 24: 0.95},
}
"""The SoC by the hour of the day, with straight lines between."""


def day_of(duty: str) -> NDArray[np.float64]:
    """The SoC before a day's first step and after each one."""
    hours = np.arange(0, 86400 + STEP_S, STEP_S) / 3600
    return np.asarray(np.interp(hours, list(DUTIES[duty]), list(DUTIES[duty].values())))


def fade_pct(cell: str, day: NDArray[np.float64]) -> float:
    """At 25 °C, with BLAST-Lite's defaults, under which the throughput does not fall with age."""
    from blast import models

    soc = np.append(np.tile(day[:-1], 365), day[-1])
    year = {"Time_s": STEP_S * np.arange(len(soc), dtype=float), "SOC": soc}
    model = getattr(models, cell)()
    model.simulate_battery_life(year | {"Temperature_C": np.full(len(soc), 25.0)}, YEARS)
    left = np.interp(365.25 * YEARS, model.stressors["t_days"], model.outputs["q"])
    return float(100 * (1 - left))


if __name__ == "__main__":
    for chemistry, cell in CELLS.items():
        for duty in DUTIES:
            print(f"{chemistry}, {duty}: {fade_pct(cell, day_of(duty)):.2f} %")
