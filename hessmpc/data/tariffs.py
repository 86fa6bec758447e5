"""Tariff files: our own keys in TOML or JSON, and rates of the US Utility Rate Database."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hessmpc.data.documents import MAX_DOCUMENT_BYTES, toml_value
from hessmpc.data.text import read_bytes
from hessmpc.data.urdb import urdb_keys
from hessmpc.data.urdb_fields import is_urdb
from hessmpc_optimization.messages.parsing import decode, json_value
from hessmpc_plant.errors import InputError, naming
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.validation import FieldError, validate

TariffSource = Tariff | Mapping[str, Any] | str | os.PathLike[str]


def load_tariff(tariff: TariffSource) -> Tariff:
    """Read and check a tariff.

    Args:
        tariff: The path of a TOML file or of JSON from the US Utility Rate Database, or a
            dictionary with the content of either. docs/reference/tariff.md lists the keys.

    Example:
        >>> night = {"per_kwh": -0.1, "hours": "22:00-06:00"}
        >>> hessmpc.load_tariff({"currency": "EUR", "import": [{"per_kwh": 0.3}, night]}).currency
        'EUR'
    """
    if isinstance(tariff, Tariff):
        return tariff
    if isinstance(tariff, Mapping):
        return _checked(urdb_keys(dict(tariff)) if is_urdb(tariff) else tariff)
    if not isinstance(tariff, str | os.PathLike):
        raise InputError("a tariff should be a file's path, or a table of its keys")
    with naming(tariff):
        return parse_tariff(read_bytes(Path(tariff), MAX_DOCUMENT_BYTES), Path(tariff).name)


def parse_tariff(raw: bytes, name: str) -> Tariff:
    """From a file's content, which tells its format. `name` serves if the tariff has none."""
    text = decode(raw)
    if not text.strip():
        raise InputError("is empty")
    if re.match(r"\s*(\{|\[\s*[{\]])", text) or name.lower().endswith(".json"):
        document = json_value(text)
        keys = urdb_keys(document) if is_urdb(document) else document
    else:
        keys = toml_value(text)
    if isinstance(keys, dict) and list(keys) == ["tariff"]:  # cut from a scenario or SITE.toml
        keys = keys["tariff"]
    if isinstance(keys, dict) and not keys.get("name"):
        keys["name"] = name[:200]
    return _checked(keys)


def is_whole_tariff(keys: Mapping[str, Any]) -> bool:
    return "import" in keys or "imports" in keys or is_urdb(keys)


def changed_tariff(tariff: Tariff, changes: Mapping[str, Any]) -> Tariff:
    """`tariff` with some of its keys replaced."""
    replaced = {*changes, *(f"{key}s" for key in changes)}
    return _checked(tariff.model_dump(exclude_unset=True, exclude=replaced) | dict(changes))


def _checked(keys: Any) -> Tariff:
    try:
        return validate(Tariff, keys)
    except FieldError as error:
        raise FieldError([_worded(*problem) for problem in error.problems]) from None


def _worded(field: str, cause: str) -> tuple[str, str]:
    """A problem in the words of a file."""
    table, _, key = field.rpartition(".")
    if table and key in Tariff.model_fields and cause.startswith("unknown key"):
        cause = "is a key of the whole tariff; move it above the first [[...]] line"
    return re.sub(r"^(import|export)s", r"\1", field), re.sub(r"\b(import|export)s\b", r"\1", cause)
