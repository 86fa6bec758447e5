"""The page in a real browser, against a real server."""

import json
import re

import pytest
from playwright.sync_api import expect

from hessmpc.web.limits import MAX_JOB_S
from tests.hessmpc.browser import PATIENCE_MS
from tests.hessmpc.web.orders import hourly, sun
from tests.service.live import Live

NAME = "<img src=x onerror=alert(1)>.csv"
HEADER = "<b>Load</b>"
DRAWN = ".js-plotly-plot .cartesianlayer"


@pytest.fixture(autouse=True)
def patience(page):
    """Jobs run only when a core is idle, so a busy machine may need all the time they are given."""
    most_ms = 1000 * MAX_JOB_S + PATIENCE_MS
    page.set_default_timeout(most_ms)
    expect.set_options(timeout=most_ms)
    yield
    expect.set_options(timeout=PATIENCE_MS)


def csv_file(name, text):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def field(page, name):
    return page.locator(f'[id="{name}"]')


def downloaded(page, link, task="run"):
    with page.expect_download() as download:
        page.locator(f"#{task}-result").get_by_role("link", name=link).click()
    return download.value


def error_beside(page, name):
    return field(page, f"{name}-error")


def expect_plots(place):
    expect(place.locator("figure").first).to_be_visible()
    expect(place.locator(DRAWN)).to_have_count(place.locator("figure").count())


@pytest.mark.slow
def test_a_house_with_a_tariff_from_its_files_to_a_size(page, service, tmp_path):
    page.goto(service.url)
    page.get_by_label("A house").check()
    page.get_by_label("My PV and load files").check()
    pv = csv_file("pv.csv", hourly("PV (W)", sun(3700), days=3))
    page.get_by_label("PV file", exact=True).set_input_files(pv)
    load = csv_file(NAME, hourly(f"{HEADER},Heat pump", lambda _: "250,900", days=3))
    page.get_by_label("Load file", exact=True).set_input_files(load)
    expect(error_beside(page, "files.load.unit")).to_contain_text("has no unit; set “Unit” to W")
    expect(field(page, "files.load.column").locator("option")).to_have_text(
        ["Automatic", HEADER, "Heat pump"]
    )
    field(page, "files.load.unit").select_option("W")
    expect(page.locator("#load-file .summary")).to_contain_text("6 kWh a day")

    # The 20 dark hours take 5 kWh, and a battery may use 90 % of its capacity.
    expect(page.locator("#reasons")).to_contain_text("Your PV reaches 3.7 kW")
    expect(page.get_by_label("PV array (kW)")).to_have_value("4")
    capacity = page.get_by_label("Battery capacity (kWh)")
    expect(capacity).to_have_value("6")
    capacity.fill("7")

    page.get_by_label("Import price", exact=True).select_option("By the time of day")
    for rate, start, price in (("Rate 1", "06:00", "0,40"), ("Rate 2", "20:00", "0.1")):
        row = page.get_by_role("group", name=rate, exact=True)
        row.get_by_label("From").select_option(label=start)
        row.get_by_label("Price per kWh").fill(price)
    page.get_by_label("Export price per kWh").fill("0")
    page.get_by_role("button", name="Run").click()
    result = page.locator("#run-result")
    expect_plots(result)
    expect(result.locator(".facts")).to_contain_text(NAME)
    expect(result).to_contain_text("7 kWh")
    kpis = json.loads(downloaded(page, "kpis.json").path().read_text())
    assert (kpis["controller"], kpis["forecast"]) == ("stochastic", "ensemble")
    # Each day 10 dark hours at either rate. The sun rises and sets over an hour, which covers
    # up to half an hour more at each end.
    assert 9 * 0.4 + 10 * 0.1 <= round(kpis["bill_without_storage"] / (3 * 0.25), 3) <= 5
    assert kpis["bill"] < kpis["bill_without_storage"] / 2
    downloaded(page, "Download the report").save_as(tmp_path / "report.html")

    page.get_by_label("Battery price per kWh").fill("100")
    page.get_by_role("button", name="Find the size").click()
    expect_plots(page.locator("#size-result"))
    expect(page.locator("#size-result")).to_contain_text(re.compile("Buy a battery .* pays back"))
    found = json.loads(downloaded(page, "sizing.json", "size").path().read_text())
    assert found["costs"]["battery"]["price_per_kwh"] == 100
    assert 2.5 <= found["battery_capacity_kwh"] <= 6  # From the dear hours' load to the night's.
    page.get_by_role("button", name="Put this size into the plant").click()
    expect(capacity).to_have_value(f"{found['battery_capacity_kwh']:g}")
    expect(result).to_contain_text("You have changed the form", use_inner_text=True)
    assert not re.search(r"--[a-z]", page.locator("main").inner_text())
    page.get_by_role("button", name="Undo my changes").click()
    expect(capacity).to_have_value("6")

    page.goto((tmp_path / "report.html").as_uri())
    expect_plots(page.locator("main"))


