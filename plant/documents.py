"""Plant, scenario and request files, as people save them."""

import json
import re
import sys
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from plant.errors import InputError
from plant.text import MB, check_size, decode, read_bytes

MAX_DOCUMENT_BYTES = 8 * MB

_HINTS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", "use straight quotes"),
    ("\u00a0", "the line holds a non-breaking space"),
    (r'"[^"]*\\[^"]*"', "write a path with forward slashes"),
    (r"[=:]\s*-?\d+,\d", "write numbers with a decimal point and no thousands mark"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(?!true|false)[^\W\d][^\"']*$", "put text in quotes"),
)


@contextmanager
def naming(origin: object) -> Iterator[None]:
    """Begin the message of any `InputError` with `origin`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def read_toml(path: str | Path) -> dict[str, Any]:
    with naming(path):
        text = decode(read_bytes(path, MAX_DOCUMENT_BYTES))
        try:
            return tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise _malformed("TOML", error, text) from None


def read_json(path: str | Path) -> Any:
    """A JSON file; `-` is standard input."""
    piped = str(path) == "-"
    with naming("standard input" if piped else path):
        if not piped:
            return json_value(decode(read_bytes(path, MAX_DOCUMENT_BYTES)))
        raw = sys.stdin.buffer.read(MAX_DOCUMENT_BYTES + 1)
        check_size(len(raw), MAX_DOCUMENT_BYTES)
        return json_value(decode(raw))


def parse_json(raw: bytes, origin: str) -> Any:
    with naming(origin):
        return json_value(decode(raw))


def json_value(text: str) -> Any:
    """Parse JSON. NaN and Infinity pass, so that validation can name their field."""
    if not text.strip():
        raise InputError("is empty")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise _malformed("JSON", error, text) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the key {key[:40]!a} is given twice")
    return table


def _malformed(language: str, error: Exception, text: str) -> InputError:
    if isinstance(error, RecursionError):
        return InputError("is nested too deeply")
    message = f"is not valid {language}: {str(error)[:200]}"
    if place := re.search(r"line (\d+)", message):
        line = text.split("\n")[int(place[1]) - 1][:200]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), None)
        message += f"; {hint}" if hint else ""
    return InputError(message)
