"""Prices, forecasts and inputs: from SITE.toml, from a file that may change, or by MQTT.

A file is read again within 10 s of a change. A topic's last message, of up to 1 MB, is kept across
restarts. A price or a store's input may also be one bare number there. If a new version cannot be
read, the old one stays in use, as it does for the day before the new one begins. Beyond the end of
a price or an input its last day repeats. Until a topic has brought one, `import_price` counts as 1,
any other price as 0, and an input has its default. Without a forecast, or once it has run out, the
site's own history stands in.
"""

import math
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hessmpc.data.feeds import FeedReader
from hessmpc.data.readers.options import ReadOptions
from hessmpc.data.sources import Sources
from hessmpc.site.devices.broker import Broker, Message
from hessmpc.site.devices.protocol import log
from hessmpc.site.devices.scheduled_names import input_range
from hessmpc.site.merged_forecast import UNKNOWN_PRICES
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.settings import FeedSettings, SiteSettings, feed_key
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_optimization.messages.admission import MAX_PV_PER_RATED
from hessmpc_plant.days import site_zone
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.inputs import Input
from hessmpc_plant.series import Series, joined
from hessmpc_plant.timetable import DAY_MIN, minute_of_day
from hessmpc_plant.units import DAY_S, Array
from hessmpc_plant.validation import validate

MAX_PAYLOAD_BYTES = 1_000_000
MAX_VALUE = 1e6
SAMPLE_S = 300
_LONGEST_NUMBER = 40
_OVER_A_STEP = {"floor": "max", "ceiling": "min", None: "mean"}


