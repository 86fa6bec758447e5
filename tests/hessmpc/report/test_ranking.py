"""Who is best and who is beaten, on hand-made figures."""

from dataclasses import replace

from hessmpc.cli.terminal import print_table
from hessmpc.report.comparison import comparison_conclusion, comparison_report, comparison_table
from hessmpc.scenario import Scenario
from tests.hessmpc.results import HOUSE, made_up_run


def bill(amount, scenario=HOUSE, forecast="none", **kpis):
    return replace(
        made_up_run(scenario, bill_adjusted=amount, bill=amount, **kpis), forecast_label=forecast
    )


def column(table, label):
    index = table.header.index(label)
    return [table.marks.get((n, index), "") + row[index] for n, row in enumerate(table.rows)]


def test_the_best_of_each_column_is_marked_and_only_a_run_that_loses_on_all_is_beaten(capsys):
    runs = {
        "cheap": bill(10, battery_life_years=8),
        "gentle": bill(12, battery_life_years=15),
        "poor": bill(13, battery_life_years=12),
    }
    table = comparison_table(runs)
    assert column(table, "Adjusted bill") == ["*10.00", "12.00", "13.00"]
    assert column(table, "Battery life (years)") == ["8.0", "*15.0", "12.0"]
    assert column(table, "Beaten by") == ["", "", "gentle"]
    assert comparison_conclusion(runs) == (
        "“cheap” has the lowest adjusted bill, 10.00, against 12.00 for the next, “gentle”. "
        "But “gentle” does better on battery life (15.0 years against 8.0 years)."
    )
    print_table(table)
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("* 10.00", "lower is better", "higher is better"))


def test_a_near_tie_shares_the_mark_and_beats_nobody():
    runs = {"a": bill(100), "b": bill(100.4), "c": bill(101)}
    table = comparison_table(runs)
    assert column(table, "Adjusted bill") == ["*100.00", "*100.40", "101.00"]
    assert column(table, "Beaten by") == ["", "", "a"]
    assert comparison_conclusion(runs).startswith(
        "“a” and “b” tie for the lowest adjusted bill, 100.00 to 100.40, against 101.00 for “c”."
    )


def test_equal_runs_get_no_mark_and_no_side_plots():
    runs = {"a": bill(0), "b": bill(0)}
    assert comparison_table(runs).marks == {}
    assert comparison_conclusion(runs).startswith("Both runs tie on adjusted bill, at 0.00.")
    assert "Side by side" not in comparison_report(runs).body()


def test_foresight_is_named_and_neither_wins_nor_beats_a_real_run():
    runs = {"seer": bill(5, forecast="perfect"), "a": bill(8), "b": bill(9)}
    table = comparison_table(runs)
    assert column(table, "Adjusted bill") == ["*5.00", "+8.00", "9.00"]
    assert column(table, "Beaten by") == ["", "", "a"]
    said = comparison_conclusion(runs)
    assert said.startswith("Of the runs without foresight, “a” has the lowest adjusted bill, 8.00")
    assert said.endswith("which no real plant has, “seer” has an adjusted bill of 5.00.")


def test_a_run_cannot_win_by_shedding_load():
    runs = {"dark": bill(1, unserved_kwh=40), "a": bill(8), "b": bill(9)}
    assert comparison_conclusion(runs).startswith(
        "Load was shed with “dark”: 40 kWh went unserved. Of the runs that shed no load, “a” has"
    )
    assert comparison_report(runs).lead[0].title == "Load shed (kWh): lower is better"


def test_negative_bills_are_revenues_of_which_more_is_better():
    runs = {"a": bill(-10), "b": bill(-20)}
    assert column(comparison_table(runs), "Adjusted net revenue") == ["10.00", "*20.00"]
    assert comparison_conclusion(runs).startswith("“b” has the highest adjusted net revenue, 20.00")


def test_a_ramp_limit_comes_before_money_which_breaks_the_tie():
    farm = Scenario(block_s=10, objective="cost", plant={"grid": {"max_ramp_kw_per_min": 100}})
    runs = {"wild": bill(1, farm, ramp_violations=9), "a": bill(9, farm), "b": bill(8, farm)}
    assert comparison_conclusion(runs) == (
        "“a” and “b” tie for the fewest ramp violations, 0, against 9 for “wild”. "
        "Of these, “b” has the lowest adjusted bill, 8.00; outside the tie, “wild” has 1.00."
    )


def test_a_single_run_is_not_called_the_best():
    runs = {"a": bill(3)}
    assert comparison_conclusion(runs).startswith(
        "There is only “a”, with an adjusted bill of 3.00"
    )
    assert comparison_table(runs).marks == {}
