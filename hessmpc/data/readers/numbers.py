"""Numbers as written in any country, and the marks that stand for none."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hessmpc.data.readers.stamps import parts_of
from hessmpc.data.readers.table import TEXT, Cells, Column, Table, as_cells, several, shown
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import Array

_MONEY = r"[$€£¥]?"
_NUMBER = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[-+\u2212\u2013]?)\s?{_MONEY}\s?(?P<late_sign>-?)"
    r"(?P<digits>(?:\d{1,3}(?:[\s'\u2019]\d{3})+|\d*)[\d.,]*(?<=[\d.])(?:[eE][-+]?\d+)?)"
    r"(?P<minus>-?)\s?(?P<unit>(?:[^\W\d]|[$€£¥¢°%])[^\d\s]{0,12}2?)?(?(open)\))"
)
_WELL_FORMED = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d\d\d?)*[{other}]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_GROUP_MARKS = re.compile(r"[\s'\u2019]")
_MAX_LENGTH = 60
_EVIDENCE_ROWS = 100_000


def _match(cell: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(cell) if len(cell) <= _MAX_LENGTH else None
    return match if match and match["digits"].strip(".,") else None


def is_number(cell: str) -> bool:
    match = _match(cell)
    return match is not None and bool(_possible_marks(match)) and not parts_of(cell)


def is_numeric(column: Column) -> bool:
    """Whether the cells that have digits are mostly numbers. A PV column may be NaN for months."""
    sample = [cell for cell in column.sample if re.search(r"\d", cell)]
    if not sample:
        sample = list(column.cells[np.strings.find(column.cells, "0") >= 0][:20])
    return sum(map(is_number, sample)) > len(sample) / 2


def _mantissa(match: re.Match[str]) -> str:
    return _GROUP_MARKS.sub("", match["digits"]).lower().partition("e")[0]


def _possible_marks(match: re.Match[str]) -> list[str]:
    return [mark for mark, form in _WELL_FORMED.items() if form.fullmatch(_mantissa(match))]


def _proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, from the first cells that can be read in only one way."""
    votes: list[str] = []
    for cell in cells:
        if (match := _match(cell)) and len(marks := _possible_marks(match)) == 1:
            votes += marks
            if len(votes) == 25:
                break
    return max(".,", key=votes.count) if votes else None


def _decimal_mark(table: Table, column: Column) -> str:
    cells = column.cells
    marked = cells[(np.strings.find(cells, ",") >= 0) | (np.strings.find(cells, ".") >= 0)]
    if mark := _proven_mark(marked[:_EVIDENCE_ROWS]):
        return mark
    example = next((cell for cell in marked[:_EVIDENCE_ROWS] if is_number(cell)), None)
    if example is None or ("." in example and table.delimiter in (",", None)):
        return "."
    others = (cell for other in table.columns for cell in other.sample if is_number(cell))
    if mark := _proven_mark(others):
        return mark
    # Whole numbers beside '1,234' are values below a thousand; in a column of decimals,
    # they would come with others of one or two places.
    whole = any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in column.sample)
    if whole and table.delimiter == ("," if "," in example else ";"):
        return "." if "," in example else ","
    if not whole and table.delimiter in ((";",) if "," in example else ("\t", "|", " ")):
        return "," if "," in example else "."
    raise InputError(
        f"numbers such as {shown(example)} in column {shown(column.name)} are ambiguous: the mark "
        "may be a decimal or a thousands mark; give --decimal point or comma"
    )


def plain_numbers(cells: Cells) -> Array:
    """For columns that hold a part of the time."""
    return _parse(cells, "," if _proven_mark(cells[:100]) == "," else ".")[0]


def parse_numbers(
    table: Table, column: Column, decimal: str | None, notes: list[str]
) -> tuple[Array, Cells | None]:
    """A column's numbers, NaN where there is none, and the units written after them, if any."""
    mark = {"point": ".", "comma": ","}[decimal] if decimal else _decimal_mark(table, column)
    values, units = _parse(column.cells, mark)
    unread = np.flatnonzero(np.isnan(values) & (column.cells != ""))
    garbled = next((row for row in unread if re.search(r"\d(?!!$)", column.cells[row])), None)
    if garbled is not None:
        cell = column.cells[garbled]
        cause = f"has another decimal mark than {mark!r}; see --decimal" if is_number(cell) else ""
        raise InputError(
            f"line {table.lines[garbled]}: {shown(cell)} in column {shown(column.name)} "
            + (cause or "is not a number")
        )
    if len(unread):
        notes.append(
            f"read as missing: {several(len(unread), 'cell')}, such as "
            f"{shown(column.cells[unread[0]])} in line {table.lines[unread[0]]}"
        )
    if mark == ",":
        notes.append("in numbers, a comma is the decimal mark and a point marks thousands")
    return values, units


def _parse(cells: Cells, mark: str) -> tuple[Array, Cells | None]:
    """NumPy converts the plain numbers at once; the rest are matched one by one."""
    unsigned = np.where(np.strings.startswith(cells, "--"), "", np.strings.lstrip(cells, "-"))
    plain = np.strings.isdecimal(np.strings.replace(unsigned, mark, "", 1))
    values, units = np.full(len(cells), np.nan), None
    values[plain] = np.strings.replace(cells[plain], mark, ".").astype(float)
    if not plain.all():
        codes, distinct = pd.factorize(cells[~plain].astype(object))
        numbers, suffixes = zip(*(_number(cell, mark) for cell in distinct), strict=True)
        values[~plain] = np.array(numbers)[codes]
        if any(suffixes):
            units = np.full(len(cells), "", dtype=TEXT)
            units[~plain] = as_cells(suffixes)[codes]
    return np.where(np.isfinite(values), values, np.nan), units


def _number(cell: str, mark: str) -> tuple[float, str]:
    match = _match(cell)
    if match is None or not _WELL_FORMED[mark].fullmatch(_mantissa(match)):
        return np.nan, ""
    digits = _GROUP_MARKS.sub("", match["digits"]).replace("," if mark == "." else ".", "")
    negative = match["sign"] not in "+" or match["late_sign"] or match["minus"] or match["open"]
    return float(digits.replace(",", ".")) * (-1 if negative else 1), match["unit"] or ""
