"""The benches of control without foresight, on measured data."""

import subprocess
import sys

import pandas as pd
import pytest

from hessmpc.bench.control import BROKEN, run_benches
from hessmpc_plant.errors import InputError


def figures(measured, name):
    (outcome,) = run_benches(measured / "sites", [name], None, lambda *_: None)
    return {run: row for (run, _), row in outcome.rows.items()}


@pytest.mark.slow
def test_the_homes_bill_is_below_the_published_rules(measured):
    bills = {run: row["Bill a day (EUR)"] for run, row in figures(measured, "home").items()}
    assert bills["rules"] == pytest.approx(0.563, abs=0.001)
    assert bills["stochastic"] <= 0.53


@pytest.mark.slow
def test_from_a_cold_start_no_more_blocks_are_broken_than_by_the_filter(measured):
    rows = figures(measured, "cold")
    assert rows["stochastic"][BROKEN] <= rows["filter"][BROKEN]


@pytest.mark.slow
def test_the_command_runs_every_bench_and_draws_the_trade_off(measured, tmp_path):
    arguments = ["benches", measured / "sites", "--days", "1", "--out", tmp_path]
    done = subprocess.run([sys.executable, "-m", "hessmpc", *arguments], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "benches.csv")["bench"].nunique() == 5
    assert "The trade-off against the filter" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("names", "words"), [([], "has no solar_home"), (["x"], "choose from")])
def test_a_missing_file_or_bench_is_named_before_any_run(names, words, tmp_path):
    with pytest.raises(InputError, match=words):
        list(run_benches(tmp_path, names, None, print))
