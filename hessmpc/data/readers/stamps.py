"""Dates, clock times and intervals written as text.

Cells are grouped by their shape, with every digit as 0. Each shape is matched once, and its
digits are then cut out of all its rows at a time, so mixed spellings cost no more than one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hessmpc.data.readers.options import DateOrder
from hessmpc.data.readers.table import Cells, shown, words
from hessmpc.data.readers.zones import ABBREVIATIONS_H
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import DAY_S, HOUR_S, Array

_MAX_LENGTH = 90
_CHUNK = 100_000
_ZERO = ord("0")
_DIGITS_AS_ZERO = str.maketrans("123456789", "0" * 9)

_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa|mae",
    "apr|avr|abr",
    "may|mai|mei|mag|maj",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic|des",
)
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ve|wo|vr|za|zo)[^\W\d]*\.?,? )?"
_NAME = r"(?P<name>[^\W\d]{3,10})\.?"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)[-/.] ?(?P<year>0000|00)\.?",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[- /]?{_NAME}[- /,]*(?P<year>0000|00)",
    rf"{_NAME}[- /](?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000)",
    rf"(?P<year>0000)[- /]{_NAME}[- /](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t:_ -]0)",
)
_HALF = r"(?:\s*(?P<half>[ap])\.? ?m\.?)?"
_ZONE = (
    rf"(?: ?(?:uhr|h))?\s*\(?(?P<zone>{'|'.join(ABBREVIATIONS_H)})?"
    r" ?(?:(?P<sign>[-+\u2212])(?P<offset_h>00?)(?::?(?P<offset_m>00))?)?\)?"
    r"(?: ?[\[(][^\W\d][\w/ ]*[\])]| [a-z]{3,4})?"
)
_SECONDS = r"(?P<sec>00?)(?:[.,:](?P<fraction>0+))?"
_CLOCK = rf"(?P<hour>00?)(?:[:.h]?(?P<minute>00)(?:[:.]?{_SECONDS})?)?{_HALF}{_ZONE}"
_CLOCK_ALONE = rf"(?P<hour>00?)(?::(?P<minute>00)(?::{_SECONDS})?|(?= ?[ap]m)){_HALF}{_ZONE}"
_PATTERNS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:[t_:-]|,?\s+(?:at |- )?){_CLOCK})?") for date in _DATES),
    re.compile(_CLOCK_ALONE),
]
_HOUR_ALONE = re.compile("(?P<hour>00)")
_BETWEEN = re.compile(r"\s*(?:[-\u2013\u2014/~]|\bto\b|\bbis\b|\btot\b)\s*")


@dataclass(frozen=True)
class Stamps:
    """Times as written. A part that a cell lacks is NaN."""

    day: Array
    """Since 1970."""
    clock_s: Array
    offset_s: Array


def parts_of(cell: str) -> tuple[re.Match[str], ...]:
    """One match for a stamp, two for an interval, none for other text."""
    return () if len(cell) > _MAX_LENGTH else _match(cell.translate(_DIGITS_AS_ZERO))


def has(match: re.Match[str], part: str) -> bool:
    return match.groupdict().get(part) is not None


@lru_cache(maxsize=4096)
def _match(shape: str) -> tuple[re.Match[str], ...]:
    shape = "".join(letter.lower()[0] for letter in shape)
    start = len(shape) - len(shape.lstrip("'"))  # a spreadsheet's mark for text

    def stamp(first: int, stop: int) -> re.Match[str] | None:
        found = (pattern.fullmatch(shape, first, stop) for pattern in _PATTERNS)
        return next((m for m in found if m and (not has(m, "name") or _month(m["name"]))), None)

    if whole := stamp(start, len(shape)):
        return (whole,)
    for between in _BETWEEN.finditer(shape):
        halves = (start, between.start()), (between.end(), len(shape))
        left, right = (stamp(*half) or _HOUR_ALONE.fullmatch(shape, *half) for half in halves)
        if left and right and (left.re is _HOUR_ALONE) == (right.re is _HOUR_ALONE):
            return left, right
    return ()


def _month(name: str) -> int:
    return next((i for i, known in enumerate(_MONTHS, 1) if re.match(known, words(name))), 0)


def days_since_1970(year: Array, month: Array, day: Array) -> Array:
    """NaN where there is no such date."""
    valid = (year >= 1900) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    first, following = ((months + n).astype("datetime64[D]").astype(float) for n in (0, 1))
    return np.where(valid & (first + day <= following), first + day - 1, np.nan)


def parse_stamps(
    cells: Cells, order: DateOrder | None, notes: list[str]
) -> tuple[Stamps, Stamps | None]:
    """Each cell's time, and its end if the cells are intervals."""
    halves: list[dict[str, Array]] = [{}, {}]
    for rows, digits, matches in _shapes(cells):
        for fields, match in zip(halves, matches, strict=False):
            for name, values in _fields(match, digits).items():
                if name not in fields:
                    fields[name] = np.full(len(cells), np.nan)
                fields[name][rows] = values
    if "first" in halves[0] and order is None:
        order = _date_order(halves[0], cells, notes)
    start = _stamps(halves[0], len(cells), order)
    return (start, _stamps(halves[1], len(cells), order)) if halves[1] else _hidden_end(start)


