"""Open a data file of any format, which its content tells and not its name."""

import os
import re
from pathlib import Path

from hessmpc.data.readers import parquet
from hessmpc.data.readers.daily_logs import joined_logs
from hessmpc.data.readers.delimited import read_delimited
from hessmpc.data.readers.facts import with_facts
from hessmpc.data.readers.green_button import read_green_button
from hessmpc.data.readers.json_series import read_json_series
from hessmpc.data.readers.providers import with_conventions
from hessmpc.data.readers.table import Table
from hessmpc.data.readers.weather import read_weather
from hessmpc.data.readers.workbook import SIGNATURES, read_workbook
from hessmpc.data.text import MAX_FILE_BYTES, read_bytes
from hessmpc_optimization.messages.parsing import decode
from hessmpc_plant.errors import InputError


def open_tables(path: str | Path) -> list[Table]:
    logs = joined_logs(Path(path)) if os.path.isdir(path) else None  # noqa: PTH112
    return tables_in(logs or read_bytes(path, MAX_FILE_BYTES))


def tables_in(raw: bytes) -> list[Table]:
    if raw.startswith(b"\x1f\x8b"):
        raise InputError("is compressed; unpack it first")
    if raw.startswith(SIGNATURES):
        tables = read_workbook(raw)
    elif raw.startswith(parquet.SIGNATURE) and b"\x00" in raw[:10_000]:
        tables = [parquet.read_parquet(raw)]
    else:
        tables = _text_tables(decode(raw))
    tables = [with_conventions(with_facts(table)) for table in tables if len(table.lines)]
    if not tables:
        raise InputError("has no data: no row holds a time and a number")
    return tables


def _text_tables(text: str) -> list[Table]:
    opening = text[:1000].lstrip()
    if not opening and not text.strip():
        raise InputError("is empty")
    if opening.startswith("%PDF"):
        raise InputError("is a PDF; export the data as CSV, xlsx or JSON")
    if opening.startswith("<"):
        return [read_green_button(text)]
    if re.match(r'\{|\[\s*([\[\]{"\d]|$)', opening):
        return read_json_series(text)
    table = read_weather(text) or read_delimited(text)
    return [table] if table else []
