import itertools

from hessmpc.report.page import Figure
from hessmpc.runs.study.definition import Run
from hessmpc.runs.study.report import PLOTTED, study_report, summary_table
from hessmpc.runs.study.results import StudyResult
from hessmpc.runs.study.task import Outcome
from hessmpc.scenario import Scenario


def made_up_study(held_pct, **sweep):
    runs = []
    for values in itertools.product(*sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        held = held_pct(**swept)
        kpis = dict.fromkeys(PLOTTED, 0.0) | {"grid_held_pct": held}
        outcome = Outcome(error="no data") if held is None else Outcome(kpis, "made up", "perfect")
        runs.append((Run(swept, Scenario()), outcome))
    return StudyResult("made up", runs, 0)


def first_plots(result):
    return {
        section.title: {trace["name"]: (trace["x"], trace["y"]) for trace in figure.spec["data"]}
        for section in study_report(result).sections
        for figure in [block for block in section.blocks if isinstance(block, Figure)][:1]
    }


def test_seeds_are_averaged_and_controllers_are_kept_apart():
    result = made_up_study(
        lambda controller, horizon_min, seed: len(controller) * horizon_min + seed,
        controller=["rules", "filter"],
        horizon_min=[10, 5],
        seed=[0, 2],
    )
    assert first_plots(result)["Against horizon_min"] == {
        "rules": ([5, 10], [26, 51]),
        "filter": ([5, 10], [31, 61]),
    }
    summary = summary_table(result)
    assert summary.header == ("controller", "rules", "rules", "filter", "filter")
    assert ("horizon_min", "10", "5", "10", "5") in summary.rows
    assert ("5-minute blocks held (%)", "51.0", "26.0", "61.0", "31.0") in summary.rows


def test_many_designs_get_a_row_each():
    summary = summary_table(
        made_up_study(lambda days, seed: days + seed, days=range(6), seed=[0, 1])
    )
    assert summary.rows[5][:4] == ["5", "perfect", "2", "5.50"]


def test_a_sweep_of_names_alone_gets_bars_and_a_failed_run_is_listed_not_averaged():
    result = made_up_study(
        lambda controller: {"rules": 80.0, "filter": 20.0}.get(controller),
        controller=["rules", "fuzzy", "filter"],
    )
    assert first_plots(result) == {"Against controller": {"": (["rules", "filter"], [80, 20])}}
    assert study_report(result).sections[0].blocks[1].rows == [["controller = fuzzy", "no data"]]


def test_a_study_whose_runs_all_failed_still_has_a_report():
    report = study_report(made_up_study(lambda seed: None, seed=[0, 1]))
    assert [section.title for section in report.sections] == ["Failed runs"]
