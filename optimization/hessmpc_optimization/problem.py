"""One layer's planning problem as arrays, taken from a request."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_optimization.request import Layer, LowerLayer, Options, PlanRequest, UpperLayer
from hessmpc_plant.kpis import RAMP_WINDOW_S
from hessmpc_plant.parameters import Plant, Store
from hessmpc_plant.profile import HOUR_S, Array

Mask = NDArray[np.bool_]

RESERVE_H = 1 / 3
"""By default the battery keeps back this much time at full assist."""


class StoreState(NamedTuple):
    """A store and its state of charge at the start, if that is known."""

    device: Store
    soc: float | None


@dataclass(frozen=True)
class Problem:
    """What the upper layer, the lower layer or the unified MPC is asked to plan."""

    plant: Plant
    options: Options
    start: datetime
    step_s: int
    duration_h: Array
    available_kw: Array
    """What the PV converter could deliver."""
    demand_kw: Array
    import_price: Array | None
    export_price: Array | None
    battery_soc: float | None
    supercap_soc: float | None = None
    """None in the upper layer, which does not know the supercapacitor."""
    schedule_kw: Array | None = None
    """The battery's schedule; None where this layer plans the battery."""
    same_block: Mask | None = None
    """Steps whose grid power must equal the one before, which for step 0 is `held_kw`."""
    held_kw: float = 0.0
    same_slot: Mask | None = None
    """Unified MPC: steps in the same battery slot as the one before."""
    ramp_lags: int = 0
    """How many steps back the ramp limit reaches; 0 for no limit."""
    history_kw: Array | None = None
    low_kw: Array | None = None
    """Lower layer: what the converter could deliver at the band's low edge."""
    battery_before_kw: float | None = None
    reserve_kwh: Array | None = None
    """Upper layer: energy to keep above the battery's floor at the end of each step."""
    headroom_kwh: Array | None = None
    """Upper layer: room to keep below its ceiling."""
    rules: Mapping[str, Array] = field(default_factory=dict)
    """The layer's per-step rules by their keys, for the parts' `step_limits`."""

    @cached_property
    def stores(self) -> dict[str, StoreState]:
        """The stores of this layer, by name."""
        stores = {"battery": StoreState(self.plant.battery, self.battery_soc)}
        if self.supercap_soc is not None:
            stores["supercap"] = StoreState(self.plant.supercap, self.supercap_soc)
        return stores

    @property
    def share_left(self) -> Array:
        """The share of the horizon's steps that is still to come at the start of each."""
        return 1 - np.arange(self.steps) / self.steps

    @property
    def steps(self) -> int:
        return len(self.demand_kw)

    @property
    def final_soc(self) -> float | None:
        planned = self.schedule_kw is None and self.plant.battery.present
        return self.options.final_battery_soc if planned else None

    @cached_property
    def first_block_steps(self) -> int:
        """How many steps are applied before the next plan."""
        if self.same_block is None:
            return 1
        return 1 + int(np.append(self.same_block[1:], False).argmin())

    @cached_property
    def scale_kw(self) -> float:
        """The size of the powers involved, to which tolerances are relative."""
        battery = self.plant.battery
        full_kw = battery.capacity_kwh * HOUR_S / self.step_s
        rating_kw = min(max(battery.bus_charge_limit_kw, battery.bus_discharge_limit_kw), full_kw)
        peak_kw = max(float(self.demand_kw.max()), self.plant.pv.rated_kw)
        return max(peak_kw, min(rating_kw, 100 * peak_kw), 1e-3)


def upper_problem(request: PlanRequest, layer: UpperLayer, plant: Plant) -> Problem:
    """Past slots are dropped, and the current one is shortened."""
    past_s = request.start.timestamp() - (layer.start or request.start).timestamp()
    now = slice(int(past_s // layer.step_s), None)
    available_kw = _available_kw(layer.pv_kw, layer, plant)[now]
    duration_h = np.full(len(available_kw), layer.step_s / HOUR_S)
    duration_h[0] -= past_s % layer.step_s / HOUR_S
    costed = request.options.objective == "cost"
    reserve_kwh, headroom_kwh = (
        _reserve_kwh(request, layer, plant, edge, now) for edge in ("pv_low_kw", "pv_high_kw")
    )
    return Problem(
        plant,
        request.options,
        _fixed_offset(request.start),
        layer.step_s,
        duration_h,
        available_kw,
        _demand_kw(layer, plant)[now],
        _filled(layer.import_price, layer)[now] if costed else None,
        _filled(layer.export_price, layer)[now] if costed else None,
        request.state.battery_soc or 0.0,
        battery_before_kw=request.state.battery_kw,
        reserve_kwh=reserve_kwh,
        headroom_kwh=headroom_kwh,
    )


def lower_problem(
    request: PlanRequest,
    layer: LowerLayer,
    plant: Plant,
    upper: Problem | None = None,
    upper_battery_kw: Array | None = None,
) -> Problem:
    """With an upper layer, its battery power and prices are averaged over each lower step."""
    options, state, steps = request.options, request.state, len(layer.pv_kw)
    duration_h = np.full(steps, layer.step_s / HOUR_S)

    def inherited(values: Array, beyond: float) -> Array:
        assert upper is not None
        return _step_means(values, upper.duration_h, duration_h, beyond)

    def price(own: list[float] | float | None, above: Array | None) -> Array | None:
        if options.objective != "cost":
            return None
        return (
            _filled(own, layer) if own is not None or above is None else inherited(above, above[-1])
        )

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
    return Problem(
        plant,
        options,
        _fixed_offset(request.start),
        layer.step_s,
        duration_h,
        available_kw,
        _demand_kw(layer, plant),
        price(layer.import_price, upper.import_price if upper else None),
        price(layer.export_price, upper.export_price if upper else None),
        state.battery_soc,
        state.supercap_soc or 0.0,
        schedule_kw,
        same_block,
        state.grid_kw or 0.0,
        _same_period(start_s, layer.step_s, steps, options.slot_s) if options.unified else None,
        lags,
        np.pad(history, (lags - len(history), 0), "edge") if limited and history else None,
        low_kw,
    )


def _filled(values: list[float] | float | None, layer: Layer) -> Array:
    if isinstance(values, list):
        return np.array(values)
    return np.full(len(layer.pv_kw), values or 0.0)


def _available_kw(pv_kw: list[float] | float, layer: Layer, plant: Plant) -> Array:
    """Masaki eq. 8; meters read a little below zero at night."""
    return np.maximum(_filled(pv_kw, layer) * plant.pv.converter_efficiency, 0.0)


def _demand_kw(layer: Layer, plant: Plant) -> Array:
    """Masaki eq. 28."""
    ac_kw = _filled(layer.ac_load_kw, layer)
    return _filled(layer.load_kw, layer) + ac_kw / plant.grid.inverter_efficiency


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
