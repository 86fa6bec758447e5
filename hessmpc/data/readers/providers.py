"""What providers document about their files and leave out of them. One function for each."""

import re
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np

from hessmpc.data.readers.numbers import plain_numbers
from hessmpc.data.readers.options import Stamp
from hessmpc.data.readers.table import Cells, Column, Table, as_cells, words
from hessmpc.data.readers.zones import fixed_zone

# The name of a column, with its unit and its stamp.
_COLUMNS: tuple[tuple[str, str | None, Stamp | None], ...] = (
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
# Irradiance on the array and its beam, sky and ground parts, as PVGIS and as pvlib name them.
_PVGIS_SUMS = {
    "G(i)": ("gb(i)", "gd(i)", "gr(i)"),
    "poa_global": ("poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"),
}
_PVGIS_UNITS = {"p": "W", "t2m|temp_air": "°C", r"g[bdr]?\([hni]\)|poa_\w+": "W/m²"}
_OMIE_COLUMNS = (
    *("year", "month", "day", "period"),
    *(f"Price in {country} (EUR/MWh)" for country in ("Portugal", "Spain")),
)


def stated_unit(column: Column) -> str | None:
    rules = (unit for name, unit, _ in _COLUMNS if re.fullmatch(name, column.name.lower()))
    return next(rules, None)


def stated_stamp(table: Table, column: Column) -> Stamp | None:
    if column.name == "watts" and not table.find("watt_hours_period"):
        return table.stamp
    rules = (stamp for name, _, stamp in _COLUMNS if re.fullmatch(name, column.name.lower()))
    return next(rules, None) or table.stamp


def with_conventions(table: Table) -> Table:
    for provider in (_data_logger, _enedis, _nsrdb, _omie, _pvgis, _tmy3):
        provider(table)
    return table


def _by_name(table: Table) -> dict[str, Column]:
    return {column.name.lower(): column for column in table.columns}


def _is_titled(table: Table, pattern: str) -> bool:
    return any(re.match(pattern, words(cell)) for row in table.about[:3] for cell in row[:12])


def _data_logger(table: Table) -> None:
    processing = {label.lower() for column in table.columns for label in column.labels}
    if _is_titled(table, "toa5$") or processing & {"avg", "smp"}:
        table.stamp = "end"


def _enedis(table: Table) -> None:
    """A household's load curve gives the mean power before each stamp."""
    if _is_titled(table, "identifiant prm") and _is_titled(table, "courbe de charge"):
        table.stamp = "end"


def _nsrdb(table: Table) -> None:
    """Its hourly samples are from the middle of each hour."""
    columns, titled = _by_name(table), _is_titled(table, "nsrdb$")
    if "minute" not in columns or not (titled or {"hour", "ghi"} <= set(columns)):
        return
    minute = columns["minute"]
    if np.all(plain_numbers(minute.cells) == 30):
        minute.cells = as_cells(np.zeros(len(minute.cells), int))
        table.stamp = "start"
        if not titled:
            table.notes += (
                "warning: the samples at minute 30 are taken to stand for their clock hour, "
                "as NSRDB's do",
            )


def _omie(table: Table) -> None:
    """The Iberian market counts its periods in Spain's time, for Portugal too."""
    if _is_titled(table, "marginalpdbc"):
        unnamed = (c for c in table.columns if c.sample and c.name.startswith("column "))
        for column, name in zip(unnamed, _OMIE_COLUMNS, strict=False):
            column.name, column.words = name, words(name)
    elif not _is_titled(table, r"om(ie|el)\b"):
        return
    for column in table.columns:
        if column.says("^(date|fecha|year)$"):
            column.labels += ("dd/mm/yyyy",)
            column.zone = ZoneInfo("Europe/Madrid")


def _pvgis(table: Table) -> None:
    """Its stamps are UTC, at the minute of the satellite's scan, and stand for the clock hour."""
    columns = _by_name(table)
    own = {"t2m", "ws10m"} <= set(columns) and set(columns) & {"h_sun", "g(h)", "g(i)", "p"}
    by_pvlib = {"solar_elevation", "temp_air", "int"} <= set(columns)
    if not (own or by_pvlib or set(_PVGIS_SUMS["G(i)"]) <= set(columns)):
        return
    table.zone, table.stamp = UTC, "start"
    for name, parts in _PVGIS_SUMS.items():
        if name.lower() not in columns and set(parts) <= set(columns):
            table.columns.append(Column(name, _added([columns[part].cells for part in parts])))
    for column in table.columns:
        name = column.name.lower()
        column.labels += tuple(u for names, u in _PVGIS_UNITS.items() if re.fullmatch(names, name))
        if column.says("^time"):
            minutes = re.compile(r"(^\d{8}:\d\d|[T ]\d\d?:)\d\d")
            column.cells = as_cells([minutes.sub(r"\g<1>00", cell, 1) for cell in column.cells])


def _added(parts: list[Cells]) -> Cells:
    """A cell that is no number stands for the sum, so that it is reported as any other is."""
    numbers = [plain_numbers(cells) for cells in parts]
    total = as_cells([f"{value:.4f}" for value in np.sum(numbers, axis=0)])
    for cells, values in zip(parts, numbers, strict=True):
        total = np.where(np.isnan(values), cells, total)
    return total


def _tmy3(table: Table) -> None:
    """For a file saved again in a form that pvlib does not read."""
    if "ghi source" not in _by_name(table) or not table.about or len(table.about[0]) < 6:
        return
    offset_h, latitude, longitude = station = plain_numbers(as_cells(table.about[0][3:6]))
    if np.all(np.abs(station) <= (14, 90, 180)):
        table.zone, table.position_deg = fixed_zone(offset_h * 3600), (latitude, longitude)
        table.stamp, table.typical = "end", True
