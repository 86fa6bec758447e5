"""A forecast of a plant's inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hessmpc_plant.units import Array

_TABLES = ("futures", "buses", "inputs")
_BUS_LISTS = ("pv_kw", "load_kw", "pv_low_kw")


@dataclass(frozen=True)
class Forecast:
    """What is expected over the coming steps. Each array has one value for each step.

    A forecast function of your own returns one to a `Pmu`. Only the first two fields are needed.

    Attributes:
        pv_kw: What the array generates, before its converter.
        load_kw: Demand at the bus.
        pv_low_kw, pv_high_kw: The edges of a band around `pv_kw`.
        import_price, export_price: Per kWh.
        meter_pv_kw, meter_load_kw: PV and load on the meter's side of the inverter.
        max_import_kw, max_export_kw: Limits that are tighter than the plant's.
        min_battery_soc: A floor for the battery's state of charge, as a fraction.
        futures: Equally likely futures. For `pv_kw`, `load_kw` and so on, it has an array with a
            row for each future.
        buses: The forecast of each local bus, by name.
        inputs: Any other list of a request's layer, by its name.

    Example:
        >>> import numpy as np
        >>> hessmpc.Forecast(pv_kw=np.array([800.0, 650.0]), load_kw=np.full(2, 500.0)).lists()
        {'pv_kw': [800.0, 650.0], 'load_kw': [500.0, 500.0]}
    """

    pv_kw: Array
    load_kw: Array
    pv_low_kw: Array | None = None
    pv_high_kw: Array | None = None
    import_price: Array | None = None
    export_price: Array | None = None
    meter_pv_kw: Array | None = None
    meter_load_kw: Array | None = None
    max_import_kw: Array | None = None
    max_export_kw: Array | None = None
    min_battery_soc: Array | None = None
    futures: Mapping[str, Array] | None = None
    buses: Mapping[str, "Forecast"] | None = None

    inputs: Mapping[str, Array] | None = None

    def arrays(self) -> dict[str, Array]:
        """All that has one value for each step, by its name in a request's layer."""
        fields = {name: kw for name, kw in vars(self).items() if name not in _TABLES}
        return {name: kw for name, kw in fields.items() if kw is not None} | {**(self.inputs or {})}

    def with_arrays(self, arrays: Mapping[str, Array]) -> "Forecast":
        """This forecast with some of those replaced."""
        if not arrays:
            return self
        named: dict[str, Any] = {name: kw for name, kw in arrays.items() if name in vars(self)}
        others = {name: kw for name, kw in arrays.items() if name not in named}
        return replace(self, **named, inputs={**(self.inputs or {}), **others} or None)

    def lists(self) -> dict[str, Any]:
        """As the lists of a request's layer, without the futures."""
        lists = {name: values.tolist() for name, values in self.arrays().items()}
        if self.buses:
            lists["buses"] = {
                name: {key: kw for key, kw in bus.lists().items() if key in _BUS_LISTS}
                for name, bus in self.buses.items()
            }
        return lists
