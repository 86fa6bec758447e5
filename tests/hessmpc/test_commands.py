"""simulate, plan and bench, as a person runs them."""

import json
import socket
import subprocess
import sys

import pandas as pd
import pytest

from tests.hessmpc.baselines.command_line import hessmpc
from tests.optimization.cases import FOLDER


def test_plan_reads_standard_input():
    request = (FOLDER / "no_export_and_full.json").read_bytes()
    printed = subprocess.check_output([sys.executable, "-m", "hessmpc", "plan", "-"], input=request)
    assert json.loads(printed)["setpoints"]["pv_supply_kw"] == pytest.approx([400])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--data", "missing.csv"], "missing.csv"),
        (["--data", "site.csv", "--day", "2020-01-01"], "2020-01-01"),
        (["--plant", "plant.toml"], "min_soc 0.95 is above max_soc"),
        (["--controller", "best"], "controller"),
        (["--objective", "cost"], "--import-price"),
        (["--url", "DEAD"], "unavailable"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(tmp_path, arguments, words):
    times = pd.date_range("2026-06-01", periods=48, freq="30min", tz="UTC", name="time")
    pd.DataFrame({"pv_kw": 0, "load_kw": 5}, times).to_csv(tmp_path / "site.csv")
    (tmp_path / "plant.toml").write_text("[battery]\nmin_soc = 0.95\n")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        arguments = [url if word == "DEAD" else word for word in arguments]
        done = hessmpc("simulate", *arguments, "--out", "out", cwd=tmp_path)
    assert done.returncode == 2
    assert [words in line for line in done.stderr.strip().splitlines()] == [True]
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_quick_benchmark_times_every_method_at_every_horizon(tmp_path):
    command = [sys.executable, "-m", "hessmpc", "bench", "--quick", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "bench.csv").query("objective == 'self_sufficiency'")
    medians = table.pivot_table("median_ms", ["layer", "horizon_min"], "method")
    wanted = [("lower", m) for m in (5, 10, 15, 20, 30, 60)] + [("upper", 1440), ("upper", 10080)]
    methods = ["plan()", "POST /plan", "bare highspy LP", "Pyomo rebuilt MILP", "plan(), milp"]
    assert (medians.loc[wanted, methods] > 0).all(axis=None)
    assert table["import_kwh"].count() == 6


def test_size_takes_costs_as_flags_and_a_second_run_says_where_the_first_went(tmp_path):
    (tmp_path / "scenario.toml").write_text(
        'controller = "rules"\nstep_s = 1800\nimport_price = 0.3\nplant.preset = "plain"\n'
        "costs.battery = { price_per_kwh = 200, life_years = 15 }"
    )
    size = ["size", "scenario.toml", "--out", "out"]
    assert "Buy a battery" in hessmpc(*size, cwd=tmp_path).stdout
    done = hessmpc(*size, "--battery-price-per-kwh", 9000, "--discount-rate", 0.1, cwd=tmp_path)
    assert (done.returncode, "Buy nothing" in done.stdout) == (0, True)
    assert "moved to out/earlier/1" in done.stderr
    now, before = (
        json.loads((tmp_path / folder / "sizing.json").read_text())["costs"]
        for folder in ("out", "out/earlier/1")
    )
    assert now == {"discount_rate": 0.1, "battery": before["battery"] | {"price_per_kwh": 9000}}
