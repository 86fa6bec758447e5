"""Tables for a SITE.toml, with comments."""

import json
from collections.abc import Mapping
from typing import Any


def table(name: str, keys: Mapping[str, Any], notes: Mapping[str, str] | None = None) -> str:
    """Text, numbers and booleans, which JSON and TOML write alike. None is left out."""
    lines = [f"[{name}]"] if name else []
    for key, value in keys.items():
        if value is not None:
            note = f"  # {notes[key]}" if notes and key in notes else ""
            lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}{note}")
    return "\n".join(lines) + "\n"
