import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from hessmpc.site.client import Client
from hessmpc_optimization.planner import Planner
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.validation import FieldError
from tests.service.live import NIGHT, Live, cloudy, untimed

HANG, DROP = "hang", "drop"


@pytest.fixture(scope="module")
def url():
    with Live("--no-page", "--workers", "1", key="open-sesame") as live:
        yield live.url


@pytest.fixture(scope="module")
def good():
    return 200, {}, Planner().plan(NIGHT).model_dump_json()


@pytest.fixture
def scripted():
    """A stand-in for a proxy that misbehaves: it gives the answers in `script`, in order."""
    done = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.paths.append(self.path)
            step = server.script.pop(0)
            if step == HANG:
                done.wait(30)
            elif step != DROP:
                code, headers, body = step
                self.send_response_only(code)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body.encode())

        do_GET = do_POST = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        done.set()
        server.shutdown()


def test_a_plan_comes_through_bit_for_bit(url):
    request = cloudy(30, deadline_ms=20_000.0)
    request["lower"]["pv_kw"] = [kw / 3 for kw in request["lower"]["pv_kw"]]
    with Client(url, "open-sesame") as client:
        client.check()
        assert untimed(client.plan(request).model_dump()) == untimed(
            Planner().plan(request).model_dump()
        )


def test_the_key_comes_from_the_environment_and_a_proxy_does_not(url, monkeypatch):
    monkeypatch.setenv("HESSMPC_API_KEY", "open-sesame")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert Client(url).plan(NIGHT).status == "optimal"


@pytest.mark.parametrize(("key", "words"), [("", "needs an API key"), ("xyzzy", "refused the")])
def test_a_missing_or_wrong_key_is_named_but_not_shown(url, key, words):
    with Client(url, key) as client:
        for call in (client.check, lambda: client.plan(NIGHT)):
            with pytest.raises(InputError, match=words) as error:
                call()
            assert "xyzzy" not in str(error.value)


def test_a_refusal_by_the_service_names_the_field(url):
    with pytest.raises(FieldError) as error:
        Client(url, "open-sesame").plan(NIGHT | {"state": {}})
    assert error.value.problems[0][0] == "state.battery_soc"


@pytest.mark.parametrize(
    "text",
    [
        "localhost:8000",
        "",
        "ftp://127.0.0.1",
        "http://",
        "http://127.0.0.1:99999",
        "http://[:",
        "http://a..b",
    ],
)
def test_what_is_no_url_is_refused_at_once(text):
    with pytest.raises(InputError, match="not a URL"):
        Client(text)


def test_a_dead_url_is_named_without_its_password():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        client = Client(f"http://me:secret@{address}")
        for call in (client.check, lambda: client.plan(NIGHT)):
            with pytest.raises(PlannerUnavailableError, match=f"http://{address} .*cannot connect"):
                call()


@pytest.mark.parametrize("answer", [(404, {}, ""), (200, {}, '{"status": "ok"}'), (200, {}, "<p>")])
def test_another_server_is_not_taken_for_the_service(scripted, answer):
    scripted.script = [answer]
    with pytest.raises(InputError, match="not a hessmpc service"):
        Client(scripted.url).check()


def test_passing_failures_are_retried_under_the_urls_own_path(scripted, good):
    scripted.script = [DROP, (502, {}, "<p>"), good]
    assert Client(f"{scripted.url}/site/a", margin_s=30).plan(NIGHT).status == "optimal"
    assert scripted.paths == ["/site/a/plan"] * 3


@pytest.mark.parametrize(
    ("failure", "tries", "words"),
    [
        ((503, {}, json.dumps({"detail": "the queue is full"})), 3, "503 .the queue is full"),
        ((429, {"Retry-After": "60"}, ""), 1, "429"),
        ((200, {}, "<p>Log in</p>"), 1, "not a plan"),
        (HANG, 1, "no answer in time"),
    ],
)
def test_retries_are_bounded_in_number_and_time(scripted, failure, tries, words):
    scripted.script = [failure] * 5
    with pytest.raises(PlannerUnavailableError, match=words):
        Client(scripted.url, margin_s=1.0).plan(NIGHT | {"options": {"deadline_ms": 10}})
    assert len(scripted.paths) == tries
