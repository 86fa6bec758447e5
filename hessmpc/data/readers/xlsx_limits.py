"""Measure an xlsx workbook before it is loaded, and take out its stray cells.

A sheet is loaded as a full rectangle from A1, with a copy of a shared text in every cell that
shows it. So a file of a few kilobytes could fill the memory.

A workbook may have 200 MB unpacked, and 10 million cells, counted from A1 to each sheet's last
filled row and column. Like a Parquet file it may have 200 MB of text, counted once for each cell
that shows it. A sheet of over 2 million cells must have a twentieth of them filled. Up to 100 stray
cells beyond 1,000 empty rows or 10 empty columns are left out first, with a note.
"""

import io
import re
import zipfile
from array import array
from functools import lru_cache

import numpy as np

from hessmpc.data.readers.table import MAX_COLUMNS, check_text, several
from hessmpc.data.text import MAX_FILE_BYTES, check_size
from hessmpc_plant.errors import InputError

MAX_WORKBOOK_CELLS = 10_000_000

_MAX_ROWS = 1_048_576
_MAX_STRAYS = 100
_STRAY_GAP_ROWS, _STRAY_GAP_COLUMNS = 1_000, 10
_SMALL_CELLS = 200_000
_MAX_EMPTY_CELLS, _MAX_EMPTY_PER_FILLED = 2_000_000, 20
_ROW_OR_CELL = re.compile(
    rb"<(?:[\w.-]+:)?(?:row|(?P<cell>c))(?=[\s/>])"
    rb"(?=(?:[^<>]*?\sr\s*=\s*[\"'](?P<letters>[A-Za-z]*)(?P<row>\d+))?)"
    rb"(?=(?P<shared>[^<>]*?\st\s*=\s*[\"']s[\"'])?)[^<>]*+"
    rb"(?:(?<=/)(?P<empty>>)|>\s*+(?:<(?:[\w.-]+:)?v>(?P<index>\d{1,9})<)?)"
)
_CELL_END = re.compile(rb"</(?:[\w.-]+:)?c\s*>")
_SHARED_TEXT = re.compile(rb"<(?:[\w.-]+:)?si[\s/>]")


def check_cells(count: int, cause: str = "") -> None:
    if count > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"is too large: the limit for a workbook is {MAX_WORKBOOK_CELLS:,} cells{cause}"
        )


def within_limits(raw: bytes) -> tuple[bytes, list[str]]:
    """The workbook without its stray cells, and notes that name them."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(
            "is an archive, not an xlsx workbook; unpack it, or save it as xlsx or CSV"
        )
    check_size(sum(entry.file_size for entry in archive.infolist()), MAX_FILE_BYTES, " unpacked")
    parts = {name: archive.read(name) for name in archive.namelist()}
    sheets = {name: xml for name, xml in parts.items() if b"sheetData" in xml}
    check_cells(sum(xml.count(b"<c") + xml.count(b":c>") // 2 for xml in sheets.values()))
    shared = b"".join(xml for name, xml in parts.items() if "sharedstrings" in name.lower())
    measure = _Measure(shared)
    parts |= {name: measure.trimmed(xml) for name, xml in sheets.items()}
    if not measure.strays:
        return raw, []
    trimmed = io.BytesIO()
    with zipfile.ZipFile(trimmed, "w") as copy:
        for name, content in parts.items():
            copy.writestr(name, content)
    count, first = several(len(measure.strays), "stray cell"), measure.strays[0]
    return trimmed.getvalue(), [f"left out: {count} far from the table, from {first}"]


class _Measure:
    """Adds up the cells and the text of a workbook's sheets."""

    def __init__(self, shared: bytes) -> None:
        stated = re.search(rb"uniqueCount\s*=\s*[\"'](\d{1,30})", shared)
        check_cells(max(int(stated[1]) if stated else 0, shared.count(b"<si")))
        starts = [match.start() for match in _SHARED_TEXT.finditer(shared)]
        self.shared_bytes: list[int] = np.diff([*starts, len(shared)]).tolist()
        self.cells = self.text_bytes = 0
        self.strays: list[str] = []

    def trimmed(self, xml: bytes) -> bytes:
        rows, columns, offsets = self._filled_cells(xml)
        if not len(rows):
            return xml
        stray = np.zeros(len(rows), dtype=bool)
        height, width = int(rows.max()), int(columns.max())
        if height * width > max(_SMALL_CELLS, 4 * len(rows)) or width > MAX_COLUMNS:
            stray = _far_off(rows, _STRAY_GAP_ROWS) | _far_off(columns, _STRAY_GAP_COLUMNS)
            stray &= not stray.all()
        self._count(int(rows[~stray].max()), int(columns[~stray].max()), len(rows))
        self.strays += map(_cell_name, rows[stray], columns[stray])
        ends = (_CELL_END.search(xml, offset) for offset in offsets[stray])
        kept = zip(
            [0, *(e.end() if e else len(xml) for e in ends)],
            [*offsets[stray], len(xml)],
            strict=True,
        )
        return b"".join(xml[first:stop] for first, stop in kept)

    def _count(self, height: int, width: int, filled: int) -> None:
        reach = f"a sheet reaches from A1 to {_cell_name(height, width)}"
        self.cells += height * width
        check_cells(self.cells, f", and {reach}")
        if width > MAX_COLUMNS:
            raise InputError(f"is too large: the limit is {MAX_COLUMNS:,} columns, and {reach}")
        if height * width > max(_MAX_EMPTY_CELLS, _MAX_EMPTY_PER_FILLED * filled):
            raise InputError(
                f"is too large: {reach}, but only {filled:,} of those cells are filled; "
                "delete the far ones, or save the table as CSV"
            )

    def _filled_cells(self, xml: bytes) -> np.ndarray:
        """Their rows, columns and offsets. A cell with no address follows the one before it."""
        if xml.count(b"<row") > 2 * _MAX_ROWS:
            raise InputError(f"is too large: the limit for a sheet is {_MAX_ROWS:,} rows")
        found, sizes = array("q"), self.shared_bytes
        longest, row, column = max(sizes, default=0), 0, 0
        for match in _ROW_OR_CELL.finditer(xml):
            is_cell, letters, number, shared, empty, index = match.groups()
            if not is_cell:
                row, column = int(number[:12]) if number else row + 1, 0
                continue
            column = _column_number(letters[:8]) if letters else column + 1
            if empty:
                continue
            found.extend((int(number[:12]) if number else row or 1, column, match.start()))
            if shared:
                known = index and int(index) < len(sizes)
                self.text_bytes += sizes[int(index)] if known else longest
                check_text(self.text_bytes)
        return np.array(found, dtype=np.int64).reshape(-1, 3).T


def _far_off(places: np.ndarray, gap: int) -> np.ndarray:
    """The few cells that lie beyond a wide gap, in rows or in columns."""
    distinct, counts = np.unique(places, return_counts=True)
    beyond = len(places) - np.cumsum(counts)[:-1]
    gaps = (np.diff(distinct) > gap) & (beyond <= _MAX_STRAYS) & (beyond < len(places) / 2)
    return np.asarray(places > distinct[np.append(gaps, True).argmax()])


@lru_cache(maxsize=4096)
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _cell_name(row: int, column: int) -> str:
    letters = ""
    while column > 0:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{row}"
