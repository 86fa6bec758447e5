"""What worked with a release still works. Only here is our own earlier output taken as right."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import hessmpc
from tests.hessmpc.site.test_mqtt import MOSQUITTO
from tests.release import sites
from tests.release.capture import make_result, outcome, work_of
from tests.release.interface import facts, service

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.txt"))
TIMINGS = {"plan_ms_median", "plan_ms_max"}
MAY_GROW = {"warnings", "notes", "fields"}
"""Lists to which a later release may add."""
HEDGED = {"03c1b5d/stochastic", "03c1b5d/study", "03c1b5d/site/modbus.restarted.json"}
"""Here `stochastic` ran under a peak charge, which it now hedges, so it decides otherwise."""
DECIDED = re.compile(
    r"\S*\.(\w*(battery|grid|supply|supplied|dumped|self|import_kwh|export_kwh|peak|stored|ramp|plans)"
    r"\w*|bill|pv_limit_kw)(\[\d+\])? was "
)
"""The values that follow from its decisions. They must still be there; all others must be equal."""


def each(paths):
    return pytest.mark.parametrize("stored", paths, ids=lambda path: str(path.relative_to(HERE)))


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with service(tmp_path_factory.mktemp("service") / "log") as http:
        yield http


@pytest.fixture(scope="module")
def facts_now(http):
    return set(facts(http))


def lost(then, now, path=""):
    """Each value of `then` that `now` lacks or has changed. `now` may have more keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in then.keys() - TIMINGS:
            if key not in now:
                yield f"{path}.{key} is gone"
            elif key in MAY_GROW:
                yield from (f"{path}.{key} lacks {x}" for x in then[key] if x not in now[key])
            else:
                yield from lost(then[key], now[key], f"{path}.{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for place, pair in enumerate(zip(then, now, strict=True)):
            yield from lost(*pair, f"{path}[{place}]")
    elif now != (
        pytest.approx(then, rel=1e-3, abs=0.01) if float in (type(then), type(now)) else then
    ):
        yield f"{path} was {then!r}, and is {now!r}"


def unexplained(stored, losses):
    """Those of `losses` that better decisions of `stochastic` do not explain."""
    if stored.relative_to(HERE).as_posix() not in HEDGED:
        return list(losses)
    by_a_rule = re.compile(r"results\.csv\.\w+\[[23]\]")  # The study's last two runs.
    return [loss for loss in losses if by_a_rule.match(loss) or not DECIDED.match(loss)]


def content(path, rows=None):
    if path.suffix == ".json":
        return json.loads(path.read_text())
    # A blank cell must not turn the numbers of its column into text.
    table = pd.read_csv(path, keep_default_na=False, na_values=[""], nrows=rows)
    return table.astype(object).where(table.notna(), "").to_dict("list")


@each(RELEASES)
def test_every_name_argument_flag_route_and_field_is_still_there(stored, facts_now):
    then = set((stored / "interface.txt").read_text().splitlines())
    assert sorted(fact for fact in then - facts_now if not fact.startswith("required")) == []


@each(RELEASES)
def test_nothing_that_the_release_had_asks_for_more(stored, facts_now):
    then = set((stored / "interface.txt").read_text().splitlines())
    known = {fact.split()[1] for fact in then if fact.startswith(("name", "flag"))}
    known |= {fact.split()[1].removesuffix(":") for fact in then if fact.endswith(": object")}
    for fact in facts_now - then:
        if fact.startswith("required"):
            _, owner, what = fact.split()
            assert (what.rpartition(".")[0] if owner == "field" else owner) not in known, fact


@each(RELEASES)
def test_old_requests_get_the_same_answers(stored, http):
    requests = (stored / "inputs/requests.jsonl").read_text().splitlines()
    then = list(map(json.loads, (stored / "plans.jsonl").read_text().splitlines()))
    now = [outcome(http.post("/plan", content=r).raise_for_status().json()) for r in requests]
    for plan in (*then, *now):  # A curve has as many points as it has bends.
        fields = plan.get("fields", [])
        fields[:] = [re.sub(r"(battery_value\.\w+)\[\d+\]", r"\1", field) for field in fields]
    assert list(lost(then, now)) == []


def test_a_stored_plant_keeps_every_value():
    plant = hessmpc.load_plant(HERE / "d775e95/inputs/plant.toml")
    assert (plant.pv.rated_kw, plant.battery.capacity_kwh, plant.grid.max_export_kw) == (5, 6, 3)
    assert plant.supercap.charge_efficiency == 0.8  # Not named, so it is the paper's.


@each([release / name for release in RELEASES for name in work_of(release)])
def test_the_same_work_into_the_old_folder_gives_the_same_results(stored, tmp_path):
    today = shutil.copytree(stored, tmp_path / stored.name)
    make_result(stored.parent, stored.name, today)
    files = [path for path in stored.iterdir() if path.is_file()]
    assert files
    for path in files:
        rows = len(path.read_text().splitlines()) - 1 if path.name == "series.csv" else None
        losses = lost(content(path), content(today / path.name, rows), path.name)
        assert unexplained(stored, losses) == []
    for run in stored.glob("runs/*"):  # A study loses none of its finished runs.
        assert (today / "runs" / run.name).read_bytes() == run.read_bytes()


@each(sorted(HERE.glob("*/site/*.remembered.json")))
def test_a_pmu_remembers_its_history_and_its_peak(stored, tmp_path):
    site, name = sites.workplace(stored.parents[1], tmp_path), stored.name.partition(".")[0]
    assert list(lost(content(stored), sites.remembered(site, name))) == []


@each(sorted(HERE.glob("*/site/*.restarted.json")))
def test_a_site_carries_on_from_its_file_and_its_state_folder(stored, tmp_path):
    site, name = sites.workplace(stored.parents[1], tmp_path), stored.name.partition(".")[0]
    if name == "mqtt" and not MOSQUITTO:
        pytest.skip("mosquitto is not installed")
    assert unexplained(stored, lost(content(stored), sites.restarted(site, name))) == []
    assert not list(site.glob("*.state/*.damaged*"))
    logs = [path.read_text() for path in site.glob(f"{name}.state/log/*")]
    for old in stored.parent.glob(f"{name}.state/log/*"):
        assert any(log.startswith(old.read_text()) for log in logs), old.name
