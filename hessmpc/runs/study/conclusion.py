"""What a study shows: which of its designs is best, or how one design varies from day to day."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from hessmpc.report.criteria import SHED, contest_conclusion, counts_for
from hessmpc.report.devices import Named, unmet_in_runs
from hessmpc.report.ranking import Count, Entry
from hessmpc.report.run_conclusion import KNEW_THE_FUTURE
from hessmpc.report.topics import FORESIGHT, SHED_KWH, Topics, topics_of
from hessmpc.report.words import MAX_SENTENCES, amount, counted, setting
from hessmpc.runs.study.definition import Run, Value
from hessmpc.runs.study.task import Outcome

SAMPLES = ("day", "seed")
"""Keys that draw another sample of one design, so that a mean over them says something."""

Runs = Sequence[tuple[Run, Outcome]]


class Design(NamedTuple):
    """One combination of the swept values, with the mean figures of its finished runs."""

    swept: Mapping[str, Value]
    forecast_label: str
    """The forecast that it had, which is not always the one that was swept: a rule has none."""
    size: int
    entry: Entry


def designs_of(runs: Runs, averaged: Sequence[str] = SAMPLES) -> list[Design]:
    """The finished runs, as means over the keys `averaged`."""
    groups: dict[tuple[tuple[tuple[str, Value], ...], str], list[Outcome]] = {}
    for run, outcome in runs:
        if not outcome.error:
            swept = tuple(item for item in run.swept.items() if item[0] not in averaged)
            groups.setdefault((swept, outcome.forecast_label), []).append(outcome)
    designs = []
    for (swept, forecast), outcomes in groups.items():
        keys = [key for key in outcomes[0].kpis if all(key in each.kpis for each in outcomes)]
        means = {key: fmean(each.kpis[key] for each in outcomes) for key in keys}
        entry = Entry(in_words(dict(swept)) or "the design", means, forecast == FORESIGHT)
        designs.append(Design(dict(swept), forecast, len(outcomes), entry))
    return designs


def in_words(swept: Mapping[str, Value]) -> str:
    """Swept values as a name: "filter, battery capacity 500 kWh"."""
    return ", ".join(
        str(value) if key == "controller" else setting(key, value) for key, value in swept.items()
    )


def study_topics(runs: Runs) -> Topics:
    return topics_of((run.scenario, outcome.kpis) for run, outcome in runs if not outcome.error)


def named_runs(runs: Runs) -> Named:
    done = ((run, outcome) for run, outcome in runs if not outcome.error)
    return [(in_words(run.swept), run.scenario.plant, outcome.kpis) for run, outcome in done]


def study_counts(runs: Runs) -> list[Count]:
    return counts_for(study_topics(runs), [design.entry for design in designs_of(runs, ())])


def study_conclusion(runs: Runs) -> str:
    """Failed runs, if any, and then the best design, or the spread of a single one."""
    errors = [outcome.error for _, outcome in runs if outcome.error]
    if len(errors) == len(runs):
        return f"Every run failed. The first cause: {errors[0].rstrip('.')}."
    failed = [f"{len(errors):,} of {counted(len(runs), 'run')} failed"] * bool(errors)
    designs, counts = designs_of(runs), study_counts(runs)
    unmet = unmet_in_runs(named_runs(runs))
    if len(designs) == 1 and designs[0].size > 1:
        samples = [design.entry for design in designs_of(runs, ())]
        said = _spread(designs[0].entry, samples, counts)
    else:
        room = MAX_SENTENCES - len(failed) - len(unmet)
        said = contest_conclusion([d.entry for d in designs], counts, "design", room)
    said = " ".join([*unmet, said])
    if not failed:
        return said
    uneven = ", so the means cover different runs" * (len({d.size for d in designs}) > 1)
    return f"{failed[0]}{uneven}. {said}"


def _spread(mean: Entry, samples: Sequence[Entry], counts: Sequence[Count]) -> str:
    count, said = counts[0], []
    if shedding := [e for e in samples if SHED in counts and SHED.value(e) >= SHED_KWH]:
        said.append(
            f"Load was shed in {len(shedding):,} of {len(samples):,} runs: "
            f"{amount(sum(map(SHED.value, shedding)))} kWh went unserved in all."
        )
    best, *_, worst = count.ranked(samples)
    said.append(f"The mean of {len(samples):,} runs has {count.stated(mean)}.")
    if count.separates(samples):
        worst_text, best_text = (f"{count.said(each)} ({each.name})" for each in (worst, best))
        said.append(f"That ranges from {worst_text} to {best_text}.")
    else:
        said.append("That hardly changes from run to run.")
    return " ".join([*said[:2], KNEW_THE_FUTURE] if mean.foresight else said)
