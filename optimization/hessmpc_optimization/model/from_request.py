"""Make each layer's `Problem` from a request."""

import math
from collections.abc import Mapping
from datetime import datetime, timezone

import numpy as np

from hessmpc_optimization.messages.admission import clock_zone
from hessmpc_optimization.messages.layers import ASKED_OF, SCHEDULED, Layer, LowerLayer, UpperLayer
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.model.pricing import Horizon, marginal_of
from hessmpc_optimization.model.problem import (
    NO_NETTING,
    LocalBus,
    Mask,
    MeterSide,
    Problem,
    Scheduled,
)
from hessmpc_plant.control.schedule import filled
from hessmpc_plant.devices.parameters import Bus, Plant
from hessmpc_plant.devices.storage import soc_path
from hessmpc_plant.inputs import GRID_AVAILABLE, KNOWN, RULES, wired
from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S
from hessmpc_plant.units import HOUR_S, Array

RESERVE_H = 1 / 3
"""By default the battery keeps back this much time at full assist."""


def upper_problem(request: PlanRequest, layer: UpperLayer, plant: Plant) -> Problem:
    """Past slots are dropped, and the current one is shortened."""
    past_s = request.start.timestamp() - (layer.start or request.start).timestamp()
    now = slice(int(past_s // layer.step_s), None)
    available_kw = _available_kw(layer.pv_kw, layer, plant)[now]
    duration_h = np.full(len(available_kw), layer.step_s / HOUR_S)
    duration_h[0] -= past_s % layer.step_s / HOUR_S
    marginal = marginal_of(
        request, layer, plant, Horizon(now, len(duration_h), past_s % layer.step_s), layer.step_s
    )
    reserve_kwh, headroom_kwh = (
        _reserve_kwh(request, layer, plant, edge, now) for edge in ("pv_low_kw", "pv_high_kw")
    )
    devices = _devices(request, layer, plant, now, duration_h)
    at_meter = any(each.device.at_meter for each in devices.values())
    demand_kw, meter, rules = _wiring(request, layer, plant, now, at_meter, {})
    return Problem(
        plant,
        request.options,
        _fixed_offset(request.start),
        layer.step_s,
        duration_h,
        available_kw,
        demand_kw,
        marginal.import_price if marginal else None,
        marginal.export_price if marginal else None,
        request.state.battery_soc or 0.0,
        battery_before_kw=request.state.battery_kw,
        reserve_kwh=reserve_kwh,
        headroom_kwh=headroom_kwh,
        rules=rules,
        meter=meter,
        devices=devices,
        demand=marginal.demand if marginal else (),
        netting=marginal[3:] if marginal else NO_NETTING,
        buses=_buses(layer, plant, now, {}),
    )


def lower_problem(
    request: PlanRequest,
    layer: LowerLayer,
    plant: Plant,
    upper: Problem | None = None,
    upper_battery_kw: Array | None = None,
    upper_scheduled_kw: Mapping[str, Array] | None = None,
) -> Problem:
    """With an upper layer, its stores' powers and its prices are averaged over each lower step."""
    options, state, steps = request.options, request.state, len(layer.pv_kw)
    duration_h = np.full(steps, layer.step_s / HOUR_S)

    def inherited(values: Array, beyond: float) -> Array:
        assert upper is not None
        return _step_means(values, upper.duration_h, duration_h, beyond)

    marginal = marginal_of(request, layer, plant, Horizon(slice(None), steps), layer.step_s)

    def price(name: str) -> Array | None:
        """The upper layer's, unless this one has the series that it comes from."""
        sources = request.tariff.series if request.tariff else [name]
        if marginal and upper and any(getattr(layer, each) is None for each in sources):
            return inherited(getattr(upper, name), getattr(upper, name)[-1])
        return getattr(marginal, name, None)

    schedule_kw = None
    if upper_battery_kw is not None:
        schedule_kw = inherited(upper_battery_kw, 0.0)
    elif not options.unified:
        schedule_kw = _filled(layer.battery_kw, layer)

    start_s = request.start.timestamp()
    same_block = None
    if options.block_s > layer.step_s:
        same_block = _same_period(start_s, layer.step_s, steps, options.block_s)
        same_block[0] = state.grid_kw is not None and start_s % options.block_s > 0

    limited = plant.grid.max_ramp_kw_per_min is not None
    lags = math.ceil(RAMP_WINDOW_S / layer.step_s) if limited else 0
    history = state.grid_history_kw or ([] if state.grid_kw is None else [state.grid_kw])
    available_kw = _available_kw(layer.pv_kw, layer, plant)
    low_kw = None
    if layer.pv_low_kw is not None:
        low_kw = np.minimum(_available_kw(layer.pv_low_kw, layer, plant), available_kw)
    elif layer.buses and any(bus.pv_low_kw is not None for bus in layer.buses.values()):
        low_kw = available_kw
    scheduled_kw = {name: inherited(kw, 0.0) for name, kw in (upper_scheduled_kw or {}).items()}
    scheduled_kw |= {name: _filled(kw, layer) for name in SCHEDULED if (kw := getattr(layer, name))}
    rules = _inherited_rules(upper, upper_battery_kw, duration_h) if upper and upper.rules else {}
    at_meter = SCHEDULED[1] in scheduled_kw
    demand_kw, meter, rules = _wiring(request, layer, plant, slice(None), at_meter, rules)
    return Problem(
        plant,
        options,
        _fixed_offset(request.start),
        layer.step_s,
        duration_h,
        available_kw,
        demand_kw,
        price("import_price"),
        price("export_price"),
        (state.battery_soc or 0.0) if options.unified else state.battery_soc,
        state.supercap_soc or 0.0,
        schedule_kw,
        same_block,
        state.grid_kw or 0.0,
        _same_period(start_s, layer.step_s, steps, options.slot_s) if options.unified else None,
        lags,
        np.pad(history, (lags - len(history), 0), "edge") if limited and history else None,
        low_kw,
        rules=rules,
        meter=meter,
        scheduled_kw=scheduled_kw,
        demand=marginal.demand if marginal else (),
        netting=marginal[3:] if marginal else NO_NETTING,
        buses=_buses(layer, plant, slice(None), state.bus_supercap_soc or {}),
    )


def _filled(values: list[float] | float | None, layer: Layer) -> Array:
    if isinstance(values, list):
        return np.array(values, dtype=float)
    return np.full(len(layer.pv_kw), values or 0.0)


def _available_kw(pv_kw: list[float] | float, layer: Layer, plant: Plant | Bus) -> Array:
    """Masaki eq. 8; meters read a little below zero at night."""
    return np.maximum(_filled(pv_kw, layer) * plant.pv.converter_efficiency, 0.0)


def _wiring(
    request: PlanRequest,
    layer: Layer,
    plant: Plant,
    now: slice,
    devices_at_meter: bool,
    inherited: dict[str, Array],
) -> tuple[Array, MeterSide | None, dict[str, Array]]:
    """The demand at the bus, the meter's side if anything is there, and the layer's rules."""
    loads = ["load_kw", *(name for name in ("ac_load_kw", "meter_load_kw") if getattr(layer, name))]
    loads_kw = {name: _filled(getattr(layer, name), layer)[now] for name in loads}
    rules = inherited | {
        n: _filled(values, layer)[now] for n in RULES if (values := getattr(layer, n)) is not None
    }
    if GRID_AVAILABLE in rules:
        share = np.maximum(rules[GRID_AVAILABLE], request.options.critical_share)
        loads_kw = {name: kw * share for name, kw in loads_kw.items()}
    found = wired(loads_kw, plant.grid.inverter_efficiency, plant.grid.inverter_kw)
    demand_kw, meter_load_kw, meter = found.pop("load_kw"), found.pop("meter_load_kw", None), None
    if devices_at_meter or meter_load_kw is not None or layer.meter_pv_kw:
        pv_kw = np.maximum(_filled(layer.meter_pv_kw, layer)[now], 0.0)
        load_kw = np.zeros(len(pv_kw)) if meter_load_kw is None else meter_load_kw
        if devices_at_meter or load_kw.any() or pv_kw.any():
            meter = MeterSide(load_kw, pv_kw)
    return demand_kw, meter, found | rules


def _inherited_rules(upper: Problem, battery_kw: Array | None, onto_h: Array) -> dict[str, Array]:
    """Each lower step takes the strictest grid limit of the upper steps that it overlaps."""
    ends_h, onto_ends_h, margin_h = upper.duration_h.cumsum(), onto_h.cumsum(), 1e-6 * onto_h
    first, last = (
        np.minimum(np.searchsorted(ends_h, times_h), upper.steps - 1)
        for times_h in (onto_ends_h - onto_h + margin_h, onto_ends_h - margin_h)
    )
    rules = {
        name: np.minimum(np.minimum.reduceat(values[: last[-1] + 1], first), values[last])
        if KNOWN[name].limit == "ceiling"
        else values[last]
        for name, values in upper.rules.items()
        if name in KNOWN
    }
    if "min_battery_soc" in rules and battery_kw is not None:
        # A floor is for its upper step's end; until then the battery need only be on its way.
        path = soc_path(upper.plant.battery, upper.battery_soc or 0.0, battery_kw, upper.duration_h)
        planned = np.interp(onto_ends_h, np.append(0.0, ends_h), path)
        rules["min_battery_soc"] = np.minimum(upper.rules["min_battery_soc"][last], planned)
    return rules


def _devices(
    request: PlanRequest, layer: UpperLayer, plant: Plant, now: slice, duration_h: Array
) -> dict[str, Scheduled]:
    found = {}
    for number, device in enumerate(plant.devices):
        asked = device.entry(layer) or ASKED_OF[type(device)]()
        inputs = filled(device, vars(asked), len(layer.pv_kw))
        inputs = {name: values[now] for name, values in inputs.items()}
        if device.follows_the_clock:
            edges_s = request.start.timestamp() + np.append(0.0, HOUR_S * duration_h.cumsum())
            inputs = device.on_the_clock(inputs, edges_s.round(5), clock_zone(request, plant))
        found[f"{device.noun}{number}"] = Scheduled(
            device.under(asked),
            tuple(value or 0.0 for value in request.state.of_device(device).values()),
            inputs,
            asked,
        )
    return found


def _buses(
    layer: Layer, plant: Plant, now: slice, socs: Mapping[str, float]
) -> dict[str, LocalBus]:
    buses = {}
    for number, (label, device) in enumerate(plant.buses.items()):
        own = (layer.buses or {})[label]
        available_kw = low_kw = _available_kw(own.pv_kw, layer, device)[now]
        if own.pv_low_kw is not None:
            low_kw = np.minimum(_available_kw(own.pv_low_kw, layer, device)[now], available_kw)
        demand_kw = _filled(own.load_kw, layer)[now]
        soc = socs.get(label) if device.supercap.present else None
        buses[f"bus{number}"] = LocalBus(label, device, available_kw, low_kw, demand_kw, soc)
    return buses


def _reserve_kwh(
    request: PlanRequest, layer: UpperLayer, plant: Plant, edge: str, now: slice
) -> Array | None:
    """What assist needs on one side of the band, in and just before each slot with sun in doubt."""
    options = request.options
    wanted_kwh = options.battery_reserve_kwh
    if wanted_kwh is None:
        wanted_kwh = options.battery_assist_kw * RESERVE_H
    own, below = getattr(layer, edge), getattr(request.lower, edge, None)
    if not (options.battery_assist_kw and wanted_kwh) or (own is None and below is None):
        return None
    pv_kw = np.maximum(layer.pv_kw, 0.0)
    doubt_kw = (pv_kw if own is None else np.abs(_filled(own, layer) - pv_kw))[now]
    doubt_kw = np.maximum(doubt_kw, np.append(doubt_kw[1:], 0.0))
    battery = plant.battery
    half_window_kwh = (battery.max_soc - battery.min_soc) * battery.capacity_kwh / 2
    share = np.minimum(doubt_kw / options.battery_assist_kw, 1.0)
    return np.asarray(min(wanted_kwh, half_window_kwh) * share)


def _same_period(start_s: float, step_s: int, steps: int, period_s: int) -> Mask:
    """Steps that start in the same clock period as the step before; never step 0."""
    period = (math.floor(start_s) + step_s * np.arange(steps)) // period_s
    same = np.zeros(steps, dtype=bool)
    np.equal(period[1:], period[:-1], out=same[1:])
    return same


def _step_means(values: Array, from_h: Array, onto_h: Array, beyond: float) -> Array:
    """Means of one step function over other steps; past its end it is `beyond`."""
    values, from_h = np.append(values, beyond), np.append(from_h, onto_h.sum())
    ends_h, edges_h = from_h.cumsum(), np.append(0.0, onto_h.cumsum())
    integral = np.interp(
        edges_h, np.append(0.0, ends_h), np.append(0.0, (values * from_h).cumsum())
    )
    margin_h = 1e-6 * onto_h
    first = np.searchsorted(ends_h, edges_h[:-1] + margin_h)
    inside = first == np.searchsorted(ends_h, edges_h[1:] - margin_h)
    # Taking the value itself wherever no edge is crossed keeps a constant exactly constant.
    means: Array = np.where(inside, values[first], np.diff(integral) / onto_h)
    return means


def _fixed_offset(time: datetime) -> datetime:
    """Adding to a time in a named zone counts wall-clock hours; steps count elapsed ones."""
    offset = time.utcoffset()
    assert offset is not None
    return time.replace(tzinfo=timezone(offset))
