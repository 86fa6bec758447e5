"""What passes between a plant and its controller."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from hessmpc_plant.limits import Limits
from hessmpc_plant.profile import Array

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

    def lists(self) -> dict[str, Any]:
        """As the lists of a request's layer, without the futures."""
        known = {name: values for name, values in vars(self).items() if values is not None}
        lists = {
            name: kw.tolist() for name, kw in known.items() if name not in ("futures", "buses")
        }
        if self.buses:
            lists["buses"] = {
                name: {key: kw for key, kw in bus.lists().items() if key in _BUS_LISTS}
                for name, bus in self.buses.items()
            }
        return lists


class Forecaster(Protocol):
    """Where a predictive controller gets its forecasts."""

    def forecast(self, *, now_s: int, start_s: int, step_s: int, steps: int) -> Forecast:
        """The `steps` from Unix time `start_s` on, as they are expected at `now_s`."""


class Observation(NamedTuple):
    """The plant at the start of a step."""

    time_s: int
    """Unix time."""
    step_s: float
    pv_kw: float
    """This step's generation, before the converter, as fast local control measures it."""
    load_kw: float
    """This step's demand at the bus."""
    battery_soc: float
    supercap_soc: float
    battery_kw: float
    """Delivered in the step before."""
    grid_kw: float
    """Delivered in the step before; NaN in the first step."""
    limits: Limits
    meter_pv_kw: float = 0.0
    """Generation on the meter's side of the inverter."""
    meter_load_kw: float = 0.0


class Recent(NamedTuple):
    """What a rule, or whoever follows a policy, remembers of the meter."""

    lowest_kw: float
    """Over the last 60 s; NaN if nothing is known."""
    highest_kw: float
    imported_kwh: float
    """Since the policy arrived."""
    broken: bool
    """Whether the block is already broken."""


class Setpoint(NamedTuple):
    """What a controller asks for in one step. `tracking.track` makes it balance."""

    grid_kw: float
    battery_kw: float
    supercap_kw: float = 0.0
    curtail_kw: float = 0.0
    """PV to leave unused, counted at the bus."""
    assist_up_kw: float = 0.0
    """How much more than `battery_kw` the battery may give to hold the grid."""
    assist_down_kw: float = 0.0
    """How much less."""
    hold_grid: bool = True
    """If False the supercapacitor stays out, and the grid takes any gap first."""
    meter_curtail_kw: float = 0.0
    """PV on the meter's side to leave unused."""


class Flows(NamedTuple):
    """What the plant delivered in one step. Discharge and import are positive."""

    pv_supply_kw: float
    battery_kw: float
    supercap_kw: float
    grid_kw: float
    unserved_kw: float
    meter_pv_supply_kw: float = 0.0
    meter_unserved_kw: float = 0.0


class Controller(Protocol):
    """Measurements in, setpoints out, once per step."""

    source: str
    """Of the last setpoint: a plan's status, 'rule', or in an outage 'last_plan', 'local_rule'."""

    def control(self, now: Observation) -> Setpoint: ...
