import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hessmpc.data.joining import load_profile
from hessmpc.runs.study import task
from hessmpc.runs.study.batch import run_study
from hessmpc.scenario import Scenario
from hessmpc_plant.errors import InputError
from tests.hessmpc.study.studies import EXAMPLES, kept, start, write_site, write_study

STEADY = """
    data = "site.csv"
    controller = "battery_only"
    [sweep]
    "plant.grid.inverter_efficiency" = [1, 0.8]
"""


@pytest.fixture
def steady(tmp_path):
    write_site(tmp_path / "site.csv", load_kw=100)
    return write_study(tmp_path, STEADY)


@pytest.mark.slow
def test_only_runs_whose_inputs_changed_are_done_again(steady, tmp_path):
    out = tmp_path / "out"

    def run():
        result = run_study(steady, out, workers=1)
        return result.reused, pd.read_csv(out / "results.csv")["import_kwh"].tolist()

    # With no sun and an empty battery, the grid serves 100 kW for 24 h through the inverter.
    assert run() == (0, pytest.approx([2400, 3000]))
    assert json.loads((out / "study.json").read_text()) == {"format_version": 1}
    assert run() == (2, pytest.approx([2400, 3000]))
    write_study(tmp_path, STEADY.replace("0.8", "0.5"))
    assert run() == (1, pytest.approx([2400, 4800]))
    write_site(tmp_path / "site.csv", load_kw=200)
    assert run() == (0, pytest.approx([4800, 9600]))
    for name in kept(out):
        (out / "runs" / name).write_text('{"kpis": {"import')
    assert run() == (0, pytest.approx([4800, 9600]))


@pytest.mark.slow
def test_the_example_of_table_2_shows_the_papers_finding(tmp_path):
    table = run_study(EXAMPLES / "table2.toml", tmp_path).table
    held_pct = table.set_index(["noise", "controller"])["grid_held_pct"]["true"]
    assert held_pct["battery_only"] < held_pct["hierarchical"] == 100


def test_a_fingerprint_follows_the_settings_the_data_and_the_code(monkeypatch):
    scenario = Scenario()
    profile = load_profile(scenario, scenario.plant)
    nudged = profile.pv_kw.copy()
    nudged[len(nudged) // 2] += 1e-9
    same = task.fingerprint(scenario, profile)
    assert (
        task.fingerprint(Scenario(name="renamed"), load_profile(scenario, scenario.plant)) == same
    )
    others = [
        task.fingerprint(Scenario(horizon_min=5), profile),
        task.fingerprint(scenario, replace(profile, pv_kw=nudged)),
        task.fingerprint(
            scenario, replace(profile, inputs={"import_price": np.zeros_like(nudged)})
        ),
        task.fingerprint(scenario, replace(profile, first=0)),
    ]
    monkeypatch.setattr(task, "code_version", lambda: "next")
    assert len({same, *others, task.fingerprint(scenario, profile)}) == 6
    assert "another version" in task.perform(scenario, profile, "older").error


def test_a_failed_run_is_recorded_while_the_rest_go_on_and_the_exit_code_shows_it(tmp_path):
    write_site(tmp_path / "=1+1.csv", load_kw=95)
    text = """
        controller = "battery_only"
        [sweep]
        data = ["=1+1.csv"]
        day = [2026-03-01, 2030-01-01]
        objective = ["cost", "self_sufficiency"]
    """
    with start(write_study(tmp_path, text), "--out", tmp_path / "out", "--workers", 1) as study:
        _, messages = study.communicate()
    assert study.returncode == 1
    assert "day = 2030-01-01, objective = cost failed" in messages
    assert "Traceback" not in messages
    table = pd.read_csv(tmp_path / "out" / "results.csv").fillna({"error": ""})
    assert list(table)[:4] == ["data", "day", "objective", "pv_generated_kwh"]
    assert set(table["data"]) == {"'=1+1.csv"}
    assert table["import_kwh"].tolist() == pytest.approx(
        [np.nan, 2400, np.nan, np.nan], nan_ok=True
    )
    assert "price" in table["error"][0]
    assert table["error"][1] == ""
    assert "2030-01-01" in table["error"][2]
    assert len(kept(tmp_path / "out")) == 1


def test_data_that_no_run_can_use_is_bad_input_and_nothing_is_written(steady, tmp_path):
    write_study(tmp_path, f"day = 2030-01-01\n{STEADY}")
    with pytest.raises(InputError, match="2030-01-01"):
        run_study(steady, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("marker", "cause"), [('{"format_version": 2}', "format version 2"), ("mine", "not a study's")]
)
def test_a_folder_of_another_format_is_left_alone(steady, tmp_path, marker, cause):
    (tmp_path / "study.json").write_text(marker)
    with pytest.raises(InputError, match=cause):
        run_study(steady, tmp_path)
    assert (tmp_path / "study.json").read_text() == marker
