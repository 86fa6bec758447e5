"""The site's page in a real Chromium, at a phone's size."""

import pytest
from playwright.sync_api import expect

from tests.hessmpc.browser import browser, complaints, page  # noqa: F401
from tests.hessmpc.site.rig import free_port, served

pytestmark = pytest.mark.slow
TARIFF = '[tariff]\nimport_price = { "12:00" = 0.1, "13:00" = 0.4 }\n'


@pytest.fixture
def phone(page):  # noqa: F811
    page.set_viewport_size({"width": 360, "height": 740})
    return page


def test_it_shows_the_site_and_sets_the_override(rig, phone, complaints):  # noqa: F811
    site = served(rig(soc=0.1), more=TARIFF, interval_s=10)
    site.run(910)
    site.program.alarms.sound("a feed", "<img src=x> " + "long" * 40)
    site.run(10)
    phone.goto(str(site.http.base_url))
    expect(phone.locator("#sentence")).to_contain_text("charging at 50.0 kW from the grid")
    expect(phone.locator("#now")).to_contain_text("Import70.0 kW")
    expect(phone.locator("#month")).to_contain_text("Peak (15 min)70.0 kW")
    expect(phone.locator("#alarms")).to_contain_text("a feed: <img src=x>")
    expect(phone.locator("#plan svg")).to_have_count(3)
    expect(phone.locator("#day svg")).to_have_count(2)
    phone.get_by_text("As a table").click()
    expect(phone.get_by_role("row", name="13:00").first).to_contain_text("0.400")
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360

    phone.get_by_label("For").select_option("15 minutes")
    phone.get_by_role("button", name="Hold").click()
    expect(phone.locator("#standing")).to_contain_text("hold until 12:30")
    assert site.run(910)[-2:] == pytest.approx([20, 70], abs=0.1)
    expect(phone.get_by_role("button", name="Auto")).to_have_attribute("aria-pressed", "true")

    site.running.close()
    expect(phone.locator("#trouble")).to_have_text("The PMU does not answer.")
    phone.close()
    complaints[:] = [text for text in complaints if "net::ERR_" not in text]


def test_it_asks_for_the_key_and_may_remember_it(rig, phone, complaints, monkeypatch):  # noqa: F811
    monkeypatch.setenv("HESSMPC_API_KEY", "sesame")
    site = served(rig())
    site.run(1)
    phone.goto(str(site.http.base_url))
    phone.get_by_label("API key").fill("barley")
    phone.get_by_role("button", name="Open").click()
    expect(phone.locator("#trouble")).to_have_text("That key is wrong.")
    phone.get_by_label("API key").fill("sesame")
    phone.get_by_label("Remember").check()
    phone.get_by_role("button", name="Open").click()
    expect(phone.locator("#sentence")).to_contain_text("discharging at 20.0 kW to avoid import")
    phone.reload()
    phone.get_by_role("button", name="Hold").click()
    expect(phone.locator("#standing")).to_contain_text("hold until 13:00")
    complaints[:] = [text for text in complaints if "401" not in text]


def test_a_page_from_elsewhere_cannot_command(rig, phone, complaints):  # noqa: F811
    elsewhere = f"127.0.0.1:{free_port()}"  # Another port is another origin.
    site = served(rig(), metrics=elsewhere)
    phone.goto(f"http://{elsewhere}/metrics")
    send = "url => fetch(url, {method: 'POST', mode: 'no-cors', body: '{\"battery\": \"hold\"}'})"
    with phone.expect_response("**/override") as answer:
        phone.evaluate(send, str(site.http.base_url.join("/override")))
    assert answer.value.status == 403
    assert site.http.get("/status").json()["override"] is None
    complaints[:] = [text for text in complaints if "403" not in text]
