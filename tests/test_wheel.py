"""The built wheel, used from a folder that has the user's own plant.py, service.py and so on."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"hessmpc", "hessmpc_service", "hessmpc_optimization", "hessmpc_plant"}
USERS_OWN = ("plant", "service", "optimization")
EXTRAS = ("dask", "distributed")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel unpacked, as pip would. It is built from only the files that Docker is given."""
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
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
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
    assert {path.name for path in installed.iterdir() if path.suffix != ".dist-info"} == PACKAGES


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


def test_a_served_simulation_runs_beside_the_users_own_modules(python, tmp_path):
    python("-m", "hessmpc", "simulate", "--serve", "--controller", "battery_only", "--out", "out")
    rows = (tmp_path / "out/series.csv").read_text().splitlines()[1:]
    assert {row.rpartition(",")[2] for row in rows} == {"optimal"}
