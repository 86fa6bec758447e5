"""What passes between a plant and its controller."""

from typing import NamedTuple, Protocol

from hessmpc_plant.control.limits import Limits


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
    scheduled_kw: float = 0.0
    """What the scheduled devices give to the bus in this step. What they draw is negative."""
    meter_scheduled_kw: float = 0.0
    """The same on the meter's side."""


class MeterHistory(NamedTuple):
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
    """Of the last setpoint: a plan's status, 'rule', or without one 'last_plan', 'local_rule'."""

    def advance(self, now: Observation) -> None:
        """Begin a step, and plan if a plan is due. `now` has no scheduled power yet."""

    def setpoint(self, now: Observation) -> Setpoint:
        """For the step that has begun. It may be asked again, with other powers."""
