"""The built wheel: beside the user's own plant.py, service.py and so on, and in the tutorial."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"hessmpc", "hessmpc_service", "hessmpc_optimization", "hessmpc_plant"}
USERS_OWN = ("plant", "service", "optimization")
EXTRAS = ("dask", "distributed")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder that pip put the wheel in. It is built from only the files Docker is given."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    rules = (ROOT / "docker/Dockerfile.dockerignore").read_text().split()
    for path in (path for rule in rules if rule[0] == "!" for path in ROOT.glob(rule[1:])):
        if path.is_dir():
            shutil.copytree(path, source / path.name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(path, source)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    (wheel,) = source.glob("dist/*.whl")
    offline = ["--no-index", "--no-deps", "--no-compile", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, wheel]
    subprocess.run(install, check=True)
    return site


@pytest.fixture
def python(installed, tmp_path):
    for name in (*USERS_OWN, *EXTRAS):
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('{name}.py was imported')\n")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(installed)}
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_wheel_installs_only_names_of_its_own(installed):
    names = {path.name for path in installed.iterdir() if path.suffix != ".dist-info"}
    assert names == PACKAGES | {"bin"}
    assert [path.name for path in (installed / "bin").iterdir()] == ["hessmpc"]


def test_the_library_plans_beside_the_users_own_modules_and_without_dask(python, installed):
    script = """
import hessmpc, hessmpc_optimization, hessmpc_plant, hessmpc_service
for name in hessmpc.__all__:
    getattr(hessmpc, name)
print(hessmpc.Planner().plan({
    "start": "2026-06-01T00:00:00Z", "state": {"battery_soc": 0.5},
    "upper": {"pv_kw": [0, 0], "load_kw": 95}, "options": {"deadline_ms": 60000},
}).status)
for package in (hessmpc, hessmpc_optimization, hessmpc_plant, hessmpc_service):
    print(package.__path__[0])
"""
    status, *folders = python("-c", script).splitlines()
    assert status == "optimal"
    assert {Path(folder).parent for folder in folders} == {installed}


@pytest.mark.slow
def test_the_demo_runs_through_a_service_and_writes_its_three_files(python, tmp_path):
    printed = python("-m", "hessmpc", "simulate", "--serve", "--out", "out")
    assert all(words in printed for words in ("as planned", "battery only", "Generated"))
    assert json.loads((tmp_path / "out/kpis.json").read_text())["grid_held_pct"] == 100
    rows = (tmp_path / "out/series.csv").read_text().splitlines()[1:]
    assert [row.rpartition(",")[2] for row in rows] == ["optimal"] * 8640
    assert (tmp_path / "out/report.html").stat().st_size


@pytest.mark.slow
def test_the_tutorial_gives_the_size_and_the_payback_that_it_quotes(installed, measured, tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    walk = "".join(re.findall(r"```sh\n(.*?)```", page, re.S))
    assert len(walk.replace("\\\n", "").splitlines()) == 5
    environment = os.environ | {"PYTHONPATH": str(installed), "HESSMPC_DATA": str(measured)}
    environment["PATH"] = os.pathsep.join([str(installed / "bin"), os.defpath])
    done = subprocess.run(
        ["sh", "-ec", walk],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("time,duration_s,value") == 2  # A pipe hides the status of `read`.
    assert (tmp_path / "sized/report.html").is_file()

    answer = json.loads((tmp_path / "sized/sizing.json").read_text())
    assert "generated" not in answer["data"]
    assert len(answer["warnings"]) == 3
    quoted = re.findall(r"\d+(?:\.\d+)?", re.search(r"^> (.*)", page, re.M)[1].replace(",", ""))
    keys = ("battery_capacity_kwh", "battery_power_kw", "price", "saving_per_year", "payback_years")
    assert [answer[key] for key in keys] == pytest.approx(list(map(float, quoted)), rel=0.01)
    assert answer["payback_years"] == pytest.approx(answer["price"] / answer["saving_per_year"])
    # The meter's 194.86 kWh in 31 days, all shifted from export to import, bound the saving.
    assert 0 < answer["saving_per_year"] < 194.86 / 31 * 365 * (0.35 - 0.08)
