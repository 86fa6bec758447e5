"""A table of text cells, which is what every file format is turned into."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hessmpc.data.readers.options import Stamp
from hessmpc.data.text import MAX_FILE_BYTES, check_size, spellings
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import suggestion

TEXT = np.dtypes.StringDType()
Cells = NDArray[Any]
"""Of dtype `TEXT`."""

MAX_CELLS = 50_000_000
MAX_COLUMNS = 2_000
CODE_WORDS = r"\bid$|^(customer|p?nodeid|esiid|nmi|mprn|mpan)$"
"""Names of columns whose numbers only label a meter or a place."""
_SAMPLE = 60
_LISTED = 12


@dataclass(eq=False)
class Column:
    name: str
    cells: Cells
    labels: tuple[str, ...] = ()
    """What stands between the name and the data, such as a unit."""
    above: tuple[str, ...] = ()
    """What stands over the name, such as a device."""
    zone: tzinfo | None = None
    """What the file states for this very column. Like an offset in a stamp, it always holds."""

    @cached_property
    def words(self) -> str:
        return words(self.name)

    @cached_property
    def sample(self) -> list[str]:
        """Cells that are not empty, from all over the column."""
        filled = np.flatnonzero(self.cells != "")
        picks = np.linspace(0, len(filled) - 1, min(len(filled), _SAMPLE)).astype(int)
        return list(self.cells[filled[picks]])

    def says(self, pattern: str) -> bool:
        return re.search(pattern, self.words) is not None


@dataclass(eq=False)
class Table:
    columns: list[Column]
    lines: NDArray[np.int64]
    """Each row's number in the file, for messages."""
    about: list[list[str]] = field(default_factory=list)
    """The rows above and below the table."""
    delimiter: str | None = None
    zone: tzinfo | None = None
    position_deg: tuple[float, float] | None = None
    stamp: Stamp | None = None
    typical: bool = False
    """Whether the dates stand for any year."""
    unit: str = ""
    """What a title gives under a key such as 'Unit'."""
    energy: Literal["interval"] | None = None
    """Set by a format that has no counters."""
    notes: tuple[str, ...] = ()

    def rows(self, chosen: NDArray[Any]) -> "Table":
        columns = [replace(column, cells=column.cells[chosen]) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[chosen])

    def find(self, name: str) -> Column | None:
        """By name, then in any spelling, by a label, by number, or by a part that only one has."""
        wanted = words(name)
        numbered = dict(enumerate(self.columns, 1)).get(int(name)) if _is_small(name) else None
        partial = [c for c in self.columns if wanted and f" {wanted} " in f" {c.words} "]
        matches = (
            *(c for c in self.columns if c.name == name.strip()),
            *(c for c in self.columns if c.name.casefold() == name.strip().casefold()),
            *(c for c in self.columns if wanted and _squeezed(c.name) == _squeezed(name)),
            *([numbered] if numbered else []),
            *(c for c in self.columns if wanted and words(re.split(r"[(\[]", c.name)[0]) == wanted),
            *(c for c in self.columns if wanted and wanted in map(words, c.above + c.labels)),
            *(partial if len(partial) == 1 else []),
        )
        return next(iter(matches), None)

    def column(self, name: str, option: str) -> Column:
        if found := next(filter(None, map(self.find, spellings(name))), None):
            return found
        names = [column.name for column in self.columns]
        near = suggestion(name, [each.lower() for each in names])
        hint = f"{near} " if near.startswith("did") else ""
        raise InputError(f"has no column {shown(name)} ({option}); {hint}It has {listing(names)}")


def _is_small(name: str) -> bool:
    return name.isdecimal() and len(name) < 5


def _squeezed(name: str) -> str:
    return words(name).replace(" ", "")


def words(name: str) -> str:
    """A name as lower-case words without accents: 'GridMs.TotW' gives 'grid ms tot w'."""
    spaced = re.sub(r"(?<=[a-z])(?<!\bk)(?<!_k)(?=[A-Z])", " ", name[:300])
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", plain.lower()))


def shown(text: str) -> str:
    """A file's own text, made safe and short for a message."""
    return repr(text if len(text) <= 120 else text[:117] + "...")


def listing(texts: Sequence[str]) -> str:
    more = f" and {len(texts) - _LISTED} more" if len(texts) > _LISTED else ""
    return ", ".join(map(shown, texts[:_LISTED])) + more


def several(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(f"is too large: the limit is {MAX_COLUMNS:,} columns, {MAX_CELLS:,} cells")


def check_text(size_bytes: int) -> None:
    """For formats in which one stored text can fill many cells."""
    check_size(size_bytes, MAX_FILE_BYTES, " of text in its cells")


def as_cells(values: Any) -> Cells:
    return np.strings.strip(np.asarray(values, dtype=TEXT))


def stacked(named: Sequence[tuple[str, Table]]) -> list[Table]:
    """Sheets or lists with the same columns as one table. A column `table` tells them apart."""
    if len(named) == 1:
        return [named[0][1]]
    alike: dict[tuple[str, ...], list[tuple[str, Table]]] = {}
    for name, table in named:
        key = tuple(f"{column.name}{column.labels}" for column in table.columns)
        alike.setdefault(key, []).append((name, table))
    tables = []
    for group in alike.values():
        names, parts = zip(*group, strict=True)
        columns = [
            replace(column, cells=np.concatenate([part.columns[i].cells for part in parts]))
            for i, column in enumerate(parts[0].columns)
        ]
        origin = np.repeat(as_cells(names), [len(part.lines) for part in parts])
        lines = np.concatenate([part.lines for part in parts])
        tables.append(replace(parts[0], columns=[*columns, Column("table", origin)], lines=lines))
    return tables
