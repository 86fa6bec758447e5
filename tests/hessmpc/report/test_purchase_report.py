"""The report for a client, on a house whose battery costs 450 and saves 292 a year for 10 years."""

import pytest
from playwright.sync_api import expect

import hessmpc
from hessmpc.records import PurchaseRecord
from hessmpc.report.page import Figure, Notes, Table
from hessmpc.report.purchase import purchase_report
from hessmpc.runs.offers import offer_of, yearly_cost
from tests.hessmpc.baselines.test_purchase import evening_house


@pytest.fixture(scope="module")
def purchase():
    return hessmpc.size_by_money(**evening_house())


def blocks(report, title, kind):
    (section,) = (section for section in report.sections if section.title == title)
    return [block for block in section.blocks if isinstance(block, kind)]


def test_it_opens_with_what_a_buyer_asks(purchase):
    report = purchase_report(purchase)
    assert report.conclusion.endswith("you gain 247 a year.")
    assert dict(report.lead[0].rows)["Net present value (NPV) over 10 years"] == "2,470"
    assert report.lead[0].header == ["Recommended", "A battery of 4 kWh and 1 kW"]
    assert dict(report.lead[0].rows)["Discounted payback"] == "1.5 years"
    assert blocks(report, "Cash flow", Table)[0].rows[-1] == ["10", "", "292", "292", "2,470"]
    assert "loans" in blocks(report, "Assumptions", Notes)[0].items[-1]


def test_the_npv_moves_with_price_rates_and_interest(purchase):
    factors, rates = blocks(purchase_report(purchase), "If prices or interest differ", Table)
    assert factors.rows[0][1:] == ["2,650", "2,560", "2,470", "2,380", "2,290"]
    assert factors.rows[1][1:] == ["1,302", "1,886", "2,470", "3,054", "3,638"]
    at_8_pct = 292 * (1 - 1.08**-10) / 0.08 - 450
    assert (rates.header[-1], rates.rows[0][-1]) == ("8 %", f"{at_8_pct:,.0f}")


def test_bills_and_the_worst_day_set_before_beside_after(purchase):
    """Each of two days imports 4 kWh at 0.3 and exports 8 at 0.1, or else only exports 4."""
    report = purchase_report(purchase)
    before, after = blocks(report, "Monthly bills", Table)[0].rows
    assert (before[1], before[-2], after[1]) == ("Before", "0.80", "After")
    assert float(after[-2]) <= -0.8
    (text,) = blocks(report, "The day of the worst peak", str)
    assert "2026-06-01 at 18:00, with 1 kW" in text
    assert "that day's highest is 0 kW" in text


def test_the_map_frames_the_highest_npv(purchase):
    (plot,) = blocks(purchase_report(purchase), "NPV over sizes", Figure)
    layout, (grid,) = plot.spec["layout"], plot.spec["data"]
    x, y = (round(layout["shapes"][0][corner] + 0.5) for corner in ("x0", "y0"))
    sizes = layout["xaxis"]["ticktext"][x], layout["yaxis"]["ticktext"][y]
    assert (*sizes, grid["text"][y][x]) == ("4", "1", "2,470")


def test_if_nothing_pays_the_nearest_miss_is_not_called_recommended():
    report = purchase_report(hessmpc.size_by_money(**evening_house(fixed_price=2500)))
    assert report.conclusion.startswith("Buy nothing")
    assert report.lead[0].header[0] == "Not recommended"


def test_a_generator_alone_is_reported_with_the_cost_of_a_kwh():
    keys = evening_house() | {"import_price": None, "export_price": None}
    keys |= {"controller": "load_following", "costs": {"generator": {"price_per_kw": 1095}}}
    keys["plant"]["grid"] |= {"max_import_kw": 0, "max_export_kw": 0}
    keys["unserved_cost_per_kwh"] = 5
    before = hessmpc.simulate(**keys | {"controller": "rules"})
    keys["plant"]["generator"] = {"rated_kw": 2, "cost_per_kwh": 0.4}
    run = hessmpc.simulate(**keys)
    offer = offer_of({}, run, yearly_cost(before), generator_kw=2)
    report = purchase_report(PurchaseRecord(offer, [offer], run, (), without=before))
    assert report.conclusion.startswith(
        "Buy a generator of 2 kW. That costs 2,190, and with its fuel each kWh comes to 0.5."
    )
    assert dict(report.lead[0].rows)["A year's price of load no longer shed"] == "7,300"
    assert dict(report.lead[0].rows)["Cost of each kWh supplied"] == "0.5"
    assert "The load is highest" in blocks(report, "The day of the worst peak", str)[0]


@pytest.mark.slow
def test_on_paper_no_plot_is_wider_than_the_page(purchase, page, tmp_path):
    purchase.save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".plot:not(.js-plotly-plot)")).to_have_count(0)
    widths = "[...document.querySelectorAll('.main-svg')].map((svg) => svg.width.baseVal.value)"
    page.evaluate(f"() => addEventListener('beforeprint', () => (window.printed = {widths}))")
    on_screen = page.evaluate(widths)
    page.pdf(format="A4")
    assert max(page.evaluate("window.printed")) <= (210 - 2 * 15) / 25.4 * 96 < min(on_screen)
    expect(page.locator(".main-svg").last).to_have_attribute("width", f"{on_screen[-1]:g}")
