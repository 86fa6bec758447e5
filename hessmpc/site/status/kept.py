"""A record in the state folder. Trouble with the disk is logged, and stops nothing."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from hessmpc.site.devices.protocol import log

Kept = TypeVar("Kept", bound=BaseModel)


def recall(path: Path, kind: type[Kept]) -> Kept | None:
    try:
        return kind.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError):
        log.warning("%s cannot be read, and starts afresh", path)
        return None


def keep(path: Path, record: BaseModel) -> None:
    draft = path.with_suffix(".part")
    try:
        draft.write_text(record.model_dump_json(by_alias=True), "utf-8")
        draft.replace(path)
    except OSError as error:
        log.warning("%s was not written: %s", path, error.strerror)
