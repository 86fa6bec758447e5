"""The README's commands and code run, and bear out what it claims."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import hessmpc

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
PROSE = " ".join(README.split())
RESULTS = (ROOT / "docs/reference/results.md").read_text("utf-8")
NUMBER = r"\d[\d,]*(?:\.\d+)?"
HELD, MOVEMENT = "grid_held_pct", "battery_movement_kw"


def numbers_in(text):
    return [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]


def claimed(sentence):
    """The numbers that the README has where `sentence` has a #."""
    found = re.search(f"({NUMBER})".join(map(re.escape, sentence.split("#"))), PROSE)
    assert found, f"the README no longer says: {sentence}"
    return numbers_in(" ".join(found.groups()))


def row_of(page, *first_cells):
    """The numbers in the first table row that begins with these cells."""
    start = "".join(rf"\| *{cell} *" for cell in first_cells)
    return numbers_in(re.search(rf"^{start}\|(.*)", page, re.M)[1])


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    (folder / "examples").symlink_to(ROOT / "examples")
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    """What each command printed, by its name. They run in order, in one folder."""
    blocks = "".join(re.findall(r"```sh\n(.*?)```", README, re.S))
    commands = [shlex.split(line, comments=True) for line in blocks.splitlines()]
    return {words[1]: python(folder, "-m", *words) for words in commands if words[0] != "make"}


def assert_the_comparison_is_as_claimed(kpis):
    held_pct, less_pct = claimed(
        "both hold at least # % of blocks, but `stochastic` moves the battery's power at least "
        "# % less"
    )
    assert min(kpis["stochastic"][HELD], kpis["filter"][HELD]) >= held_pct
    assert kpis["stochastic"][MOVEMENT] <= (1 - less_pct / 100) * kpis["filter"][MOVEMENT]
    assert kpis["rules"][HELD] < claimed("`rules` imports less, but holds under # %")[0]
    assert min(kpis, key=lambda name: kpis[name]["import_adjusted_kwh"]) == "rules"


@pytest.mark.slow
def test_the_comparison_shows_what_is_claimed_without_foresight(printed, folder):
    runs = pd.read_csv(folder / "out/compare/comparison.csv", index_col="controller")
    assert set(runs["forecast"]) == {"ensemble", "none"}
    assert_the_comparison_is_as_claimed(runs.to_dict("index"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_other_days_show_the_same(seed):
    results = hessmpc.compare(None, ["stochastic", "filter", "rules"], seed=seed).results
    assert_the_comparison_is_as_claimed({name: run.kpis for name, run in results.items()})


@pytest.mark.slow
def test_size_names_a_battery_that_pays_back_within_its_life(printed, folder):
    answer = json.loads((folder / "out/size/sizing.json").read_text())
    assert answer["battery_capacity_kwh"] > 0
    assert 0 < answer["payback_years"] < answer["costs"]["battery"]["life_years"]


@pytest.mark.slow
def test_the_example_request_gets_a_plan_for_both_layers(printed):
    plan = hessmpc.Plan.model_validate_json(printed["plan"])
    assert plan.upper
    assert plan.lower


@pytest.mark.slow
def test_the_python_example_prints_the_comparisons_share_of_held_blocks(printed, folder):
    (code,) = re.findall(r"```python\n(.*?)```", README, re.S)
    runs = pd.read_csv(folder / "out/compare/comparison.csv", index_col="controller")
    held_pct = float(python(folder, "-c", code).split()[0])
    assert held_pct == pytest.approx(runs.loc["stochastic", HELD])


def test_the_make_targets_exist():
    targets = re.findall(r"^make (\w+)", README, re.M)
    assert "test" in targets
    subprocess.run(["make", "--dry-run", *targets], cwd=ROOT, check=True, capture_output=True)


def test_the_figures_are_those_of_the_results_page():
    for controller in ("`filter`", "`stochastic`"):
        broken_pct, _, movement_kw, curtailed_pct, _ = row_of(RESULTS, "Golden", controller)
        assert row_of(README, controller) == [broken_pct, movement_kw, curtailed_pct]
    assert claimed("they broke # % and # % of blocks") == [
        row_of(RESULTS, "Varennes", controller)[0] for controller in ("`filter`", "`stochastic`")
    ]
    assert claimed(
        "`stochastic` pays # EUR a day, `rules` #, and the best published controller without "
        "foresight #"
    ) == [row_of(RESULTS, row)[0] for row in ("`stochastic`", "`rules`[^|]*", "[^|]*: MPC[^|]*")]
    assert claimed("takes # ms at the median") == row_of(RESULTS, "30 min")[:1]


@pytest.mark.slow
def test_the_measured_month_gives_the_headline(measured):
    no_storage = "rules:plant.battery.capacity_kwh=0:plant.supercap.capacity_kwh=0"
    month = {"data": measured / "sites/golden_2018_09.csv", "days": 30}
    results = hessmpc.compare(None, ["stochastic", "filter", no_storage], **month).results
    ours, rival, bare = (run.kpis for run in results.values())
    assert results["stochastic"].forecast_label == "ensemble"
    # Another solver's ties move a few of the month's 50 or so broken blocks; 0.2 % is nine.
    assert [ours[HELD]] == pytest.approx(claimed("**# % of daylight 5-minute blocks**"), abs=0.2)
    assert [round(bare[HELD], 1)] == claimed("With no storage, # % were held")
    assert ours[HELD] > rival[HELD]
    for kpis, controller in ((ours, "`stochastic`"), (rival, "`filter`")):
        figures = [100 - kpis[HELD], kpis[MOVEMENT] / 30, kpis["pv_dumped_pct"]]
        assert figures == pytest.approx(row_of(README, controller), rel=0.15)
    assert ours[MOVEMENT] < rival[MOVEMENT]
