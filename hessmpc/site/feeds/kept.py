"""A feed's last good series on disk, so that it outlives a restart."""

import hashlib
import os
from pathlib import Path

import numpy as np

from hessmpc.site.devices.protocol import log
from hessmpc.site.feeds.contents import Version
from hessmpc.site.feeds.settings import FeedSettings
from hessmpc_plant.series import Series


class Kept:
    """What was kept under other settings, such as another zone, is not used."""

    def __init__(self, path: Path, settings: FeedSettings) -> None:
        self._path = path
        source = settings.model_dump_json(
            exclude={"every_s", "max_age_s", "timeout_s", "token_env"}, exclude_unset=True
        )
        self._source = hashlib.sha256(source.encode()).hexdigest()  # A URL may hold a token.

    def load(self) -> tuple[Version, float] | None:
        """With the time at which it was last found good."""
        try:
            with self._path.open("rb") as file, np.load(file) as kept:
                if str(kept["source"]) != self._source:
                    return None
                series, opening = Series(*kept["series"]), kept["opening"].tobytes()
                return Version(series, opening, bool(kept["ends_line"])), float(kept["good_s"])
        except FileNotFoundError:
            return None
        except Exception:  # A damaged archive fails in many ways, and none may stop the start.
            log.warning("%s is damaged, and is passed over", self._path)
            return None

    def save(self, version: Version, good_s: float) -> None:
        draft, series = self._path.with_name(f"{self._path.name}.part"), version.series
        try:
            with draft.open("wb") as file:
                np.savez(
                    file,
                    source=self._source,
                    series=np.array([series.start_s, series.end_s, series.values]),
                    opening=np.frombuffer(version.opening, np.uint8),
                    ends_line=version.ends_line,
                    good_s=good_s,
                )
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            log.warning("%s was not written: %s", self._path, error.strerror)
