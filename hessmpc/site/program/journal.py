"""The daily log: one data file for each day, with a row of means for each minute.

A day takes about 130 kB. The simulator reads one day, or the whole folder.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, tzinfo
from pathlib import Path

from hessmpc.site.program.alarms import Alarms

ROW_S = 60
_NAMES = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]*.csv"
_SUBJECT = "the daily log"


class Journal:
    """Keeps the newest `days` files. Trouble with the disk is an alarm, and stops nothing."""

    def __init__(
        self,
        folder: Path,
        days: int,
        zone: tzinfo,
        prices_at: Callable[[float], dict[str, float]],
        alarms: Alarms,
    ) -> None:
        self._folder, self._days, self._zone = folder, days, zone
        self._prices_at, self._alarms = prices_at, alarms
        self._minute = 0
        self._values: dict[str, list[float]] = defaultdict(list)
        self._path: Path | None = None
        self._last_s = -math.inf

    def record(self, time_s: float, values: Mapping[str, float]) -> None:
        if (minute := int(time_s // ROW_S)) != self._minute:
            self.flush()
            self._minute = minute
        for name, value in values.items():
            self._values[name] += [] if math.isnan(value) else [value]

    def flush(self) -> None:
        """Write the minute so far."""
        means = {
            name: sum(values) / len(values) if values else math.nan
            for name, values in self._values.items()
        }
        if "grid_available" in means:  # A data file has only 0 and 1.
            means["grid_available"] = float(means["grid_available"] >= 0.5)
        self._values.clear()
        if not (means and self._days):
            return
        start_s = self._minute * ROW_S
        means |= self._prices_at(start_s + ROW_S / 2)
        moment = datetime.fromtimestamp(start_s, self._zone)
        cells = ["" if math.isnan(value) else f"{value + 0.0:.6g}" for value in means.values()]
        try:
            if not (
                self._path
                and self._path.name.startswith(str(moment.date()))
                and self._path.exists()
            ):
                self._path = self._open(str(moment.date()), ["time", *means])
            # After a restart, or when the clock is set back, a minute is not written twice.
            if start_s > self._last_s:
                with self._path.open("a") as file:
                    file.write(",".join([moment.isoformat(), *cells]) + "\n")
                self._last_s = start_s
            self._alarms.clear(_SUBJECT)
        except OSError as error:
            self._path = None
            self._alarms.sound(_SUBJECT, f"cannot write in {self._folder}: {error.strerror}")

    def _open(self, day: str, columns: Sequence[str]) -> Path:
        """The day's file, without a row that a power cut left unfinished."""
        self._folder.mkdir(parents=True, exist_ok=True)
        path, header = self._folder / f"{day}.csv", ",".join(columns).encode()
        lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        self._last_s = -math.inf
        try:
            if lines and lines[0] != header:
                raise ValueError("other columns")
            if lines[1:]:
                self._last_s = datetime.fromisoformat(lines[-1].split(b",")[0].decode()).timestamp()
        except ValueError:
            names = (path.with_name(f"{day}.earlier{n}.csv") for n in range(1, 10**6))
            path.rename(next(name for name in names if not name.exists()))
            lines = []
        with path.open("ab") as file:
            file.truncate(sum(len(line) + 1 for line in lines))
            file.write(b"" if lines else header + b"\n")
        # Going by what is there, a clock that is years off cannot empty the folder.
        others = sorted(other for other in self._folder.glob(_NAMES) if other != path)
        for old in others[: max(len(others) + 1 - self._days, 0)]:
            old.unlink()
        return path
