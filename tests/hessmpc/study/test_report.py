import itertools

from hessmpc.report.page import Figure
from hessmpc.runs.study.definition import Run
from hessmpc.runs.study.report import study_report, summary_table
from hessmpc.runs.study.results import StudyResult
from hessmpc.runs.study.task import Outcome
from hessmpc.scenario import Scenario


def made_up_study(held_pct, **sweep):
    runs = []
    for values in itertools.product(*sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        held = held_pct(**swept)
        kpis = {"grid_held_pct": held, "pv_dumped_pct": 0.0, "plan_ms_median": held}
        outcome = Outcome(error="no data") if held is None else Outcome(kpis, "made up", "adaptive")
        runs.append((Run(swept, Scenario()), outcome))
    return StudyResult("made up", runs, 0)


def lines(figure):
    return {trace["name"]: (trace["x"], trace["y"]) for trace in figure.spec["data"]}


def plots(report):
    return {
        section.title: [block for block in section.blocks if isinstance(block, Figure)]
        for section in report.sections
    }


def axis_title(figure, axis):
    return figure.spec["layout"][axis]["title"]["text"]


def test_seeds_are_averaged_and_controllers_are_kept_apart():
    result = made_up_study(
        lambda controller, horizon_min, seed: len(controller) * horizon_min + seed,
        controller=["rules", "filter"],
        horizon_min=[10, 5],
        seed=[0, 2],
    )
    figure = plots(study_report(result))["Against horizon"][0]
    assert lines(figure) == {"rules": ([5, 10], [26, 51]), "filter": ([5, 10], [31, 61])}
    summary = summary_table(result)
    assert summary.header[:2] == ["Controller", "Horizon (min)"]
    assert [row[4] for row in summary.rows] == ["51.0", "26.0", "61.0", "31.0"]
    assert summary.marks == {(2, 4): "*"}
    assert result.conclusion.startswith(
        "“filter, horizon 10 min” has the most blocks held flat, 61.0 %, against 51.0 % for the "
        "next, “rules, horizon 10 min”."
    )


def test_one_swept_number_is_the_axis_of_the_first_plot_in_words_and_no_flat_plot_follows():
    sweep = {"plant.battery.capacity_kwh": [10, 20]}
    report = study_report(made_up_study(lambda **swept: 2.0 * sum(swept.values()), **sweep))
    assert lines(report.lead[0]) == {"": ([10, 20], [20, 40])}
    assert axis_title(report.lead[0], "xaxis") == "Battery capacity (kWh)"
    assert not any(plots(report).values())
    assert "plan time" not in report.body()


def test_only_a_study_of_the_horizon_shows_the_time_of_a_plan():
    report = study_report(made_up_study(lambda horizon_min: horizon_min, horizon_min=[5, 10]))
    (figure,) = plots(report)["Against horizon"]
    assert axis_title(figure, "yaxis") == "Median plan time (ms)"


def test_one_design_on_several_days_gives_its_mean_and_range():
    assert made_up_study(lambda seed: 50.0 + 10 * seed, seed=[0, 1, 5]).conclusion == (
        "The mean of 3 runs has 70.0 % of blocks held. "
        "That ranges from 50.0 % (seed 0) to 100.0 % (seed 5)."
    )


def test_a_sweep_of_names_alone_gets_bars_and_a_failed_run_is_listed_not_averaged():
    result = made_up_study(
        lambda controller: {"rules": 80.0, "filter": 20.0}.get(controller),
        controller=["rules", "fuzzy", "filter"],
    )
    report = study_report(result)
    assert report.lead[0].spec["data"][0]["x"] == [80, 20]
    assert report.sections[0].blocks[1].rows == [["controller = fuzzy", "no data"]]
    assert report.conclusion.startswith("1 of 3 runs failed. “rules” has the most blocks")


def test_a_design_that_lost_a_run_is_said_to_have_another_mean():
    result = made_up_study(
        lambda controller, seed: None if (controller, seed) == ("rules", 0) else 10.0 * seed,
        controller=["rules", "filter"],
        seed=[0, 1],
    )
    assert result.conclusion.startswith("1 of 4 runs failed, so the means cover different runs.")


def test_a_study_whose_runs_all_failed_still_has_a_report():
    report = study_report(made_up_study(lambda seed: None, seed=[0, 1]))
    assert [section.title for section in report.sections] == ["Failed runs"]
    assert report.conclusion == "Every run failed. The first cause: no data."
