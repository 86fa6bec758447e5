"""What worked with a release still works. Only here is our own earlier output taken as right."""

import json
import shutil
from pathlib import Path

import httpx
import pandas as pd
import pytest

import hessmpc
from tests.release.capture import make_results, outcome
from tests.release.interface import facts, service

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.txt"))
TIMINGS = ["plan_ms_median", "plan_ms_max"]


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with service(tmp_path_factory.mktemp("service") / "log") as url:
        yield url


@pytest.fixture(scope="module")
def today(release, tmp_path_factory):
    """The release's result folders, after the same work has been done into them again."""
    folder = shutil.copytree(release, tmp_path_factory.mktemp("release") / "copy")
    assert not make_results(folder / "inputs", folder).failed
    return folder


def close_to(value):
    return value if isinstance(value, str) else pytest.approx(value, rel=1e-3, abs=0.01)


def test_every_name_argument_flag_route_and_field_is_still_there(release, url):
    then, now = set((release / "interface.txt").read_text().splitlines()), set(facts(url))
    assert sorted(fact for fact in then - now if not fact.startswith("required")) == []


def test_nothing_that_the_release_had_asks_for_more(release, url):
    then = set((release / "interface.txt").read_text().splitlines())
    known = {fact.split()[1] for fact in then if fact.startswith(("name", "flag"))}
    known |= {fact.split()[1] for fact in then if fact.endswith(": object")}
    for fact in set(facts(url)) - then:
        if fact.startswith("required"):
            _, owner, what = fact.split()
            assert (what.rpartition(".")[0] if owner == "field" else owner) not in known, fact


def test_old_requests_get_the_same_status_warnings_and_objectives(release, url):
    requests = (release / "inputs/requests.jsonl").read_text().splitlines()
    for request, line in zip(requests, (release / "plans.jsonl").open(), strict=True):
        answer = httpx.post(f"{url}/plan", content=request, timeout=90, trust_env=False)
        then, now = json.loads(line), outcome(hessmpc.Plan(**answer.raise_for_status().json()))
        assert set(then.pop("warnings")) <= set(now.pop("warnings")), request
        assert now == {key: close_to(value) for key, value in then.items()}, request


def test_a_stored_plant_keeps_every_value(release):
    plant = hessmpc.load_plant(release / "inputs/plant.toml")
    assert (plant.pv.rated_kw, plant.battery.capacity_kwh, plant.grid.max_export_kw) == (5, 6, 3)
    assert plant.supercap.charge_efficiency == 0.8  # Not named, so it is the paper's.


@pytest.mark.parametrize("name", ["run/kpis.json", "sizing/sizing.json", "study/study.json"])
def test_json_results_keep_their_keys_and_values(release, today, name):
    then, now = (pd.json_normalize(json.loads((f / name).read_text())) for f in (release, today))
    assert_kept(then, now)


@pytest.mark.parametrize(
    "name", ["run/series.csv", "comparison/comparison.csv", "sizing/curve.csv", "study/results.csv"]
)
def test_tables_keep_their_columns_and_values(release, today, name):
    then = pd.read_csv(release / name, keep_default_na=False)
    assert_kept(then, pd.read_csv(today / name, keep_default_na=False).head(len(then)))


def test_a_stored_study_loses_none_of_its_runs(release, today):
    kept = list((release / "study/runs").iterdir())
    assert len(kept) == 4
    for path in kept:
        assert (today / "study/runs" / path.name).read_bytes() == path.read_bytes()


def assert_kept(then, now):
    for key in then.columns.drop(TIMINGS, errors="ignore"):
        assert now[key].tolist() == [close_to(value) for value in then[key].tolist()], key
