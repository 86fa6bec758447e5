"""Plant, scenario and request files, as people save them."""

import sys
import tomllib
from pathlib import Path
from typing import Any

from hessmpc.data.text import MB, check_size, read_bytes
from hessmpc_optimization.messages.parsing import decode, json_value, malformed
from hessmpc_plant.errors import naming

MAX_DOCUMENT_BYTES = 8 * MB


def read_toml(path: str | Path) -> dict[str, Any]:
    with naming(path):
        return toml_value(decode(read_bytes(path, MAX_DOCUMENT_BYTES)))


def toml_value(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise malformed("TOML", error, text) from None


def read_json(path: str | Path) -> Any:
    """A JSON file; `-` is standard input."""
    piped = str(path) == "-"
    with naming("standard input" if piped else path):
        if not piped:
            return json_value(decode(read_bytes(path, MAX_DOCUMENT_BYTES)))
        raw = sys.stdin.buffer.read(MAX_DOCUMENT_BYTES + 1)
        check_size(len(raw), MAX_DOCUMENT_BYTES)
        return json_value(decode(raw))
