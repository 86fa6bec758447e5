"""`hessmpc init`, `--version` and `--help`."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hessmpc
from hessmpc.cli import build_app
from hessmpc.data.joining import load_profile
from hessmpc.starters import write_starter


def run(*arguments):
    arguments = list(map(str, arguments))
    return CliRunner().invoke(build_app(arguments), arguments, catch_exceptions=False)


@pytest.mark.parametrize("kind", ["house", "commercial", "farm", "paper"])
def test_each_kind_has_a_tariff_and_data_that_are_labelled_as_generated(kind, tmp_path):
    assert run("init", kind, "--out", tmp_path).exit_code == 0
    scenario = hessmpc.load_scenario(tmp_path / "scenario.toml")
    profile = load_profile(scenario, scenario.sited_plant)
    assert scenario.plant.preset == ("paper" if kind == "paper" else "plain")
    assert profile.label.lower().startswith("generated")
    assert profile.inputs["import_price"].min() > 0
    assert 0.3 < profile.pv_kw.max() / scenario.plant.pv.rated_kw < 1.3
    assert [note for note in profile.notes if "warning" in note] == []


def test_the_house_holds_no_blocks_and_its_battery_lowers_the_bill(tmp_path):
    run("init", "house", "--out", tmp_path)
    result = hessmpc.simulate(tmp_path / "scenario.toml")
    assert result.scenario.block_s == 10
    assert result.kpis["bill"] < result.kpis["bill_without_storage"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weak-grid", "island"])
def test_a_site_with_a_generator_is_set_against_itself_with_no_storage(kind, tmp_path):
    run("init", kind, "--out", tmp_path)
    path, keys = tmp_path / "scenario.toml", {"days": 2, "controller": "load_following"}
    result = hessmpc.simulate(path, **keys)
    bare = hessmpc.simulate(
        result.scenario.updated({"plant": {"battery": {"capacity_kwh": 0}}})
    ).kpis
    assert result.data_label.startswith("generated")
    assert (result.kpis.get("outage_hours", 0) > 0) == (kind == "weak-grid")
    assert 0 < result.kpis["generator_kwh"] < bare["generator_kwh"]
    result.save(tmp_path / "run")
    opening = (tmp_path / "run" / "report.html").read_text().partition("Key figures</h2>")[0]
    for kpis in (result.kpis, bare):
        assert (
            f"{kpis['generator_hours']:g} running hours and {kpis['generator_starts']} " in opening
        )
        assert f"{kpis['operating_cost']:,.2f}" in opening


def test_init_replaces_nothing(tmp_path):
    (tmp_path / "generated_load.csv").write_text("mine")
    with pytest.raises(hessmpc.InputError, match=r"generated_load\.csv exists already"):
        run("init", "house", "--out", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_version_is_that_of_the_project():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert run("--version").stdout == f"hessmpc {project['version']}\n"


def test_help_lists_the_commands_without_importing_them():
    assert run("--help").stdout == CliRunner().invoke(build_app(), ["--help"]).stdout
    code = "import sys, hessmpc.cli; hessmpc.cli.build_app(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pydantic", "numpy", "hessmpc.cli.options"} & set(loaded)


def test_size_goes_by_money_unless_a_target_is_given(tmp_path):
    run("init", "house", "--out", tmp_path)
    size = "size", tmp_path / "scenario.toml", "--day", "2025-06-01", "--days", 7
    shown = run(*size, "--max-kwh", 2).stdout
    assert "Buy a battery of 2 kWh" in shown
    assert "Warning: The best size is the largest that was tried" in shown
    with pytest.raises(hessmpc.InputError, match=r"plant\.supercap needs max_charge_kw"):
        run(*size, "--max-dumped-pct", 5)


def test_the_house_starters_car_runs_once_it_is_uncommented(tmp_path):
    write_starter("house", tmp_path)
    path = tmp_path / "scenario.toml"
    before, car, after = re.split(r"(?s)(# \[plant\.stores\.car\].*?\n\n)", path.read_text("utf-8"))
    path.write_text(before + re.sub(r"(?m)^# ?", "", car) + after, "utf-8")
    kpis = hessmpc.simulate(path, day="2025-06-02", days=1).kpis
    assert kpis["car_charged_kwh"] == pytest.approx(12 / 0.98**2)
