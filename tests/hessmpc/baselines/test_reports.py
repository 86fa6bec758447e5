import pytest
from playwright.sync_api import expect

from hessmpc.runs.comparison import compare
from hessmpc.runs.sizing import size
from tests.hessmpc.browser import browser, complaints, page

__all__ = ["browser", "complaints", "page"]

TITLE = "<script>alert(1)</script>"


@pytest.mark.slow
def test_comparison_draws_every_run_to_one_scale(page, one_cloud, tmp_path):
    compare(None, "rules,ramp_rate", name=TITLE, **one_cloud).save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("h1")).to_have_text(TITLE)
    expect(page.locator(".js-plotly-plot")).to_have_count(page.locator("figure").count())
    expect(page.locator("h1 + .conclusion")).to_contain_text("Both runs tie")
    ranges = page.locator(".js-plotly-plot").evaluate_all("ps => ps.map(p => p.layout.yaxis.range)")
    assert ranges[-1] == ranges[-2]


@pytest.mark.slow
def test_sizing_draws_the_figure_of_its_target_first(page, one_cloud, tmp_path):
    size(controller="rules", max_dumped_pct=1, name=TITLE, **one_cloud).save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("h1")).to_have_text(TITLE)
    expect(page.locator(".js-plotly-plot")).to_have_count(page.locator("figure").count())
    expect(page.locator(".lead .ytitle")).to_have_text("PV dumped (%)")
