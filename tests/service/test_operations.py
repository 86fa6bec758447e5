import asyncio
import json
import socket
import subprocess
import sys

import httpx
import pytest
from fastapi import APIRouter, Request

from hessmpc.local_service import local_service
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_service.app import create_app
from hessmpc_service.cores import usable_cores
from hessmpc_service.keys import api_key
from hessmpc_service.server import exposure
from tests.hessmpc.waiting import wait_until
from tests.service.live import NIGHT


@pytest.fixture
def stranger(service):
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        yield http


@pytest.mark.parametrize(
    "header", ["", "Bearer", "Bearer open-sesam", "Bearer open-sesame!", "Basic open-sesame", "é"]
)
def test_anything_but_the_key_gets_401(stranger, header):
    response = stranger.post("/plan", json=NIGHT, headers={"Authorization": header.encode()})
    assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize("path", ["/metrics", "/ui/anything", "/unknown", "/health/x"])
def test_a_path_needs_the_key_unless_it_is_open(stranger, path):
    assert stranger.get(path).status_code == 401


@pytest.mark.parametrize("path", ["/", "/health", "/docs", "/openapi.json"])
def test_health_and_static_pages_need_no_key(stranger, path):
    assert stranger.get(path).status_code == 200


def test_each_plan_is_one_log_line_and_no_key_is_logged(service, stranger):
    stranger.post("/plan", json=NIGHT, headers={"Authorization": "Bearer wrong-sesame"})
    service.post(NIGHT, deadline_ms=12_345)
    (line,) = wait_until(lambda: [e for e in service.events("plan") if e["deadline_ms"] == 12_345])
    assert (line["status"], line["upper_steps"], line["lower_steps"]) == ("optimal", 2, 0)
    assert "sesame" not in "".join(service.log) + service.http.get("/metrics").text


def test_metrics_count_plans_and_refusals(service):
    def counts():
        return (
            service.metric("plans_total", status="optimal"),
            service.metric("plan_seconds_count"),
            service.metric("refusals_total", code="422"),
        )

    optimal, timed, refused = counts()
    for request in (NIGHT, NIGHT, {}):
        service.post(request)
    assert counts() == (optimal + 2, timed + 2, refused + 1)


def test_only_an_address_that_others_can_reach_warns_of_a_missing_key():
    for address in ("0.0.0.0", "::", "192.0.2.7"):
        assert "HESSMPC_API_KEY" in exposure(address, None)
        assert exposure(address, "key") is None
    assert exposure("127.0.0.1", None) is exposure("::1", None) is None


def test_a_key_loses_the_line_end_of_its_file_and_must_fit_a_header():
    assert (api_key("secret\n"), api_key("")) == ("secret", None)
    with pytest.raises(InputError, match="ASCII") as error:
        api_key("sécret")
    assert "cret" not in str(error.value)


def test_a_port_in_use_is_one_message_and_exit_code_2():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        command = [sys.executable, "-m", "hessmpc", "serve", "--no-page", "--port", port]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert done.stderr == f"error: cannot listen on 127.0.0.1 port {port}: address already in use\n"


def test_a_local_service_that_cannot_start_says_why(tmp_path):
    with pytest.raises(PlannerUnavailableError, match=r"nothing\.toml"):
        local_service(tmp_path / "nothing.toml").__enter__()


@pytest.mark.slow
def test_a_log_that_nobody_reads_stops_no_plan():
    command = [sys.executable, "-m", "hessmpc", "serve", "--no-page", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, pipesize=4096) as server:
        try:
            url = next(json.loads(line)["url"] for line in server.stderr if b"listening" in line)
            with httpx.Client(trust_env=False) as http:
                codes = {http.post(f"{url}/plan", json=NIGHT).status_code for _ in range(200)}
        finally:
            server.terminate()
        assert (codes, server.wait(20)) == ({200}, 0)


@pytest.mark.parametrize(("size", "code"), [(64_000_000, 200), (64_000_001, 413)])
def test_the_pages_calls_may_carry_64_mb(size, code):
    router = APIRouter()

    @router.post("/ui/size")
    async def measure(request: Request):
        return len(await request.body())

    async def chunks():
        yield bytes(size)

    http = httpx.AsyncClient(transport=httpx.ASGITransport(create_app(Plant(), routers=[router])))
    assert asyncio.run(http.post("http://127.0.0.1/ui/size", content=chunks())).status_code == code


def test_a_body_that_never_ends_gets_408(monkeypatch):
    async def stalled():
        yield b"{"
        await asyncio.Event().wait()

    monkeypatch.setattr("hessmpc_service.routes.BODY_TIMEOUT_S", 0.01)
    http = httpx.AsyncClient(transport=httpx.ASGITransport(create_app(Plant())))
    assert asyncio.run(http.post("http://127.0.0.1/plan", content=stalled())).status_code == 408


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "6400000 100000"}, 16),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_a_containers_cpu_quota_bounds_the_cores(files, cores, tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16))
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_cores(tmp_path) == cores