def test_each_kind_of_site_fills_the_form_and_every_field_has_a_label(page, service):
    page.goto(service.url)
    page.get_by_label("Battery life (years)").fill("12")
    page.get_by_label("A commercial site").check()
    expect(page.get_by_label("PV array (kW)")).to_have_value("150")
    expect(page.get_by_label("Peak charge per kW")).to_have_value("12")
    expect(page.get_by_role("group", name="Rate 3").get_by_label("From")).to_have_value("16")
    expect(page.get_by_label("Battery life (years)")).to_have_value("12")
    page.get_by_label("The paper's plant").check()
    expect(page.get_by_label("Peak charge per kW")).to_have_value("")
    expect(page.get_by_label("A steady grid")).to_be_checked()
    expect(page.locator("#control-summary")).to_have_text("stochastic")
    unlabelled = "(all) => all.filter((e) => !e.labels[0]?.textContent.trim()).map((e) => e.id)"
    assert page.locator("input, select").evaluate_all(unlabelled) == []


@pytest.mark.slow
def test_a_bad_file_and_a_bad_plant_get_errors_beside_their_fields(page, service):
    page.goto(service.url)
    page.get_by_label("One data file").check()
    page.get_by_role("button", name="Run").click()
    expect(error_beside(page, "files.data")).to_have_text("Choose a file.")
    bad = csv_file("letter.csv", "Dear customer,\nthank you.")
    page.get_by_label("Data file", exact=True).set_input_files(bad)
    expect(error_beside(page, "files.data")).to_have_text(re.compile("^letter.csv: has no data"))

    page.get_by_label("Example data").check()
    fold = page.locator("summary", has_text="More about the plant")
    fold.click()
    field(page, "plant.battery.min_soc").fill("50")
    fold.click()
    page.get_by_role("button", name="Run").click()
    expect(error_beside(page, "plant.battery.min_soc")).to_contain_text("looks like percent")
    expect(field(page, "plant.battery.min_soc")).to_be_focused()


@pytest.mark.slow
def test_two_controllers_are_compared_by_keyboard_on_a_narrow_screen(page, service, tmp_path):
    site = hourly("pv_kw,load_kw", lambda time: f"{sun(4)(time)},1", days=1)
    (tmp_path / "site.csv").write_text(site)
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(service.url)
    expect(page.get_by_role("button", name="Run")).to_be_visible()

    def tab_to(locator):
        for _ in range(60):
            page.keyboard.press("Tab")
            if locator.evaluate("(element) => element === document.activeElement"):
                return
        pytest.fail("Tab never reaches it")

    tab_to(page.get_by_label("Example data"))
    page.keyboard.press("ArrowUp")
    tab_to(page.get_by_label("Data file", exact=True))
    page.locator(":focus").set_input_files(tmp_path / "site.csv")
    expect(page.locator("#proposal-lead")).to_contain_text("Proposed for your data")
    tab_to(page.locator("summary", has_text="Controller").first)
    page.keyboard.press("Enter")
    for name in ("stochastic", "battery_only", "filter"):
        tab_to(page.locator(f"input[value={name}]"))
        page.keyboard.press("Space")
    tab_to(page.get_by_role("button", name="Run"))
    page.keyboard.press("Enter")
    result = page.locator("#run-result")
    expect(result.get_by_role("heading").first).to_be_focused()
    runs = result.locator("table").first.locator("tbody th").all_inner_texts()
    assert sorted(runs) == ["battery_only", "filter"]
    expect_plots(result)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    tab_to(page.get_by_role("link", name="Download the report"))


