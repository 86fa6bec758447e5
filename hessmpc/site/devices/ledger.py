"""What each control held before our first write. It is on disk, so that a crash cannot lose it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from hessmpc.site.devices.protocol import DeviceError, log
from hessmpc_plant.validation import Record

FILE = "found.json"


class Entry(Record):
    found: dict[str, float]
    """Each point that a release puts back."""
    revert_s: float | None = None
    """What the control's timer holds for as long as the control is ours."""


_ENTRIES = TypeAdapter(dict[str, Entry])


class Ledger:
    """An entry stands from before a control's first write until its release has been read back.

    With no `folder`, it is kept in memory only.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.path = folder and folder / FILE
        self.entries: dict[str, Entry] = {}
        self.is_whole = True
        """False if an earlier run may have left a command that is not entered here."""
        try:
            if self.path:
                self.entries = _ENTRIES.validate_json(self.path.read_bytes())
        except FileNotFoundError:
            self.is_whole = not (folder and (folder / "pmu.npz").exists())
        except (OSError, ValidationError):
            log.warning("%s cannot be read, so the devices' earlier settings are lost", self.path)
            self.is_whole = False
        self.inherited = set(self.entries)
        """The entries of an earlier run that still stand."""

    def begin(self) -> None:
        """Mark the folder as one whose runs enter all their commands."""
        if self.is_whole and self.path and not self.path.exists():
            with suppress(DeviceError):  # The first command will tell of it.
                self._save(self.entries)

    def keep(self, key: str, entry: Entry) -> None:
        if self.entries.get(key) != entry:
            self._save(self.entries | {key: entry})

    def amend(self, key: str, entry: Entry) -> None:
        """For a release, which a full disk must not stop."""
        self.entries[key] = entry
        with suppress(DeviceError):
            self._save(self.entries)

    def drop(self, key: str) -> None:
        self.inherited.discard(key)
        if self.entries.pop(key, None):
            with suppress(DeviceError):  # Then the next run restores it once more.
                self._save(self.entries)

    def _save(self, entries: dict[str, Entry]) -> None:
        try:
            if self.path:
                replace_durably(self.path, _ENTRIES.dump_json(entries, indent=1))
        except OSError as error:
            raise DeviceError(
                f"it gets no command while its settings cannot be kept in {self.path}: "
                f"{error.strerror}"
            ) from None
        self.entries = entries


def replace_durably(path: Path, content: bytes) -> None:
    """When this returns, the whole file outlasts a power cut."""
    with (draft := Path(f"{path}.part")).open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    if sys.platform != "win32":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            with suppress(OSError):  # Some file systems cannot do this for a folder.
                os.fsync(folder)
        finally:
            os.close(folder)
