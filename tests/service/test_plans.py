import json
from pathlib import Path

import pytest

from hessmpc_optimization.planner import Planner
from hessmpc_plant.validation import FieldError
from tests.hessmpc.waiting import wait_until
from tests.service.live import NIGHT, Live, cloudy, endless, untimed

ROOT = Path(__file__).parents[2]
REQUEST_FILES = [ROOT / "examples/request.json", *sorted(ROOT.glob("tests/cases/*.json"))]


def test_a_night_load_of_95_kw_imports_100_kw(service):
    plan = service.post(NIGHT).json()
    assert plan["status"] == "optimal"
    assert plan["setpoints"]["grid_kw"] == pytest.approx([100])
    assert plan["setpoints"]["valid_until"] == "2026-06-01T00:30:00+02:00"


def test_a_request_replaces_keys_of_the_servers_plant_one_by_one(tmp_path):
    (tmp_path / "plant.toml").write_text("[grid]\ninverter_efficiency = 0.5\n")
    with Live("--no-page", "--workers", "1", "--plant", str(tmp_path / "plant.toml")) as live:
        own = live.post(NIGHT).json()["setpoints"]
        limited = live.post(NIGHT | {"plant": {"grid": {"max_import_kw": 100}}}).json()["setpoints"]
    assert own["grid_kw"] == pytest.approx([190])
    assert limited["unserved_kw"] == pytest.approx([95 - 100 * 0.5])


@pytest.mark.parametrize("path", REQUEST_FILES, ids=lambda path: path.stem)
def test_the_service_answers_each_case_as_the_library_does(service, path):
    request = json.loads(path.read_text())
    if request.get("options", {}).get("deadline_ms", 1000) < 1000:
        assert service.status(request) in ("feasible", "fallback")
        return
    request["options"] = request.get("options", {}) | {"deadline_ms": 20_000}
    answer = service.post(request).json()
    try:
        expected = Planner().plan(request).model_dump(mode="json")
    except FieldError as error:
        assert answer["detail"] == str(error)  # noqa: PT017
    else:
        assert untimed(answer) == untimed(expected)


def test_sites_that_plan_at_once_each_get_the_plan_they_get_alone(service, threads):
    base = cloudy(10, deadline_ms=20_000.0)
    sites = [
        base | {"plant": {"battery": {"capacity_kwh": 200 * n}, "grid": {"max_export_kw": 20 * n}}}
        for n in range(1, 5)
    ]
    alone = [untimed(Planner().plan(site).model_dump(mode="json")) for site in sites]
    together = [untimed(answer.json()) for answer in threads.map(service.post, sites * 10)]
    assert together == alone * 10
    assert alone[0] != alone[1]


def test_one_sites_long_solve_does_not_hold_up_another(service):
    with service.posted(endless()):
        wait_until(lambda: service.metric("busy_workers") == 1)
        assert service.status(NIGHT) == "optimal"
        assert service.http.get("/health").json()["status"] == "ok"
        assert service.metric("busy_workers") == 1
    wait_until(lambda: service.metric("busy_workers") == 0)


@pytest.mark.parametrize("steps", [6, 8640])
def test_a_deadline_too_short_for_any_solver_gets_a_balanced_fallback(service, steps):
    lower = {"pv_kw": [0] * steps, "load_kw": 95}
    request = {"start": NIGHT["start"], "state": {"supercap_soc": 0.25}, "lower": lower}
    plan = service.post(request, deadline_ms=0.01).json()
    assert plan["status"] == "fallback"
    assert plan["lower"]["grid_kw"] == pytest.approx([100] * steps)


@pytest.mark.slow
def test_a_server_whose_plant_has_buses_starts_and_plans_each_link(tmp_path):
    bus = "[buses.hall]\nsupercap.capacity_kwh = 1\nlink.efficiency = 0.5\n"
    (tmp_path / "plant.toml").write_text(f'preset = "plain"\n{bus}')
    upper = {"pv_kw": [0], "load_kw": 0, "buses": {"hall": {"pv_kw": 0, "load_kw": 97}}}
    with Live("--no-page", "--workers", "1", "--plant", str(tmp_path / "plant.toml")) as live:
        now = live.post(NIGHT | {"upper": upper}).json()["setpoints"]
    assert now["buses"]["hall"]["link_kw"] == pytest.approx([194])
    assert now["grid_kw"] == pytest.approx([200])
