"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from datetime import datetime, time, timedelta
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from hessmpc.data.readers.delimited import read_delimited
from hessmpc.data.readers.layout import grid_of, table_in
from hessmpc.data.readers.table import Table, check_shape, stacked
from hessmpc.data.text import check_size
from hessmpc_plant.errors import InputError

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_CELL = re.compile(rb"\sr\s*=\s*[\"']([A-Za-z]+)(\d+)")


def read_workbook(raw: bytes, limit_bytes: int) -> list[Table]:
    """The table of each sheet. Sheets with the same columns are joined."""
    try:
        if raw.startswith(b"PK"):
            _check_unpacked(zipfile.ZipFile(io.BytesIO(raw)), limit_bytes)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        tables = []
        for sheet in book.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet:
                rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                grid = grid_of([_text(cell) for cell in row] for row in rows)
                unsplit = grid.shape[1] == 1  # a CSV that was opened with the wrong delimiter
                if table := read_delimited("\n".join(grid[:, 0])) if unsplit else table_in(grid):
                    tables.append((sheet.name, table))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"is a damaged or locked workbook ({str(error)[:100]})") from None
    return stacked(tables)


def _check_unpacked(archive: zipfile.ZipFile, limit_bytes: int) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(
            "is an archive, not an xlsx workbook; unpack it, or save it as xlsx or CSV"
        )
    check_size(sum(entry.file_size for entry in archive.infolist()), limit_bytes, " unpacked")
    for name in archive.namelist():
        # A sheet is loaded as a full rectangle, so one stray far-off cell could fill the memory.
        rows, letters = 0, {b"A"}
        with archive.open(name) as part:
            while block := part.read(1 << 22) + part.readline(1 << 22):
                if places := _CELL.findall(block):
                    letters.update(column.upper() for column, _ in places)
                    rows = max(rows, *(int(row[:12]) for _, row in places))
        widest = max(letters, key=lambda column: (len(column), column))[:4]
        check_shape(rows, sum((c - 64) * 26**i for i, c in enumerate(reversed(widest))))


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    # A time is stored as a fraction of a day, which can fall just short of its second.
    if isinstance(cell, datetime):
        return (cell + timedelta(milliseconds=5)).isoformat(" ", "milliseconds")[:-2]
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
