"""All that a request must pass before it is planned, the checks against its plant included."""

import threading
from collections.abc import Iterator, Mapping
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np
from cachetools import LRUCache

from hessmpc_optimization.messages.layers import Layer
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.days import parse_zone, site_zone
from hessmpc_plant.devices.parameters import Plant, Pv
from hessmpc_plant.devices.scheduled import KINDS
from hessmpc_plant.errors import InputError
from hessmpc_plant.inputs import PRICE_SERIES
from hessmpc_plant.tariff.schedule import schedule_of
from hessmpc_plant.units import DAY_S
from hessmpc_plant.validation import MAX_PROBLEMS, FieldError, suggestion, validate

MAX_PV_PER_RATED = 3

_PLANTS: LRUCache[tuple[int, str], tuple[Plant, Plant]] = LRUCache(64)
_LONGEST_KEY = 10_000
_LOCK = threading.Lock()


def admit(request: PlanRequest | Mapping[str, Any], default: Plant) -> tuple[PlanRequest, Plant]:
    """The validated request and its plant, or a `FieldError`."""
    if not isinstance(request, PlanRequest):
        request = validate(PlanRequest, request)
    try:
        plant = _plant_of(request, default)
    except FieldError as error:
        raise FieldError([(f"plant.{field}", cause) for field, cause in error.problems]) from None
    problems = [*_missing_state(request, plant), *_unknown_names(request, plant)]
    problems += [*_unfit_buses(request, plant), *_unfit_tariff(request, plant)]
    problems += _unfit_steps(request, plant)
    for name, layer in (("upper", request.upper), ("lower", request.lower)):
        if layer:
            problems += _implausible_pv(name, layer, plant)
    if problems:
        raise FieldError(problems[:MAX_PROBLEMS])
    return request, plant


def _plant_of(request: PlanRequest, default: Plant) -> Plant:
    """A controller sends the same keys with every request, so the last ones are remembered."""
    key = id(default), repr(request.plant)
    with _LOCK:
        known = _PLANTS.get(key)
    if known is None:
        known = default, request.plant_over(default)  # Holding `default` keeps its id its own.
        if len(key[1]) < _LONGEST_KEY:
            with _LOCK:
                _PLANTS[key] = known
    return known[1]


def _missing_state(request: PlanRequest, plant: Plant) -> Iterator[tuple[str, str]]:
    state = request.state
    plans_battery = request.upper is not None or request.options.unified or request.has_futures
    if plans_battery and plant.battery.present and state.battery_soc is None:
        yield "state.battery_soc", "required to plan the battery"
    if request.lower and plant.supercap.present and state.supercap_soc is None:
        yield "state.supercap_soc", "required with lower"
    for device in plant.devices if request.upper else ():
        for key, value in state.of_device(device).items():
            if device.present and device.needs_state and value is None:
                yield (
                    f"state.{device.key_of(key, device.name)}",
                    f"required to plan this {device.noun}",
                )


def _unknown_names(request: PlanRequest, plant: Plant) -> Iterator[tuple[str, str]]:
    """Each table by name must name only what the plant has."""
    tables = [
        ("buses", "state", "bus_supercap_soc"),
        ("buses", "upper", "buses"),
        ("buses", "lower", "buses"),
    ]
    for kind in KINDS:
        tables += [(kind.table, "state", f"{kind.noun}_{part}") for part in kind.states]
        tables.append((kind.table, "upper", kind.table))
    singles = {kind.table for kind in KINDS if kind.single}
    for table, part, key in tables:
        held = getattr(getattr(request, part), key, None)
        if table in singles and held is not None and getattr(plant, table) is None:
            yield f"{part}.{key}", f"the plant has no {table}"
        for name in () if table in singles else held or ():
            if name not in (known := getattr(plant, table)):
                hint = suggestion(name, list(known)) if known else "it has none"
                yield f"{part}.{key}.{name}", f"not one of plant.{table}; {hint}"


def clock_zone(request: PlanRequest, plant: Plant) -> tzinfo:
    """The site's clock. If neither the request nor the plant names one, it is that of `start`."""
    if request.timezone:
        return parse_zone(request.timezone)
    if plant.site.given or "timezone" in plant.site.model_fields_set:
        return site_zone(plant.site)
    return timezone(request.start.utcoffset() or timedelta())


