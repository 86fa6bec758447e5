import shutil
from datetime import date
from pathlib import Path

import pytest

from hessmpc.runs.study.definition import load_study
from hessmpc_plant.errors import InputError
from tests.hessmpc.study.studies import EXAMPLES, write_study


def test_every_combination_is_a_run_and_the_last_key_changes_fastest(tmp_path):
    text = """
        horizon_min = 10
        [plant.supercap]
        min_soc = 0.1
        [sweep]
        day = [2026-03-01, "2026-03-02"]
        "plant.supercap.capacity_kwh" = [1, 2.5]
    """
    scenarios = [run.scenario for run in load_study(write_study(tmp_path, text)).runs]
    assert [(s.day, s.plant.supercap.capacity_kwh) for s in scenarios] == [
        (date(2026, 3, day), capacity) for day in (1, 2) for capacity in (1, 2.5)
    ]
    assert {(s.horizon_min, s.plant.supercap.min_soc) for s in scenarios} == {(10, 0.1)}


def test_swept_files_lie_beside_the_study_and_a_plant_key_changes_a_swept_plant(tmp_path):
    (tmp_path / "small.toml").write_text("[pv]\nrated_kw = 5\n[battery]\ncapacity_kwh = 9")
    (tmp_path / "site.csv").touch()
    text = '[sweep]\nplant.pv.rated_kw = [7]\nplant.pv.albedo = [0.3]\ndata = ["site.csv"]'
    (run,) = load_study(write_study(tmp_path, text)).runs
    assert run.swept == {"plant.pv.rated_kw": 7, "plant.pv.albedo": 0.3, "data": "site.csv"}
    assert list(map(Path, run.scenario.files)) == [tmp_path / "site.csv"]

    (run,) = load_study(
        write_study(tmp_path, '[sweep]\n"plant.pv.rated_kw" = [7]\nplant = ["small.toml"]')
    ).runs
    assert (run.scenario.plant.pv.rated_kw, run.scenario.plant.battery.capacity_kwh) == (7, 9)


def test_an_option_of_a_file_can_be_swept(tmp_path):
    (tmp_path / "x.csv").touch()
    text = 'pv = "x.csv"\nload = "x.csv"\n[sweep]\n"load.scale" = [2]'
    (run,) = load_study(write_study(tmp_path, text)).runs
    assert (run.scenario.load.file, run.scenario.load.scale) == (str(tmp_path / "x.csv"), 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("days = 1", r"needs a \[sweep\] table"),
        ("sweep = 3", r"needs a \[sweep\] table"),
        ("[sweep", "study.toml"),
        ("[sweep]\nseed = 3", "sweep.seed should be a list"),
        ("[sweep]\nseed = []", "sweep.seed should be a list"),
        ("[sweep]\nseed = [1, 1]", "sweep.seed has a value twice"),
        ('[sweep]\n"plant.pv.albedo" = [0]\nplant.pv.albedo = [1]', "given twice"),
        ("[sweep]\nhorizon = [5]", "did you mean 'horizon_min'"),
        ('[sweep]\n"plant.supercap.capacity" = [5]', "did you mean 'capacity_kwh'"),
        ('[sweep]\ncontroller = ["filter", "flter"]', "with controller = flter"),
        ('[sweep]\n"plant.battery.min_soc" = [0.5, 0.95]', "min_soc 0.95 is above max_soc 0.9"),
        ('[sweep]\n"days.x" = [1]', "days"),
        ('data = "gone.csv"\n[sweep]\ndays = [1]', "no file .*gone.csv"),
        (f"[sweep]\nseed = {[*range(200)]}\ndays = {[*range(1, 201)]}", "40,000 runs"),
    ],
    ids=lambda text: text[:40],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_study(write_study(tmp_path, text))


def test_the_example_of_table_3_has_the_papers_horizons():
    study = load_study(EXAMPLES / "table3.toml")
    assert [run.scenario.horizon_min for run in study.runs] == [5, 10, 15, 20, 30]


def test_the_golden_example_has_30_days_of_three_controllers(measured, tmp_path):
    shutil.copy(measured / "sites/golden_2018_09.csv", tmp_path)
    assert len(load_study(Path(shutil.copy(EXAMPLES / "golden.toml", tmp_path))).runs) == 90
