"""The page's jobs, as a background process does them."""

import os
from collections.abc import Callable
from pathlib import Path

from hessmpc.data.joining import load_profile
from hessmpc.report.comparison import comparison_report
from hessmpc.report.page import Report
from hessmpc.report.purchase import purchase_report
from hessmpc.report.run import run_report
from hessmpc.report.sizing import sizing_report
from hessmpc.runs.comparison import compare, comparison_files
from hessmpc.runs.output import result_files
from hessmpc.runs.purchase import Purchase, size_by_money
from hessmpc.runs.simulation import run_on, with_references
from hessmpc.runs.sizing import Sizing, size
from hessmpc.web.job_request import JobRequest
from hessmpc.web.lines import Kind, error_line, line_of
from hessmpc.web.preview import choices, preview, reader_of, tariff_preview
from hessmpc.web.proposal import propose
from hessmpc.web.scenarios import run_scenario, search_scenario
from hessmpc.web.wording import problems_of, reworded, reworded_report
from hessmpc_optimization.messages.parsing import parse_json
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.simulation.simulator import Progress
from hessmpc_plant.validation import validate

SIZE_KEYS = {
    *("capacity_kwh", "max_charge_kw", "max_discharge_kw"),
    *("rated_kw", "min_kw", "cost_per_hour", "cost_per_start"),
}
"""What a search changes in a store or a generator."""
REFERENCES_SHARE = 0.15
"""About how much of one controller's job goes to the runs set beside it."""


def answer(
    kind: Kind, body: bytes, plant: Plant, folder: str, tell: Callable[[bytes], None]
) -> None:
    """Tell the progress, then the result or the error, each as a line of JSON."""
    os.chdir(folder)  # So that no message shows a path of the server.
    order, reader = JobRequest(), None
    try:
        order = validate(JobRequest, parse_json(body, "the request"))
        if kind == "read" and order.tariff:
            result = tariff_preview(order.tariff.parsed())
        elif kind == "read":
            reader = reader_of(order, plant)
            result = preview(reader, order) | {"choices": choices(reader)}
        elif kind == "propose":
            result = propose(order, plant)
        else:
            job = _run if kind == "run" else _size
            result = job(order, plant, lambda done, of: tell(line_of(progress=done / of)))
        tell(line_of(result=result))
    except InputError as error:
        more = {"choices": choices(reader)} if reader else {}
        tell(error_line(reworded(str(error), order), problems_of(error, order), **more))


def _run(order: JobRequest, plant: Plant, progress: Progress) -> dict[str, object]:
    scenario, remarks = run_scenario(order, plant)
    if len(set(order.controllers)) > 1:
        comparison = compare(scenario, order.controllers, progress=progress)
        report, files = comparison_report(comparison.results), comparison_files(comparison)
    else:
        profile = load_profile(scenario, scenario.sited_plant)
        result = run_on(
            scenario, profile, lambda done, of: progress(done, round(of / (1 - REFERENCES_SHARE)))
        )
        result = with_references(result, profile)
        report = run_report(result)
        files = {name: "".join(parts) for name, parts in result_files(result).items()}
    return _result(report, files, remarks, order)


def _size(order: JobRequest, plant: Plant, progress: Progress) -> dict[str, object]:
    (scenario, remarks), search = search_scenario(order, plant), order.search
    found: Purchase | Sizing
    if search.goal == "money":
        found = size_by_money(scenario, progress=progress)
        report, sizes = purchase_report(found), list(scenario.costs.priced)
        if scenario.costs.pv:
            sizes = []  # Another rating in the form would not scale a file of PV power.
    else:
        target = search.target.model_dump()
        found = size(scenario, max_kwh=search.max_kwh, progress=progress, **target)
        report, sizes = sizing_report(found), ["supercap"] * (found.capacity_kwh is not None)
    found.save("sized")
    files = {path.name: path.read_text("utf-8") for path in sorted(Path("sized").glob("*.*"))}
    best = found.result.scenario.plant.model_dump(include=dict.fromkeys(sizes, SIZE_KEYS))
    return _result(report, files, remarks, order) | {"plant": best}


def _result(
    report: Report, files: dict[str, str], remarks: list[str], order: JobRequest
) -> dict[str, object]:
    report = reworded_report(report, order)
    del files["report.html"]
    return {
        "html": report.body(),
        "files": {"report.html": report.html(), **files},
        "remarks": remarks,
    }
