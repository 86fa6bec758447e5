"""The job that reads one file: how it was understood, and what can be chosen in it."""

import pandas as pd

from hessmpc.data.feeds import Feed, FeedReader, worded
from hessmpc.data.readers.checks import implausible
from hessmpc.data.readers.numbers import is_number, is_numeric
from hessmpc.data.readers.table import Column, Table, several
from hessmpc.data.readers.time_columns import find_time_columns
from hessmpc.data.readers.units import KINDS, OWN
from hessmpc.data.sources import Source, Sources
from hessmpc.report.figures import Line, time_plot
from hessmpc.report.page import Block, Notes, Report, Section
from hessmpc.report.words import listed
from hessmpc.starters.fitting import figure
from hessmpc.web.job_request import JobRequest
from hessmpc.web.wording import reworded
from hessmpc_plant.days import date_at
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.units import DAY_S, HOUR_S
from hessmpc_plant.validation import validate

PREVIEW_S, PREVIEW_STEP_S = 7 * DAY_S, 60
MAX_LABELS = 40
"""A column with more different texts than this does not label series."""
SHEET = "table"
"""The column in which the readers name each row's sheet."""
_NAMES = {"pv": "PV", "load": "Load", "price": "Price", "temperature": "Temperature"}


def reader_of(order: JobRequest, plant: Plant) -> FeedReader:
    named = {key: validate(Source, source) for key, source in order.sources().items()}
    # Unchecked, because a run could not do with one of PV and load alone.
    sources = Sources().model_copy(update=named | {"timezone": order.timezone})
    return FeedReader(sources, order.edited(plant))


def preview(reader: FeedReader, order: JobRequest) -> dict[str, object]:
    feeds = [feed for feed in reader.feeds().values() if not feed.optional]
    blocks = [block for feed in feeds for block in _shown(feed, order)]
    names = " and ".join(dict.fromkeys(source.name for source in reader.sources.inputs.values()))
    notes = (note for feed in feeds for note in _notes(feed, order))
    return {
        "html": Report("", {}, [Section(f"How {names} was understood", blocks)]).body(),
        "summary": [_summary(feed) for feed in feeds],
        "warnings": [
            note.removeprefix("warning: ") for note in notes if note.startswith("warning: ")
        ],
    }


def tariff_preview(tariff: Tariff) -> dict[str, object]:
    """What it charges for, what it warns of, and which series of prices it follows."""
    parts = [
        several(len(tariff.imports), "rate") + " for import",
        f"{len(tariff.exports) or 'none'} for export",
        f"netting by the {tariff.netting.replace('_', ' ')}" * (tariff.netting != "none"),
        several(len(tariff.demand), "demand charge") * bool(tariff.demand),
        "a fixed charge" * bool(tariff.fixed_per_month or tariff.fixed_per_day),
        f"{100 * tariff.tax:g} % tax" * bool(tariff.tax),
    ]
    currency = f", in {tariff.currency}" * bool(tariff.currency)
    return {
        "summary": [f"{tariff.name}{currency}: {listed(filter(None, parts))}."],
        "warnings": [note.removeprefix("warning: ") for note in tariff.notes],
        "series": tariff.series,
    }


def choices(reader: FeedReader) -> dict[str, object]:
    """The columns, sheets and labels of rows of what the reader has opened, even if in vain."""
    tables = [table for opened in reader.opened.values() for table in opened]
    columns = [
        c for table in tables for c in table.columns if c.name != SHEET or not _sheets(table)
    ]
    labels: dict[str, list[str]] = {}
    times = [column for table in tables for column in _times(table)]
    for column in (column for column in columns if column not in times):
        if len(set(column.sample)) <= MAX_LABELS and not _measures(column.sample):
            texts = [*labels.get(column.name, []), *pd.unique(column.cells.astype(object))]
            labels[column.name] = list(filter(None, dict.fromkeys(texts)))
    return {
        "columns": list(dict.fromkeys(c.name for c in columns if is_numeric(c) and c not in times)),
        "time_columns": list(dict.fromkeys(c.name for c in columns)),
        "sheets": [sheet for table in tables for sheet in _sheets(table)],
        "labels": {name: texts for name, texts in labels.items() if 1 < len(texts) <= MAX_LABELS},
    }


def _times(table: Table) -> list[Column]:
    try:
        return find_time_columns(table, None).all
    except InputError:
        return []


def _measures(sample: list[str]) -> bool:
    """Whether the cells are readings. A meter's long number or a code such as 1.8.0 is a label."""
    return any(len(cell) < 10 and is_number(cell) and cell.count(".") < 2 for cell in sample)


def _sheets(table: Table) -> list[str]:
    last = table.columns[-1]
    return list(pd.unique(last.cells.astype(object))) if last.name == SHEET else []


def _summary(feed: Feed) -> str:
    """What its owner can check against a bill."""
    series, quantity, zone = feed.measured.series, feed.measured.quantity, feed.measured.zone
    span = f"from {date_at(series.start_s[0], zone)} to {date_at(series.end_s[-1] - 1, zone)}"
    span = "of a typical year" if feed.measured.typical else span
    lead = f"{_NAMES.get(quantity, 'Irradiance')} {span}"
    mean = float(series.values @ series.duration_s / series.duration_s.sum())
    highest, unit = figure(series.values.max()), OWN[KINDS[quantity]].name
    if KINDS[quantity] == "power":
        size = f"{figure(mean * DAY_S / HOUR_S)} kWh a day, and up to {highest} kW"
    else:
        size = f"{figure(mean)} {unit.removeprefix('price ')} on average, and up to {highest}"
    origin = feed.measured.notes[0].removeprefix(quantity).rpartition("; zone")[0]
    return f"{lead}: {size}. Read{origin}."


def _notes(feed: Feed, order: JobRequest) -> list[str]:
    found = feed.measured
    summary, *rest = found.notes
    rest += implausible(found.series, found.quantity, found.zone, found.position_deg)
    return [reworded(worded(note, feed.key), order) for note in (*summary.split("; "), *rest)]


def _shown(feed: Feed, order: JobRequest) -> list[Block]:
    found = feed.measured
    blocks: list[Block] = [Notes(_notes(feed, order))]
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
        name = _NAMES.get(found.quantity, "Irradiance") + ", first 7 days" * int(
            span_s == PREVIEW_S
        )
        blocks.append(time_plot(OWN[KINDS[found.quantity]].name, [Line(name, values)], height=240))
    return blocks
