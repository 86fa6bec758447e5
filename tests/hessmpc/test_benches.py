"""The benches of control without foresight, on measured data."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from hessmpc.bench.control import BROKEN, benches, left_out, run_benches
from hessmpc.bench.foresight import least_bill
from hessmpc_plant.devices.storage import Store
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
    absent = left_out(measured / "sites")
    assert absent.keys() <= {"homes", "homes_spot"}  # Their files come from CityLearn's wheel.
    assert pd.read_csv(tmp_path / "benches.csv")["bench"].nunique() == len(benches()) - len(absent)
    assert "The trade-off against the filter" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("names", "words"), [([], "has no solar_home"), (["x"], "choose from")])
def test_a_missing_file_or_bench_is_named_before_any_run(names, words, tmp_path):
    with pytest.raises(InputError, match=words):
        list(run_benches(tmp_path, names, None, print))


def test_only_the_benches_of_shares_are_left_out_for_want_of_files(tmp_path):
    (tmp_path / "raw").mkdir()
    for name in ("geisel", "music"):
        (tmp_path / "raw" / f"ucsd_{name}_load.csv").touch()
    lacking = left_out(tmp_path / "sites")
    assert (lacking["sce"], lacking["smud"]) == ("sce_tou8.json", "smud_tod3.json")
    assert not lacking.keys() & {"peaks", "home"}


def test_foresight_shaves_a_peak_as_far_as_the_energy_lasts():
    """The 10 kWh in store give 8 kWh, and putting them back takes 12.5 kWh."""
    keys = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8, "converter_efficiency": 1}
    battery, prices = Store(capacity_kwh=10, min_soc=0, max_soc=1, **keys), np.full(3, 0.1)
    load_kw, peaks = np.array([20.0, 50.0, 20.0]), [(5.0, np.ones(3))]
    found = least_bill(load_kw, 3600, battery, 1.0, prices, 0 * prices, peaks)
    assert found == pytest.approx(5 * 42 + 0.1 * (20 + 42 + 32.5))


@pytest.mark.slow
def test_foresights_savings_are_those_of_another_lp(measured):
    bench = benches()["peaks"]._replace(controllers=("peak_shaving",))
    paths = {name: measured / "raw" / name for name in bench.files}
    savings = bench.outcome(paths, None, lambda: None).savings
    assert [*savings.values()] == pytest.approx([1809, 1860, 1649, 654, 570, 596], abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rules", "bound", "most"),
    [("island", (13_641, 13_005), 12_127, 12_560), ("weak", (2_830, 3_271), 1_899, 2_280)],
)
def test_a_generator_is_run_for_less_than_by_any_rule(measured, name, rules, bound, most):
    """The rules' costs and the bounds are those of another implementation."""
    costs = {run: row["Operating cost"] for run, row in figures(measured, name).items()}
    assert (costs["load_following"], costs["cycle_charging"]) == pytest.approx(rules, abs=1)
    assert costs["least possible"] == pytest.approx(bound, rel=0.005)
    assert costs["stochastic"] <= most
    assert bound <= costs["stochastic:perfect:outages_announced=true"] <= 1.03 * bound