@pytest.mark.slow
def test_the_page_asks_for_the_key_and_sends_it_with_each_call(page, complaints):
    with Live("--workers", "1", key="sesame") as service:
        page.goto(service.url)
        key = page.get_by_label("API key")
        key.fill("wrong")
        key.press("Enter")
        expect(error_beside(page, "key")).to_have_text("That is not the key.")
        key.fill("sesame")
        key.press("Enter")
        # A run of minutes, so that it cannot end before it is cancelled.
        page.locator("summary", has_text="Controller").first.click()
        page.locator("input[value=unified]").check()
        page.get_by_role("button", name="Run").click()
        page.locator("progress[value]").wait_for()
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#run-task").get_by_role("status")).to_have_text("Cancelled.")
    # Chromium itself logs each refusal.
    assert ["401" in complaint for complaint in complaints] == [True, True]
    complaints.clear()


@pytest.mark.slow
def test_a_car_a_tank_and_a_spot_tariff_from_the_form_to_the_report(page, service):
    page.goto(service.url)
    page.get_by_label("My PV and load files").check()
    dark = csv_file("pv.csv", hourly("pv_kw", sun(1), days=4))
    page.get_by_label("PV file", exact=True).set_input_files(dark)
    page.get_by_label("Or a steady load (kW)").fill("1")
    page.get_by_label("Add an electric car").check()
    page.get_by_label("Add a hot-water tank").check()
    page.get_by_label("Add a pump that can wait").check()
    page.get_by_role("button", name="Add a weekly trip").click()
    field(page, "car.trips[1].days").fill("caturday")
    page.get_by_label("My whole tariff").check()
    expect(field(page, "prices.import_price")).to_be_hidden()
    tariff = page.get_by_label("Tariff file")
    tariff.set_input_files(csv_file("mine.toml", "import = [{ per_kwh = 35 }]"))
    expect(error_beside(page, "tariff")).to_contain_text("looks like another unit")
    text = 'notes = ["<b>Made up</b>"]\nimport = [{ spot = true, per_kwh = 0.1 }]'
    tariff.set_input_files(csv_file("mine.toml", text))
    expect(page.locator("#tariff-summary .warning")).to_have_text("<b>Made up</b>.")
    spot = hourly("spot_price", lambda time: 0.2 * (time.hour >= 5), days=4)
    page.get_by_label("File of spot prices", exact=True).set_input_files(csv_file("spot.csv", spot))
    run = page.get_by_role("button", name="Run", exact=True)
    run.click()
    expect(error_beside(page, "car.trips[1].days")).to_contain_text("is not a day")
    page.get_by_role("button", name="Remove trip 2").click()
    run.click()
    result = page.locator("#run-result")
    expect(result.get_by_role("heading", name="The store car")).to_be_visible()
    expect_plots(result)
    kpis = json.loads(downloaded(page, "kpis.json").path().read_text())
    assert kpis["car_charged_kwh"] > 0 == kpis["car_floors_missed"]
    assert kpis["tank_charged_kwh"] > 0 == kpis["tank_unmet_draw_kwh"]
    assert kpis["pump_running_hours"] > 0 == kpis["pump_runs_missed"]
