"""The standard weather formats, through pvlib's readers."""

import io
import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

from hessmpc.data.readers.frames import table_of
from hessmpc.data.readers.table import Table
from hessmpc.data.readers.zones import fixed_zone
from hessmpc_plant.errors import InputError

_EPW_NO_TEMPERATURE = 99.9
_UNITS = dict.fromkeys(("ghi", "dni", "dhi", "dw_solar", "direct_n", "diffuse"), "W/m²")
_UNITS |= {"temp_air": "°C", "temp": "°C"}


def read_weather(text: str) -> Table | None:
    """The table of an EPW, TMY3, SURFRAD or PVGIS file; None for any other text."""
    for name, (signature, reader) in _FORMATS.items():
        if re.match(signature, text[:2000]):
            from pvlib import iotools

            try:
                return reader(iotools, text)
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                if name in ("TMY3", "PVGIS"):  # they have headers, so they read as plain tables
                    return None
                raise InputError(f"is a damaged {name} file ({str(error)[:100]})") from None
    return None


def _placed(frame: Any, meta: dict[str, Any], **facts: Any) -> Table:
    table = replace(table_of(frame), position_deg=(meta["latitude"], meta["longitude"]), **facts)
    for column in table.columns:
        column.labels = (_UNITS[column.name],) if column.name in _UNITS else ()
    return table


def _epw(iotools: Any, text: str) -> Table:
    frame, meta = iotools.read_epw(io.StringIO(text))
    frame["temp_air"] = frame["temp_air"].mask(frame["temp_air"] == _EPW_NO_TEMPERATURE)
    # pvlib's index ignores minutes, so several records an hour are averaged.
    hourly = frame[["ghi", "dni", "dhi", "temp_air"]].groupby(level=0, sort=False).mean()
    zone = fixed_zone(meta["TZ"] * 3600)
    return _placed(hourly.tz_localize(None), meta, zone=zone, stamp="start", typical=True)


def _tmy3(iotools: Any, text: str) -> Table:
    frame, meta = iotools.read_tmy3(io.StringIO(text), map_variables=False)
    zone = fixed_zone(meta["TZ"] * 3600)
    return _placed(frame.reset_index(drop=True), meta, zone=zone, stamp="end", typical=True)


def _surfrad(iotools: Any, text: str) -> Table:
    with tempfile.TemporaryDirectory() as folder:  # this reader takes only a path
        path = Path(folder, "surfrad.dat")
        path.write_text(text, encoding="ascii", errors="replace")
        frame, meta = iotools.read_surfrad(path, map_variables=False)
    meta["longitude"] = -abs(meta["longitude"])  # every station is west, but not every sign
    names = {"dw_solar": "ghi", "direct_n": "dni", "diffuse": "dhi", "temp": "temp_air"}
    table = _placed(frame[list(names)], meta, zone=UTC, stamp="end")
    for column in table.columns[1:]:
        column.name, column.above = names[column.name], (column.name,)
    return table


def _pvgis(iotools: Any, text: str) -> Table:
    if "month,year" in text[:2000]:
        frame, meta = iotools.read_pvgis_tmy(io.BytesIO(text.encode()), "csv", map_variables=False)
    else:
        frame, meta = iotools.read_pvgis_hourly(io.StringIO(text), "csv", map_variables=False)
    if len(frame) != len(re.findall(r"\n\d{8}:", text)):
        raise ValueError("an empty line ended the data early")
    return _placed(frame, meta["inputs"], zone=UTC)


_FORMATS: dict[str, tuple[str, Callable[[Any, str], Table]]] = {
    "EPW": (r"LOCATION,.*\nDESIGN CONDITIONS", _epw),
    "TMY3": (r"\d{6},.*\nDate \(MM/DD/YYYY\),Time", _tmy3),
    "SURFRAD": (r".*\n *[-\d.]+ +[-\d.]+ +\d+ +m +version", _surfrad),
    "PVGIS": (r"Latitude \(decimal degrees\):", _pvgis),
}
