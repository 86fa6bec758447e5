"""The request: everything that a plan depends on, the time included."""

import math
from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from hessmpc_plant.kpis import RAMP_WINDOW_S
from hessmpc_plant.parameters import (
    MAX_BUSES,
    MAX_KW,
    MAX_STORES,
    Amount,
    BusName,
    Fraction,
    Plant,
    StoreName,
)
from hessmpc_plant.profile import DAY_S
from hessmpc_plant.validation import Record

MAX_STEPS = 8640
MAX_FUTURES = 256
MAX_BUS_STEPS = 3 * MAX_STEPS
"""Of a layer: its steps times its local buses."""

Objective = Literal["self_sufficiency", "paper", "cost"]
Solver = Literal["auto", "milp", "nlp"]


def _instant(value: object) -> datetime:
    example = "such as 2026-06-01T12:00:00+02:00"
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.upper())
        except ValueError:
            raise ValueError(f"not an ISO 8601 time, {example}") from None
    if not isinstance(value, datetime):
        raise ValueError(f"should be an ISO 8601 time, {example}")
    if value.utcoffset() is None:
        raise ValueError(f"the time needs an offset, {example}")
    if not datetime(1900, 1, 1, tzinfo=UTC) <= value < datetime(9000, 1, 1, tzinfo=UTC):
        raise ValueError("the year should be from 1900 to 8999")
    return value


def _whole(value: object) -> object:
    # Many JSON writers cannot tell 10 from 10.0.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _flag(value: object) -> object:
    return bool(value) if value in (0, 1) else value


def _form(value: object) -> str:
    return "<list>" if isinstance(value, list) else "<number>"


Instant = Annotated[datetime, BeforeValidator(_instant)]
Seconds = Annotated[int, Field(ge=1, le=7 * DAY_S), BeforeValidator(_whole)]
Signed = Annotated[float, Field(ge=-MAX_KW, le=MAX_KW)]
_STEPS = Field(min_length=1, max_length=MAX_STEPS, fail_fast=True)
Values = Annotated[list[Signed], _STEPS]
Series = Annotated[
    Annotated[Values, Tag("<list>")] | Annotated[Signed, Tag("<number>")], Discriminator(_form)
]
Load = Annotated[
    Annotated[list[Amount], _STEPS, Tag("<list>")] | Annotated[Amount, Tag("<number>")],
    Discriminator(_form),
]
Socs = Annotated[
    Annotated[list[Fraction], _STEPS, Tag("<list>")] | Annotated[Fraction, Tag("<number>")],
    Discriminator(_form),
]
Flag = Annotated[bool, BeforeValidator(_flag)]
Flags = Annotated[
    Annotated[list[Flag], _STEPS, Tag("<list>")] | Annotated[Flag, Tag("<number>")],
    Discriminator(_form),
]


class State(Record):
    """The plant at `start`."""

    battery_soc: Fraction | None = None
    """The SoC at `start`. It may lie outside the store's window."""
    supercap_soc: Fraction | None = None
    """The SoC at `start`. It may lie outside the store's window."""
    battery_kw: Signed | None = None
    """The battery's present power. Among equally good plans, it is carried on."""
    grid_kw: Signed | None = None
    """The present grid power. If `start` is inside a block, the rest of the block holds it."""
    grid_history_kw: Values | None = None
    """Grid power over the last 60 s, one value per lower step, oldest first.

    A ramp limit counts from it. By default it is constant at `grid_kw`.
    """
    peak_kw: Amount = 0.0
    """Under a peak charge, the peak that is already paid for."""
    slot_import_kwh: Amount = 0.0
    """Under a peak charge, the energy imported since the present upper step began."""
    store_soc: Annotated[dict[StoreName, Fraction], Field(max_length=MAX_STORES)] | None = None
    """The SoC of each of `plant.stores`, by name. `upper` needs it."""
    bus_supercap_soc: Annotated[dict[BusName, Fraction], Field(max_length=MAX_BUSES)] | None = None
    """The SoC of each local bus's supercapacitor, by name. `lower` needs it."""


class BusForecast(Record):
    """One of `plant.buses` in each step of a layer."""

    pv_kw: Series
    """What its array generates, before its converter."""
    load_kw: Load
    pv_low_kw: Series | None = None
    """The low edge of a forecast band. With it the lower layer keeps a reserve."""


