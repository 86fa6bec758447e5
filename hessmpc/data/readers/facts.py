"""What a file says about itself in the rows above and below its table."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from itertools import pairwise

import numpy as np

from hessmpc.data.readers.numbers import is_number
from hessmpc.data.readers.table import Table, words
from hessmpc.data.readers.units import UNIT_WORDS
from hessmpc.data.readers.zones import fixed_zone, zone_in

_MAX_ROWS = 500
_KEY_IN_VALUE = re.compile(r"(?i)\b(\w+)\W? (?:is |are )?in ((?:(?! and )[^,;])+)")
_ZONE_ALONE = re.compile(r"(?i)\W*([a-z]+(/[\w-]+)+|[a-z]{3,4} ?([+-][\d:]+)?)( time)?\W*")


def with_facts(table: Table) -> Table:
    """Fill in the zone, position, unit and column legends."""
    table.about = table.about[:_MAX_ROWS]
    pairs = [(words(key), value) for key, value in _pairs(table.about)]
    table.zone = table.zone or _zone(pairs, table.about)
    table.position_deg = table.position_deg or _position(pairs)
    table.unit = next((value for key, value in pairs if re.fullmatch(UNIT_WORDS, key)), "")
    legend = {key.removesuffix(" units").removesuffix(" unit"): value for key, value in pairs[::-1]}
    zones = {key: zone_in(value) for key, value in pairs[::-1] if _ZONE_ALONE.fullmatch(value)}
    for column in table.columns:
        if column.words in legend and not is_number(legend[column.words]):
            column.labels += (legend[column.words],)
        column.zone = zones.get(column.words)
    return table


def _pairs(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    """'key: value' or 'key in value', a key with its value beside it, and keys over values."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        cells = [cell for cell in row if cell]
        for cell in cells:
            yield from re.findall(r"([^\W\d][^:=,;]{0,60})[:=]\s*((?:[^,;]|,\d)+)", cell[:500])
            yield from _KEY_IN_VALUE.findall(cell[:500])
        if len(cells) > 2 and not any(map(is_number, cells)):
            yield from zip(row, below, strict=False)
        else:
            yield from pairwise(cells)


def _number(text: str) -> float:
    match = re.match(r"\s*([-+]?\d+(?:[.,]\d+)?)\s*°?\s*([NSEW]?)\s*$", text)
    if match is None:
        return np.nan
    return float(match[1].replace(",", ".")) * (-1 if match[2] in ("S", "W") else 1)


def _position(pairs: list[tuple[str, str]]) -> tuple[float, float] | None:
    def coordinate(pattern: str, limit: float) -> float | None:
        found = (
            _number(value) * (-1 if re.search(r"deg [sw]$", key) else 1)
            for key, value in pairs
            if re.match(pattern, key)
        )
        return next((value for value in found if abs(value) <= limit), None)

    latitude = coordinate(r"(site )?lat(itude)?\b", 90)
    longitude = coordinate(r"(site )?(lon|long|lng|longitude)\b", 180)
    return None if latitude is None or longitude is None else (latitude, longitude)


def _zone(pairs: list[tuple[str, str]], rows: list[list[str]]) -> tzinfo | None:
    # Where both are given, the stamps keep the one offset across a clock change.
    for key, value in pairs:
        if key == "utc offset seconds" and abs(_number(value)) <= 14 * 3600:
            return fixed_zone(_number(value))
    for key, value in pairs:
        if re.fullmatch(r"time ?zone|zeitzone|tz|utc offset", key):
            hours = _number(value)
            if zone := fixed_zone(hours * 3600) if abs(hours) <= 14 else zone_in(value):
                return zone
    remarks = (cell for row in rows for cell in row if re.search(r"(?i)\btime(stamp)?s\b", cell))
    return next(filter(None, map(zone_in, remarks)), None)
