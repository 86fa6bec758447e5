import numpy as np
import pytest
from playwright.sync_api import expect

import hessmpc
from tests.hessmpc.browser import browser, complaints, page  # noqa: F401
from tests.hessmpc.link.test_link import LINK, PCT_PER_KW, SERIES

DRAWN = "plots => plots.map(plot => plot.data)"


@pytest.mark.slow
def test_the_report_draws_the_voltage_and_the_bode_plot_and_keeps_text_as_text(page, tmp_path):  # noqa: F811
    label = "<img src=x onerror=alert(1)>.csv"
    (tmp_path / "series.csv").write_text(SERIES)
    (tmp_path / "kpis.json").write_text(f'{{"data": "{label}"}}')
    hessmpc.check_link(tmp_path, **LINK).save(tmp_path)
    page.goto((tmp_path / "link.html").as_uri())
    expect(page.locator(".plot .cartesianlayer")).to_have_count(4)
    expect(page.locator(".facts")).to_contain_text(label)
    expect(page.locator("main")).to_contain_text("Passes: the link stays in its band of ±5 %")
    (link, band), _, (gain, *_), (phase, *_) = page.locator(".plot").evaluate_all(DRAWN)
    assert 800 - min(link["y"]) == pytest.approx(8 * 100 * PCT_PER_KW, rel=0.05)
    assert set(band["y"]) == {760, 840, None}
    assert np.interp(250, gain["x"], gain["y"]) == pytest.approx(0, abs=0.05)
    assert np.interp(250, phase["x"], np.array(phase["y"], float)) == pytest.approx(-115, abs=0.1)
