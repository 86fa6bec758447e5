"""A site's prices, forecasts, limits and inputs, as the functions that a `Pmu` takes.

Beyond the end of a price or a device's input its last day repeats. A limit asks nothing where it
has no value. Until a feed has brought one, `import_price` counts as 1, any other price as 0, and an
input has its default. Without a forecast, or once it has run out, the site's own history stands in.
"""

import math
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hessmpc.site.devices.broker import Broker
from hessmpc.site.feeds.contents import MAX_VALUE
from hessmpc.site.feeds.feed import Feed
from hessmpc.site.feeds.settings import Order
from hessmpc.site.feeds.sources import FileSource, WebSource
from hessmpc.site.merged_forecast import UNKNOWN_PRICES
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.settings import SiteSettings, feed_key
from hessmpc_optimization.controllers.predictive import LOWER_STEP_S
from hessmpc_plant.days import site_zone
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.forecast import Forecast
from hessmpc_plant.inputs import LIMITS, Input
from hessmpc_plant.timetable import DAY_MIN, minute_of_day
from hessmpc_plant.units import Array

SAMPLE_S = 300
_OVER_A_STEP = {"floor": "max", "ceiling": "min", None: "mean"}


class Feeds:
    """A bad feed is an alarm and never an error. With `keeps`, good values are kept on disk."""

    def __init__(
        self,
        site: SiteSettings,
        broker: Broker | None,
        alarms: Alarms,
        now_s: float | None = None,
        keeps: bool = True,
    ) -> None:
        self._site, self._alarms, self._zone = site, alarms, site_zone(site.plant.site)
        self._feeds: dict[str, Feed] = {}
        self._prices = site.tariff.prices if site.tariff else {}
        self._limits = {key: source for key, source in site.limits if source is not None}
        self._began_s = time.time() if now_s is None else now_s
        self._now_s = -math.inf
        rows = {feed_key(each, row): row for each in site.plant.devices for row in each.inputs}
        rows |= LIMITS
        for key, settings in site.feeds.items():
            rates = site.tariff.rates if site.tariff and key in self._prices else None
            order, folder = Order(key, settings, site.plant), Path(site.state_dir)
            feed = self._feeds[key] = Feed(order, rows.get(key), rates, folder, keeps)
            if settings.file:
                feed.refresh(self._began_s)
            elif settings.topic and broker and isinstance(feed.source, FileSource):
                broker.listen(settings.topic, feed.source.received)

    def check(self) -> None:
        """Fetch each URL and provider once, and raise the first fault of any feed."""
        for feed in self._feeds.values():
            if isinstance(feed.source, WebSource):
                feed.take(feed.source.fetch(self._began_s, None), self._began_s)
            if feed.fault:
                raise InputError(feed.fault)

    @property
    def fetching(self) -> bool:
        return any(isinstance(f.source, WebSource) and f.source.busy for f in self._feeds.values())

    @property
    def lacks_prices(self) -> bool:
        return any(f.series is None for key, f in self._feeds.items() if key in self._prices)

    def refresh(self, now_s: float) -> bool:
        """Whether there is news that calls for a new plan. It never waits for a server."""
        self._now_s, news = now_s, False
        for key, feed in self._feeds.items():
            news |= feed.refresh(now_s)
            self._alarms.lasting(key, feed.trouble(now_s), now_s, 0)
            # A price is missed at once, but its first fetch or a retained message gets a moment.
            patience_s = 5 if key in self._prices else 60
            self._alarms.lasting(f"{key} (age)", self._lack(key, feed, now_s), now_s, patience_s)
        return news

    def _lack(self, key: str, feed: Feed, now_s: float) -> str | None:
        if feed.series is None:
            return None if feed.fault else "nothing has arrived yet"
        if feed.series.end_s[-1] <= now_s and key not in LIMITS:
            instead = "the site's own history" if key.startswith("forecast") else "its last day"
            return f"the series has run out, so {instead} stands in"
        if key in self._prices and np.isnan(feed.series.at(np.array([now_s]))).all():
            return "the series has no price for the present time, so another stands in"
        return None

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

    def limits(self, start_s: int, step_s: int, steps: int) -> dict[str, Array]:
        """Each one's strictest value in what is left of each step."""

        def at(row: Input, times_s: Array) -> Array:
            times_s = np.maximum(times_s, self._now_s)
            free = 0.0 if row.limit == "floor" else 1.0 if row.values == "flag" else MAX_VALUE
            if (feed := self._feeds.get(row.key)) is None:
                return self._stated(self._limits[row.key], times_s)
            values = feed.series.at(times_s) if feed.series else np.full(len(times_s), np.nan)
            return np.nan_to_num(values, nan=getattr(self._site.plant.grid, row.key, free))

        rows = (LIMITS[key] for key in self._limits)
        return {r.name: _by_step(partial(at, r), r, start_s, step_s, steps) for r in rows}

    def limits_at(self, time_s: float) -> dict[str, float]:
        """Those of the 10 s step that holds this time."""
        start_s = int(time_s // LOWER_STEP_S) * LOWER_STEP_S
        return {name: v.item() for name, v in self.limits(start_s, LOWER_STEP_S, 1).items()}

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
        feed = self._feeds.get(key)
        return feed.at(times_s) if feed else self._stated(self._prices[key], times_s)

    def _stated(self, source: float | dict[str, float], times_s: Array) -> Array:
        """A number, or a table of local times."""
        if not isinstance(source, dict):
            return np.full(len(times_s), source)
        starts, values = np.array(
            sorted((minute_of_day(at) % DAY_MIN, value) for at, value in source.items())
        ).T
        local = (datetime.fromtimestamp(time_s, self._zone) for time_s in times_s.tolist())
        minutes = [60 * moment.hour + moment.minute for moment in local]
        # Before the first time, the index -1 gives the last value of the day before.
        return np.asarray(values[np.searchsorted(starts, minutes, side="right") - 1])


def _input(feed: Feed, row: Input, start_s: int, step_s: int, steps: int) -> Array:
    default = row.default or 0.0

    def at(times_s: Array) -> Array:
        return np.nan_to_num(feed.at(times_s, default), nan=default)

    return _by_step(at, row, start_s, step_s, steps)


def _by_step(
    at: Callable[[Array], Array], row: Input, start_s: int, step_s: int, steps: int
) -> Array:
    """An input's mean in each step, or a limit's strictest value."""
    values = at(_samples(start_s, step_s, steps)).reshape(steps, -1)
    if row.limit == "floor" and step_s > LOWER_STEP_S:  # It is due as the next step begins.
        values = np.column_stack([values, at(start_s + step_s * np.arange(1.0, steps + 1))])
    return np.asarray(getattr(values, _OVER_A_STEP[row.limit])(axis=1))


def _samples(start_s: int, step_s: int, steps: int) -> Array:
    """The centres of equal parts of each step."""
    parts = math.ceil(step_s / SAMPLE_S)
    return start_s + (np.arange(steps * parts, dtype=np.float64) + 0.5) * step_s / parts
