"""Excel workbooks."""

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from hessmpc.data.readers.delimited import read_delimited
from hessmpc.data.readers.layout import grid_of, table_in
from hessmpc.data.readers.nem12 import is_nem12, read_nem12
from hessmpc.data.readers.table import Cells, Table, check_text, stacked
from hessmpc.data.readers.xlsx_limits import check_cells, within_limits
from hessmpc_plant.errors import InputError

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Sheets = Iterator[tuple[str, list[list[Any]]]]
_PADDED_XLS_CELLS = 1_000_000
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)


def read_workbook(raw: bytes) -> list[Table]:
    """The table of each sheet. Sheets with the same columns are joined."""
    tables, cells, text_bytes = [], 0, 0
    try:
        raw, notes = within_limits(raw) if raw.startswith(b"PK") else (raw, [])
        for name, rows in _xlsx_sheets(raw) if raw.startswith(b"PK") else _xls_sheets(raw):
            cells += len(rows) * max(map(len, rows), default=0)
            text_bytes += sum(len(cell) for row in rows for cell in row if type(cell) is str)
            check_cells(cells)
            check_text(text_bytes)
            if table := _table(grid_of([_text(cell) for cell in row] for row in rows)):
                tables.append((name, replace(table, notes=(*table.notes, *notes))))
    except _DAMAGE as error:
        raise _damaged(error) from None
    return stacked(tables)


def _damaged(error: Exception) -> InputError:
    return InputError(f"is a damaged or locked workbook ({str(error)[:100]})")


def _table(grid: Cells) -> Table | None:
    if grid.shape[1] == 1:  # a CSV that was opened with the wrong delimiter
        return read_delimited("\n".join(grid[:, 0]))
    return read_nem12(grid.tolist()) if is_nem12(grid[:5].tolist()) else table_in(grid)


def _xlsx_sheets(raw: bytes) -> Sheets:
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            yield sheet.name, book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)


def _xls_sheets(raw: bytes) -> Sheets:
    """Unlike calamine, xlrd keeps a shared text once and pads no row."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 1e6:
            is_clock = cell.value <= 1
            return timedelta(cell.value) if is_clock else xlrd.xldate_as_datetime(cell.value, mode)
        return "" if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN) else cell.value

    faults = (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError)
    try:
        book = xlrd.open_workbook(
            file_contents=raw,
            logfile=io.StringIO(),
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,
        )
        mode = book.datemode
        for sheet in book:
            rows = [[value(cell) for cell in row] for row in sheet.get_rows()]
            if sheet.nrows * sheet.ncols > _PADDED_XLS_CELLS:  # as a far-off cell makes it
                rows = [row for row in rows if row]
            yield sheet.name, rows
    except (*faults, LookupError, ValueError, TypeError, OverflowError) as error:
        raise _damaged(error) from None


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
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
