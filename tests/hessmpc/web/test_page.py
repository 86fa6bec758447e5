"""The page in a real browser, against a real server."""

import json
import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.hessmpc.study.studies import write_site
from tests.service.live import Live

NAME = "<img src=x onerror=alert(1)>.csv"
HEADER = "<b>Load</b> (kW)"
DRAWN = ".js-plotly-plot .cartesianlayer"


def csv_file(name, header, value, zone="UTC"):
    times = pd.date_range("2026-03-01", periods=96, freq="15min", tz=zone)
    text = "\n".join([f"time,{header}", *(f"{time.isoformat()},{value}" for time in times)])
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def downloaded(page, link):
    with page.expect_download() as download:
        page.get_by_role("link", name=link).click()
    return download.value


def error_beside(page, field):
    return page.locator(f'[id="{field}-error"]')


def test_upload_run_plots_and_download(page, service, tmp_path):
    page.goto(service.url)
    page.get_by_label("My PV and load files").check()
    page.get_by_label("PV file", exact=True).set_input_files(csv_file("pv.csv", "PV (W)", 50_000))
    page.get_by_label("Load file", exact=True).set_input_files(csv_file(NAME, HEADER, 145))
    reading = page.locator(".reading").nth(1)
    expect(reading).to_contain_text(f"How {NAME} was understood")
    expect(reading).to_contain_text(HEADER)
    expect(reading).to_contain_text("step 15 min")
    page.locator("summary", has_text="Grid link").click()
    page.get_by_label("Inverter efficiency").fill("0.8")
    page.locator("summary", has_text="Battery").click()
    page.locator('[id="plant.battery.capacity_kwh"]').fill("0")
    page.get_by_role("button", name="Run").click()

    expect(page.locator(f"#report {DRAWN}")).to_have_count(4)
    expect(page.locator("#report .facts")).to_contain_text(NAME)
    # 145 kW less the 45 kW that PV supplies, for 24 h through the inverter; the supercapacitor
    # gives about 1 kWh.
    kpis = json.loads(downloaded(page, "kpis.json").path().read_text())
    assert kpis["import_kwh"] == pytest.approx(100 * 24 / 0.8, abs=2)
    assert len(pd.read_csv(downloaded(page, "series.csv").path())) == 8640
    downloaded(page, "Download the report").save_as(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(DRAWN)).to_have_count(4)


def test_a_bad_file_and_a_bad_plant_get_errors_beside_their_fields(page, service):
    page.goto(service.url)
    page.get_by_label("One site file").check()
    page.get_by_role("button", name="Run").click()
    expect(error_beside(page, "files.data")).to_have_text("Choose a file.")
    bad = {"name": "letter.csv", "mimeType": "text/csv", "buffer": b"Dear customer,\nthank you."}
    page.get_by_label("Site file", exact=True).set_input_files(bad)
    expect(error_beside(page, "files.data")).to_have_text(re.compile("^letter.csv: has no data"))

    page.get_by_label("The built-in day").check()
    battery = page.locator("summary", has_text="Battery")
    battery.click()
    field = page.locator('[id="plant.battery.min_soc"]')
    field.fill("50")
    battery.click()
    page.get_by_role("button", name="Run").click()
    expect(error_beside(page, "plant.battery.min_soc")).to_contain_text("looks like percent")
    expect(field).to_be_focused()


def test_two_controllers_are_compared_by_keyboard_on_a_narrow_screen(page, service, tmp_path):
    write_site(tmp_path / "site.csv", load_kw=100)
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(service.url)
    expect(page.get_by_role("button", name="Run")).to_be_visible()

    def tab_to(locator):
        for _ in range(40):
            page.keyboard.press("Tab")
            if locator.evaluate("(element) => element === document.activeElement"):
                return
        pytest.fail("Tab never reaches it")

    tab_to(page.get_by_label("The built-in day"))
    page.keyboard.press("ArrowUp")
    tab_to(page.get_by_label("Site file", exact=True))
    page.locator(":focus").set_input_files(tmp_path / "site.csv")
    for name in ("hierarchical", "battery_only", "filter"):
        tab_to(page.locator(f"[value={name}]"))
        page.keyboard.press("Space")
    tab_to(page.get_by_role("button", name="Run"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Result")).to_be_focused()
    expect(page.locator("#report table").first.locator("tbody th")).to_have_text(
        ["battery_only", "filter"]
    )
    expect(page.locator(f"#report {DRAWN}")).to_have_count(page.locator("#report figure").count())
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    tab_to(page.get_by_role("link", name="Download the report"))


def test_the_page_asks_for_the_key_and_sends_it_with_each_call(page, complaints):
    with Live("--workers", "1", key="sesame") as service:
        page.goto(service.url)
        key = page.get_by_label("API key")
        key.fill("wrong")
        key.press("Enter")
        expect(error_beside(page, "key")).to_have_text("That is not the key.")
        key.fill("sesame")
        key.press("Enter")
        page.get_by_role("button", name="Run").click()
        page.locator("progress[value]").wait_for()
        page.get_by_role("button", name="Cancel").click()
        expect(page.get_by_role("status")).to_have_text("Cancelled.")
    # Chromium itself logs each refusal.
    assert ["401" in complaint for complaint in complaints] == [True, True]
    complaints.clear()
