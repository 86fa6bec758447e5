"""Join a scenario's inputs into the profile that a simulation replays."""

import math
from dataclasses import replace
from datetime import date, timedelta, tzinfo

import numpy as np

from hessmpc.data.feeds import POWERS, Feed, FeedReader, read_feeds, worded
from hessmpc.data.gaps import bridged, unbroken_spans
from hessmpc.data.pairing import covering, extent, first_day, moved, shift_s, with_nights
from hessmpc.data.readers.checks import implausible
from hessmpc.data.readers.intervals import usual_step_s
from hessmpc.data.readers.table import several
from hessmpc.data.recorded_load import with_recorded_load
from hessmpc.data.seasons import paired
from hessmpc.data.sources import Sources, device_inputs
from hessmpc_optimization.messages.admission import MAX_PV_PER_RATED
from hessmpc_plant.days import (
    LOOKAHEAD_DAYS,
    MEMORY_DAYS,
    days_text,
    midnight_s,
    site_zone,
    span_text,
    time_text,
)
from hessmpc_plant.devices.parameters import CENTRAL, Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import INPUTS, KNOWN, MEASURED, RANGES, RECORDED, Input, wired
from hessmpc_plant.network.whole import bus_plant
from hessmpc_plant.series import Series, resample
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import DAY_S, HOUR_S, Array

_MARGIN_STEP_S = 1800
_COARSE_S = 2 * HOUR_S


def load_profile(sources: Sources, plant: Plant) -> Profile:
    """Read and join the sources; without PV and load, generate the case study."""
    if sources.buses:
        return _network_profile(sources, plant)
    feeds = read_feeds(sources, plant)
    if feeds.keys() & POWERS:
        pairing = paired(sources, feeds)
        run, feeds = _Run(sources, plant, pairing.zone, pairing.day), pairing.feeds
        profile = run.measured_profile(feeds)
        run.notes += pairing.notes
    else:
        from hessmpc_plant.simulation.case_study import DEFAULT_DAY, case_study

        zone = site_zone(plant.site)
        dated = any(feed.day is None for feed in feeds.values())
        day = sources.day or (_first_day(sources, feeds, zone) if dated else DEFAULT_DAY)
        run = _Run(sources, plant, zone, day)
        profile = case_study(plant, day, sources.days, sources.step_s, sources.seed, sources.noise)
        names = dict.fromkeys(feed.name for feed in feeds.values())
        profile = replace(profile, label=", with ".join([profile.label, *names]))
    return _completed(run, profile, feeds)


def _network_profile(sources: Sources, plant: Plant) -> Profile:
    """The central bus and each local one, over the time that all of them cover."""
    owners = {name: (sources.of_bus(name), bus_plant(plant, name)) for name in sources.buses}
    owners[CENTRAL] = sources, plant
    feeds = {name: FeedReader(*owner).feeds() for name, owner in owners.items()}
    if not any(role in own for own in feeds.values() for role in POWERS):
        raise InputError("no bus has a file of PV or load; name one under [buses.NAME]")
    every = {f"{name}.{role}": feed for name, own in feeds.items() for role, feed in own.items()}
    pairing = paired(sources, every)
    zone, day = pairing.zone, pairing.day
    feeds = {
        name: {role: feed for role in own if (feed := pairing.feeds.get(f"{name}.{role}"))}
        for name, own in feeds.items()
    }
    runs = {name: _Run(*owner, zone, day) for name, owner in owners.items()}
    whole = {}
    for name, run in runs.items():
        try:
            whole[name] = run.measured_profile(feeds[name])
        except InputError as error:
            raise InputError(f"bus {name}: {error}") from None
    start_s = max(each.start_s for each in whole.values())
    end_s = min(each.time_s(len(each.pv_kw)) for each in whole.values())
    buses = {n: _completed(runs[n], whole[n].within(start_s, end_s), feeds[n]) for n in owners}
    central, notes = buses.pop(CENTRAL), pairing.notes
    for name, bus in buses.items():
        if (
            bus.inputs.keys() & KNOWN
            or bus.meter_pv_kw is not None
            or bus.meter_load_kw is not None
        ):
            raise InputError(
                f"bus {name}: its file has prices, limits or the meter's side, which belong to "
                "the central bus; name its pv and its load one by one"
            )
        notes += bus.notes
    names = ", ".join(dict.fromkeys(map(_dated_name, pairing.feeds.values())))
    label, notes = f"{names}, {days_text(day, sources.days)}", [*central.notes, *notes]
    return replace(central, buses=buses, label=label, notes=tuple(dict.fromkeys(notes)))