class Future(Record):
    """One way that a layer's horizon may go. A missing list is the layer's own."""

    pv_kw: Series | None = None
    load_kw: Load | None = None
    meter_pv_kw: Series | None = None
    meter_load_kw: Load | None = None


class StoreRules(Record):
    """What is asked of one of `plant.stores` in each upper step."""

    min_soc: Socs | None = None
    """A floor at each step's end, approached as closely as possible."""
    available: Flags = True
    """Where false, it neither charges nor discharges."""
    min_charge_kw: Amount = 0.0
    """It charges at this power or more, or not at all, as a car's charger does."""
    stored_energy_value: Signed = 0.0
    """The worth of each kWh in it at the horizon's end, in the objective's unit."""


class BatteryValue(Record):
    """What the upper layer hands down: the worth of the battery's energy at the slot's end."""

    slot_end: Instant
    soc: Annotated[list[Fraction], Field(min_length=2, max_length=1024)]
    """Rising."""
    value: Annotated[list[float], Field(min_length=2, max_length=1024)]
    """At each `soc`, in the objective's unit. Only differences matter."""
    kwh_worth: float = Field(default=1.0, gt=0, le=MAX_KW)
    """The day's mean price, to which the default costs are scaled."""
    peak_kw: Amount | None = None
    """Under a peak charge, the mean import that this slot should not exceed."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.soc) != len(self.value):
            raise ValueError(f"value has {len(self.value)} values but soc has {len(self.soc)}")
        if any(low >= high for low, high in pairwise(self.soc)):
            raise ValueError("soc should rise from each value to the next")
        return self


class Layer(Record):
    """One layer's forecast. Its horizon is the length of `pv_kw`; a bare number fills it."""

    pv_kw: Values
    """What the array can generate, before its converter."""
    load_kw: Load
    """The load on the DC bus."""
    ac_load_kw: Load = 0.0
    """Load that the DC bus feeds through the inverter, as in the paper."""
    meter_load_kw: Load | None = None
    """Load on the meter's side of the inverter."""
    meter_pv_kw: Series | None = None
    """AC power of PV on the meter's side of the inverter. It can be curtailed."""
    max_import_kw: Load | None = None
    """Limits for each step, tighter than the plant's.

    The lower layer inherits the upper's.
    """
    max_export_kw: Load | None = None
    """Limits for each step, tighter than the plant's."""
    min_battery_soc: Socs | None = None
    """A floor at each step's end, approached as closely as possible.

    The lower layer inherits the upper's. That floor is due at the end of its upper step, so until
    then the lower layer need only keep up with the upper plan.
    """
    pv_low_kw: Series | None = None
    """The edges of a forecast band. With them the plan keeps a reserve."""
    pv_high_kw: Series | None = None
    """The edges of a forecast band. With them the plan keeps a reserve."""
    import_price: Series | None = None
    """Prices per kWh, for the objective `cost`. Export earns 0 by default.

    The lower layer inherits the upper's.
    """
    export_price: Series | None = None
    """Prices per kWh, for the objective `cost`. Export earns 0 by default."""
    scenarios: Annotated[list[Future], Field(min_length=1, max_length=MAX_FUTURES)] | None = None
    """Equally likely futures. With them the plan comes with a `policy`."""
    buses: Annotated[dict[BusName, BusForecast], Field(max_length=MAX_BUSES)] | None = None
    """The forecast of each local bus, by name. The other lists are then the central bus's."""

    @model_validator(mode="after")
    def _buses_fit(self) -> Self:
        steps = len(self.pv_kw)
        if self.buses and steps * len(self.buses) > MAX_BUS_STEPS:
            raise ValueError(f"steps times buses should be at most {MAX_BUS_STEPS}")
        for bus, forecast in (self.buses or {}).items():
            for name, values in forecast:
                if isinstance(values, list) and len(values) != steps:
                    raise ValueError(
                        f"buses.{bus}.{name} has {len(values)} values but pv_kw has {steps}"
                    )
        return self

    @model_validator(mode="after")
    def _lists_are_equally_long(self) -> Self:
        steps = len(self.pv_kw)
        for number, owner in enumerate((self, *(self.scenarios or ())), -1):
            for name, values in owner.__dict__.items():
                if isinstance(values, list) and len(values) != steps and name != "scenarios":
                    where = "" if owner is self else f"scenarios[{number}]."
                    raise ValueError(
                        f"{where}{name} has {len(values)} values but pv_kw has {steps}"
                    )
        return self


