"""A store's physics, with constant efficiencies (Masaki eq. 9-13 and 16-19)."""

from typing import Protocol

import numpy as np

from hessmpc_plant.parameters import Store
from hessmpc_plant.profile import HOUR_S, Array

Range = tuple[float, float]
"""Lowest and highest power at the bus, in kW. Discharge is positive, and 0 is always inside."""


class Storage(Protocol):
    """A simulated store."""

    @property
    def soc(self) -> float: ...

    def range_kw(self, step_s: float) -> Range:
        """The powers that it can keep up for the next step."""

    def apply(self, power_kw: float, step_s: float) -> None:
        """Run one step at a bus power within `range_kw`."""


def power_range_kw(store: Store, soc: float, step_s: float) -> Range:
    """The powers that keep the ratings and the SoC window for one step."""
    full_kw = store.capacity_kwh * HOUR_S / step_s
    room_kw = max(store.max_soc - soc, 0.0) * full_kw / store.stored_per_charged
    left_kw = max(soc - store.min_soc, 0.0) * full_kw * store.delivered_per_drawn
    return -min(room_kw, store.bus_charge_limit_kw), min(left_kw, store.bus_discharge_limit_kw)


def soc_path(store: Store, soc: float, power_kw: Array, duration_h: Array | float) -> Array:
    """The SoC before the first step and after each one (Masaki eq. 10)."""
    path = np.full(len(power_kw) + 1, soc)
    if store.present:
        # Of the two lines, the one that applies to the power's sign is always the higher.
        drawn_kw = np.maximum(
            power_kw / store.delivered_per_drawn, power_kw * store.stored_per_charged
        )
        path[1:] -= (drawn_kw * duration_h).cumsum() / store.capacity_kwh
    return path


class IdealStore:
    """The store that the controllers assume."""

    def __init__(self, store: Store, soc: float) -> None:
        self.store = store
        self.soc = soc

    def range_kw(self, step_s: float) -> Range:
        return power_range_kw(self.store, self.soc, step_s)

    def apply(self, power_kw: float, step_s: float) -> None:
        if power_kw:
            store = self.store
            share = 1 / store.delivered_per_drawn if power_kw > 0 else store.stored_per_charged
            soc = self.soc - power_kw * share * step_s / HOUR_S / store.capacity_kwh
            self.soc = min(max(soc, 0.0), 1.0)  # Rounding only.
