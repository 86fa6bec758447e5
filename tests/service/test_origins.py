"""A service with no key, other sites' pages, and proxies. Every name here is only a header."""

import json

import httpx
import pytest
from playwright.sync_api import expect

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_service.origins import Origins
from hessmpc_service.server import serve
from tests.hessmpc.waiting import wait_until
from tests.service.live import NIGHT, Live
from tests.service.proxy import PREFIX, proxy

FETCH = """async ([url, body, mode]) => {
  const headers = mode === "cors" ? { "Content-Type": "application/json" } : {};
  return (await fetch(url, { method: "POST", body, mode, headers })).text();
}"""


@pytest.fixture(scope="module")
def front():
    with proxy() as server:
        yield server


@pytest.fixture(scope="module")
def keyless(front):
    allowed = "--allow-origin", front.url, "--allow-origin", "HTTPS://Plant.example:443/"
    with Live("--workers", "1", *allowed, "--trust-proxy", "127.0.0.0/8") as live:
        front.target = live.url
        yield live


def post(live, **headers):
    port = httpx.URL(live.url).port
    headers = {name: text.format(port=port) for name, text in headers.items()}
    return live.http.post("/plan", json=NIGHT, headers=headers)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Host": "service:8000"},
        {"Origin": "http://127.0.0.1:{port}"},
        {"Origin": "http://localhost:{port}", "Host": "localhost:{port}"},
        {"Origin": "https://plant.example"},
    ],
)
def test_programs_its_own_page_and_allowed_pages_may_plan(keyless, headers):
    assert post(keyless, **headers).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "http://other.example:{port}", "Host": "other.example:{port}"},
        {"Origin": "http://localhost.example:{port}", "Host": "localhost.example:{port}"},
        {"Origin": "http://192.0.2.7:{port}", "Host": "192.0.2.7:{port}"},
        {"Origin": "http://127.0.0.1:1", "Host": "127.0.0.1:1"},
        {"Origin": "http://127.0.0.2:{port}"},
        {"Origin": "https://127.0.0.1:{port}"},
        {"Origin": "http://plant.example"},
        {"Origin": "null"},
        {"Origin": ""},
        {"Origin": "http://[:"},
    ],
)
def test_any_other_page_is_refused_and_told_the_option(keyless, headers):
    response = post(keyless, **headers)
    assert response.status_code == 403
    assert "--allow-origin" in response.json()["detail"]


@pytest.mark.parametrize(
    ("host", "code"),
    [("other.example", 403), ("plant.example", 200), ("localhost:9", 200), ("[::1]:9", 200)],
)
def test_the_pages_calls_are_not_answered_under_a_strange_name(keyless, host, code):
    assert keyless.http.get("/ui/form", headers={"Host": host}).status_code == code


def test_with_a_key_the_key_alone_decides(service):
    assert post(service, Origin="https://other.example", Host="other.example").status_code == 200


@pytest.mark.parametrize("text", ["*", "null", "plant.example", "https://*.example", "ftp://a"])
def test_what_is_no_origin_cannot_be_allowed(text):
    with pytest.raises(InputError, match="--allow-origin takes"):
        Origins([text])


def test_a_proxy_is_named_by_its_address():
    with pytest.raises(InputError, match="--trust-proxy takes"):
        serve(Plant(), "127.0.0.1", 0, 1, 1, trusted_proxies=["nginx"])


def test_a_forwarded_address_is_logged_only_from_a_trusted_proxy(service, keyless):
    def logged_client(live):
        request = NIGHT | {"options": {"deadline_ms": 23_456}}
        live.http.post("/plan", json=request, headers={"X-Forwarded-For": "192.0.2.7"})
        lines = wait_until(lambda: [e for e in live.events("plan") if e["deadline_ms"] == 23_456])
        return lines[0]["client"]

    assert (logged_client(service), logged_client(keyless)) == ("127.0.0.1", "192.0.2.7")


@pytest.mark.slow
def test_in_a_browser_only_an_allowed_loopback_origin_starts_a_plan(
    keyless, front, page, complaints
):
    def counts():
        return keyless.metric("plan_seconds_count"), keyless.metric("refusals_total", code="403")

    plans, refusals = counts()
    with proxy() as stranger:
        page.goto(stranger.url)
        # A browser sends this kind of request without asking the service first.
        page.evaluate(FETCH, [f"{keyless.url}/plan", json.dumps(NIGHT), "no-cors"])
    assert counts() == (plans, refusals + 1)
    page.goto(front.url)
    answer = page.evaluate(FETCH, [f"{keyless.url}/plan", json.dumps(NIGHT), "cors"])
    assert json.loads(answer)["status"] == "optimal"
    complaints[:] = [text for text in complaints if "403" not in text]  # Chromium logs refusals.


@pytest.mark.slow
def test_the_page_and_the_docs_work_under_a_proxys_path_prefix(keyless, front, page):
    page.goto(f"{front.url}{PREFIX}/docs")
    page.get_by_text("Plan, by the deadline").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"setpoints"')
    expect(page.locator(".request-url")).to_contain_text(f"{front.url}{PREFIX}/plan")

    page.goto(f"{front.url}{PREFIX}/")
    page.get_by_label("One data file").check()
    rows = "".join(f"2026-03-01T{hour:02}:00Z,1,2\n" for hour in range(24))
    text = f"time,pv_kw,load_kw\n{rows}".encode()
    page.get_by_label("Data file", exact=True).set_input_files(
        {"name": "site.csv", "mimeType": "text/csv", "buffer": text}
    )
    expect(page.locator("#data-file .summary")).to_contain_text("48 kWh a day")
