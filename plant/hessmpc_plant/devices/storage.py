"""A store's keys, and its physics with constant efficiencies (Masaki eq. 9-13 and 16-19).

The look-ahead compiles the functions of a `StoreModel` with numba, so they keep to plain numbers.
"""

from typing import Literal, NamedTuple, Protocol, Self

import numpy as np
from pydantic import model_validator

from hessmpc_plant.units import HOUR_S, Array
from hessmpc_plant.validation import Amount, Efficiency, Fraction, Record

Chemistry = Literal["lfp", "nmc", "lead_acid"]
Range = tuple[float, float]
"""Lowest and highest power at the bus, in kW. Discharge is positive, and 0 is always inside."""


class Store(Record):
    """A battery or a supercapacitor with its converter. Power limits are at the device."""

    capacity_kwh: Amount = 1464.0
    """The capacity. With 0 the store is absent."""
    max_charge_kw: Amount = 250.0
    """The power ratings, at the device and before its converter."""
    max_discharge_kw: Amount = 250.0
    """The power ratings, at the device and before its converter."""
    charge_efficiency: Efficiency = 0.85
    """The cells' efficiency when charging."""
    discharge_efficiency: Efficiency = 1.0
    """Their efficiency when discharging."""
    converter_efficiency: Efficiency = 0.85
    """The converter's efficiency, each way."""
    min_soc: Fraction = 0.5
    """The lowest SoC allowed."""
    max_soc: Fraction = 0.9
    """The highest SoC allowed."""
    wear_cost_per_kwh: Amount = 0.0
    """The cost of each kWh discharged to the bus, under the objective `cost`."""
    chemistry: Chemistry | None = None
    """For `plant.battery` only: `lfp`, `nmc` or `lead_acid`, by whose law it ages in runs and in
    sizing. With a scenario's `[costs.battery]`, the law also gives the default wear cost. A request
    and a PMU know no price, so give them `wear_cost_per_kwh`.
    """
    standby_kw: Amount = 0.0
    """A loss that is drawn from the cells at all times, until they are empty."""
    taper_soc: Fraction = 1.0
    """Above this SoC, the charging limit falls in a straight line."""
    full_charge_kw: Amount = 0.0
    """The limit to which it has fallen at an SoC of 1."""
    charge_from_grid: bool = True
    """If false, a battery never charges in a step in which the meter imports."""
    discharge_to_grid: bool = True
    """If false, a battery never discharges in a step in which the meter exports."""

    @model_validator(mode="after")
    def _window_is_ordered(self) -> Self:
        if self.min_soc > self.max_soc:
            raise ValueError(f"min_soc {self.min_soc:g} is above max_soc {self.max_soc:g}")
        return self

    def _refuse_chemistry(self) -> None:
        if self.chemistry:
            raise ValueError("chemistry is for plant.battery only; give a wear_cost_per_kwh")

    @property
    def present(self) -> bool:
        return self.capacity_kwh > 0

    @property
    def stored_per_charged(self) -> float:
        """Energy stored per unit taken from the bus."""
        return self.converter_efficiency * self.charge_efficiency

    @property
    def delivered_per_drawn(self) -> float:
        """Energy delivered to the bus per unit drawn from the store."""
        return self.converter_efficiency * self.discharge_efficiency

    @property
    def bus_charge_limit_kw(self) -> float:
        """Masaki eq. 12."""
        return self.max_charge_kw / self.converter_efficiency if self.present else 0.0

    @property
    def bus_discharge_limit_kw(self) -> float:
        """Masaki eq. 13."""
        return self.max_discharge_kw * self.converter_efficiency if self.present else 0.0

    @property
    def has_rules(self) -> bool:
        """Whether it has standby loss, a taper or a ban on trading with the grid."""
        may_trade = self.charge_from_grid and self.discharge_to_grid
        return self.standby_kw > 0 or self.taper_soc < 1 or not may_trade

    @property
    def taper_kw_per_soc(self) -> float:
        """How fast the charging limit at the bus falls above `taper_soc`."""
        if self.taper_soc == 1 or not self.present:
            return 0.0
        fall_kw = max(self.max_charge_kw - self.full_charge_kw, 0.0)
        return fall_kw / self.converter_efficiency / (1 - self.taper_soc)


class Supercap(Store):
    """The same store with other numbers."""

    capacity_kwh: Amount = 5.74
    """The capacity. With 0 the store is absent."""
    max_charge_kw: Amount = 4857.0
    max_discharge_kw: Amount = 4857.0
    charge_efficiency: Efficiency = 0.8
    min_soc: Fraction = 0.25
    max_soc: Fraction = 1.0

    @model_validator(mode="after")
    def _may_steady_the_grid(self) -> Self:
        if not (self.charge_from_grid and self.discharge_to_grid):
            raise ValueError("charge_from_grid and discharge_to_grid are for batteries only")
        self._refuse_chemistry()
        return self


