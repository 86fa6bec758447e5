"""Write the generated_*.csv data files. Their weather and load are made up, not measured."""

from pathlib import Path

import numpy as np
import pandas as pd

MINUTES = 1440
HOUR = np.arange(MINUTES) / 60


def broken_cloud(seed: int) -> np.ndarray:
    """PV as a share of its rating: a sine from 6 to 18 h, shaded in spells of some minutes."""
    random = np.random.default_rng(seed)
    shaded = (random.random(MINUTES) < 1 / 8).cumsum() % 2
    clearness = np.where(shaded, random.uniform(0.4, 0.6, MINUTES), 1.0)
    clear = np.maximum(np.sin((HOUR - 6) / 12 * np.pi), 0)
    return clear * np.convolve(clearness, [0.25, 0.5, 0.25], "same")


def write(name: str, pv_kw: np.ndarray, load_kw: np.ndarray | float) -> None:
    times = pd.date_range("2026-06-01", periods=MINUTES, freq="min", tz="UTC")
    table = pd.DataFrame({"pv_kw": pv_kw, "load_kw": load_kw}, times.rename("time")).round(3)
    table.to_csv(Path(__file__).with_name(f"generated_{name}.csv"), date_format="%Y-%m-%dT%H:%MZ")


if __name__ == "__main__":
    write("80kw", 80 * broken_cloud(1), 49.0)
    write("800w", 0.8 * broken_cloud(2), 0.256)
    house_kw = np.interp(HOUR, [0, 6, 9, 15, 18, 22, 24], [0.15, 0.15, 1.8, 1.8, 0.4, 0.3, 0.15])
    write("5kw", 5 * broken_cloud(3), house_kw)
