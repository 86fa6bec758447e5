"""What passes between a plant and its controller."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from hessmpc_plant.profile import Array


@dataclass(frozen=True)
class Forecast:
    """PV and demand at the bus over the coming steps, with a band and prices where known."""

    pv_kw: Array
    load_kw: Array
    pv_low_kw: Array | None = None
    pv_high_kw: Array | None = None
    import_price: Array | None = None
    export_price: Array | None = None

    def lists(self) -> dict[str, Any]:
        """As the lists of a request's layer."""
        return {name: values.tolist() for name, values in vars(self).items() if values is not None}


Outlook = Callable[[int, int, int], Forecast]
"""`outlook(start_s, step_s, steps)`: the forecast from Unix time `start_s` on, as known now."""

Foresight = Callable[[int], Outlook]
"""The outlook that a controller has at the start of a given step of a simulation's data."""


class Observation(NamedTuple):
    """The plant at the start of a step."""

    time_s: int
    """Unix time."""
    step_s: int
    pv_kw: float
    """This step's generation, before the converter, as fast local control measures it."""
    load_kw: float
    """This step's demand at the bus."""
    battery_soc: float
    supercap_soc: float
    battery_kw: float
    """Delivered in the step before."""
    grid_kw: float | None
    """Delivered in the step before; None in the first step."""
    outlook: Outlook


class Setpoint(NamedTuple):
    """What a controller asks for in one step. `hessmpc_plant.tracking.track` makes it balance."""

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
    source: str = "plan"
    """A plan's status, 'rule', or in an outage 'last_plan' and 'local_rule'."""


class Flows(NamedTuple):
    """What the plant delivered in one step. Discharge and import are positive."""

    pv_supply_kw: float
    battery_kw: float
    supercap_kw: float
    grid_kw: float
    unserved_kw: float


class Controller(Protocol):
    """Measurements and forecasts in, setpoints out, once per step."""

    def control(self, now: Observation) -> Setpoint: ...
