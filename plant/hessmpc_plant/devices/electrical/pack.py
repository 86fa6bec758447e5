"""Equal cells behind a converter, as a store of the simulator."""

from typing import Protocol

from scipy.optimize import brentq

from hessmpc_plant.devices.storage import Range, Store
from hessmpc_plant.units import HOUR_S


class Cell(Protocol):
    """A circuit whose current is constant over each step. Discharge is positive."""

    @property
    def soc(self) -> float: ...

    @property
    def full_j(self) -> float:
        """The energy between empty and full."""

    def voltage_v(self, current_a: float, step_s: float) -> float:
        """The mean voltage at its terminals, were it to run the next step at this current."""

    def range_a(self, min_soc: float, max_soc: float, step_s: float) -> Range:
        """The currents that keep it within its limits. Over them, power rises with current."""

    def advance(self, current_a: float, step_s: float) -> None: ...


class Pack:
    """As many cells as hold the store's capacity.

    The converter and the limits are the store's. The circuit's own losses take the place of
    `charge_efficiency` and `discharge_efficiency`.
    """

    def __init__(self, store: Store, cell: Cell) -> None:
        self.store, self.cell = store, cell
        self.cells = store.capacity_kwh * 1000 * HOUR_S / cell.full_j

    @property
    def soc(self) -> float:
        return min(max(self.cell.soc, 0.0), 1.0)  # Rounding only.

    def range_kw(self, step_s: float) -> Range:
        store = self.store
        low_a, high_a = self.cell.range_a(store.min_soc, store.max_soc, step_s)
        tapered_kw = store.taper_kw_per_soc * max(self.soc - store.taper_soc, 0.0)
        high_kw = self._bus_kw(high_a, step_s) - store.standby_kw * store.converter_efficiency
        return (
            max(self._bus_kw(low_a, step_s), min(tapered_kw - store.bus_charge_limit_kw, 0.0)),
            min(max(high_kw, 0.0), store.bus_discharge_limit_kw),
        )

    def apply(self, power_kw: float, step_s: float) -> None:
        current_a, efficiency = 0.0, self.store.converter_efficiency
        if self.store.standby_kw:  # It is drawn at the cells, so count it there.
            cells_kw = max(power_kw / efficiency, power_kw * efficiency) + self.store.standby_kw
            power_kw = min(cells_kw * efficiency, cells_kw / efficiency)
        if power_kw:
            limits_a = self.cell.range_a(self.store.min_soc, self.store.max_soc, step_s)
            current_a = limits_a[1] if power_kw > 0 else limits_a[0]
            if abs(power_kw) < abs(self._bus_kw(current_a, step_s)):
                current_a = brentq(lambda a: self._bus_kw(a, step_s) - power_kw, 0.0, current_a)
        self.cell.advance(current_a, step_s)

    def _bus_kw(self, current_a: float, step_s: float) -> float:
        device_kw = self.cells * current_a * self.cell.voltage_v(current_a, step_s) / 1000
        efficiency = self.store.converter_efficiency
        return device_kw * efficiency if current_a > 0 else device_kw / efficiency
