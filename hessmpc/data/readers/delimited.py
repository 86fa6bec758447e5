"""CSV, TSV and their kin."""

import csv
import re
from collections.abc import Iterator

from hessmpc.data.readers import nem12
from hessmpc.data.readers.layout import grid_of, table_in
from hessmpc.data.readers.numbers import is_number
from hessmpc.data.readers.stamps import parts_of
from hessmpc.data.readers.table import Table, check_shape
from hessmpc_plant.errors import InputError

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 120
_SPACES = re.compile(r"(?<=\S)(?: {2,}| (?![(\[]|[AP]M\b))")
_SPACES_BUT_IN_STAMPS = re.compile(rf"{_SPACES.pattern}(?!\d\d?:\d\d)")


def read_delimited(text: str) -> Table | None:
    if '="' in text:  # a spreadsheet's way to keep a cell as text
        text = re.sub(r'(?<![^,;\t\n])=(?=")', "", text)
    check_shape(text.count("\n") * 5, 1)  # a line costs the memory of several cells
    lines = text.split("\n")
    if all(re.fullmatch(r'"([^"]|"")*"|', line[:20_000]) for line in lines[:50]):
        lines = [line[1:-1].replace('""', '"') for line in lines]  # each row saved as one cell
    sample = [line[:20_000] for line in lines if len(line) > 2]
    try:
        if records := nem12.SIGNATURE.search("\n".join(sample[:5])):
            return nem12.read_nem12(_rows(lines, records[1] or records[2]))
        sample = sample[:: max(1, len(sample) // _SAMPLE_LINES)]
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(sample, mark))
        if delimiter == " ":
            return _spaced_table(lines)
        check_shape(text.count(delimiter), 1)
        return table_in(grid_of(_rows(lines, delimiter)), delimiter)
    except csv.Error as error:
        raise InputError(f"is not a table: {error}") from None


def _spaced_table(lines: list[str]) -> Table | None:
    """Only the count of names tells whether date and time are one column or two."""
    for spaces in (_SPACES, _SPACES_BUT_IN_STAMPS):
        table = table_in(grid_of(spaces.split(line.strip()) for line in lines), " ")
        if table is None:
            return None
        named = [not column.name.startswith("column ") for column in table.columns]
        if not any(named) or named == [bool(column.sample) for column in table.columns]:
            return table
    raise InputError("is split by spaces, and its names do not match its columns; save it as CSV")


def _fit(lines: list[str], delimiter: str) -> float:
    """How many lines split into a time and a number, or into numbers alone."""
    score = 0.0
    for line in lines:
        if delimiter in line:
            cells = [cell.strip() for cell in next(_rows([line], delimiter))][:60]
            numbers = sum(map(is_number, cells))
            timed = any(map(parts_of, cells))
            score += (1 if numbers else 0.6) if timed else 0.5 * (numbers >= 2)
    return score / 2 if delimiter == " " else score


def _rows(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    """A quoted cell may hold line breaks, which become spaces; but not the table's own rows."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = 0
    for row in reader:
        line += 1
        if reader.line_num == line:
            yield row
            continue
        inside = (text for cell in row for text in cell.split("\n")[1:])
        if any(_is_row(text.split(delimiter), len(row)) for text in inside):
            raise InputError(f"line {line} opens a quote that runs on into the next rows")
        yield [cell.replace("\n", " ") for cell in row]
        yield from [[]] * (reader.line_num - line)  # keeps rows and lines in step
        line = reader.line_num


def _is_row(cells: list[str], width: int) -> bool:
    cells = [cell.strip(' "') for cell in cells]
    timed = any(parts_of(cell) or re.fullmatch(r"\d{8,}", cell) for cell in cells)
    return len(cells) >= max(2, width) and sum(map(is_number, cells)) >= (1 if timed else 4)
