"""One layer's planning problem as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessmpc_optimization.messages.options import Options
from hessmpc_plant.devices.parameters import Bus, Plant
from hessmpc_plant.devices.scheduled.device import Device, Inputs
from hessmpc_plant.devices.scheduled.generator import GeneratorDevice
from hessmpc_plant.devices.scheduled.store import StoreDevice
from hessmpc_plant.devices.storage import Store
from hessmpc_plant.inputs import GRID_AVAILABLE
from hessmpc_plant.tariff.marginal import DemandTerm
from hessmpc_plant.units import HOUR_S, Array

Mask = NDArray[np.bool_]
NO_NETTING = 0, 0.0, 0.0


class StoreState(NamedTuple):
    """A store and its state of charge at the start, if that is known."""

    device: Store
    soc: float | None


class Scheduled(NamedTuple):
    """A scheduled device, with its state and what the request asks of it."""

    device: Device
    state: tuple[float, ...]
    inputs: Inputs
    terms: Any
    """Its kind's `terms_type`."""


class LocalBus(NamedTuple):
    """One of `plant.buses`, with its forecast."""

    label: str
    """The user's name for it."""
    device: Bus
    available_kw: Array
    low_kw: Array
    """`available_kw` at the band's low edge."""
    demand_kw: Array
    supercap_soc: float | None
    """None where the layer has no supercapacitor on this bus."""


class MeterSide(NamedTuple):
    """Load and available PV between the meter and the inverter."""

    load_kw: Array
    pv_kw: Array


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
    meter: MeterSide | None = None
    devices: Mapping[str, Scheduled] = field(default_factory=dict)
    """Upper layer: the scheduled devices, under names that are safe in a model."""
    scheduled_kw: Mapping[str, Array] = field(default_factory=dict)
    """Where they are not planned: their given sums, by the names in `SCHEDULED`."""
    demand: Sequence[DemandTerm] = ()
    """The demand charges that the horizon touches, with a term for each month."""
    peak_reserve: Sequence[tuple[Array, float]] = ()
    """Rising SoCs for each step's end, each with the hourly price of a kWh that is lacking."""
    netting: tuple[int, float, float] = NO_NETTING
    """The length of a netting interval, the start of the present one, and its net kWh so far."""
    buses: Mapping[str, LocalBus] = field(default_factory=dict)
    """The local buses, under names that are safe in a model."""

    @cached_property
    def stores(self) -> dict[str, StoreState]:
        """The stores of this layer, by name."""
        stores = {"battery": StoreState(self.plant.battery, self.battery_soc)}
        if self.supercap_soc is not None:
            stores["supercap"] = StoreState(self.plant.supercap, self.supercap_soc)
        for name, (device, state, *_) in self.devices.items():
            if isinstance(device, StoreDevice):
                stores[name] = StoreState(device.store, state[0])
        for name, bus in self.buses.items():
            if bus.supercap_soc is not None:
                stores[f"{name}_supercap"] = StoreState(bus.device.supercap, bus.supercap_soc)
        return stores

    @cached_property
    def drains_kw(self) -> dict[str, Array]:
        """For each store that has a standby loss or a draw, what so leaves it in each step."""
        drains_kw = {}
        for name, (store, _) in self.stores.items():
            if (own := self.devices.get(name)) and isinstance(own.device, StoreDevice):
                drains_kw[name] = own.device.drain_kw(own.inputs)
            elif store.standby_kw:
                drains_kw[name] = np.full(self.steps, store.standby_kw)
        return {n: kw for n, kw in drains_kw.items() if kw.any() and self.stores[n].device.present}

    @property
    def generator(self) -> str | None:
        """Its name among `devices`."""
        found = (n for n, own in self.devices.items() if isinstance(own.device, GeneratorDevice))
        return next(found, None)

    @property
    def imports_at_all(self) -> bool:
        """False on an island, and in an outage that outlasts the horizon."""
        return bool(self.plant.grid.max_import_kw and np.any(self.rules.get(GRID_AVAILABLE, 1)))

    @property
    def meter_range_kw(self) -> tuple[Array | float, Array | float]:
        """The most that the scheduled devices can draw and give on the meter's side."""
        if (given_kw := self.scheduled_kw.get("meter_scheduled_kw")) is not None:
            return np.maximum(-given_kw, 0.0), np.maximum(given_kw, 0.0)
        ranges_kw = [each.device.range_kw for each in self.devices.values() if each.device.at_meter]
        return -sum(low for low, _ in ranges_kw), sum(high for _, high in ranges_kw)

    @cached_property
    def starts_s(self) -> Array:
        """The Unix time at which each step starts."""
        passed_h = self.duration_h.cumsum() - self.duration_h
        return np.asarray(self.start.timestamp() + (HOUR_S * passed_h).round(6))

    @property
    def share_left(self) -> Array:
        """The share of the horizon's steps that is still to come at the start of each."""
        return 1 - np.arange(self.steps) / self.steps

    @property
    def has_store_rules(self) -> bool:
        """False if every store has only its ratings and its window, and starts inside that."""
        for store, soc in self.stores.values():
            if store.has_rules or not (soc is None or store.min_soc <= soc <= store.max_soc):
                return True
        return bool(self.devices or self.rules)

    @property
    def need_kw(self) -> Array:
        """What the stores must give for the meter to read zero, with nothing curtailed or shed."""
        need_kw = self.demand_kw - self.available_kw
        if self.meter:
            net_kw, efficiency = np.subtract(*self.meter), self.plant.grid.inverter_efficiency
            need_kw += np.maximum(net_kw / efficiency, net_kw * efficiency)
        return need_kw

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
        if self.buses:
            local_kw = sum(np.maximum(b.demand_kw, b.available_kw) for b in self.buses.values())
            peak_kw = max(peak_kw, float(np.max(local_kw)))
        if self.meter:
            peak_kw = max(peak_kw, float(np.max(self.meter)))
        return max(peak_kw, min(rating_kw, 100 * peak_kw), 1e-3)
