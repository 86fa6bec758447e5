"""What the reports conclude from hand-made figures."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.bench import control_report, results, timing
from hessmpc.bench.outcome import Outcome
from hessmpc.cli.terminal import print_result
from hessmpc.records import Offer, PurchaseRecord, SizingRecord, StoreSize, Target
from hessmpc.report import purchase, sizing
from hessmpc.report.run import run_report
from hessmpc.report.shortfalls import shortfall_notes
from hessmpc.report.words import duration, key_label, percent
from hessmpc.scenario import Scenario
from tests.hessmpc.results import HOUSE, made_up_run, made_up_series

FARM = Scenario(block_s=10, plant={"grid": {"max_ramp_kw_per_min": 100}})


@pytest.mark.parametrize(
    ("bill", "without", "said"),
    [
        (6, 10, "bill was 6.00, against 10.00 without storage: a saving of 4.00."),
        (12, 10, "bill was 12.00, against 10.00 without storage: a loss of 2.00."),
        (10.001, 10, "bill was 10.00, the same as without storage."),
        (-1e-9, 0, "bill was 0.00, the same as without storage."),
        (-15, -10, "net revenue was 15.00, against 10.00 without storage: a gain of 5.00."),
        (-8, -10, "net revenue was 8.00, against 10.00 without storage: a loss of 2.00."),
        (-2, 3, "net revenue was 2.00, against a bill of 3.00 without storage: a gain of 5.00."),
        (2, -3, "bill was 2.00, against a net revenue of 3.00 without storage: a loss of 5.00."),
        (999.4, 1200.6, "bill was 999, against 1,201 without storage: a saving of 202."),
    ],
)
def test_a_bill_of_either_sign_is_set_against_that_without_storage(bill, without, said):
    result = made_up_run(HOUSE, bill=bill, bill_without_storage=without)
    assert result.conclusion.startswith(f"Over 60 minutes, the {said} ")
    assert run_report(result).conclusion == result.conclusion


def test_a_saving_that_came_from_emptying_the_battery_says_so():
    series = made_up_series().assign(import_price=0.5)
    result = made_up_run(HOUSE, series, bill=6, bill_without_storage=10, stored_change_kwh=-8)
    assert "of 4.00, though storage ended 8 kWh emptier than it began." in result.conclusion


def test_without_prices_a_house_is_told_of_its_energy():
    assert made_up_run(HOUSE).conclusion == (
        "Over 60 minutes, the site met 75 % of its load itself and imported 25 kWh. "
        "The PV generated 90 kWh, and the site exported 10 kWh."
    )


def test_shed_load_is_the_first_sentence_and_the_first_plot_and_foresight_is_still_said(capsys):
    series = made_up_series().assign(unserved_kw=np.repeat([0.0, 12.0, 0.0], [180, 60, 120]))
    result = replace(made_up_run(series=series, unserved_kwh=2), forecast_label="perfect")
    first, _, last = re.split(r"(?<=\.) (?=[A-Z])", result.conclusion)
    assert first == (
        "Load was shed for 10 minutes, first at 00:30 on 2026-06-01: 2 kWh, or 2 % of the load, "
        "went unserved."
    )
    assert "foresight" in last
    assert [line["name"] for line in run_report(result).lead[0].spec["data"]][-1] == "Load shed"
    print_result(result)
    assert capsys.readouterr().out.endswith(f"{result.conclusion}\n")


def test_a_note_says_for_how_long_the_hold_gave_way():
    series = made_up_series().assign(pv_kw=np.repeat([0.0, 500.0], [120, 240]), source="relaxed")
    assert list(shortfall_notes(made_up_run(series=series, grid_held_pct=62.5))) == [
        "Grid power was not held flat for 15 minutes of daylight. No load was shed."
    ]


def test_a_night_is_not_said_to_hold_its_blocks():
    result = made_up_run(series=made_up_series().assign(pv_kw=0.0), pv_generated_kwh=0)
    assert "held" not in result.conclusion
    assert "no PV power" in result.conclusion


def test_a_ramp_limit_is_judged_in_minutes_and_plotted():
    result = made_up_run(FARM, ramp_violations=18)
    result.references["ramp_rate"] = made_up_run(FARM)
    assert (
        "broke its ramp limit of 100 kW a minute for 3 minutes (never with the simple rule"
    ) in result.conclusion
    assert set(run_report(result).lead[0].spec["data"][-1]["y"]) == {-100, 100, None}


def test_a_house_is_told_of_no_blocks_supercapacitor_ramps_or_solver_times(capsys):
    result = made_up_run(HOUSE, plan_ms_median=3.0)
    result.references["battery only"] = made_up_run(HOUSE)
    print_result(result)
    shown = run_report(result).body() + "".join(capsys.readouterr())
    assert re.findall(r"(?i)block|supercap|ramp|plan time|transient|shed", shown) == []


def test_a_real_run_in_half_hours_is_not_warned_about_blocks():
    (result,) = hessmpc.compare(HOUSE, ["rules"], step_s=1800).results.values()
    assert [note for note in result.notes if "block" in note or "ramp" in note] == []
    limited = {"grid": {"max_ramp_kw_per_min": 1}}
    (result,) = hessmpc.compare(HOUSE, ["rules"], step_s=1800, plant=limited).results.values()
    assert "Steps of 30 minutes hide all that is faster" in " ".join(result.notes)


@pytest.mark.parametrize(("prices", "plotted"), [([0.3, 0.3], False), ([0.1, 0.3], True)])
def test_prices_are_plotted_if_they_change_and_idle_stores_are_not(prices, plotted):
    series = made_up_series().assign(import_price=np.repeat(prices, 180), battery_kw=0.0)
    report = run_report(made_up_run(HOUSE, series, bill=1, bill_without_storage=1))
    titles = [section.title for section in report.sections]
    assert ("Prices" in titles, "State of charge" in titles) == (plotted, False)


def sized(found_kwh, held_pct, **more):
    runs = [made_up_run(grid_held_pct=pct) for pct in held_pct]
    rows = [run.kpis | {"reached": run.kpis["grid_held_pct"] >= 95} for run in runs]
    curve = pd.DataFrame(rows, [0.0, 2.0][: len(rows)])
    return SizingRecord(Target(min_held_pct=95), found_kwh, runs[-1], curve, {}, **more)


def test_a_size_is_given_with_the_one_that_misses_and_only_its_curve_is_drawn():
    report = sizing.sizing_report(sized(2.0, [40, 96]))
    assert "has 2 kWh, with 96 % of blocks held" in report.conclusion
    assert report.conclusion.endswith("The next smaller size tried, 0 kWh, misses it.")
    assert report.body().count("<figure") == 1


def test_coarse_data_put_their_doubt_into_the_conclusion():
    said = sizing.verdict(sized(0.0, [100], warnings=(sizing.TOO_COARSE,)))
    assert said.endswith("too coarse to show clouds, so do not rely on this.")


def test_a_purchase_says_that_it_had_foresight_and_that_load_is_still_shed():
    offer = Offer({"battery": StoreSize(5, 2)}, 1000, 0, 250, 100)
    result = replace(made_up_run(HOUSE, unserved_kwh=3), forecast_label="perfect")
    said = purchase.verdict(PurchaseRecord(offer, [offer], result, ()))
    assert "With foresight, which no real plant has, that costs 1,000, saves 250 a year" in said
    assert said.endswith("3 kWh, or 3 % of the load, went unserved.")


def test_the_benches_name_a_loss_and_a_tie_with_their_figures():
    outcomes = [
        Outcome(
            title, "", {("rules", "none"): {"Bill": a}, ("stochastic", "ensemble"): {"Bill": b}}
        )
        for title, a, b in (("A", 10, 5), ("B", 10, 12), ("C", 0, 0))
    ]
    assert control_report.conclusion(outcomes).endswith(
        "1 of 3 benches. It wins on “A” (bill: 5 against 10). "
        "It loses on “B” (bill: 12 against 10), and ties on “C” (bill: 0 against 0)."
    )


def test_the_benchmark_gives_medians_and_their_growth_with_the_horizon():
    medians_ms = {timing.PLAN: 2, timing.POST: 3, timing.BARE: 1, timing.REBUILT: 150}
    found = [(30, *item) for item in medians_ms.items()] + [(300, timing.PLAN, 30)]
    timings = [
        timing.Timing(timing.Case("lower", minutes, "cost"), method, [0, ms, 999], [], None)
        for minutes, method, ms in found
    ]
    said = results.conclusion(timings)
    assert "takes 2 ms in process and 3 ms over HTTP" in said
    assert "10 times as long takes 15 times as long, 30 ms" in said


@pytest.mark.parametrize(
    ("function", "value", "text"),
    [
        (percent, 99.97, "over 99.9 %"),
        (percent, 0.01, "under 0.1 %"),
        (percent, -1e-12, "0 %"),
        (duration, 10, "10 seconds"),
        (duration, 45_000, "12.5 hours"),
        (duration, 86_400, "1 day"),
        (key_label, "plant.supercap.max_charge_kw", "Supercapacitor maximum charge (kW)"),
        (key_label, "peak_price_per_kw", "Peak price per kW"),
    ],
)
def test_numbers_and_keys_become_words(function, value, text):
    assert function(value) == text
