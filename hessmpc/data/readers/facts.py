"""What a file says about itself outside its table, and what its format leaves unsaid."""

import re
from collections.abc import Iterator
from datetime import UTC, tzinfo
from itertools import pairwise

import numpy as np

from hessmpc.data.readers.numbers import is_number
from hessmpc.data.readers.options import Stamp
from hessmpc.data.readers.table import Column, Table, as_cells, words
from hessmpc.data.readers.zones import fixed_zone, zone_in

# Columns whose unit or stamp is documented by their provider and absent from the file.
_CONVENTIONS: tuple[tuple[str, str | None, Stamp | None], ...] = (
    (r"pv_estimate(10|90)?|pv_power_(rooftop|advanced)", "kW", None),  # Solcast
    (r"watts", None, "instant"),  # Forecast.Solar, if beside the next
    (r"watt_hours_period", None, "end"),
    (  # Open-Meteo gives the mean before the stamp
        r"((shortwave|direct|diffuse)_radiation|(direct_normal|global_tilted)_irradiance)( \(.*)?",
        None,
        "end",
    ),
    (r"enwh|wh_del", "Wh", None),  # Enphase
    (r"powr", "W", None),
)
_PVGIS_UNITS = {"p": "W", "t2m": "°C"} | dict.fromkeys(("g(h)", "gb(n)", "gd(h)", "g(i)"), "W/m²")
_MAX_ROWS = 500


def stated_unit(column: Column) -> str | None:
    rules = (unit for name, unit, _ in _CONVENTIONS if re.fullmatch(name, column.name.lower()))
    return next(rules, None)


def stated_stamp(table: Table, column: Column) -> Stamp | None:
    if column.name == "watts" and not table.find("watt_hours_period"):
        return table.stamp
    rules = (stamp for name, _, stamp in _CONVENTIONS if re.fullmatch(name, column.name.lower()))
    return next(rules, None) or table.stamp


def with_facts(table: Table) -> Table:
    """Fill in the zone, position, stamp and column legends from the rows around the table."""
    table.about = table.about[:_MAX_ROWS]
    pairs = [(words(key), value) for key, value in _pairs(table.about)]
    table.zone = table.zone or _zone(pairs, table.about)
    table.position_deg = table.position_deg or _position(pairs)
    legend = {key.removesuffix(" units").removesuffix(" unit"): value for key, value in pairs[::-1]}
    for column in table.columns:
        if column.words in legend and not is_number(legend[column.words]):
            column.labels += (legend[column.words],)
    names = {column.name.lower() for column in table.columns}
    processing = {label.lower() for column in table.columns for label in column.labels}
    first_cells = {row[0] for row in table.about[:2]}
    if "TOA5" in first_cells or processing & {"avg", "smp"}:  # a data logger's table
        table.stamp = "end"
    if {"t2m", "ws10m"} <= names and names & {"h_sun", "g(h)", "g(i)", "gb(i)", "p"}:
        _as_pvgis(table)
    station = [_number(cell) for row in table.about[:1] for cell in row[3:6]]
    if "ghi source" in names and len(station) == 3 and np.all(np.abs(station) <= (14, 90, 180)):
        # TMY3, saved again in a form that pvlib does not read.
        table.zone, table.position_deg = fixed_zone(station[0] * 3600), (station[1], station[2])
        table.stamp, table.typical = "end", True
    minute = table.find("Minute") if "NSRDB" in first_cells else None
    if minute and np.all(minute.cells == "30"):  # hourly samples from the middle of each hour
        minute.cells = as_cells(np.zeros(len(minute.cells), int))
    return table


def _as_pvgis(table: Table) -> None:
    """Its stamps are UTC, at the minute of the satellite's scan, and stand for the clock hour."""
    table.zone = UTC
    for column in table.columns:
        if unit := _PVGIS_UNITS.get(column.name.lower()):
            column.labels += (unit,)
        if column.says("^time"):
            hours = [re.sub(r"(:\d\d|T\d\d:)\d\d(?=$|:)", r"\g<1>00", c) for c in column.cells]
            column.cells = as_cells(hours)


def _pairs(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    """'key: value' in a cell, a key with its value beside it, and a row of keys over values."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        cells = [cell for cell in row if cell]
        for cell in cells:
            yield from re.findall(r"([^\W\d][^:=,;]{0,60})[:=]\s*((?:[^,;]|,\d)+)", cell[:500])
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
