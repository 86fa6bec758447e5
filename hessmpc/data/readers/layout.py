"""Find the table in a grid of cells: its titles, names, unit rows, data and footer."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from hessmpc.data.readers.day_columns import is_day_header, unfolded
from hessmpc.data.readers.numbers import is_number
from hessmpc.data.readers.stamps import has, parts_of
from hessmpc.data.readers.table import (
    TEXT,
    Cells,
    Column,
    Table,
    as_cells,
    check_shape,
    shown,
    words,
)
from hessmpc.data.readers.time_columns import TIME_WORDS
from hessmpc.data.readers.units import is_foreign_unit, units_in
from hessmpc_plant.errors import InputError

_PROCESSING = r"avg|smp|min|max|tot|std|wvc|ts|rn|analog|status|counter|mean|average|sum|\W+"
_TOTALS = r"total|sum|gesamt|max|min|average|mittel"
_MAX_NUMBERS_IN_A_TITLE = 5
_HEAD, _TAIL, _CHUNK = 400, 40, 5_000


def grid_of(rows: Iterable[Sequence[str]]) -> Cells:
    """Rows of any length as one padded array."""
    chunks: list[Cells] = []
    source = iter(rows)
    while chunk := list(islice(source, _CHUNK)):
        width = max(1, *map(len, chunk))
        check_shape(len(chunks) * _CHUNK + len(chunk), width)
        padded = [row if len(row) == width else [*row, *[""] * (width - len(row))] for row in chunk]
        chunks.append(as_cells(padded))
    shape = sum(map(len, chunks)), max((chunk.shape[1] for chunk in chunks), default=0)
    check_shape(*shape)
    grid = np.empty(shape, dtype=TEXT)
    for index, cells in enumerate(chunks):
        grid[index * _CHUNK : (index + 1) * _CHUNK, : cells.shape[1]] = cells
    return grid


def table_in(grid: Cells, delimiter: str | None = None) -> Table | None:
    """The grid's table, or None if no row holds a time and a number."""
    grid, index_count = _without_index(grid)
    filled = np.flatnonzero((grid != "").any(axis=1))
    head = [list(row) for row in grid[filled[:_HEAD]]]
    first = _under_day_header(head) or _first_data_row(head)
    if first is None:
        return None
    tail = [list(row) for row in grid[filled[first:][-_TAIL:]]]
    footer = _footer_length(tail, head[first])
    rows = filled[first : len(filled) - footer]
    named = _names_row(head[:first], head[first])
    names = head[named] if named is not None else [""] * grid.shape[1]
    above, labels = (head[:first], []) if named is None else (head[:named], head[named + 1 : first])
    columns = [
        Column(
            name=" ".join(name.split()),
            cells=grid[rows, i],
            labels=tuple(row[i] for row in labels if row[i]),
            above=tuple(row[i] for row in above[-4:] if row[i]),
        )
        for i, name in enumerate(names)
    ]
    table = Table(columns, rows + 1, above + tail[len(tail) - footer :], delimiter)
    if delimiter == "," and named is not None:
        _refuse_split_numbers(table)
    # An empty column in place of each index keeps the others' numbers.
    blanks = [Column("", np.full(len(rows), "", TEXT)) for _ in range(index_count)]
    table.columns = _named_apart(blanks + columns)
    table = unfolded(table)
    table.columns = _named_apart(table.columns)
    return table


def _without_index(grid: Cells) -> tuple[Cells, int]:
    """pandas and R put row numbers first each time that they save a table, in its titles too."""
    filled = np.flatnonzero((grid[:_HEAD] != "").any(axis=1))
    if len(filled) < 3:
        return grid, 0
    count, top = 0, filled[0]
    grid[top] = [re.sub(r"^Unnamed: [\d.]+$", "", cell) for cell in grid[top]]
    for cells in grid[filled, :-2].T:
        counted = all(re.fullmatch(r"\d{1,4}", cell) for cell in cells[1:])
        if (
            cells[0] not in ("", "index")
            or not counted
            or np.any(np.diff(cells[1:].astype(int)) < 1)
        ):
            break
        count += 1
    return grid[:, count:], count


def _under_day_header(head: list[list[str]]) -> int | None:
    """The first row of numbers under the times of a day, which may be numbers themselves."""
    named = False
    for index, row in enumerate(head):
        numbers = sum(map(is_number, row))
        if named and numbers:
            return index
        named = named or is_day_header(row)
        if not named and numbers > _MAX_NUMBERS_IN_A_TITLE:
            break
    return None


