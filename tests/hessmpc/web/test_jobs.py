"""The page's calls: what they take, and how they are bounded."""

import asyncio
import json
import subprocess
import sys
from contextlib import ExitStack
from typing import get_args

import httpx
import psutil
import pytest
from fastapi import FastAPI

from hessmpc.data.readers.options import ReadOptions
from hessmpc.scenario import ControllerName, Scenario
from hessmpc.web import jobs, router
from hessmpc.web.form import describe_form
from hessmpc.web.limits import MAX_SIMULATIONS
from hessmpc_plant.devices.parameters import Plant
from tests.hessmpc.waiting import has_ended, wait_until
from tests.hessmpc.web.orders import upload

SLOW = {"controllers": ["unified"], "days": 7}
DAY = "".join(f"2026-03-01T{hour:02}:00Z,1,2\n" for hour in range(24))


SITE = upload(f"time,pv_kw,load_kw\n{DAY}")


def background_jobs(service):
    children = psutil.Process(service.process.pid).children()
    return [child for child in children if child.nice() == 19 and "background" in child.cmdline()]


@pytest.mark.parametrize(
    ("order", "field", "cause"),
    [
        ({"data": "site.csv"}, "data", "unknown key"),
        ({"url": "http://127.0.0.1"}, "url", "unknown key"),
        ({"plant": "plant.toml"}, "plant", "dictionary"),
        ({"files": {"data": SITE | {"file": "site.csv"}}}, "files.data.file", "unknown key"),
        ({"controllers": ["filter:days=99"]}, "controllers[0]", "should be"),
        ({"controllers": []}, "controllers", "at least one"),
        ({"days": 8}, "days", "7"),
        ({"horizon_min": 121}, "horizon_min", "120"),
        ({"plant": {"pv": {"rated_kw": "1,5"}}}, "plant.pv.rated_kw", "'1,5'"),
        ({"plant": {"battery": {"min_soc": 0.95}}}, "plant.battery", "above max_soc"),
        ({"plant": {"site": {"latitude": 48}}}, "plant.site.longitude", "needs this"),
        ({"files": {"data": SITE}, "day": "2030-01-01"}, "day", "change “First day”"),
        ({"files": {"data": upload("")}}, "files.data", "mine.csv: is empty"),
        ({"files": {"data": SITE | {"timezone": "Mars"}}}, "files.data.timezone", "unknown"),
        (
            {"files": {"pv": SITE, "load": upload(f"time,a (kW),b (kW)\n{DAY}")}},
            "files.load.column",
            "“Column”",
        ),
        (
            {
                "files": {"pv": upload(f"time,ghi (W/m2),x\n{DAY}"), "load": SITE},
                "irradiance": True,
            },
            "plant.site.latitude",
            "needs a site",
        ),
    ],
)
def test_each_fault_is_tied_to_its_field(answer, order, field, cause):
    (problem,) = answer("run", order)["error"]["problems"]
    assert problem["field"] == field
    assert cause in problem["cause"]


@pytest.mark.parametrize("name", ["../../up.csv", "..", "", "a\0b", "é" * 300])
def test_any_file_name_is_read_and_stays_in_the_jobs_folder(answer, tmp_path, name):
    assert (
        "step 1 h" in answer("read", {"files": {"data": SITE | {"name": name}}})["result"]["html"]
    )
    assert [path.parent for path in tmp_path.rglob("*") if path.is_file()] == [
        tmp_path / "job/data"
    ]


def test_the_form_shows_the_servers_plant_but_not_the_papers_site_as_the_users():
    tables = describe_form(Plant().updated({"pv": {"rated_kw": 5}}))["plant"]
    values = {field["name"]: field["value"] for table in tables for field in table["fields"]}
    assert (values["plant.pv.rated_kw"], values["plant.site.latitude"]) == (5, None)


def test_the_form_has_the_controllers_defaults_and_reading_options_of_a_scenario():
    form = describe_form(Plant())
    assert tuple(form["controllers"]) == get_args(ControllerName)
    assert form["horizon"]["value"] == Scenario().horizon_min
    assert form["period"]["max_gap_min"]["value"] == Scenario().max_gap_min
    assert set(form["file_settings"]) == {"day", *ReadOptions.model_fields}


def test_simulations_are_bounded_leave_plan_alone_and_end_when_the_browser_leaves(service):
    plan = {"start": "2026-06-01T12:00:00Z", "state": {"battery_soc": 0.5}}
    plan |= {"upper": {"pv_kw": [0, 0], "load_kw": 95}, "options": {"deadline_ms": 30_000}}
    with httpx.Client(base_url=service.url, timeout=120) as client, ExitStack() as streams:
        for _ in range(MAX_SIMULATIONS):
            streams.enter_context(client.stream("POST", "/ui/run", json=SLOW))
        wait_until(lambda: len(background_jobs(service)) == MAX_SIMULATIONS)
        children = background_jobs(service)
        assert client.post("/ui/run", json={}).status_code == 429
        assert client.post("/ui/size", json={}).status_code == 429
        assert client.post("/plan", json=plan).json()["status"] == "optimal"
        assert len(list(service.temporary.glob("hessmpc-page-*"))) == MAX_SIMULATIONS
        streams.close()
        wait_until(lambda: all(map(has_ended, children)))
        wait_until(lambda: not list(service.temporary.glob("hessmpc-page-*")))
        with client.stream("POST", "/ui/run", json=SLOW) as response:
            wait_until(lambda: background_jobs(service))[0].kill()
            assert "failed on the server" in response.read().decode()


def test_a_job_is_stopped_at_the_time_limit(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_JOB_S", 0.5)
    app = FastAPI()
    app.include_router(router(Plant()))
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")
    assert "Stopped after 0.5 s" in asyncio.run(client.post("/ui/run", json=SLOW)).text


@pytest.mark.slow
def test_a_job_that_needs_more_than_its_memory_says_so(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_JOB_MB", 50)
    app = FastAPI()
    app.include_router(router(Plant()))
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")
    lines = asyncio.run(client.post("/ui/run", json={"controllers": ["filter"]})).text.split("\n")
    last = json.loads([line for line in lines if line][-1])
    assert "50 MB of memory" in last["error"]["detail"]


def test_only_json_starts_a_job_and_only_the_pages_own_files_are_served(service):
    with httpx.Client(base_url=service.url) as client:
        for path in ("/ui/read", "/ui/propose", "/ui/run", "/ui/size"):
            assert client.post(path, data={"days": 1}).status_code == 415
            foreign = {"Origin": "https://elsewhere.example"}
            assert client.post(path, json={}, headers=foreign).status_code == 403
        assert client.get("/static/body.html").status_code == 404
        assert not [path for path in client.get("/openapi.json").json()["paths"] if "ui" in path]


def test_the_server_loads_neither_pandas_nor_plotly_for_the_page():
    script = (
        "import sys, hessmpc.web; hessmpc.web.router(hessmpc.Plant());"
        "print(sorted({'pandas', 'plotly', 'pvlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
