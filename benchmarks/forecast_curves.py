"""Draw blocks held against PV dumped, for docs/reference/results.md. It needs matplotlib.

Each folder is the --out of one `hessmpc compare`; folders with the same data share a panel. In
bash:

    A=battery_assist_kw=200 H=hierarchical SITES=$HESSMPC_DATA/sites
    RUNS=$(echo $H{,:persistence,:adaptive{,:caution={0,2,4}}}{,:$A} | tr ' ' ,)
    hessmpc compare --data $SITES/golden_2018_09.csv --days 30 --controllers $RUNS --out month
    hessmpc compare --data $SITES/livermore_2014_05_18.csv --controllers $RUNS --out day
    python benchmarks/forecast_curves.py docs/images/forecasts.png month day
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

COLOURS = {"perfect": "#009e73", "persistence": "#e69f00", "adaptive": "#0072b2"}


def main(out, *folders):
    runs = pd.concat(pd.read_csv(Path(folder, "comparison.csv")) for folder in folders)
    runs = runs[(runs["controller"] == "hierarchical") & ~runs["run"].str.contains("plant")]
    runs["assist"] = runs["run"].str.extract(r"assist_kw=(\d+)")[0].fillna("0")
    runs["caution"] = runs["run"].str.extract(r"caution=([\d.]+)")[0].astype(float).fillna(1)
    panels = runs.groupby("data")
    figure, axes = plt.subplots(1, len(panels), figsize=(11, 4.4), sharey=True, squeeze=False)
    for axis, (data, panel) in zip(axes[0], panels, strict=True):
        for (forecast, assist), curve in panel.sort_values("caution").groupby(
            ["forecast", "assist"]
        ):
            points = curve[["pv_dumped_pct", "grid_held_pct"]].to_numpy()
            style, label = (
                ("o-", forecast) if assist == "0" else ("s--", f"{forecast}, {assist} kW assist")
            )
            axis.plot(*points.T, style, color=COLOURS[forecast], label=label, markersize=5)
            for point, caution in zip(points, curve["caution"], strict=True):
                if len(curve) > 1 and (assist == "0" or caution > 1):
                    axis.annotate(f"{caution:g}", point, (3, -11), textcoords="offset points")
        axis.set(title=data, xlabel="PV dumped (%)", xlim=0)
        axis.grid(alpha=0.3)
    axes[0, 0].set_ylabel("Daylight blocks held (%)")
    axes[0, 0].legend(loc="lower right", title="Forecast (numbers give caution)")
    figure.tight_layout()
    figure.savefig(out, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
