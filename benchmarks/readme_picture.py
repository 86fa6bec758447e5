"""Draw the README's picture from the measured Golden month, in about a minute. It needs matplotlib.

python benchmarks/readme_picture.py $HESSMPC_DATA/sites/golden_2018_09.csv docs/images/golden.png
"""

import io
import sys

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.dates import DateFormatter, MinuteLocator
from PIL import Image

import hessmpc

SHOWN = pd.Timedelta(hours=2)
RUNS = {
    "No storage": "rules:plant.battery.capacity_kwh=0:plant.supercap.capacity_kwh=0",
    "Tuned filter": "filter",
    "stochastic": "stochastic",
}
COLOURS = {"No storage": "#b0b0b0", "Tuned filter": "#e69f00", "stochastic": "#0072b2"}
CREDIT = (
    "Irradiance: NREL Solar Radiation Research Laboratory, Golden, Colorado, September 2018. "
    "Load: UC San Diego. The 1 MW plant is simulated."
)


def draw_hours(axis, results):
    """The hours are chosen by the weather alone: those in which PV moves most."""
    end = results["No storage"].series["pv_kw"].diff().abs().rolling(SHOWN).sum().idxmax()
    for name, width in (("No storage", 1.0), ("stochastic", 2.0)):
        grid_kw = results[name].series["grid_kw"][end - SHOWN : end].tz_localize(None)
        axis.plot(grid_kw, color=COLOURS[name], linewidth=width, label=name)
    axis.set_title(f"The month's two most changeable hours ({end.day} {end:%B})", loc="left")
    axis.set_ylabel("Grid import (kW)")
    axis.xaxis.set(major_formatter=DateFormatter("%H:%M"), major_locator=MinuteLocator((0, 30)))
    axis.margins(x=0, y=0.16)
    axis.legend(loc="upper left", ncols=2, frameon=False, borderaxespad=0)


def draw_month(axis, results):
    broken_pct = [100 - result.kpis["grid_held_pct"] for result in results.values()]
    bars = axis.bar(list(results), broken_pct, color=[COLOURS[name] for name in results])
    axis.bar_label(bars, fmt="%.1f %%", padding=2)
    axis.set_title("Broken blocks, whole month", loc="left")
    axis.margins(y=0.12)
    axis.set_yticks([])
    axis.spines["left"].set_visible(False)


def save(results, out):
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    figure, (hours, month) = plt.subplots(
        1, 2, figsize=(10, 3.1), width_ratios=(5, 2), layout="constrained"
    )
    draw_hours(hours, results)
    draw_month(month, results)
    figure.supxlabel(CREDIT, fontsize=8.5, color="#555555")
    figure.savefig(drawn := io.BytesIO(), dpi=130)
    few_colours = Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    few_colours.save(out, optimize=True)


def main(data, out):
    results = hessmpc.compare(None, list(RUNS.values()), data=data, days=30).results
    save(dict(zip(RUNS, results.values(), strict=True)), out)


if __name__ == "__main__":
    main(*sys.argv[1:])
