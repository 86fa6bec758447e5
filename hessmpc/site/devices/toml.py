"""Tables for a SITE.toml, with comments."""

import json
import re
from collections.abc import Mapping
from typing import Any


def table(name: str, keys: Mapping[str, Any], notes: Mapping[str, str] | None = None) -> str:
    """Tables within it are written inline. None is left out."""
    lines = [f"[{name}]"] if name else []
    for key, value in keys.items():
        if value is not None:
            note = f"  # {notes[key]}" if notes and key in notes else ""
            lines.append(f"{quoted(key)} = {_text(value)}{note}")
    return "\n".join(lines) + "\n"


def quoted(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _text(key)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{quoted(key)} = {_text(v)}" for key, v in value.items() if v is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return json.dumps(value, ensure_ascii=False)  # JSON and TOML write these alike.
