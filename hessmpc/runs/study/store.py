"""The finished runs in a study's folder: one small file each, named by its fingerprint."""

import json
from dataclasses import asdict
from pathlib import Path

from hessmpc.runs.output import check_writable, write_files
from hessmpc.runs.study.task import Outcome
from hessmpc_plant.errors import InputError

FORMAT_VERSION = 1
MARKER = "study.json"


class Store:
    """Writes nothing until the first run is kept."""

    def __init__(self, folder: Path) -> None:
        self._marker = folder / MARKER
        self._runs = folder / "runs"
        check_writable(folder, [MARKER])
        check_writable(self._runs, [])
        if self._marker.exists():
            self._check_format()

    def find(self, fingerprint: str) -> Outcome | None:
        """The run with these inputs, unless it is missing or its file is damaged."""
        try:
            outcome = Outcome(**json.loads((self._runs / f"{fingerprint}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return None
        return outcome if outcome.kpis else None

    def keep(self, fingerprint: str, outcome: Outcome) -> None:
        self.mark()
        text = json.dumps(asdict(outcome), indent=2)
        write_files(self._runs, {f"{fingerprint}.json": text}, keep_earlier=False)

    def mark(self) -> None:
        """Record the folder's format."""
        if not self._marker.exists():
            text = json.dumps({"format_version": FORMAT_VERSION})
            write_files(self._marker.parent, {MARKER: f"{text}\n"})

    def _check_format(self) -> None:
        try:
            version = json.loads(self._marker.read_bytes())["format_version"]
        except (OSError, ValueError, TypeError, KeyError):
            raise InputError(f"{self._marker} is not a study's; choose another folder") from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self._marker.parent} has format version {version}, and this hessmpc knows "
                f"version {FORMAT_VERSION}; upgrade it, or choose another folder"
            )
