"""One series that changes: its newest good version, and what still holds of those before."""

import math
from datetime import datetime
from pathlib import Path

import numpy as np

from hessmpc.site.devices.protocol import log
from hessmpc.site.feeds.contents import FOREVER_S, Contents, Version
from hessmpc.site.feeds.kept import Kept
from hessmpc.site.feeds.settings import Order
from hessmpc.site.feeds.sources import FileSource, WebSource, name_of
from hessmpc_plant.days import site_zone
from hessmpc_plant.inputs import Input
from hessmpc_plant.series import Series, joined
from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.units import DAY_S, Array

KEEP_S = 900.0
"""An answer that brings nothing new is written to disk no more often, to spare a flash card."""
TELL_S = 60.0
"""New values are logged no more often."""


class Feed:
    """`row` is given for a limit or a device's input, and `rates` for a price that they follow."""

    def __init__(
        self, order: Order, row: Input | None, rates: Tariff | None, folder: Path, keeps: bool
    ) -> None:
        key, settings, plant = order
        self._key, self._settings, self._zone = key, settings, site_zone(plant.site)
        self._kept = Kept(folder / f"{key}.feed", settings) if keeps else None
        found = self._kept.load() if self._kept else None
        self._last: Version | None = found[0] if found else None
        self._good_s = found[1] if found else -math.inf
        self._kept_s, self._told_s = self._good_s, -math.inf
        # A limit may be withdrawn on purpose, but a price that was published stays true.
        self._doubt_s = 60.0 if row else DAY_S
        self._shrunk_s: float | None = None
        self.series: Series | None = self._last.series if self._last else None
        self.fault: str | None = None
        """Why the newest version is not in use."""
        contents = Contents(key, name_of(settings), settings, plant, row, rates)
        self.source = (
            WebSource(order, contents, 60.0 if row else 900.0, self._good_s)
            if settings.url or settings.provider
            else FileSource(Path(settings.file or folder / f"{key}.message"), settings, contents)
        )

    def refresh(self, now_s: float) -> bool:
        """Whether any value from now on has changed. It never raises, and never waits."""
        before = self.series
        try:
            if version := self.source.poll(now_s, self._last):
                self.take(version, now_s)
        except Exception as error:  # Whatever a stranger's file does to a reader, we go on.
            if self.fault is None and isinstance(self.source, WebSource) and self.series:
                log.warning("%s: %s; it is tried again later", self._key, error)
            self.fault = str(error)
        shrunk_s, last = self._shrunk_s, self._last
        if last and self.series and shrunk_s and abs(now_s - shrunk_s) >= self._doubt_s:
            self.series = self.series[self.series.start_s < last.series.end_s[-1]]
            self._shrunk_s = None
        if self.series is before or self.series is None or self._last is None:
            return False
        changed = before is None or not _same_from(now_s, before, self.series)
        if self._kept and (changed or abs(now_s - self._kept_s) >= KEEP_S):
            self._kept.save(self._last._replace(series=self.series), self._good_s)
            self._kept_s = now_s
        if changed and abs(now_s - self._told_s) >= TELL_S:
            log.info("%s: %s", self._key, self._news(self.series))
            self._told_s = now_s
        return changed

    def take(self, version: Version, now_s: float) -> None:
        """Tomorrow's prices alone leave today's in force, and a shorter version the old end."""
        new, old = version.series, self.series or version.series
        earlier = old[(old.end_s <= new.start_s[0]) & (old.end_s > new.start_s[0] - DAY_S)]
        later = old[(old.start_s >= new.end_s[-1]) & (old.end_s > now_s)]
        if not later:
            self._shrunk_s = None
        elif self._shrunk_s is None and self.source.settled:
            log.warning("%s has shrunk, so its old values stay in use beyond its end", self._key)
            self._shrunk_s = now_s
        self.series = joined(earlier, new, later)
        self._last, self._good_s, self.fault = version, now_s, None

    def trouble(self, now_s: float) -> str | None:
        """A file's fault at once. A server's only once the last good answer is stale."""
        if self.series is None:
            return self.fault
        if isinstance(self.source, FileSource):
            return self.fault and f"{self.fault}; what was read before stays in use"
        max_age_s = self._settings.max_age_s or max(3 * self.source.every_s, 60.0)
        if now_s - self._good_s <= max_age_s:
            return None
        stale = f"the answer of {self._local(self._good_s)} is stale, and stays in use"
        return f"{stale}; {self.fault}" if self.fault else stale

    def at(self, times_s: Array, gap: float | None = None) -> Array:
        """Beyond its span, the nearest day's value at that time. A gap has `gap`, or the mean."""
        if (series := self.series) is None:
            return np.full(len(times_s), np.nan)
        first_s, last_s = series.start_s[0], series.end_s[-1]
        days = np.ceil(np.maximum(first_s - times_s, 0) / DAY_S)
        days -= np.maximum((times_s - last_s) // DAY_S + 1, 0)
        values = series.at(times_s + DAY_S * days)
        return np.where(np.isnan(values), series.values.mean() if gap is None else gap, values)

    def _news(self, series: Series) -> str:
        if series.end_s[-1] == FOREVER_S:
            return f"the new value is {series.values[0]:g}"
        return f"new values have arrived, up to {self._local(series.end_s[-1])}"

    def _local(self, time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, self._zone):%Y-%m-%d %H:%M}"


def _same_from(now_s: float, one: Series, other: Series) -> bool:
    """A series that has run out repeats its last day, so that day counts too."""
    from_s = now_s if one.end_s[-1] > now_s + DAY_S else one.end_s[-1] - DAY_S
    one, other = (each.within(min(from_s, now_s), math.inf) for each in (one, other))
    return all(map(np.array_equal, vars(one).values(), vars(other).values()))