class Storage(Protocol):
    """A simulated store."""

    @property
    def soc(self) -> float: ...

    def range_kw(self, step_s: float) -> Range:
        """The powers that it can keep up for the next step."""

    def apply(self, power_kw: float, step_s: float) -> None:
        """Run one step at a bus power within `range_kw`."""


class StoreModel(NamedTuple):
    """The numbers of a `Store` that its physics needs, under the same names."""

    capacity_kwh: float
    min_soc: float
    max_soc: float
    stored_per_charged: float
    delivered_per_drawn: float
    bus_charge_limit_kw: float
    bus_discharge_limit_kw: float
    standby_kw: float = 0.0
    taper_soc: float = 1.0
    taper_kw_per_soc: float = 0.0


def store_model(store: Store) -> StoreModel:
    return StoreModel(*(float(getattr(store, name)) for name in StoreModel._fields))


def power_to_reach_kw(store: StoreModel, soc: float, target_soc: float, time_s: float) -> float:
    """The bus power that takes the SoC to `target_soc` in `time_s`, whatever the ratings."""
    drawn_kw = (soc - target_soc) * (store.capacity_kwh * HOUR_S / time_s) - store.standby_kw
    if drawn_kw > 0:
        return drawn_kw * store.delivered_per_drawn
    return drawn_kw / store.stored_per_charged


def power_range_kw(store: StoreModel, soc: float, step_s: float) -> Range:
    """The powers that keep the ratings, the taper and the SoC window for one step."""
    low_kw = high_kw = 0.0
    idle_soc = soc
    if store.standby_kw and store.capacity_kwh:
        idle_soc -= store.standby_kw * step_s / HOUR_S / store.capacity_kwh
    if idle_soc < store.max_soc and store.capacity_kwh:
        low_kw = power_to_reach_kw(store, soc, store.max_soc, step_s)
        if low_kw < -store.bus_charge_limit_kw:
            low_kw = -store.bus_charge_limit_kw
        if store.taper_kw_per_soc:
            # The limit is that of the SoC at the step's end, so it holds all through the step.
            soc_per_kw = store.stored_per_charged * step_s / HOUR_S / store.capacity_kwh
            idle_kw = store.bus_charge_limit_kw
            idle_kw -= store.taper_kw_per_soc * (idle_soc - store.taper_soc)
            low_kw = max(low_kw, min(-idle_kw / (1 + store.taper_kw_per_soc * soc_per_kw), 0.0))
    if idle_soc > store.min_soc and store.capacity_kwh:
        high_kw = power_to_reach_kw(store, soc, store.min_soc, step_s)
        if high_kw > store.bus_discharge_limit_kw:
            high_kw = store.bus_discharge_limit_kw
    return low_kw, high_kw


def soc_after(store: StoreModel, soc: float, power_kw: float, step_s: float) -> float:
    """The SoC after one step at a bus power within `power_range_kw`."""
    if not ((power_kw or store.standby_kw) and store.capacity_kwh):
        return soc
    share = 1 / store.delivered_per_drawn if power_kw > 0 else store.stored_per_charged
    soc -= (power_kw * share + store.standby_kw) * step_s / HOUR_S / store.capacity_kwh
    return 0.0 if soc < 0 else 1.0 if soc > 1 else soc  # Standby stops at empty; else rounding.


def soc_path(
    store: Store,
    soc: float,
    power_kw: Array,
    duration_h: Array | float,
    drain_kw: Array | None = None,
) -> Array:
    """The SoC before the first step and after each one (Masaki eq. 10).

    `drain_kw` leaves the cells beside the power. By default it is the standby loss.
    """
    path = np.full(len(power_kw) + 1, soc)
    if store.present:
        # Of the two lines, the one that applies to the power's sign is always the higher.
        drawn_kw = np.maximum(
            power_kw / store.delivered_per_drawn, power_kw * store.stored_per_charged
        )
        if drain_kw is None and not store.standby_kw:
            path[1:] -= (drawn_kw * duration_h).cumsum() / store.capacity_kwh
            return path
        drawn_kw += store.standby_kw if drain_kw is None else drain_kw
        path[1:] -= (drawn_kw * duration_h).cumsum() / store.capacity_kwh
        path -= np.minimum.accumulate(np.minimum(path, 0.0))  # Empty cells feed no drain.
    return path


class IdealStore:
    """The store that the controllers assume."""

    def __init__(self, store: Store, soc: float) -> None:
        self.store = store_model(store)
        self.soc = soc

    def range_kw(self, step_s: float) -> Range:
        return power_range_kw(self.store, self.soc, step_s)

    def apply(self, power_kw: float, step_s: float) -> None:
        self.soc = soc_after(self.store, self.soc, power_kw, step_s)
