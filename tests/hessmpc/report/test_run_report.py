import base64

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect

from hessmpc.report.figures import MAX_POINTS, Line, thinned, time_plot, xy_plot
from hessmpc.report.kpis import format_kpi, kpi_label, kpi_table
from hessmpc.report.page import Figure, Report, Section, Table
from hessmpc.report.run import run_report
from hessmpc.scenario import Scenario
from tests.hessmpc.results import MARKUP, made_up_result, made_up_series


def blocks(report, title, kind):
    section = next(section for section in report.sections if section.title == title)
    return [block for block in section.blocks if isinstance(block, kind)]


def values(trace):
    return np.frombuffer(base64.b64decode(trace["y"]["bdata"]), "<f4")


def show(page, report, tmp_path):
    (tmp_path / "report.html").write_text(report.html(), "utf-8")
    page.goto((tmp_path / "report.html").as_uri())


def test_thinning_keeps_each_stretchs_extremes_in_their_order():
    kept, stride = thinned(np.array([1.0, 9, 0, 2, -5, 3, 4, 3]), max_points=4)
    assert (kept.tolist(), stride) == ([9, 0, -5, 4], 2)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=200), st.integers(2, 50))
def test_thinning_loses_no_peak_and_invents_no_value(series, max_points):
    kept, _ = thinned(np.array(series), max_points)
    assert len(kept) <= max_points
    assert {min(series), max(series)} <= set(kept) <= set(series)


def test_a_ten_second_spike_in_a_month_is_drawn_where_it_happened():
    series = made_up_series(30 * 8640)["grid_kw"]
    series.iloc[200_000] = 999.0
    (trace,) = time_plot("kW", [Line("Grid", series)]).spec["data"]
    assert len(values(trace)) <= MAX_POINTS
    assert values(trace).max() == 999
    assert values(trace).argmax() * trace["dx"] / 1000 == pytest.approx(2_000_000, abs=600)


def test_a_site_that_holds_blocks_leads_with_its_grid_power_beside_that_of_the_battery_only():
    before = made_up_result(made_up_series().assign(grid_kw=7.0))
    result = made_up_result(
        made_up_series().assign(grid_kw=3.0), references={"battery only": before}
    )
    (figure,) = run_report(result).lead[:1]
    assert {trace["name"]: set(values(trace)) for trace in figure.spec["data"]} == {
        "With the battery only": {7},
        "This run": {3},
    }


def test_gaps_are_listed_and_shaded():
    sources = ["rule"] * 60 + ["last_plan"] * 30 + ["local_rule"] * 6 + ["relaxed"] * 258
    report = run_report(made_up_result(made_up_series().assign(source=sources + ["fallback"] * 6)))
    spans = [("00:10:00", "00:15:00"), ("00:15:00", "00:16:00"), ("00:59:00", "01:00:00")]
    (table,) = blocks(report, "Gaps in planning", Table)
    assert [(start[11:19], stop[11:19]) for start, stop, _ in table.rows] == spans
    assert "For 7 minutes" in blocks(report, "Gaps in planning", str)[0]
    (figure,) = blocks(report, "State of charge", Figure)
    assert [(box["x0"][11:], box["x1"][11:]) for box in figure.spec["layout"]["shapes"]] == spans


def test_warnings_about_the_data_come_before_any_table():
    report = run_report(made_up_result(notes=("step 10 s", "warning: PV looks like W")))
    assert report.warnings == ["PV looks like W"]
    assert report.body().index("PV looks like W") < report.body().index("<table")


def test_a_long_run_shows_each_days_energy_with_25_hours_when_the_clocks_go_back():
    series = made_up_series(8 * 8640 + 360, "2023-10-28", "Europe/Vienna").assign(grid_kw=-2.0)
    (figure,) = blocks(run_report(made_up_result(series)), "Day by day", Figure)
    daily = {trace["name"]: trace["y"][:3] for trace in figure.spec["data"]}
    assert (daily["Import"], daily["Export"]) == ([0, 0, 0], [48, 50, 48])


def test_wear_has_its_own_table_with_its_assumptions():
    report = run_report(made_up_result(kpis={"import_kwh": 500.0, "battery_full_cycles": 0.4}))
    assert blocks(report, "Key figures", Table)[0].rows == [["Import (kWh)", "500"]]
    assert blocks(report, "Battery wear", Table)[0].rows == [["Equivalent full cycles", "0.40"]]
    assert "square root" in blocks(report, "Battery wear", str)[0]


@pytest.mark.parametrize(
    ("key", "value", "text"),
    [
        ("import_kwh", 11500.4, "11,500"),
        ("import_kwh", 3.456, "3.46"),
        ("pv_dumped_pct", -1e-12, "0.00"),
        ("ramp_violations", 3, "3"),
        ("grid_held_pct", 100.0, "100.0"),
        ("plan_ms_max", None, "n/a"),
    ],
)
def test_a_kpi_keeps_three_digits_on_any_size_of_plant(key, value, text):
    assert format_kpi(key, value) == text


def test_an_unlisted_kpi_is_named_after_its_key_and_comes_last():
    assert kpi_label("cost") == "Cost"
    table = kpi_table({"a": {"heat_lost_kwh": 200.0}, "b": {"import_kwh": 100.0}}, bool)
    assert table.rows == [["Import (kWh)", "n/a", "100"], ["Heat lost (kWh)", "200", "n/a"]]


def test_the_report_draws_four_plots_offline_that_zoom_together(page, tmp_path):
    show(page, run_report(made_up_result()), tmp_path)
    expect(page.locator(".js-plotly-plot .cartesianlayer")).to_have_count(4)
    area = page.locator(".nsewdrag").first
    area.hover(position={"x": 300, "y": 100})
    page.mouse.down()
    area.hover(position={"x": 400, "y": 100}, force=True)
    page.mouse.up()
    starts = "[...document.querySelectorAll('.plot')].map((plot) => plot.layout.xaxis.range[0])"
    page.wait_for_function(f"() => {starts}.every((start) => start > '2026-06-01 00:10')")
    page.locator(".modebar-btn[data-title='Reset axes']").first.click()
    page.wait_for_function(f"() => {starts}.every((start) => start < '2026-06-01 00:01')")


def test_users_text_stays_text_in_headings_tables_and_plots(page, tmp_path):
    result = made_up_result(scenario=Scenario(name=MARKUP), data_label=MARKUP, notes=(MARKUP,))
    report = run_report(result)
    extra = [Table([MARKUP], [[MARKUP]]), xy_plot("x", "y", {MARKUP: ([MARKUP], [1])}, bars=True)]
    show(
        page,
        Report(report.title, report.facts, [*report.sections, Section("More", extra)]),
        tmp_path,
    )
    expect(page.locator(".legendtext").last).to_have_text(MARKUP)
    expect(page.locator(".xtick").last).to_have_text(MARKUP)
    for selector in ("h1", "dd", "li", "th"):
        assert MARKUP in page.locator(selector).all_inner_texts()
    assert page.locator("main img, main a[href], .main-svg a").count() == 0
