"""The plan: setpoints for now, both layers' trajectories, and what gave way."""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Literal, Protocol

from pydantic import BaseModel, ConfigDict

from hessmpc_optimization.messages.layers import BatteryValue
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_plant.devices.scheduled import KINDS
from hessmpc_plant.validation import with_fields

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "feasible", "relaxed", "fallback"]


class AnswerRecord(BaseModel):
    # Unknown keys are ignored, so that a client can read the plans of a later service.
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class PlanWarning(AnswerRecord):
    """Something that gave way or was corrected."""

    code: str
    """The kind of warning. Later versions may add codes.

    - `grid_not_flat`: Grid power could not be held constant over a block.
    - `ramp_exceeded`: The ramp limit could not be kept.
    - `battery_overridden`: The battery left its schedule by more than assist allows.
    - `stores_overridden`: The scheduled devices' power was cut, to serve load or to keep a limit.
    - `load_unserved`: Load is shed, as `unserved_kw` shows.
    - `final_soc_missed`: `final_battery_soc` is out of reach. This does not change the status.
    - `min_soc_missed`: A store ends a step below that step's floor. This does not change the
      status.
    - `draw_unmet`: A store runs empty, and some of its draw is not served. This does not change the
      status.
    - `run_missed`: An on/off load runs less than `run_h` in a window. This does not change the
      status if the window has too little time left.
    - `soc_outside_window`: A store starts outside its window. It is never driven further out.
    - `plant_defaults`: A plant at least four times smaller or larger than the paper's has inherited
      the paper's stores or limits.
    - `option_unused`: An option, a price or a device that you gave has no effect in this request.
    - `pv_clipped`: Negative PV values were read as 0.
    - `unproven`: The search was cut short, so a longer deadline may give a better plan.
    - `solver_failed`: The status is `fallback`, and the message says why.
    """
    message: str


class BusPlan(AnswerRecord):
    """The plan for one of `plant.buses`."""

    pv_supply_kw: list[float]
    supercap_kw: list[float]
    """0 in the upper layer."""
    link_kw: list[float]
    """At the link's central end; positive toward the local bus."""
    unserved_kw: list[float]
    supercap_soc: list[float] | None = None
    """Begins with the state sent. Null in the upper layer, and with no supercapacitor."""

    def first(self, steps: int) -> "BusPlan":
        """The powers of the first `steps`."""
        return BusPlan(**{name: kw[:steps] for name, kw in self if name.endswith("_kw")})


class Powers(AnswerRecord):
    """Mean powers over each step. Discharge and import are positive."""

    start: datetime
    step_s: int
    pv_supply_kw: list[float]
    battery_kw: list[float]
    grid_kw: list[float]
    unserved_kw: list[float]
    """All load that is shed, on either side of the inverter."""
    meter_pv_supply_kw: list[float] | None = None
    """Null unless the layer has load or PV on the meter's side."""
    meter_unserved_kw: list[float] | None = None
    """The part of `unserved_kw` that is on the meter's side; null likewise."""
    scheduled_kw: list[float] | None = None
    """What the scheduled devices give to the bus; null unless there are some."""
    meter_scheduled_kw: list[float] | None = None
    """The same on the meter's side."""
    stores_kw: list[float] | None = None
    """The sum of those two; null unless there is one."""
    buses: dict[str, BusPlan] | None = None
    """Null unless the plant has `buses`. The other powers are then the central bus's own."""

    def times(self) -> list[datetime]:
        """The start of each step."""
        return [self.start + timedelta(seconds=self.step_s * i) for i in range(len(self.grid_kw))]

    def to_frame(self) -> "pd.DataFrame":
        """One row per step, indexed by its start. Each SoC is that at the step's end."""
        import pandas as pd  # The planner itself runs without pandas.

        steps = len(self.grid_kw)
        columns = {name: values[-steps:] for name, values in self if isinstance(values, list)}
        for bus, own in (self.buses or {}).items():
            columns |= {f"{bus}.{name}": values[-steps:] for name, values in own if values}
        return pd.DataFrame(columns, index=pd.DatetimeIndex(self.times(), name="time"))


class Setpoints(Powers):
    """What to apply now. Hold `grid_kw` and `battery_kw`; the others move first."""

    supercap_kw: list[float]
    valid_until: datetime


class LayerPlan(Powers):
    """One layer's whole horizon."""

    objective: float
    """The stated objective alone, without penalties or tie-breaks."""
    bound: float | None
    """A proven lower bound on the objective among plans that relax no more constraints, or null."""
    solve_ms: float
    import_price: list[float] | None = None
    """With a tariff: what one more kWh adds to the bill in each step."""
    export_price: list[float] | None = None
    """With a tariff: what one more kWh of export takes off it."""
    peak_kw: list[float | None] | None = None
    """Under demand charges: the mean import that each step should not exceed; null if any will do.
    """


