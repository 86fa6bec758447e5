"""The lines of JSON in which a job answers the page."""

import json
from typing import Literal

Kind = Literal["read", "propose", "run", "size"]
"""A job reads one file, proposes a plant for the data, simulates, or searches for a size."""


def error_line(detail: str, problems: list[tuple[str, str]] | None = None, **more: object) -> bytes:
    """In the form of the service's own refusals."""
    fields = [{"field": field, "cause": cause} for field, cause in problems or []]
    return line_of(error={"detail": detail, "problems": fields, **more})


def line_of(**message: object) -> bytes:
    return json.dumps(message).encode() + b"\n"
