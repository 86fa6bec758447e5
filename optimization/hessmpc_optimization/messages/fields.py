"""The kinds of value that a request holds: times, numbers and lists of steps."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag

from hessmpc_plant.inputs import Input
from hessmpc_plant.units import DAY_S
from hessmpc_plant.validation import MAX_KW, Amount, Fraction

MAX_STEPS = 8640


def _instant(value: object) -> datetime:
    example = "such as 2026-06-01T12:00:00+02:00"
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.upper())
        except ValueError:
            raise ValueError(f"not an ISO 8601 time, {example}") from None
    if not isinstance(value, datetime):
        raise ValueError(f"should be an ISO 8601 time, {example}")
    if value.utcoffset() is None:
        raise ValueError(f"the time needs an offset, {example}")
    if not datetime(1900, 1, 1, tzinfo=UTC) <= value < datetime(9000, 1, 1, tzinfo=UTC):
        raise ValueError("the year should be from 1900 to 8999")
    return value


def _whole(value: object) -> object:
    # Many JSON writers cannot tell 10 from 10.0.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _flag(value: object) -> object:
    return bool(value) if value in (0, 1) else value


def _form(value: object) -> str:
    return "<list>" if isinstance(value, list) else "<number>"


Instant = Annotated[datetime, BeforeValidator(_instant)]
Seconds = Annotated[int, Field(ge=1, le=7 * DAY_S), BeforeValidator(_whole)]
Signed = Annotated[float, Field(ge=-MAX_KW, le=MAX_KW)]
_STEPS = Field(min_length=1, max_length=MAX_STEPS, fail_fast=True)
Values = Annotated[list[Signed], _STEPS]
Series = Annotated[
    Annotated[Values, Tag("<list>")] | Annotated[Signed, Tag("<number>")], Discriminator(_form)
]
Load = Annotated[
    Annotated[list[Amount], _STEPS, Tag("<list>")] | Annotated[Amount, Tag("<number>")],
    Discriminator(_form),
]
Socs = Annotated[
    Annotated[list[Fraction], _STEPS, Tag("<list>")] | Annotated[Fraction, Tag("<number>")],
    Discriminator(_form),
]
Flag = Annotated[bool, BeforeValidator(_flag)]
Flags = Annotated[
    Annotated[list[Flag], _STEPS, Tag("<list>")] | Annotated[Flag, Tag("<number>")],
    Discriminator(_form),
]

_TYPES: dict[str, Any] = {"load": Load, "fraction": Socs, "flag": Flags}


def input_fields(rows: Iterable[Input]) -> dict[str, Any]:
    """A request's field for each input: a list of steps, or one value for all of them."""
    fields = {}
    for row in rows:
        kind = _TYPES.get(row.values, Series)
        is_flag = row.values == "flag" and row.default is not None
        default = bool(row.default) if is_flag else row.default
        field = Field(default=default, description=row.meaning)
        fields[row.name] = kind | None if default is None else kind, field
    return fields