class Feed:
    """A series that changes. A topic's message is kept in a file, so that it outlives a restart."""

    def __init__(self, key: str, settings: FeedSettings, site: SiteSettings) -> None:
        self._key, self._settings, self._plant = key, settings, site.plant
        self._rates = site.tariff.rates if site.tariff and key in site.tariff.prices else None
        rows = {feed_key(each, row): row for each in site.plant.devices for row in each.inputs}
        self._range = input_range(rows[key]) if key in rows else (-math.inf, math.inf)
        self._path = Path(settings.file or Path(site.state_dir) / f"{key}.message")
        self._version: object = None
        self.series: Series | None = None

    def received(self, message: Message) -> None:
        """A retained message will do: a series carries its own times."""
        draft = self._path.with_suffix(".part")
        try:
            if len(message.payload) > MAX_PAYLOAD_BYTES:
                log.warning("a message on %s is over 1 MB, and is ignored", self._settings.topic)
            elif not self._path.exists() or self._path.read_bytes() != message.payload:
                draft.write_bytes(message.payload)
                draft.replace(self._path)
        except OSError as error:
            log.warning("%s was not written: %s", self._path, error.strerror)

    def refresh(self) -> bool:
        """Whether the file has changed. If it cannot be read, the last series stays."""
        try:
            stat = self._path.stat()
            version: object = stat.st_mtime_ns, stat.st_size, stat.st_ino
        except OSError:
            version = "absent"
        if version == self._version or (version == "absent" and self._settings.topic):
            return False
        self._version = version
        new, old = self._constant() or self._table(), self.series
        most = (
            MAX_PV_PER_RATED * self._plant.pv.rated_kw if self._key == "forecast_pv" else MAX_VALUE
        )
        if not abs(new.values).max() <= most:
            raise InputError(f"{self._path} has values beyond {most:g}; check its unit")
        low, high = self._range
        if new.values.min() < low or new.values.max() > high:
            raise InputError(f"{self._path} has values outside {low:g} to {high:g}; check its unit")
        if self._rates and (doubt := self._rates.doubt_about_unit(float(np.median(new.values)))):
            raise InputError(f"{self._path}: {doubt}")
        # Tomorrow's prices alone leave today's in force.
        earlier = old and old[(old.end_s <= new.start_s[0]) & (old.end_s > new.start_s[0] - DAY_S)]
        self.series = joined(earlier, new) if earlier else new
        return True

    def at(self, times_s: Array, gap: float | None = None) -> Array:
        """Beyond its span, the nearest day's value at that time. A gap has `gap`, or the mean."""
        if (series := self.series) is None:
            return np.full(len(times_s), np.nan)
        first_s, last_s = series.start_s[0], series.end_s[-1]
        days = np.ceil(np.maximum(first_s - times_s, 0) / DAY_S)
        days -= np.maximum((times_s - last_s) // DAY_S + 1, 0)
        values = series.at(times_s + DAY_S * days)
        return np.where(np.isnan(values), series.values.mean() if gap is None else gap, values)

    def _constant(self) -> Series | None:
        with suppress(OSError, ValueError), self._path.open("rb") as file:
            text = file.read(_LONGEST_NUMBER + 1)
            if len(text) <= _LONGEST_NUMBER and math.isfinite(value := float(text)):
                if self._settings.unit or self._key.startswith("forecast"):
                    return None
                return Series(
                    np.zeros(1), np.full(1, 1e11), np.full(1, value * self._settings.scale)
                )
        return None

    def _table(self) -> Series:
        options = self._settings.model_dump(
            include=set(ReadOptions.model_fields), exclude_unset=True
        )
        keys: dict[str, Any] = {"file": str(self._path), **options}
        for part in reversed(self._key.split(".")):
            keys = {part: keys}
        sources = validate(Sources, keys)
        return FeedReader(sources, self._plant).feeds()[self._key].series


class Feeds:
    """The `prices` and the `forecast` of a `Pmu`. A file that is wrong at the start is refused."""

    def __init__(self, site: SiteSettings, broker: Broker | None, alarms: Alarms) -> None:
        self._site, self._alarms, self._zone = site, alarms, site_zone(site.plant.site)
        self._feeds: dict[str, Feed] = {}
        self._prices = site.tariff.prices if site.tariff else {}
        for key, settings in site.feeds.items():
            feed = self._feeds[key] = Feed(key, settings, site)
            if settings.topic is None:
                feed.refresh()
            elif broker:
                broker.listen(settings.topic, feed.received)

    def refresh(self, now_s: float) -> None:
        for key, feed in self._feeds.items():
            try:
                if feed.refresh():
                    self._alarms.clear(key)
            except Exception as error:  # Whatever a stranger's file does to a reader, we go on.
                self._alarms.sound(key, f"{error}; what was read before stays in use")
            instead = "the site's own history" if key.startswith("forecast") else "its last day"
            text = None
            if feed.series is None:
                text = "nothing has arrived yet"
            elif feed.series.end_s[-1] <= now_s:
                text = f"the series has run out, so {instead} stands in"
            self._alarms.lasting(f"{key} (age)", text, now_s, 60)

    def prices(self, start_s: int, step_s: int, steps: int) -> Array | tuple[Array, ...]:
        """The series that the tariff follows, or that one alone."""
        times_s = _samples(start_s, step_s, steps)
        found = tuple(
            np.nan_to_num(self._price(key, times_s), nan=UNKNOWN_PRICES.get(key, 0.0))
            .reshape(steps, -1)
            .mean(axis=1)
            for key in self._prices
        )
        return found[0] if len(found) == 1 else found

    def prices_at(self, time_s: float) -> dict[str, float]:
        """NaN where none is known; empty with no tariff."""
        return {key: self._price(key, np.array([time_s])).item() for key in self._prices}

    def device_tables(self) -> dict[str, Any]:
        """The scheduled devices' tables for a `Pmu`, with a function in place of each feed."""
        tables: dict[str, Any] = {}
        for device in self._site.plant.devices:
            device.enter(tables, table := dict(self._site.of_device(device)))
            for row in device.inputs:
                if feed := self._feeds.get(feed_key(device, row)):
                    table[row.key] = partial(_input, feed, row)
        return tables

    def forecast(
        self, start_s: int, step_s: int, steps: int, load_key: str, pv_key: str = "pv_kw"
    ) -> Forecast | None:
        """A series that is None is left to the ensemble."""
        times_s, own = _samples(start_s, step_s, steps), dict[str, Any](pv_kw=None, load_kw=None)
        for key, name, gap in (("forecast_pv", pv_key, 0.0), ("forecast_load", load_key, None)):
            feed = self._feeds.get(key)
            if feed and feed.series and feed.series.end_s[-1] > start_s:
                own[name] = feed.at(times_s, gap).reshape(steps, -1).mean(axis=1)
        if "meter_pv_kw" in own:  # The forecast is of the array, before its converter.
            own["meter_pv_kw"] *= self._site.plant.pv.converter_efficiency
        return Forecast(**own) if any(kw is not None for kw in own.values()) else None

    def _price(self, key: str, times_s: Array) -> Array:
        source = self._prices[key]
        if key in self._feeds:
            return self._feeds[key].at(times_s)
        if not isinstance(source, dict):
            return np.full(len(times_s), source)
        starts, prices = np.array(
            sorted((minute_of_day(at) % DAY_MIN, price) for at, price in source.items())
        ).T
        local = (datetime.fromtimestamp(time_s, self._zone) for time_s in times_s.tolist())
        minutes = [60 * moment.hour + moment.minute for moment in local]
        # Before the first time, the index -1 gives the last price of the day before.
        return np.asarray(prices[np.searchsorted(starts, minutes, side="right") - 1])


def _input(feed: Feed, row: Input, start_s: int, step_s: int, steps: int) -> Array:
    """Its mean in each step, or a limit's strictest value."""
    default = row.default or 0.0

    def at(times_s: Array) -> Array:
        return np.nan_to_num(feed.at(times_s, default), nan=default).reshape(steps, -1)

    values = at(_samples(start_s, step_s, steps))
    if row.limit == "floor" and step_s > LOWER_STEP_S:  # It is due as the next step begins.
        values = np.hstack([values, at(start_s + step_s * np.arange(1.0, steps + 1))])
    return np.asarray(getattr(values, _OVER_A_STEP[row.limit])(axis=1))


def _samples(start_s: int, step_s: int, steps: int) -> Array:
    """The centres of equal parts of each step."""
    parts = math.ceil(step_s / SAMPLE_S)
    return start_s + (np.arange(steps * parts, dtype=np.float64) + 0.5) * step_s / parts