def _unfit_steps(request: PlanRequest, plant: Plant) -> Iterator[tuple[str, str]]:
    if request.upper and request.upper.step_s > DAY_S // 2:
        for device in (each for each in plant.devices if each.follows_the_clock):
            yield "upper.step_s", f"should be at most 12 hours, to plan each day of {device.label}"


def _unfit_tariff(request: PlanRequest, plant: Plant) -> Iterator[tuple[str, str]]:
    tariff, state = request.tariff, request.state
    if tariff is None:
        if state.billing is not None:
            yield "state.billing", "is the state of a tariff; send tariff too"
        return
    if not (request.timezone or plant.site.given or "timezone" in plant.site.model_fields_set):
        yield "timezone", "required with tariff, unless the plant has site.timezone"
    first, layer = ("upper", request.upper) if request.upper else ("lower", request.lower)
    for name in PRICE_SERIES:
        if (getattr(layer, name) is None) == (name in tariff.series):
            cause = "required: the tariff follows it"
            yield (
                f"{first}.{name}",
                cause if name in tariff.series else "the tariff does not use it; leave it out",
            )
    replaced = {
        "options.peak_price_per_kw": request.options.peak_price_per_kw,
        "state.peak_kw": state.peak_kw,
    }
    for key in (key for key, value in replaced.items() if value):
        yield key, "with a tariff, peaks are in its demand charges and in state.billing"
    if state.billing is not None:
        schedule = schedule_of(tariff, clock_zone(request, plant))
        try:
            state.billing.check_fits(schedule)
        except InputError as error:
            yield "state.billing", str(error)
        if state.billing.time_s >= schedule.month_at(request.start.timestamp()).end_s:
            yield "state.billing.time_s", "is in a later month than start"


def _unfit_buses(request: PlanRequest, plant: Plant) -> Iterator[tuple[str, str]]:
    socs = request.state.bus_supercap_soc or {}
    layers = {"upper": request.upper, "lower": request.lower}
    forecasts = {f"{name}.buses": layer.buses or {} for name, layer in layers.items() if layer}
    if plant.buses and request.options.critical_share < 1:
        yield "options.critical_share", "does not go with plant.buses; scale each bus's load"
    if plant.buses and request.has_futures:
        yield "plant.buses", "several buses are planned for one future; leave out scenarios"
    for name, bus in plant.buses.items():
        if request.lower and bus.supercap.present and name not in socs:
            yield f"state.bus_supercap_soc.{name}", "required with lower"
        for where, given in forecasts.items():
            if name not in given:
                yield f"{where}.{name}", "required: this bus's pv_kw and load_kw"
            else:
                yield from _in_watts(f"{where}.{name}", {"pv_kw": given[name].pv_kw}, bus.pv)


def _implausible_pv(name: str, layer: Layer, plant: Plant) -> Iterator[tuple[str, str]]:
    lists = {key: getattr(layer, key) for key in ("pv_kw", "pv_low_kw", "pv_high_kw")}
    most_kw = MAX_PV_PER_RATED * plant.pv.rated_kw
    for number, future in enumerate(layer.scenarios or ()):
        if (pv_kw := future.pv_kw) and (max(pv_kw) if isinstance(pv_kw, list) else pv_kw) > most_kw:
            lists[f"scenarios[{number}].pv_kw"] = pv_kw
    yield from _in_watts(name, lists, plant.pv)
    if layer.pv_low_kw is not None and layer.pv_high_kw is not None:
        crossed = np.flatnonzero(np.greater(layer.pv_low_kw, layer.pv_high_kw))
        if crossed.size:
            yield f"{name}.pv_low_kw[{crossed[0]}]", "is above pv_high_kw"


def _in_watts(name: str, lists: Mapping[str, Any], pv: Pv) -> Iterator[tuple[str, str]]:
    rated_kw = pv.rated_kw
    for key, values in lists.items():
        listed = isinstance(values, list)
        peak_kw = max(values) if listed else values
        if peak_kw is not None and peak_kw > MAX_PV_PER_RATED * rated_kw:
            yield (
                f"{name}.{key}[{values.index(peak_kw)}]" if listed else f"{name}.{key}",
                f"{peak_kw:g} is above {MAX_PV_PER_RATED} times pv.rated_kw ({rated_kw:g}); "
                "is it in W rather than kW?",
            )