def _footer_length(tail: list[list[str]], first: list[str]) -> int:
    """A footer can hold a time too, but in another column or under a label of its own."""
    places = set(_stamp_places(first))
    labels = Counter(row[0] for row in [first, *tail])
    for count, row in enumerate(reversed(tail)):
        in_place = places & set(_stamp_places(row)) if places else _is_data(row, False)
        if in_place and not (labels[row[0]] == 1 and re.match(_TOTALS, row[0].lower())):
            return count
    return 0


def _stamp_places(row: Sequence[str]) -> list[int]:
    return [i for i, cell in enumerate(row) if parts_of(cell)]


def _is_data(row: Sequence[str], timed: bool) -> bool:
    if timed:
        return bool(_stamp_places(row)) and not is_day_header(row)
    return sum(map(is_number, row)) >= 2


def _first_data_row(head: list[list[str]]) -> int | None:
    """Titles can hold dates and numbers too, so the longest run of data rows sets the pattern."""
    stamped = [_is_data(row, True) for row in head]
    timed = sum(stamped) >= max(1, sum(_is_data(row, False) for row in head) / 2)
    runs: list[list[int]] = [[]]
    for index, row in enumerate(head):
        if _is_data(row, timed):
            runs[-1].append(index)
        elif runs[-1] and _is_header(row):
            runs.append([])
    if not runs[0]:
        return None
    longest = max(reversed(runs), key=len)

    def pattern(run: list[int]) -> object:
        rows = [head[index] for index in run]
        numbers = [i for row in rows for i, cell in enumerate(row) if is_number(cell)]
        clocked = any(has(p, "hour") for row in rows for cell in row for p in parts_of(cell))
        return _stamp_places(rows[0]), min(numbers, default=None), clocked

    def is_title(run: list[int]) -> bool:
        return pattern(run) != pattern(longest) or (not timed and len(run) <= 2)

    return next(run for run in runs if run is longest or not is_title(run))[0]


def _is_header(row: Sequence[str]) -> bool:
    texts = [cell for cell in row if cell and not is_number(cell)]
    return len(texts) >= 2 and len(texts) > sum(map(is_number, row))


def _names_row(rows: list[list[str]], data: list[str]) -> int | None:
    """The last row before the data that is more than units and marks such as 'Avg'."""
    named = None
    for index in reversed(range(len(rows))):
        row = rows[index]
        cells = [cell for cell in row if cell]
        if len(cells) < 2 and row[0]:
            continue
        if named is not None and not _outranks(row, rows[named], data):
            break
        named = index
        if sum(map(_is_label, cells)) < len(cells) / 2:
            break
    return named


def _outranks(upper: list[str], lower: list[str], data: list[str]) -> bool:
    """Whether a row over a row of units holds the names, rather than a title."""
    place = next(iter(_stamp_places(data)), 0)
    wide = sum(map(bool, upper)) >= 0.5 * sum(map(bool, lower))
    upper_time, lower_time = (re.search(TIME_WORDS, words(row[place])) for row in (upper, lower))
    return wide and bool(upper_time or not lower_time or not upper[place])


def _is_label(cell: str) -> bool:
    short_unit = len(cell) <= 9 and " " not in cell and "_" not in cell and bool(units_in(cell))
    marked = re.fullmatch(rf"{_PROCESSING}|[(\[].*[)\]]|.*(yy|hh).*|deg c", cell.lower())
    return short_unit or is_foreign_unit(cell) or marked is not None


def _refuse_split_numbers(table: Table) -> None:
    """A decimal comma without quotes splits a number in two, and pushes a cell past the names."""
    last = max(i for i, column in enumerate(table.columns) if column.name)
    for before, extra in zip(table.columns[last:], table.columns[last + 1 :], strict=False):
        digits = np.strings.isdigit(np.strings.replace(extra.cells, ".", ""))
        split = np.flatnonzero(digits & np.strings.isdigit(np.strings.lstrip(before.cells, "-")))
        if len(split):
            number = f"{before.cells[split[0]]},{extra.cells[split[0]]}"
            raise InputError(
                f"line {table.lines[split[0]]} has more cells than the header; if {shown(number)} "
                "is one number, save the file with semicolons or with its numbers in quotes"
            )


def _named_apart(columns: list[Column]) -> list[Column]:
    seen: Counter[str] = Counter()
    for number, column in enumerate(columns, 1):
        seen[column.name] += 1
        if not column.name:
            column.name = f"column {number}"
        elif seen[column.name] > 1:
            column.name += f" #{seen[column.name]}"
    return columns