class UpperLayer(Layer):
    """The long, coarse forecast from which the battery is planned."""

    step_s: Seconds = 1800
    start: Instant | None = None
    """Start of the lists, if before the request's. Past slots are dropped."""
    stores: Annotated[dict[StoreName, StoreRules], Field(max_length=MAX_STORES)] | None = None
    """For the stores in `plant.stores`, by name."""

    @model_validator(mode="after")
    def _stores_lists_are_as_long(self) -> Self:
        for store, rules in (self.stores or {}).items():
            for name, values in rules:
                if isinstance(values, list) and len(values) != len(self.pv_kw):
                    raise ValueError(
                        f"stores.{store}.{name} has {len(values)} values "
                        f"but pv_kw has {len(self.pv_kw)}"
                    )
        return self


class LowerLayer(Layer):
    """The short, fine forecast from which the supercapacitor and the grid are planned."""

    step_s: Seconds = 10
    battery_kw: Series | None = None
    """The battery's schedule when there is no upper layer; 0 by default."""
    battery_value: BatteryValue | None = None
    """With `scenarios` and no upper layer: the last plan's `upper.battery_value`."""


class Options(Record):
    """How to plan.

    Costs and values are in the objective's unit: kWh, or the prices' currency with 'cost'.

    Attributes:
        objective: What is minimised: 'self_sufficiency' (import, dumped PV and losses), 'cost'
            (the bill) or 'paper' (the paper's eq. 26).
        solver: 'auto', 'milp', or 'nlp' for IPOPT.
        deadline_ms: The time allowed for the whole answer.
        block_s: Grid power is held for clock blocks of this length. The lower step means no hold.
        slot_s: The upper layer's step in a `Pmu`, and with `unified` the battery's.
        battery_assist_kw: How far the battery may leave its schedule to keep the grid steady.
        battery_reserve_kwh: The energy that is kept back for that assist.
        final_battery_soc: A floor for the battery at the horizon's end, as a fraction.
        stored_energy_value: The worth of each kWh that is left in the battery then.
        peak_price_per_kw: With 'cost', a charge on the highest mean import of an upper step.
        unified: Whether the lower layer plans the battery too, with no upper layer.
        battery_ramp_kw: With `unified`, how far battery power may move within a slot.
        broken_block_cost, ramp_violation_cost, movement_cost_per_kw: With several futures, the
            costs of a block that is not held, of a minute beyond the ramp limit, and of a
            change of battery power by 1 kW.

    Example:
        >>> options = hessmpc.Options(block_s=900, battery_assist_kw=25)
        >>> pmu = hessmpc.Pmu(hessmpc.Planner(), hessmpc.Plant(), options)
    """

    objective: Objective = "self_sufficiency"
    """What to minimise: `self_sufficiency`, `paper` or `cost`."""
    solver: Solver = "auto"
    """The solver: `auto`, `milp`, or `nlp`, which needs the extra of that name."""
    deadline_ms: float = Field(default=1000.0, gt=0, le=3_600_000)
    """The time for the whole answer, counted from the request's arrival."""
    block_s: Seconds = 300
    """The length of a block. Set it to the lower layer's step to hold no blocks.

    Blocks are multiples of this in Unix time, and a step belongs to the block in which it starts.
    """
    battery_assist_kw: Amount = 0.0
    """How far the battery may leave its schedule to keep the grid steady."""
    battery_reserve_kwh: Amount | None = None
    """The energy kept back for assist when there is a band. By default it is 20 minutes of assist.
    """
    final_battery_soc: Fraction | None = None
    """A floor for the end of the battery's horizon, approached as closely as possible."""
    unified: bool = False
    """Plan the battery too on the lower layer's steps (Masaki eq. 29-30)."""
    slot_s: Seconds = 1800
    """The upper step of a simulation or a PMU. With `unified`, battery power is held this long."""
    battery_ramp_kw: Amount = 0.0
    """With `unified`, how far battery power may move within a slot."""
    stored_energy_value: Signed | None = None
    """The worth of each kWh in the battery at the horizon's end.

    It is in the objective's unit. With `scenarios` the default is 80 % of what that kWh would save
    at the day's lowest price, so that energy is neither bought for it nor sold for a trifle.
    """
    peak_price_per_kw: Amount = 0.0
    """With `cost`, the price of each kW of peak import above `state.peak_kw`."""
    broken_block_cost: Amount | None = None
    """With futures, the cost of a broken block. The default is 90 kWh for each MW of PV.

    A block is broken if grid power moves by over 1 % of the PV rating. With prices, this default
    and the next two are multiplied by the mean price of the day ahead.
    """
    ramp_violation_cost: Amount | None = None
    """With futures, the cost of a minute beyond the ramp limit. The default is 150 kWh for each MW.

    If the plant has no limit, a step between blocks of over 10 % of the PV rating costs 0.6 kWh for
    each MW.
    """
    movement_cost_per_kw: Amount | None = None
    """With futures, the cost of changing battery power by 1 kW. The default is 0.002 kWh."""


