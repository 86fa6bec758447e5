"""Small files that would unpack to more than a machine's memory."""

import io
import subprocess
import sys
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest
import xlwt

from tests.hessmpc.data.readers.reading import read_text, says
from tests.hessmpc.data.readers.test_text_and_layout import NAMES, ROWS, assert_usual, workbook

LONG_TEXT = "x" * 32_000
# CPU time, unlike the wall clock, does not depend on what else the machine is doing.
CAPPED = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (5, 5))
runpy.run_module("hessmpc", run_name="__main__")
"""


def xlsx(rows_xml):
    """A workbook with this sheet, and the long text as its first shared string."""
    source, content = zipfile.ZipFile(io.BytesIO(workbook(A=[NAMES]))), io.BytesIO()
    parts = {name: source.read(name) for name in source.namelist()}
    parts["xl/sharedStrings.xml"] = f"<sst><si><t>{LONG_TEXT}</t></si></sst>"
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows_xml}</sheetData></worksheet>"
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def xls(rows, stray=None):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("A"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell, *[dated] * isinstance(cell, datetime | time))
    if stray:
        sheet.write(*stray, "x")
    book.save(content)
    return content.getvalue()


def parquet(column, count):
    return pd.DataFrame({"a": column}).take([0] * count).to_parquet(index=False)


def row(cell, count, place=""):
    return f"<row{place}>{cell * count}</row>"


ONE = "<c><v>1</v></c>"
OVERSIZED = {
    "a shared text": (lambda: xlsx(row('<c t="s"><v>0</v></c>', 10) * 20_000), "200 MB of text"),
    "a shared text in xls": (lambda: xls([[LONG_TEXT] * 10] * 2_000), "200 MB of text"),
    "a shared text in Parquet": (
        lambda: parquet(pd.Categorical([LONG_TEXT]), 200_000),
        "200 MB of text",
    ),
    "cells with no address": (lambda: xlsx(row(ONE, 1900) + row(ONE, 1) * 100_000), "10,000,000"),
    "a far row of them": (lambda: xlsx(row(ONE, 200, ' r="1048576"')), "A1 to GR1048576"),
    "a wide row of them": (lambda: xlsx(row(ONE, 20_000)), "2,000 columns"),
    "scattered cells": (
        lambda: xlsx("".join(row(ONE, 5, f' r="{900 * n}"') for n in range(1, 1000))),
        "only 4,995 of those cells are filled",
    ),
    "a line of commas": (lambda: b"2024-03-15,1" + b"," * 60_000_000, "50,000,000 cells"),
    "a flood of cells": (lambda: xlsx(row("<c/>", 1000) * 11_000), "10,000,000 cells"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(("make", "cause"), OVERSIZED.values(), ids=OVERSIZED)
def test_an_oversized_input_is_refused_within_5_s_and_2_gb(tmp_path, make, cause):
    (tmp_path / "data").write_bytes(make())
    command = [sys.executable, "-c", CAPPED, "read", tmp_path / "data", "--quantity", "load"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 2, ended.stderr
    assert cause in " ".join(ended.stderr.split())


@pytest.mark.parametrize("place", ["AU1048576", "XFD1048576", "A1048576", "XFD2"])
@pytest.mark.parametrize("content", ["x", 7, None], ids=["text", "number", "formatting"])
def test_an_ordinary_sheet_is_read_without_its_stray_cell(tmp_path, place, content):
    book = openpyxl.load_workbook(io.BytesIO(workbook(A=[NAMES, *ROWS])))
    book.active[place].value, book.active[place].number_format = content, "0.00"
    saved = io.BytesIO()
    book.save(saved)
    reading = read_text(tmp_path, saved.getvalue(), timezone="UTC")
    assert_usual(reading)
    assert says(reading, f"1 stray cell far from the table, from {place}") == (content is not None)


def test_an_ordinary_sheet_needs_no_addresses(tmp_path):
    def cells(values):
        return "".join(f'<c t="inlineStr"><is><t>{value}</t></is></c>' for value in values)

    content = xlsx("".join(row(cells(values), 1) for values in [NAMES, *ROWS]))
    assert_usual(read_text(tmp_path, content, timezone="UTC"))


@pytest.mark.parametrize("stray", [None, (65_535, 255)])
@pytest.mark.parametrize("apart", [False, True], ids=["stamps", "date and time apart"])
def test_an_xls_workbook_reads_like_its_csv(tmp_path, apart, stray):
    split = [("date", *NAMES), *((datetime(2024, 3, 15), t.time(), v) for t, v in ROWS)]
    assert_usual(
        read_text(tmp_path, xls(split if apart else [NAMES, *ROWS], stray), timezone="UTC")
    )
