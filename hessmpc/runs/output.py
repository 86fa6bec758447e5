"""The files that a command leaves behind. Each set of them is written whole or not at all."""

import csv
import io
import logging
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from hessmpc.records import RunRecord
from hessmpc.report.run import run_report
from hessmpc.runs.earlier import kept_note, next_place, outdated
from hessmpc_plant.days import iso_times
from hessmpc_plant.errors import InputError

FORMAT_VERSION = 1
RUN_FILES = ("series.csv", "kpis.json", "report.html")
SERIES_COLUMNS = (
    *("pv_kw", "load_kw", "pv_supply_kw", "battery_kw", "supercap_kw", "grid_kw", "unserved_kw"),
    *("battery_soc", "supercap_soc"),
)
SERIES_DECIMALS = 9
ROWS_PER_CHUNK = 50_000

Content = str | Iterable[str]

_log = logging.getLogger(__name__)


def save_result(result: RunRecord, folder: Path) -> None:
    """Write series.csv, kpis.json, report.html and with a tariff bills.csv, all or none."""
    write_files(folder, result_files(result))


def result_files(result: RunRecord) -> dict[str, Iterable[str]]:
    """The text of each file, in parts, by its name."""
    contents = series_csv(result.series), [kpis_json(result)], [run_report(result).html()]
    files: dict[str, Iterable[str]] = dict(zip(RUN_FILES, contents, strict=True))
    if result.scenario.tariff and result.bills is not None:
        table = result.bills.round(SERIES_DECIMALS).reset_index()
        files["bills.csv"] = [safe_csv(list(table.columns), table.to_numpy().tolist())]
    return files


def check_writable(folder: Path, names: Iterable[str] = RUN_FILES) -> None:
    """Raise an `InputError` now if `names` could not be written into `folder` later."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"cannot write into {folder}: {nearest} is not a folder")
        for name in names:
            if (folder / name).is_dir():
                raise InputError(f"cannot write {folder / name}: a folder has that name")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


def write_files(folder: Path, files: Mapping[str, Content], keep_earlier: bool = True) -> None:
    """Write all of `files` into `folder`, or leave it as it was.

    The files of an earlier result move to a numbered folder under `earlier`, with a logged
    warning. Other files are not touched.
    """
    check_writable(folder, files)
    try:
        with ExitStack() as undo:
            _make_folder(folder, undo)
            with tempfile.TemporaryDirectory(prefix=".hessmpc-", dir=folder) as temporary:
                stage = Path(temporary)
                for name, content in files.items():
                    _write(stage / name, content)
                if moved := outdated(folder, stage, files) if keep_earlier else []:
                    _make_folder(place := next_place(folder), undo)
                for name in moved:
                    undo.callback((folder / name).replace(place / name).replace, folder / name)
                _move_in(stage, folder, list(files))
            undo.pop_all()
    except OSError as error:
        raise _unwritable(folder, error) from None
    if moved:
        _log.warning("note: %s", kept_note(folder, place, moved, files))


def as_cell(value: object) -> object:
    """`value`, with an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and (
        value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@"))
    ):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def safe_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A CSV table whose text a spreadsheet shows as text. None and NaN are empty cells."""
    text = io.StringIO()
    csv.writer(text).writerows(map(as_cell, row) for row in (header, *rows))
    return text.getvalue()


def kpis_json(result: RunRecord) -> str:
    """One flat object. A figure that is not finite is null."""
    labels = {
        "format_version": FORMAT_VERSION,
        "controller": result.scenario.controller,
        "forecast": result.forecast_label,
        "data": _utf8(result.data_label).decode(),
    }
    style = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
    return orjson.dumps(labels | result.kpis, option=style).decode()


def series_csv(series: pd.DataFrame) -> Iterator[str]:
    """The text of series.csv, in chunks, so that a year is never held as text."""
    extra = [name for name in series.columns if name not in (*SERIES_COLUMNS, "source")]
    columns = [*SERIES_COLUMNS, *extra]
    yield ",".join(["time", *columns, "source\n"])
    for first in range(0, len(series), ROWS_PER_CHUNK):
        chunk = series.iloc[first : first + ROWS_PER_CHUNK]
        values = np.ascontiguousarray(chunk[columns].to_numpy(float).round(SERIES_DECIMALS) + 0.0)
        # orjson prints numbers many times faster than DataFrame.to_csv does.
        numbers = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].decode()
        times = iso_times(pd.DatetimeIndex(chunk.index))
        codes, sources = pd.factorize(chunk["source"])
        # One join over all parts of all rows is much faster than formatting each row.
        parts = [","] * (4 * len(chunk))
        parts[0::4], parts[2::4] = times, numbers.split("],[")
        parts[3::4] = np.array([f",{source}\n" for source in sources], object)[codes].tolist()
        yield "".join(parts)


def _utf8(text: str) -> bytes:
    return text.encode(errors="replace")  # A file's name need not be valid Unicode.


def _write(path: Path, content: Content) -> None:
    with path.open("wb") as file:
        file.writelines(map(_utf8, [content] if isinstance(content, str) else content))
        file.flush()
        os.fsync(file.fileno())


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for path in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        path.mkdir(exist_ok=True)
        undo.callback(_remove_if_empty, path)


def _move_in(stage: Path, folder: Path, names: Sequence[str]) -> None:
    with ExitStack() as undo:
        # The last move completes the set, so it needs no way back and is one atomic step.
        for name in names[:-1]:
            target = folder / name
            if os.path.lexists(target):
                undo.callback(target.replace(stage / f"{name}.old").replace, target)
            (stage / name).replace(target)
            undo.callback(target.unlink)
        (stage / names[-1]).replace(folder / names[-1])
        undo.pop_all()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot write into {folder}: {error.strerror or error}")
