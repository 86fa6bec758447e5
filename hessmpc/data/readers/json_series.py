"""Series in JSON: lists of records or pairs, parallel lists, and objects keyed by time."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from hessmpc.data.readers.stamps import parts_of
from hessmpc.data.readers.table import Column, Table, as_cells, check_shape, stacked
from hessmpc_optimization.messages.parsing import json_value
from hessmpc_plant.errors import InputError

Row = dict[str, Any]
_MAX_TABLES = 200


def read_json_series(text: str) -> list[Table]:
    """Every table in a JSON document, or in JSON Lines."""
    lines = text.strip().split("\n")
    if len(lines) > 1 and re.fullmatch(r"[{\[].*[}\]]\s*", lines[0]):
        text = "[" + ",\n".join(line for line in lines if line.strip()) + "]"
    about: list[list[str]] = []
    found: dict[str, list[Row]] = {}
    try:
        for path, rows in _walk(json_value(text), "", about):
            found.setdefault(path, []).extend(rows)
        longest = sorted(found, key=lambda path: -len(found[path]))[:_MAX_TABLES]
        return stacked([(path, _table(found[path], about)) for path in found if path in longest])
    except RecursionError:
        raise InputError("is nested too deeply") from None


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_time(key: str) -> bool:
    return bool(parts_of(key)) or re.fullmatch(r"\d{10}|\d{13}", key) is not None


def _keyed_by_time(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and _is_time(next(iter(node)))


def _keyed_by_row(node: Any) -> bool:
    """pandas writes a list as an object with the keys 0, 1 and so on."""
    return isinstance(node, dict) and list(islice(node, 2)) == ["0", "1"]


def _walk(node: Any, path: str, about: list[list[str]]) -> Iterator[tuple[str, list[Row]]]:
    if _keyed_by_time(node):
        node = [
            {"time": key, **value} if isinstance(value, dict) else {"time": key, "value": value}
            for key, value in node.items()
        ]
    elif _keyed_by_row(node):
        node = list(node.values())
    if isinstance(node, list):
        yield from _walk_list(node, path)
    elif isinstance(node, dict):
        yield from _walk_object(node, path, about)


def _walk_object(node: Row, path: str, about: list[list[str]]) -> Iterator[tuple[str, list[Row]]]:
    parallel: dict[object, Row] = {}
    for key, value in node.items():
        if _is_scalar(value):
            about.append([key, _text(value)])
        elif isinstance(value, list) and all(map(_is_scalar, value)):
            parallel.setdefault(len(value), {})[key] = value
        elif _keyed_by_time(value) and all(map(_is_scalar, value.values())):
            parallel.setdefault(tuple(value), {"time": list(value)})[key] = list(value.values())
        elif _keyed_by_row(value) and all(map(_is_scalar, value.values())):
            parallel.setdefault(len(value), {})[key] = list(value.values())
        elif (names := _column_names(node, value)) is not None:
            index = node.get("index") if isinstance(node.get("index"), list) else []
            rows = [dict(zip(names, row, strict=False)) for row in value]
            for row, time in zip(rows, index or [], strict=False):
                row["index"] = time
            yield key, rows
        else:
            yield from _walk(value, key, about)
    for number, lists in enumerate(parallel.values()):
        if len(lists) > 1:
            rows = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
            yield f"{path}{number or ''}", rows


def _column_names(node: Row, rows: Any) -> list[str] | None:
    """The names that an object gives to its list of rows."""
    names = node.get("columns") or node.get("fields")
    if isinstance(names, list) and isinstance(rows, list) and all(type(r) is list for r in rows):
        return [str(name) for name in names]
    return None


def _walk_list(items: list[Any], path: str) -> Iterator[tuple[str, list[Row]]]:
    rows = []
    for item in items:
        if isinstance(item, list) and all(map(_is_scalar, item)):
            rows.append({f"column {number}": cell for number, cell in enumerate(item, 1)})
        elif isinstance(item, list):
            yield from _walk_list(item, path)
        elif isinstance(item, dict):
            row = _flat(item)
            rows.append(row)
            # A record that holds a series, such as one meter of several, labels its rows.
            if any(isinstance(value, list | dict) for value in item.values()):
                labels = {key: value for key, value in row.items() if isinstance(value, str)}
                for inner_path, inner in _walk_object(item, path, []):
                    yield f"{path}.{inner_path}", [labels | each for each in inner]
    if rows:
        yield path, rows


def _flat(record: Row, prefix: str = "") -> Row:
    row = {}
    for key, value in record.items():
        if _is_scalar(value):
            row[prefix + key] = value
        elif isinstance(value, dict) and not _keyed_by_time(value):
            row |= _flat(value, f"{prefix}{key}.")
    return row


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    return "" if value is None else str(value)


def _table(rows: list[Row], about: list[list[str]]) -> Table:
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_shape(len(rows), len(names))
    columns = [
        Column(_text(name), as_cells([_text(row.get(name)) for row in rows])) for name in names
    ]
    return Table(columns, np.arange(1, len(rows) + 1), about)