def _shapes(cells: Cells) -> Iterator[tuple[NDArray[Any], NDArray[Any], tuple[re.Match[str], ...]]]:
    for first in range(0, len(cells), _CHUNK):
        chunk = cells[first : first + _CHUNK]
        width = int(np.clip(np.strings.str_len(chunk).max(), 1, _MAX_LENGTH + 1))
        letters = chunk.astype(f"U{width}").view(np.uint32).reshape(-1, width)
        digits = letters - np.uint32(_ZERO)
        shaped = np.where(digits < 10, np.uint32(_ZERO), letters).view(f"U{width}").ravel()
        codes, shapes = pd.factorize(shaped.astype(object))
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for shape, rows in zip(shapes, groups, strict=True):
            if matches := parts_of(shape):
                yield first + rows, digits[rows], matches


def _fields(match: re.Match[str], digits: NDArray[Any]) -> dict[str, Any]:
    text = {name: value for name, value in match.groupdict().items() if value is not None}

    def number(name: str) -> Any:
        if name not in text:
            return 0.0
        return digits[:, slice(*match.span(name))] @ 10.0 ** np.arange(len(text[name]))[::-1]

    date_parts = {"year", "month", "day", "first", "second"} & text.keys()
    fields: dict[str, Any] = {name: number(name) for name in date_parts}
    if "name" in text:
        fields["month"] = _month(text["name"])
    if text.get("mark") == ".":
        fields["dotted"] = 1
    if "hour" in text:
        hour, minute = number("hour"), number("minute")
        if "half" in text:
            hour = hour % 12 + 12 * (text["half"] == "p")
        second = number("sec") + number("fraction") / 10 ** len(text.get("fraction", ""))
        clock_s = hour * HOUR_S + minute * 60 + second
        # Infinity keeps an impossible time apart from a date that has no time.
        fields["clock_s"] = np.where((clock_s > DAY_S) | (minute > 59), np.inf, clock_s)
    if "sign" in text:
        size_s = number("offset_h") * HOUR_S + number("offset_m") * 60
        fields["offset_s"] = size_s if text["sign"] == "+" else -size_s
    elif "zone" in text:
        fields["offset_s"] = ABBREVIATIONS_H[text["zone"]] * HOUR_S
    return fields


def _stamps(fields: dict[str, Array], count: int, order: DateOrder | None) -> Stamps:
    year, month, day, first, second, clock_s, offset_s = (
        fields.get(name, np.full(count, np.nan))
        for name in ("year", "month", "day", "first", "second", "clock_s", "offset_s")
    )
    open_order = ~np.isnan(first)
    month = np.where(open_order, first if order == "mdy" else second, month)
    day = np.where(open_order, {"mdy": second, "ymd": year}.get(order or "", first), day)
    if order == "ymd":
        year = np.where(open_order, first, year)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    return Stamps(days_since_1970(year, month, day), clock_s, offset_s)


def _date_order(fields: dict[str, Array], cells: Cells, notes: list[str]) -> DateOrder:
    """The order in which most dates exist; failing that, the one in which the days run on."""
    written = ~np.isnan(fields["first"])
    example = shown(cells[np.argmax(written)])
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    days = {order: _stamps(fields, len(cells), order).day[written] for order in orders}
    if np.nanmax(fields["year"]) > 31:
        del days["ymd"]
    exist = {order: np.count_nonzero(~np.isnan(found)) for order, found in days.items()}
    possible = [order for order in days if exist[order] == max(exist.values())]
    if "dotted" in fields and "mdy" in possible and "dmy" in possible:
        possible.remove("mdy")
    distinct = {order: np.unique(days[order]) for order in possible}
    if len(distinct[possible[0]]) < np.count_nonzero(written):  # else the rows may be months
        runs = {order: np.count_nonzero(np.diff(distinct[order]) == 1) for order in possible}
        possible = [order for order in possible if runs[order] == max(runs.values())]
    if len(possible) > 1 and "ymd" in possible:
        possible.remove("ymd")
    if len(possible) > 1 and not np.array_equal(days["dmy"], days["mdy"], equal_nan=True):
        raise InputError(
            f"dates such as {example} are ambiguous: the day or the month may come first; "
            "give --date-order dmy or mdy"
        )
    leader = {"dmy": "day", "mdy": "month", "ymd": "year"}[possible[0]]
    notes.append(f"dates have the {leader} first")
    return possible[0]


def _hidden_end(start: Stamps) -> tuple[Stamps, Stamps | None]:
    """'08:00-08:15' reads as a time with an offset, until that offset moves with the clock."""
    if len(start.day) < 2 or not np.nanmin(np.append(start.offset_s, 0)) < 0:
        return start, None
    moves = np.diff(-start.offset_s) % DAY_S
    if np.mean((moves > 0) & (moves == np.diff(start.clock_s.clip(0, DAY_S)) % DAY_S)) <= 0.5:
        return start, None
    unknown = np.full(len(start.day), np.nan)
    return Stamps(start.day, start.clock_s, unknown), Stamps(unknown, -start.offset_s, unknown)
