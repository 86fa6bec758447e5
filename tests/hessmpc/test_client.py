import json
import socket
import socketserver
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from hessmpc.site.client import Client
from hessmpc_optimization.planner import Planner
from hessmpc_plant.errors import InputError, PlannerUnavailableError
from hessmpc_plant.validation import FieldError
from tests.service.live import NIGHT, Live, cloudy, untimed

HANG, DROP = "hang", "drop"
SLOW_HEAD, SLOW_BODY = b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\n\r\n"
LONG_AGO = "Sun, 06 Nov 1994 08:49:37 GMT"
HURRIED = NIGHT | {"options": {"deadline_ms": 10}}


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
            server.credentials = self.headers["Authorization"]
            step = server.script.pop(0)
            if step == HANG:
                done.wait(30)
            elif step in (SLOW_HEAD, SLOW_BODY):
                try:
                    self.wfile.write(step)
                    for _ in range(600):
                        self.wfile.write(b"x")
                        done.wait(0.05)
                except ConnectionError:
                    server.left.set()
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
        server.left = threading.Event()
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
        ((503, {"Retry-After": "Fri, 31 Dec 2999 23:59:59 GMT"}, ""), 1, "503"),
        ((503, {"Retry-After": "Sun Nov  6 08:49:37 1994"}, ""), 3, "503"),
        ((503, {"Retry-After": "Sun Nov  6 09:49:37 1994", "Date": LONG_AGO}, ""), 1, "503"),
        ((503, {"Retry-After": "soon"}, ""), 3, "503"),
        ((200, {}, "<p>Log in</p>"), 1, "not a plan"),
    ],
)
def test_retries_are_bounded_in_number_and_time(scripted, failure, tries, words):
    scripted.script = [failure] * 5
    with pytest.raises(PlannerUnavailableError, match=words):
        Client(scripted.url, margin_s=30).plan(HURRIED)
    assert len(scripted.paths) == tries


@pytest.mark.parametrize("step", [HANG, SLOW_HEAD, SLOW_BODY])
def test_an_answer_that_takes_30_s_is_given_up_and_the_next_call_works(scripted, good, step):
    scripted.script = [step, good]
    client = Client(scripted.url, margin_s=0.5)
    with pytest.raises(PlannerUnavailableError, match="no answer in time"):
        client.plan(HURRIED)
    assert step == HANG or scripted.left.wait(20)
    assert client.plan(NIGHT).status == "optimal"


def test_a_resolver_that_never_answers_holds_no_call(scripted, monkeypatch):
    released = threading.Event()

    def resolver(*_):
        released.wait(30)
        released.set()
        raise socket.gaierror("no answer")

    monkeypatch.setattr(socket, "getaddrinfo", resolver)
    monkeypatch.setattr("hessmpc.site.client._CHECK_S", 0.2)
    client = Client(scripted.url, margin_s=0.2)
    for call in (client.check, lambda: client.plan(HURRIED)):
        with pytest.raises(PlannerUnavailableError, match="no answer in time"):
            call()
    assert not released.is_set()
    released.set()


def test_an_endless_answer_is_not_held_in_memory(scripted, monkeypatch):
    monkeypatch.setattr("hessmpc.site.transport.MAX_ANSWER_BYTES", 1000)
    scripted.script = [(200, {}, " " * 1001)]
    with pytest.raises(PlannerUnavailableError, match="too large"):
        Client(scripted.url, retries=0).plan(NIGHT)


def test_a_password_in_the_url_goes_to_a_proxy_that_wants_one(scripted, good):
    scripted.script = [good]
    Client(scripted.url.replace("//", "//me:pw@"), "").plan(NIGHT)
    assert scripted.credentials == "Basic bWU6cHc="


def test_a_password_in_the_url_does_not_displace_the_key_in_silence(url):
    with pytest.warns(UserWarning, match="in place of the API key"):
        client = Client(url.replace("//", "//me:secret@"), "open-sesame")
    with pytest.raises(InputError, match="take them out of the URL") as error:
        client.plan(NIGHT)
    assert "secret" not in str(error.value)


def test_a_malformed_url_is_shown_without_its_password():
    with pytest.raises(InputError, match=r"^'http://127\.0\.0\.1:99999' is not"):
        Client("http://me:secret@127.0.0.1:99999")


@pytest.fixture
def far_url(scripted, monkeypatch):
    """A name that is not loopback, so that proxies apply, yet leads to the scripted server."""
    resolve = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *rest: resolve("127.0.0.1", *rest))
    return f"http://plant.invalid:{scripted.server_port}"


def test_a_socks_proxy_is_used(far_url, scripted, good, monkeypatch):
    asked = []

    class Socks(socketserver.BaseRequestHandler):
        """Speaks RFC 1928, and then answers as the scripted server."""

        def handle(self):
            self.request.recv(100)
            self.request.sendall(b"\x05\x00")
            asked.append(self.request.recv(300)[5:-2])
            self.request.sendall(b"\x05\x00\x00\x01" + bytes(6))
            scripted.finish_request(self.request, self.client_address)

    scripted.script = [good]
    with socketserver.TCPServer(("127.0.0.1", 0), Socks) as socks:
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{socks.server_address[1]}")
        threading.Thread(target=socks.handle_request, daemon=True).start()
        assert Client(far_url).plan(NIGHT).status == "optimal"
    assert asked == [b"plant.invalid"]


@pytest.mark.parametrize("proxy", ["socks4://me:secret@127.0.0.1:1", "http://127.0.0.1:port"])
def test_an_unusable_proxy_is_named_unless_it_does_not_apply(
    far_url, scripted, good, monkeypatch, proxy
):
    monkeypatch.setenv("ALL_PROXY", proxy)
    with pytest.raises(InputError, match=r"ALL_PROXY.*NO_PROXY") as error:
        Client(far_url)
    assert "secret" not in str(error.value)
    monkeypatch.setenv("NO_PROXY", "plant.invalid")
    scripted.script = [good]
    assert Client(far_url).plan(NIGHT).status == "optimal"
