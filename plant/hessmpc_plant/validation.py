"""Strict records, and short messages for what is wrong with them."""

import difflib
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from hessmpc_plant.errors import InputError

MAX_KW = 1e9
MAX_PROBLEMS = 5
MAX_ECHO = 40

Model = TypeVar("Model", bound=BaseModel)


def _not_percent(value: object) -> object:
    if isinstance(value, int | float) and 1 < value <= 100:
        raise ValueError(f"{value:g} looks like percent; give a fraction, such as {value / 100:g}")
    return value


Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_percent)]
Efficiency = Annotated[float, Field(ge=0.01, le=1), BeforeValidator(_not_percent)]
Amount = Annotated[float, Field(ge=0, le=MAX_KW)]


class Record(BaseModel):
    """Frozen data that takes no unknown key, no NaN, and no text or boolean for a number."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class TabledRecord(Record):
    """A record with fields that are made from a table, and so are unknown to a type checker."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def with_fields(
    name: str, base: type[Model], fields: Mapping[str, Any], module: str
) -> type[Model]:
    """A subclass of `base` with more fields, each given as its type and its default."""
    made = create_model(name, __base__=base, __doc__=base.__doc__, __module__=module, **fields)
    setattr(sys.modules[module], name, made)  # Pickle finds a class by its module and name.
    return made


def document(public: type, mark: str, meanings: Mapping[str, str]) -> None:
    """Put an entry for each name in the place of `mark`, among a docstring's attributes."""
    entries = (f"{name}: {first_paragraph(text)}" for name, text in meanings.items())
    public.__doc__ = (public.__doc__ or "").replace(mark, "\n        ".join(entries))


def first_paragraph(text: str) -> str:
    return " ".join(text.partition("\n\n")[0].split())


class FieldError(InputError):
    """Bad input whose problems are each tied to a field, such as `lower.pv_kw[3]`."""

    def __init__(self, problems: Sequence[tuple[str, str]], origin: str = "") -> None:
        super().__init__(problems, origin)
        self.problems = list(problems)
        self.origin = origin

    def __str__(self) -> str:
        text = "; ".join(f"{field}: {cause}" if field else cause for field, cause in self.problems)
        return f"{self.origin}: {text}" if self.origin else text


def validate(model: type[Model], data: object, origin: str = "") -> Model:
    """Build `model` from plain data, or raise a `FieldError` that begins with `origin`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        found = error.errors(include_url=False)
        problems = [_problem(model, detail) for detail in found[:MAX_PROBLEMS]]
        raise FieldError(problems, origin) from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the keys of `changes` replaced one by one, through nested tables."""
    result = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


def suggestion(word: str, known: Sequence[str]) -> str:
    """'did you mean ...?' for the nearest of `known`, or the whole choice if none is near."""
    near = difflib.get_close_matches(word[:MAX_ECHO].lower(), known, n=1, cutoff=0.55)
    return f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(known)}"


def _problem(model: type[BaseModel], detail: Mapping[str, Any]) -> tuple[str, str]:
    # The branches of a tagged union are named "<like this>", and are no part of a field's path.
    path = [part for part in detail["loc"] if not str(part).startswith("<")]
    field = "".join(f"[{p}]" if isinstance(p, int) else f".{_printable(p)}" for p in path)
    cause = detail["msg"].removeprefix("Value error, ")
    if detail["type"] == "extra_forbidden":
        cause = f"unknown key; {suggestion(str(detail['loc'][-1]), _keys(model, path[:-1]))}"
    elif detail["type"] == "model_type":
        cause = "should be a table of keys and values"
    elif detail["type"] != "value_error" and not isinstance(detail["input"], list | dict):
        cause += f", not {_echo(detail['input'])}"
    return field.removeprefix("."), cause[0].lower() + cause[1:] if cause[1].islower() else cause


def _echo(value: object) -> str:
    if isinstance(value, int) and abs(value) > 10**MAX_ECHO:
        return "a number that large"
    return "null" if value is None else _printable(repr(value))


def _printable(text: str) -> str:
    return text[:MAX_ECHO].encode(errors="replace").decode()


def _keys(model: type[BaseModel], path: Sequence[int | str]) -> list[str]:
    for part in path:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_models(model.model_fields[part].annotation), model)
    return list(model.model_fields)


def _models(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
