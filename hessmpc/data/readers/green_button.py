"""Green Button (NAESB ESPI), the XML in which North America's utilities hand out meter data.

The file is an Atom feed. Links tie each IntervalBlock to a MeterReading, and that to the
ReadingType which gives the unit and the direction of the flow.

The columns are `load`, `export`, `net consumption` and `demand`, where the file has them. Of
readings that overlap, the shorter ones hold. Gas and water are left out. A file with a DTD or
entities is refused.
"""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from xml.parsers import expat
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from hessmpc.data.readers.channels import table_of_channels
from hessmpc.data.readers.table import Table, shown
from hessmpc.data.readers.zones import fixed_zone
from hessmpc_plant.errors import InputError

_UNITS = {72: "Wh", 38: "W"}
_FLOWS = {0: "load", 1: "load", 4: "net consumption", 19: "export", 20: "total flow"}
_ELECTRICITY = (0, 1, 2)
_REGISTERS = (1, 2, 3, 9)  # the kinds of accumulation in which a value may be a running total
_DAYLIGHT_ZONES = {
    -3.5: "St_Johns", -4: "Halifax", -5: "New_York", -6: "Chicago", -7: "Denver",
    -8: "Los_Angeles", -9: "Anchorage",
}  # fmt: skip
_KINDS = ("localtimeparameters", "meterreading", "readingtype", "intervalblock")
_MAX_DEPTH = 50


@dataclass
class _Resource:
    kind: str
    links: dict[str, list[str]]
    """Those of its entry, by relation."""
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[dict[str, str]] = field(default_factory=list)

    def hrefs(self, *relations: str) -> list[str]:
        return [href for relation in relations for href in self.links.get(relation, [])]


class _Feed:
    """Collects the resources as the parser goes, for a tree would take ten times the memory."""

    def __init__(self, text: str) -> None:
        self.resources: list[_Resource] = []
        self.links: dict[str, list[str]] = {}
        self.targets: list[dict[str, str]] = [{}]
        """For each open element, where the text of its leaves goes."""
        self.text: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartDoctypeDeclHandler = self._refuse_dtd
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._open, self._close
        self.parser.CharacterDataHandler = self.text.append
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(f"is not valid XML: {error}") from None

    def _refuse_dtd(self, *_: object) -> None:
        raise InputError("is XML with a DTD, which can define entities; remove its <!DOCTYPE ...>")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        name, target = tag.rpartition(":")[2].lower(), self.targets[-1]
        if len(self.targets) > _MAX_DEPTH:
            raise InputError("is nested too deeply")
        if name == "entry":
            self.links = {}
        elif name == "link":
            href = attributes.get("href", "").rstrip("/")
            self.links.setdefault(attributes.get("rel", ""), []).append(href)
        elif name in _KINDS:
            self.resources.append(_Resource(name, self.links))
            target = self.resources[-1].fields
        elif name == "intervalreading" and self.resources:
            target = {"line": str(self.parser.CurrentLineNumber)}
            self.resources[-1].readings.append(target)
        self.targets.append(target)
        self.text.clear()

    def _close(self, tag: str) -> None:
        name, target = tag.rpartition(":")[2].lower(), self.targets.pop()
        if text := "".join(self.text).strip():
            target[name] = text
            if name == "id":
                self.links.setdefault("self", []).append(text)
        self.text.clear()

    def all(self, kind: str) -> list[_Resource]:
        return [resource for resource in self.resources if resource.kind == kind]


def read_green_button(text: str) -> Table:
    """A column for each direction of flow. Gas and water are left out."""
    if not re.search("(?i)IntervalReading|<!ENTITY", text):
        raise InputError(
            "is XML or HTML, but no Green Button file with interval readings; "
            "export the data as CSV, xlsx or JSON"
        )
    feed = _Feed(text.lstrip())
    rows, units = [], {}
    for block, kind, meter in _typed_blocks(feed):
        unit = _UNITS.get(int(_number(kind, "uom", 0)))
        if unit and _number(kind, "commodity", 0) in _ELECTRICITY:
            channel = _channel(kind, unit)
            units[channel] = unit
            rows += [(meter, channel, *reading) for reading in _readings(block, kind)]
    if not rows:
        raise InputError("is a Green Button file with no readings of electricity (uom 72 or 38)")
    names = ["meter", "channel", "start_s", "duration_s", "value", "line"]
    table = table_of_channels(_finest(pd.DataFrame(rows, columns=names)), units, _zone(feed))
    return replace(table, energy=None) if any("register" in name for name in units) else table