def _completed(run: "_Run", profile: Profile, feeds: dict[str, Feed]) -> Profile:
    """With every input that is not a measured power, and the run's notes."""
    given, inputs = run.sources.given, dict(profile.inputs)
    for row in (*(row for row in INPUTS if row.key not in POWERS), *device_inputs(run.plant)):
        if row.key in feeds:
            values = (run.rule if row.limit else run.beside)(profile, row, feeds[row.key])
            if values is not None:
                inputs[row.name] = values
        elif row.key in given and row in INPUTS:  # A device takes a number as it is.
            inputs[row.name] = np.full(len(profile.pv_kw), given[row.key])
    return replace(profile, notes=tuple(dict.fromkeys(run.notes)), inputs=inputs)


def _first_day(sources: Sources, feeds: dict[str, Feed], zone: tzinfo) -> date:
    needed = [feed for feed in feeds.values() if not feed.optional]
    return first_day(needed, zone, sources.max_gap_min * 60)


class _Run:
    """The days of one run, and the notes that placing each input on them gives."""

    def __init__(self, sources: Sources, plant: Plant, zone: tzinfo, day: date) -> None:
        self.sources, self.plant, self.zone, self.day = sources, plant, zone, day
        self.first_s = midnight_s(day, zone)
        self.stop_s = midnight_s(day + timedelta(sources.days), zone)
        self.notes: list[str] = []

    def measured_profile(self, feeds: dict[str, Feed]) -> Profile:
        sources, step_s = self.sources, self.sources.step_s
        placed = {role: self._placed(feeds[role]) for role in POWERS if role in feeds}
        start_s, end_s = self._shared_span(list(placed.values()))
        steps, hold = (end_s - start_s) // step_s, sources.interpolation == "hold"

        powers_kw = {}
        for row in (*MEASURED, *RECORDED):
            if row.key in placed:
                values = resample(placed[row.key], start_s, step_s, steps, hold or row in RECORDED)
                powers_kw[row.name] = np.maximum(values, 0.0)
            elif (number := getattr(sources, row.key)) or (
                row.key in ("pv", "load") or (row.key == "grid_import" and number == 0)
            ):
                powers_kw[row.name] = np.full(steps, number or 0.0)
        found = wired(powers_kw, self.plant.grid.inverter_efficiency, self.plant.grid.inverter_kw)
        names = ", ".join(dict.fromkeys(_dated_name(feed) for feed in feeds.values()))
        loads = [each for key, each in placed.items() if not key.endswith("pv")]
        profile = Profile(
            start_s=start_s,
            step_s=step_s,
            zone=self.zone,
            first=(self.first_s - start_s) // step_s,
            stop=(self.stop_s - start_s) // step_s,
            pv_kw=found.pop("pv_kw"),
            load_kw=found.pop("load_kw"),
            label=f"{names}, {days_text(self.day, sources.days)}",
            meter_pv_kw=found.pop("meter_pv_kw", None),
            meter_load_kw=found.pop("meter_load_kw", None),
            inputs=found,
            load_step_s=max((usual_step_s(each.duration_s) for each in loads), default=0.0),
        )
        if "grid_import_kw" in found:
            profile, notes = with_recorded_load(profile, self.plant)
            self.notes += notes
        return profile

    def rule(self, profile: Profile, row: Input, feed: Feed) -> Array:
        """A limit for each step. Where its file has no value, nothing is asked."""
        key, steps = row.key, len(profile.pv_kw)
        loosest = getattr(self.plant.grid, key, row.default or float(row.values == "flag"))
        series = self._moved(feed.series, feed)
        if not len(series.within(self.first_s, self.stop_s)):
            self.notes.append(f"warning: {feed.name}: {key} has no value on the run's days")
        low, high, allowed = RANGES[row.values]
        if not low <= series.values.min() <= series.values.max() <= high:
            raise InputError(f"{feed.name}: {key} {allowed}")
        # A step takes the tightest value that holds within it.
        width = max(profile.step_s // 60, 1)
        times_s = profile.start_s + profile.step_s / width * (np.arange(steps * width) + 0.5)
        values = np.nan_to_num(series.at(times_s), nan=loosest).reshape(steps, width)
        return np.asarray(values.max(axis=1) if row.limit == "floor" else values.min(axis=1))

    def beside(self, profile: Profile, row: Input, feed: Feed) -> Array | None:
        """An input that is no limit. Beyond its span, its first or last day repeats."""
        try:
            series = self._placed(feed)
        except InputError as error:
            if not feed.optional:
                raise
            self.notes.append(f"warning: {feed.measured.quantity} is left out: {error}")
            return None
        step_s, end_s = profile.step_s, profile.time_s(len(profile.pv_kw))
        first_s, stop_s = np.clip(self._shared_span([series]), profile.start_s, end_s).tolist()
        hold = row.use == "known" or self.sources.interpolation == "hold"
        values = resample(series, first_s, step_s, (stop_s - first_s) // step_s, hold)
        rows = np.arange(len(profile.pv_kw)) - (first_s - profile.start_s) // step_s
        day = min(DAY_S // step_s, len(values))
        beyond = len(values) - day + (rows - len(values)) % day
        values = values[np.where(rows < 0, rows % day, np.where(rows < len(values), rows, beyond))]
        return np.maximum(values, 0.0, dtype=float) if row.values == "load" else np.asarray(values)

    def _position(self, feed: Feed) -> tuple[float, float] | None:
        site = self.plant.site
        return (site.latitude, site.longitude) if site.given else feed.measured.position_deg

    def _shared_span(self, placed: list[Series]) -> tuple[int, int]:
        """The run, with as many whole half hours around it as every series has."""
        before_s = min([MEMORY_DAYS * DAY_S, *(self.first_s - each.start_s[0] for each in placed)])
        after_s = min([LOOKAHEAD_DAYS * DAY_S, *(each.end_s[-1] - self.stop_s for each in placed)])
        margin_s = math.lcm(_MARGIN_STEP_S, self.sources.step_s)
        before_s, after_s = (int(max(s, 0) // margin_s) * margin_s for s in (before_s, after_s))
        return self.first_s - before_s, self.stop_s + after_s

    def _moved(self, series: Series, feed: Feed) -> Series:
        return moved(series, feed, self.day, self.sources.days, self.zone)

    def _placed(self, feed: Feed) -> Series:
        """The feed on the run's dates, without gaps, as far around the run as it is unbroken."""
        max_gap_s = self.sources.max_gap_min * 60
        series = self._moved(with_nights(feed, self.zone), feed)
        span = covering(unbroken_spans(series, max_gap_s), self.first_s, self.stop_s, max_gap_s)
        if not len(span):
            raise InputError(f"{feed.name}: {self._why_not(feed, series)}")
        series = series.within(
            max(span.start_s[0], self.first_s - (MEMORY_DAYS + 1) * DAY_S),
            min(span.end_s[0], self.stop_s + (LOOKAHEAD_DAYS + 1) * DAY_S),
        )
        notes = [*feed.measured.notes, *self._filled(feed, series), *self._doubts(feed, series)]
        for note in notes:
            text = worded(note, feed.key).removeprefix("warning: ")
            lead = "warning: " if note.startswith("warning: ") else ""
            self.notes.append(f"{lead}{feed.name}: {text}")
        return bridged(series, hold=feed.measured.quantity == "price")

    def _missing(self, series: Series) -> Series:
        """The parts of the run that have no value."""
        inside = series.within(self.first_s, self.stop_s)
        start_s, end_s = (
            np.append(self.first_s, inside.end_s),
            np.append(inside.start_s, self.stop_s),
        )
        return Series(start_s, end_s, start_s * 0)[end_s - start_s > 0.5]

    def _why_not(self, feed: Feed, series: Series) -> str:
        days = days_text(feed.day or self.day, self.sources.days)
        spans = unbroken_spans(series, np.inf)
        if not len(covering(spans, self.first_s, self.stop_s, self.sources.max_gap_min * 60)):
            if feed.key == "spot_price" and len(series.within(self.first_s, self.stop_s)):
                early = series.end_s[-1] < self.stop_s
                return (
                    f"the spot prices {'end too early' if early else 'begin too late'}: they run "
                    f"{extent(series, self.zone)}, but the run is of {days}; add prices for that "
                    "time, or change --day or --days"
                )
            how = "which" if feed.clock_s is None else "which by month and day"
            return (
                f"{days} is outside the data, {how} run {extent(feed.series, feed.measured.zone)}; "
                f"change --day or --days, or pair different dates with {feed.flag('day')}"
            )
        gaps = series.gaps().within(self.first_s, self.stop_s)
        gap = gaps[gaps.duration_s == gaps.duration_s.max()]
        return (
            f"{feed.measured.quantity} has a gap of {span_text(gap.duration_s[0])} "
            f"{extent(gap[:1], self.zone)}, and only gaps up to {self.sources.max_gap_min:g} min "
            "are filled; choose another --day, or give --max-gap-min "
            f"{math.ceil(gap.duration_s[0] / 60)}"
        )

    def _filled(self, feed: Feed, series: Series) -> list[str]:
        notes = []
        if len(gaps := self._missing(series)):
            notes.append(
                f"filled: {several(len(gaps), 'short gap')} in {feed.measured.quantity}, "
                f"{span_text(gaps.duration_s.sum())} in all, "
                f"from {time_text(gaps.start_s[0], self.zone)}"
            )
        if len(self._missing(self._moved(feed.series, feed))) > len(gaps):
            notes.append("gaps at night are filled with 0")
        if feed.measured.typical:
            notes.append("a typical year, replayed by month and day")
        return notes

    def _doubts(self, feed: Feed, series: Series) -> list[str]:
        """Warnings about the run's own days. A wrong unit or sign is refused."""
        measured, run = feed.measured, series.within(self.first_s, self.stop_s)
        raw = self._moved(measured.series, feed).within(self.first_s, self.stop_s)
        # The sun is that of its own dates and place.
        raw = raw.shifted(-shift_s(feed, self.day, self.zone) - (feed.clock_s or 0.0))
        position = (
            self._position(feed) if feed.key in ("pv", "meter_pv", "data", "irradiance") else None
        )
        doubts = implausible(raw, measured.quantity, measured.zone, position) if len(raw) else []
        if measured.quantity == "pv":
            doubts += _pv_doubts(feed, run, self.plant)
        if measured.quantity == "load":
            doubts += _load_doubts(feed, run, self.plant)
        longest_s = raw.duration_s.max(initial=0, where=raw.values > 0)
        if measured.quantity != "price" and longest_s > _COARSE_S:
            doubts.append(
                f"warning: one value stands for {span_text(longest_s)}, so its shape is unknown"
            )
        return doubts


def _pv_doubts(feed: Feed, run: Series, plant: Plant) -> list[str]:
    rating = f"but the array is rated {plant.pv.rated_kw:g} kW"
    if run.values.max() > MAX_PV_PER_RATED * plant.pv.rated_kw:
        raise InputError(
            f"{feed.name}: PV reaches {run.values.max():,.0f} kW, {rating}; if the values are "
            f"in W give {feed.flag('unit')} W, else set pv.rated_kw in --plant"
        )
    if (peak_kw := feed.series.values.max()) < 0.05 * plant.pv.rated_kw:
        return [f"warning: PV never exceeds {peak_kw:.3g} kW, {rating}; see --plant and --scale"]
    return []


def _load_doubts(feed: Feed, run: Series, plant: Plant) -> list[str]:
    energy = run.values * run.duration_s
    if -energy[energy < 0].sum() > 0.01 * energy[energy > 0].sum():
        raise InputError(
            f"{feed.name}: the load is negative, down to {run.values.min():,.4g} kW; give the "
            f"consumption rather than a net meter's reading, or {feed.flag('scale')} -1"
        )
    doubts = ["negative load is replayed as 0"] if energy.min() < 0 else []
    mean_kw = energy.sum() / run.duration_s.sum()
    if mean_kw > 3 * (plant.pv.rated_kw + plant.grid.max_import_kw):
        doubts.append(f"warning: a mean load of {mean_kw:,.0f} kW dwarfs the plant; check --unit")
    return doubts


def _dated_name(feed: Feed) -> str:
    if feed.clock_s is not None:
        return f"{feed.name} (of other dates)"
    return f"{feed.name} (from {feed.day})" if feed.day else feed.name
