"""The page's two jobs, as a background process does them: read one file, or simulate."""

import os
from collections.abc import Callable

import pandas as pd

from hessmpc.data.feeds import Feed, FeedReader, worded
from hessmpc.data.joining import load_profile
from hessmpc.data.readers.checks import implausible
from hessmpc.data.readers.units import KINDS, OWN
from hessmpc.data.sources import Source, Sources
from hessmpc.report.comparison import comparison_report
from hessmpc.report.figures import Line, time_plot
from hessmpc.report.page import Block, Notes, Report, Section
from hessmpc.report.run import run_report
from hessmpc.runs.comparison import compare, comparison_files
from hessmpc.runs.output import result_files
from hessmpc.runs.simulation import run_on, with_references
from hessmpc.web.lines import Kind, error_line, line_of
from hessmpc.web.order import Order
from hessmpc.web.wording import problems_of, reworded
from hessmpc_plant.errors import InputError
from hessmpc_plant.parameters import Plant
from hessmpc_plant.profile import DAY_S
from hessmpc_plant.validation import validate
from hessmpc_service.parsing import parse_json

PREVIEW_S, PREVIEW_STEP_S = 7 * DAY_S, 60
REFERENCES_SHARE = 0.15
"""About how much of one controller's job goes to the runs set beside it."""


def answer(
    kind: Kind, body: bytes, plant: Plant, folder: str, tell: Callable[[bytes], None]
) -> None:
    """Tell the progress, then the result or the error, each as a line of JSON."""
    os.chdir(folder)  # So that no message shows a path of the server.
    order = Order()
    try:
        order = validate(Order, parse_json(body, "the request"))
        if kind == "read":
            tell(line_of(result=_read(order, plant)))
        else:
            tell(line_of(result=_run(order, plant, lambda share: tell(line_of(progress=share)))))
    except InputError as error:
        tell(error_line(str(error), problems_of(error, order)))


def _read(order: Order, plant: Plant) -> dict[str, object]:
    named = {key: validate(Source, source) for key, source in order.sources().items()}
    # Unchecked, because a run could not do with one of PV and load alone.
    sources = Sources().model_copy(update=named)
    feeds = FeedReader(sources, order.edited(plant)).feeds()
    blocks = [
        block for feed in feeds.values() if not feed.optional for block in _shown(feed, order)
    ]
    names = " and ".join(source.name for source in named.values())
    return {"html": Report("", {}, [Section(f"How {names} was understood", blocks)]).body()}


def _shown(feed: Feed, order: Order) -> list[Block]:
    found = feed.measured
    summary, *rest = found.notes
    rest += implausible(found.series, found.quantity, found.zone, found.position_deg)
    notes = [reworded(worded(note, feed.key), order) for note in (*summary.split("; "), *rest)]
    blocks: list[Block] = [Notes(notes)]
    start_s = found.series.start_s[0]
    span_s = min(found.series.end_s[-1] - start_s, PREVIEW_S)
    if span_s > PREVIEW_STEP_S:
        start = pd.Timestamp(start_s, unit="s", tz=found.zone)
        times = pd.date_range(
            start, periods=int(span_s / PREVIEW_STEP_S) + 1, freq=f"{PREVIEW_STEP_S}s"
        )
        values = pd.Series(
            found.series.at(times.as_unit("s").astype("int64").to_numpy(float)), times
        )
        name = f"{found.quantity}, first 7 days" if span_s == PREVIEW_S else found.quantity
        blocks.append(time_plot(OWN[KINDS[found.quantity]].name, [Line(name, values)], height=240))
    return blocks


def _run(order: Order, plant: Plant, progress: Callable[[float], None]) -> dict[str, object]:
    scenario = order.scenario(plant)
    if len(set(order.controllers)) > 1:
        comparison = compare(scenario, order.controllers, progress=lambda n, of: progress(n / of))
        report, files = comparison_report(comparison.results), comparison_files(comparison)
    else:
        profile = load_profile(scenario, scenario.sited_plant)
        result = run_on(scenario, profile, lambda n, of: progress((1 - REFERENCES_SHARE) * n / of))
        result = with_references(result, profile)
        report = run_report(result)
        files = {name: "".join(parts) for name, parts in result_files(result).items()}
    return {"html": report.body(), "files": {"report.html": files.pop("report.html"), **files}}
