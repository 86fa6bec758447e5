"""NEM12, in which Australia's meter data are exchanged (AEMO's Meter Data File Format).

A 200 record opens a channel of a meter, each 300 record holds a day of it, and 400 records give
the quality of that day's intervals. Days are in market time, which has no daylight saving.

That is UTC+10:00, or UTC+08:00 from Western Power. Each suffix, such as E1 or B1, is a column, and
`load` is the sum of the E channels. Null intervals are gaps. Of a day that is given twice, the last
holds. Reactive channels are left out. NEM13 has no intervals, and is refused.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from hessmpc.data.readers.channels import table_of_channels
from hessmpc.data.readers.numbers import plain_numbers
from hessmpc.data.readers.table import Table, as_cells, listing, several, shown
from hessmpc.data.readers.zones import fixed_zone
from hessmpc_plant.errors import InputError
from hessmpc_plant.units import DAY_S, HOUR_S, Array

# The first record of a file, after an index column if pandas has added one.
SIGNATURE = re.compile(
    r'(?im)^\d{0,2}[,;\t|]?[" ]*(?:100(?:\.0)?[" ]*([,;\t|])[" ]*NEM1[23]\b'
    r'|200[" ]*([,;\t|]).*\n+\d{0,2}[,;\t|]?[" ]*300[" ]*\2)'
)
_KILO = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "w": 1e-3, "kw": 1.0, "mw": 1e3}
# By the first letter of a channel's suffix. Others hold reactive energy, voltage and the like.
_MEANINGS = {"E": "consumption", "B": "export", "N": "net consumption"}
_QUALITY = re.compile(r"(?i)[aefnsv](\d\d)?")
_STEPS_MIN = ("1", "5", "10", "15", "30", "60")


@dataclass(frozen=True)
class _Day:
    meter: str
    channel: str
    date_s: float
    """Its midnight, as if the clock were UTC."""
    energy_kwh: Array
    line: int


def is_nem12(rows: Sequence[Sequence[str]]) -> bool:
    """For the first rows of a sheet."""
    return SIGNATURE.search("\n".join(",".join(row) for row in rows)) is not None


def read_nem12(rows: Iterable[Sequence[str]]) -> Table:
    """A column for each channel, and `load` for the sum of those that measure consumption."""
    days: list[_Day] = []
    header: list[str] = []
    offset_h, indexed, day = 10, None, None
    for line, row in enumerate(rows, 1):
        cells = [cell.strip().removesuffix(".0") for cell in row]
        if indexed is None and {"100", "200"} & set(cells[:2]):
            indexed = cells[0] not in ("100", "200")
        kind, *fields = [*cells[bool(indexed) :], *[""] * 9]
        if kind == "100" and fields[0].upper() == "NEM13":
            raise InputError("is NEM13, which has no intervals; ask for the interval data, NEM12")
        if kind == "100" and fields[2].upper() == "WPNTKS":  # Western Power keeps Perth's time
            offset_h = 8
        elif kind == "200":
            header, day = fields, None
        elif kind == "300" and (day := _day(header, fields, line)):
            days.append(day)
        elif kind == "400" and day and fields[2].upper().startswith("N"):
            if not (fields[0].isdecimal() and fields[1].isdecimal()):
                raise InputError(f"line {line}: a 400 record must give its first and last interval")
            day.energy_kwh[int(fields[0]) - 1 : int(fields[1])] = np.nan
    if not days:
        raise InputError("is NEM12, but has no day of active energy (a 300 record)")
    return _table(days, offset_h * HOUR_S)


def _day(header: list[str], fields: list[str], line: int) -> _Day | None:
    """None for a channel that holds no active energy."""
    if not header:
        raise InputError(f"line {line}: a 300 record comes before any 200 record")
    meter, _, register, suffix, _, _, unit, step_min, *_ = header
    suffix, unit = (suffix or register).upper(), unit.lower()
    if unit not in _KILO:
        return None
    if step_min not in _STEPS_MIN:
        raise InputError(f"line {line}: its 200 record gives {shown(step_min)} minutes as the step")
    count = 24 * 60 // int(step_min)
    quality = next((i for i, cell in enumerate(fields) if _QUALITY.fullmatch(cell)), None)
    given = (quality or max(i for i, cell in enumerate(["-", *fields]) if cell)) - 1
    if given != count:
        raise InputError(
            f"line {line} has {several(max(given, 0), 'value')}, but a day of {step_min}-minute "
            f"intervals has {count}"
        )
    cells = as_cells(fields[1 : 1 + count])
    # NEM12 marks no thousands, so a comma can only be a spreadsheet's decimal mark.
    values = plain_numbers(np.strings.replace(cells, ",", "."))
    if wrong := [cell for cell in cells[np.isnan(values)] if re.search(r"\d(?!!$)", cell)]:
        raise InputError(f"line {line}: {shown(wrong[0])} is not a number")
    if quality and fields[quality].upper().startswith("N"):  # null data, written as zeros
        values[:] = np.nan
    hours = 1.0 if unit.endswith("h") else 24 / count
    channel = f"{suffix} {_MEANINGS.get(suffix[:1], '')}".strip()
    return _Day(meter, channel, _date_s(fields[0], line), values * _KILO[unit] * hours, line)


def _date_s(text: str, line: int) -> float:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise InputError(f"line {line}: {shown(text)} is not a date; write YYYYMMDD") from None


def _table(days: list[_Day], offset_s: float) -> Table:
    latest = {(day.meter, day.channel, day.date_s): day for day in days}
    notes = []
    if revised := len(days) - len(latest):
        notes.append(f"warning: {several(revised, 'day')} of a channel given again; the last holds")
    consumed: dict[tuple[str, float], list[_Day]] = {}
    for day in latest.values():
        if day.channel.startswith("E"):
            consumed.setdefault((day.meter, day.date_s), []).append(day)
    if len(names := sorted({day.channel for each in consumed.values() for day in each})) > 1:
        notes.append(f"the column 'load' is the sum of {listing(names)}")
    days = [*map(_added, consumed.values()), *latest.values()]
    counts = np.array([len(day.energy_kwh) for day in days])
    readings = pd.DataFrame([(d.meter, d.channel, d.line) for d in days]).set_axis(
        ["meter", "channel", "line"], axis=1
    )
    readings = readings.loc[readings.index.repeat(counts)].reset_index(drop=True)
    readings["start_s"] = np.concatenate(
        [d.date_s - offset_s + np.arange(0, DAY_S, DAY_S / len(d.energy_kwh)) for d in days]
    )
    readings["duration_s"] = np.repeat(DAY_S / counts, counts)
    readings["value"] = np.concatenate([day.energy_kwh for day in days]).round(9)
    units = dict.fromkeys((day.channel for day in days), "kWh")
    return replace(table_of_channels(readings, units, fixed_zone(offset_s)), notes=tuple(notes))


def _added(days: list[_Day]) -> _Day:
    """Channels of one day as one, at the finest step that all of them can be brought to."""
    count = int(np.gcd.reduce([len(day.energy_kwh) for day in days]))
    total_kwh = np.sum([day.energy_kwh.reshape(count, -1).sum(axis=1) for day in days], axis=0)
    return replace(days[0], channel="load", energy_kwh=total_kwh)
