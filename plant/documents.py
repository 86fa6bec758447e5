"""Plant, scenario and request files."""

import json
import tomllib
from pathlib import Path
from typing import Any


def read_toml(path: str | Path) -> dict[str, Any]:
    return tomllib.loads(Path(path).read_text())


def parse_json(raw: bytes, origin: str) -> Any:
    return json.loads(raw)
