"""What a user can say about a file that the file does not say itself."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from hessmpc_plant.validation import Record

Quantity = Literal["load", "pv", "ghi", "dni", "dhi", "poa", "price", "temperature"]
Stamp = Literal["start", "end", "instant"]
DateOrder = Literal["dmy", "mdy", "ymd"]

_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?")


def parse_zone(text: str) -> tzinfo:
    """A zone by its name, in any letter case, or by its offset, such as UTC-07:00."""
    key = text.strip().lower()
    if key in ("utc", "gmt", "z", "etc/utc"):
        return UTC
    if (offset := _OFFSET.fullmatch(key)) and int(offset[2]) <= 14:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    if key not in _zone_names():
        raise ValueError(
            f"unknown time zone {text[:40]!r}; give a name such as Europe/Vienna, "
            "or an offset such as UTC+01:00"
        )
    return ZoneInfo(_zone_names()[key])


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def _known_zone(text: str) -> str:
    parse_zone(text)
    return text


def _conditions(where: Any) -> Any:
    """`COLUMN=A,B`, or a list of such, as a table of columns."""
    if not isinstance(where, str | list | tuple):
        return where
    texts = [where] if isinstance(where, str) else where
    if not all(isinstance(text, str) and "=" in text for text in texts):
        raise ValueError("should be COLUMN=VALUE or COLUMN=A,B")
    return dict(text.split("=", 1) for text in texts)


def _as_text(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(item, str | int) for item in value):
        return ",".join(map(str, value))
    return str(value) if type(value) is int else value


Zone = Annotated[str, AfterValidator(_known_zone)]
Text = Annotated[str, BeforeValidator(_as_text)]


class ReadOptions(Record):
    """Each is needed only where the file leaves it open; docs/data.md has the rules."""

    column: Text | None = None
    """Of the values: a name, or a number from 1."""
    time_column: Text | None = None
    timezone: Zone | None = None
    unit: str | None = None
    scale: float = Field(default=1.0, ge=-1e9, le=1e9)
    stamp: Stamp | None = None
    where: Annotated[dict[str, Text], BeforeValidator(_conditions)] | None = None
    date_order: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    energy: Literal["interval", "counter"] | None = None
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