class PlanRequest(Record):
    """Forecasts and state. Send `upper`, `lower` or both.

    This is the body of `POST /plan`. Powers are in kW, and prices are per kWh.

    Attributes:
        start: When the plan begins, with its offset from UTC.
        state: The plant at `start`, such as `battery_soc` and `supercap_soc` as fractions.
        upper: The forecast from which the battery is planned: `pv_kw`, `load_kw` and any prices,
            by default in steps of 1,800 s.
        lower: The same for the supercapacitor and the grid, by default in steps of 10 s.
        plant: Keys of a `Plant`, which replace the planner's one by one.
        options: The `Options`.

    Example:
        >>> request = hessmpc.PlanRequest(
        ...     start="2026-06-01T12:00:00+02:00",
        ...     state={"battery_soc": 0.7},
        ...     upper={"pv_kw": [810, 790, 620, 380], "load_kw": 510},
        ... )
        >>> len(hessmpc.plan(request).upper.battery_kw)
        4
    """

    start: Instant
    state: State = State()
    upper: UpperLayer | None = None
    lower: LowerLayer | None = None
    plant: dict[str, Any] | None = Field(
        default=None, json_schema_extra={"description": "Replaces the server's keys one by one."}
    )
    options: Options = Options()

    @model_validator(mode="after")
    def _layers_fit_together(self) -> Self:
        upper, lower, options = self.upper, self.lower, self.options
        if upper is None and lower is None:
            raise ValueError("send upper, lower or both")
        if options.unified and upper is not None:
            raise ValueError("options.unified plans on lower alone; leave out upper")
        if lower and lower.battery_kw is not None and (upper or options.unified):
            raise ValueError("lower.battery_kw is a given schedule, but this request plans one")
        if lower and lower.battery_value is not None and (upper or not lower.scenarios):
            raise ValueError("lower.battery_value is for lower.scenarios with no upper layer")
        if options.unified and self.has_futures:
            raise ValueError("options.unified plans for one future; leave out scenarios")
        first = upper or lower
        if options.objective == "cost" and first and first.import_price is None:
            raise ValueError(
                f"the objective cost needs {'upper' if upper else 'lower'}.import_price"
            )
        if upper and upper.start:
            past_s = self.start.timestamp() - upper.start.timestamp()
            if past_s < 0:
                raise ValueError("upper.start is later than start")
            if past_s >= upper.step_s * len(upper.pv_kw):
                raise ValueError("upper.start is so early that the upper lists end before start")
        history = self.state.grid_history_kw
        if lower and history:
            steps = RAMP_WINDOW_S / lower.step_s
            if not math.floor(steps) <= len(history) <= math.ceil(steps):
                raise ValueError(
                    f"state.grid_history_kw has {len(history)} values but 60 s of lower.step_s "
                    f"are {math.ceil(steps)}"
                )
        return self

    @property
    def has_futures(self) -> bool:
        return any(layer and layer.scenarios for layer in (self.upper, self.lower))

    def plant_over(self, default: Plant) -> Plant:
        """The plant that this request is about."""
        return default.updated(self.plant) if self.plant else default