def _number(fields: dict[str, str], name: str, default: float) -> float:
    try:
        number = float(fields[name]) if name in fields else default
    except ValueError:
        number = np.inf
    if name in fields and not abs(number) < 1e15:
        raise InputError(f"has {shown(fields[name])} as a <{name}>, which is not a number")
    return number


def _typed_blocks(feed: _Feed) -> list[tuple[_Resource, dict[str, str], str]]:
    """Each block, the fields of its ReadingType, and its meter."""
    types = feed.all("readingtype")
    by_href = {href: kind for kind in types for href in kind.hrefs("self")}
    for reading in feed.all("meterreading"):
        own = [by_href[href] for href in reading.hrefs("related") if href in by_href]
        by_href |= {href: kind for kind in own[:1] for href in reading.hrefs("self", "related")}
    # Where links are missing, each type must stand before its own blocks.
    order = "".join(r.kind[0] for r in feed.resources if r.kind in _KINDS[2:])
    alike = len({tuple(kind.fields.items()) for kind in types}) == 1
    latest, blocks = types[0] if alike else None, []
    for resource in feed.resources:
        if resource.kind == "readingtype" and re.fullmatch("(ri+)+", order):
            latest = resource
        if not resource.readings:
            continue
        hrefs = resource.hrefs("related", "up", "self")
        hrefs += [href.partition("/IntervalBlock")[0] for href in hrefs]
        kind = next((by_href[href] for href in hrefs if href in by_href), latest)
        if kind is None:
            raise InputError(
                f"line {resource.readings[0]['line']}: no ReadingType is linked to these "
                "readings, so their unit is unknown"
            )
        meter = re.search(r"UsagePoint/([^/ ]+)", " ".join(hrefs))
        blocks.append((resource, kind.fields, meter[1] if meter else ""))
    return blocks


def _channel(kind: dict[str, str], unit: str) -> str:
    flow = int(_number(kind, "flowdirection", 1))
    name = _FLOWS.get(flow, f"flow {flow}")
    if unit == "W":
        return "demand" if name == "load" else f"{name} power"
    return f"{name} register" if _number(kind, "accumulationbehaviour", 4) in _REGISTERS else name


def _readings(block: _Resource, kind: dict[str, str]) -> list[tuple[float, float, float, int]]:
    """A reading with no period of its own follows the one before it."""
    factor = 10.0 ** np.clip(_number(kind, "poweroftenmultiplier", 0), -20, 20)
    step_s, next_s = _number(kind, "intervallength", 0), _number(block.fields, "start", np.nan)
    rows: list[tuple[float, float, float, int]] = []
    for reading in block.readings:
        start_s, length_s = _number(reading, "start", next_s), _number(reading, "duration", step_s)
        if length_s <= 0:  # as some write it for the repeated hour in autumn
            length_s = rows[-1][1] if rows else step_s
        if np.isnan(start_s) or length_s <= 0:
            raise InputError(f"line {reading['line']}: the reading has no start or no duration")
        start_s = start_s / 1000 if start_s > 1e11 else start_s
        length_s += length_s % 60 == 59  # some end on the last second inside the interval
        value = _number(reading, "value", np.nan) * factor
        rows.append((start_s, length_s, value, int(reading["line"])))
        next_s = start_s + length_s
    return rows


def _finest(readings: pd.DataFrame) -> pd.DataFrame:
    """A file may give the same energy by the hour and again by the day or the month."""
    kept = []
    for _, channel in readings.groupby(["meter", "channel"]):
        starts_s = np.array([])
        for length_s, alike in channel.groupby("duration_s"):
            start_s = alike["start_s"].to_numpy()
            first, stop = np.searchsorted(starts_s, [start_s, start_s + length_s])
            kept.append(alike[first == stop])
            starts_s = np.union1d(starts_s, start_s)
    return pd.DataFrame(pd.concat(kept))


def _zone(feed: _Feed) -> tzinfo:
    """Only the site's days depend on it, for the readings are in Unix time."""
    for local in feed.all("localtimeparameters"):
        offset_h = _number(local.fields, "tzoffset", 0) / 3600
        saves = local.fields.get("dststartrule", "").upper() != "FFFFFFFF"
        if saves and _number(local.fields, "dstoffset", 0) and offset_h in _DAYLIGHT_ZONES:
            return ZoneInfo(f"America/{_DAYLIGHT_ZONES[offset_h]}")
        if abs(offset_h) <= 14:
            return fixed_zone(offset_h * 3600)
    return UTC
