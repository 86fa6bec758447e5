"""Do the runs of a study that its folder lacks, and write the results."""

from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from pathlib import Path

from hessmpc.data.joining import load_profile
from hessmpc.data.sources import Sources
from hessmpc.runs.output import check_writable, safe_csv, write_files
from hessmpc.runs.study.definition import Run, load_study
from hessmpc.runs.study.pools import ClusterPool, LocalPool, Pool
from hessmpc.runs.study.report import study_report
from hessmpc.runs.study.results import StudyResult
from hessmpc.runs.study.store import Store
from hessmpc.runs.study.task import Outcome, failure, fingerprint
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.simulation.simulator import Progress

FILES = ("results.csv", "report.html")
RESIZE_S = 2.0
"""How soon a cluster's new workers are noticed."""
DECIDE_THE_DATA = {"plant", "latitude", "longitude", *Sources.model_fields}


def run_study(
    path: str | Path,
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Run every combination of a study file's swept values.

    A run that fails does not stop the others; its row of the result has the cause.

    Args:
        path: A scenario file with a table `sweep`, which lists the values of each swept key.
        out: The folder for results.csv and report.html. Runs that it already has are not repeated.
        scheduler: The address of a Dask scheduler, to run on its workers.
        workers: How many local processes to use instead. By default, one for each core.
        progress: Called with the runs done and the runs to do.

    >>> from pathlib import Path
    >>> _ = Path("study.toml").write_text('controller = "filter"\\nsweep.seed = [0, 1]')
    >>> hessmpc.run_study("study.toml", "study", workers=1).table["seed"].tolist()
    [0, 1]
    """
    if scheduler and workers:
        raise InputError("give a scheduler or a number of local workers, not both")
    study, folder = load_study(Path(path)), Path(out)
    check_writable(folder, FILES)
    store = Store(folder)
    with closing(ClusterPool(scheduler) if scheduler else LocalPool(workers)) as pool:
        outcomes, reused = _complete(study.runs, store, pool, progress or (lambda *_: None))
    result = StudyResult(study.name, list(zip(study.runs, outcomes, strict=True)), reused)
    contents = safe_csv(*result.rows()), study_report(result).html()
    store.mark()
    write_files(folder, dict(zip(FILES, contents, strict=True)))
    return result


def _complete(
    runs: Sequence[Run], store: Store, pool: Pool, progress: Progress
) -> tuple[list[Outcome], int]:
    """The outcome of each run, and how many came from the store."""
    outcomes: dict[int, Outcome] = {}
    under_way: dict[Future[Outcome], tuple[int, str]] = {}
    reused = unloaded = 0

    def collect() -> None:
        for future in wait(under_way, RESIZE_S, FIRST_COMPLETED).done:
            index, key = under_way.pop(future)
            outcomes[index] = future.result()
            if not outcomes[index].error:
                store.keep(key, outcomes[index])
        # Only real work counts, or the time left would be far too short after a resume.
        progress(len(outcomes) - reused - unloaded, len(runs) - reused - unloaded)

    for index, profile in _profiles(runs):
        if isinstance(profile, Outcome):
            outcomes[index] = profile
            unloaded += 1
            continue
        key = fingerprint(runs[index].scenario, profile)
        if kept := store.find(key):
            outcomes[index] = kept
            reused += 1
            continue
        under_way[pool.submit(runs[index].scenario, profile)] = index, key
        # Enough to keep every worker busy, and no more data in memory than that takes.
        while len(under_way) >= 2 * pool.size() or any(future.done() for future in under_way):
            collect()
    while under_way:
        collect()
    if unloaded == len(runs):
        raise InputError(outcomes[0].error)
    return [outcomes[index] for index in range(len(runs))], reused


def _profiles(runs: Sequence[Run]) -> Iterator[tuple[int, Profile | Outcome]]:
    """Each run's index with its data or its failure. Runs on the same data share one load."""
    groups: dict[str, list[int]] = {}
    for index, run in enumerate(runs):
        inputs = run.scenario.model_dump_json(include=DECIDE_THE_DATA, exclude_unset=True)
        groups.setdefault(inputs, []).append(index)
    for indices in groups.values():
        scenario = runs[indices[0]].scenario
        loaded: Profile | Outcome
        try:
            loaded = load_profile(scenario, scenario.sited_plant)
        except Exception as error:  # Whatever stops one run, the others go on.
            loaded = failure(error)
        for index in indices:
            yield index, loaded