if TYPE_CHECKING:
    _DevicePlans = LayerPlan
else:
    _TABLES = {
        k.table: ((k.plan_type if k.single else dict[str, k.plan_type]) | None, None) for k in KINDS
    }
    _DevicePlans = with_fields("_DevicePlans", LayerPlan, _TABLES, __name__)


class UpperPlan(_DevicePlans):
    """The plan of the battery, and of each scheduled device under its kind and name."""

    first_step_s: float
    """Less than `step_s` if `start` is inside a slot."""
    battery_soc: list[float]
    """Begins with the state sent."""
    battery_value: BatteryValue | None = None
    """With `scenarios`: send it as `lower.battery_value` until its slot ends."""

    def times(self) -> list[datetime]:
        early = timedelta(seconds=self.step_s - self.first_step_s)
        return [self.start, *(time - early for time in super().times()[1:])]


class LowerPlan(LayerPlan):
    """The supercapacitor's and the grid's plan."""

    supercap_kw: list[float]
    supercap_soc: list[float]
    """Begins with the state sent."""
    battery_soc: list[float] | None = None
    """Present if `state.battery_soc` was sent."""


class PlanPolicy(AnswerRecord):
    """How to respond to forecast errors until `valid_until`; see docs/reference/policy.md."""

    valid_until: datetime
    slot_end: datetime
    buy_below_soc: float
    """Charge from the grid, so as to reach this by `slot_end`."""
    spend_above_soc: float
    """Cover a deficit from the battery down to this."""
    store_below_soc: float
    """Store a surplus up to this, and export the rest."""
    sell_above_soc: float
    """Discharge into the grid, so as to reach this by `slot_end`."""
    dump_above_soc: float
    """Above this, curtail PV rather than charge."""
    min_grid_kw: float | None = None
    """While export costs money this is 0; while import earns money, the import limit."""
    max_ramp_kw: float | None = None
    """The most that grid power may differ from any value of the last 60 s."""
    slot_import_kwh: float | None = None
    """Under a peak charge, what may still be imported before `import_until`, or else `slot_end`."""
    import_until: datetime | None = None
    """The end of the demand charge's present interval, if it comes before `slot_end`."""
    max_buying_kw: float | None = None
    """The battery charges from the grid only while the meter then reads no more than this."""
    hold_kw: float | None = None
    """The grid power to hold, until the block is broken."""
    max_battery_kw: float | None = None
    """With no hold: the battery rests at no more than this, so that it can meet a cloud."""
    supercap_kept_soc: float = 1.0
    """Above this the supercapacitor takes the swings, and the battery stays where it is."""
    supercap_room_soc: float | None = None
    """Above this the supercapacitor takes only what the battery cannot, to spare curtailment."""
    aim_kw: float | None = None
    """With no hold: the grid power to keep near, as far as the battery can make up the rest."""


class Plan(AnswerRecord):
    """A plan. Whatever its status, the powers balance and every device stays within its limits.

    This is the answer to a `PlanRequest`. Powers are in kW; discharge and import are positive.

    Attributes:
        status: 'optimal'; 'feasible' if it is not proven best; 'relaxed' if a constraint had to
            give way; or 'fallback' if a rule made it, as no solver gave a plan in time.
        setpoints: The powers to apply from now until their `valid_until`.
        upper, lower: The whole horizon of each layer that was sent. `to_frame()` gives a table.
        warnings: What gave way or was corrected, each with a `code` and a `message`.
        policy, later_policies: How to meet a surprise, if the request had several futures.

    Example:
        The battery is at its floor, so the grid serves the load through a 95 % inverter.

        >>> plan = hessmpc.plan(
        ...     start="2026-06-01T20:00:00+02:00",
        ...     state={"battery_soc": 0.5},
        ...     upper={"pv_kw": [0, 0], "load_kw": [95, 190]},
        ...     options={"deadline_ms": 10_000},
        ... )
        >>> plan.status, plan.upper.to_frame()["grid_kw"].round().tolist()
        ('optimal', [100.0, 200.0])
    """

    status: Status
    """How good the plan is.

    - `optimal`: The plan meets every constraint, and is within 0.05 % of the proven best, or within
      0.005 if that is more.
    - `feasible`: It meets every constraint, but is not proven best.
    - `relaxed`: No plan meets every constraint. This one does the least harm, and `warnings` says
      what was given up.
    - `fallback`: No solver gave a usable plan in time, so a rule made this one.
    """
    setpoints: Setpoints
    upper: UpperPlan | None = None
    lower: LowerPlan | None = None
    warnings: list[PlanWarning]
    policy: PlanPolicy | None = None
    """Present if the request had `scenarios`."""
    later_policies: list[PlanPolicy] | None = None
    """Under demand charges with no lower layer: those that follow `policy`, each in its turn."""


class Planning(Protocol):
    """The in-process planner, or the client of a service."""

    def plan(self, request: PlanRequest) -> Plan: ...
