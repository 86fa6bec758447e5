"""Small studies whose results can be worked out by hand."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd

EXAMPLES = Path(__file__).parents[3] / "examples" / "studies"
TIMINGS = ["plan_ms_median", "plan_ms_max"]


def write_site(path, load_kw, days=2):
    """No sun and a steady load, from 2026-03-01 on."""
    times = pd.date_range("2026-03-01", periods=days * 96, freq="15min", tz="UTC")
    table = pd.DataFrame({"time": times.map(pd.Timestamp.isoformat), "pv_kw": 0.0})
    table.assign(load_kw=float(load_kw)).to_csv(path, index=False)


def write_study(folder, text):
    path = folder / "study.toml"
    path.write_text(textwrap.dedent(text))
    return path


def start(*arguments):
    command = [sys.executable, "-m", "hessmpc", "study", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def kept(folder):
    """When each finished run was written."""
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("runs/*.json")}


def results(folder):
    return pd.read_csv(folder / "results.csv").drop(columns=TIMINGS, errors="ignore")
