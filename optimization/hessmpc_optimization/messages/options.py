"""How to plan: the objective, the solver, the deadline and what each fault costs."""

from typing import Literal

from pydantic import Field

from hessmpc_optimization.messages.fields import Seconds, Signed
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import Amount, Fraction, Record

Objective = Literal["self_sufficiency", "paper", "cost"]
Solver = Literal["auto", "milp", "nlp"]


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
        unserved_cost_per_kwh: With 'cost', the price of shed load.
        critical_share: The share of the load that is served where `grid_available` is 0.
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
    unserved_cost_per_kwh: Amount | None = None
    """With `cost`, the price of each kWh of load that is shed.

    It sets the reserve that is kept for outages. Load that can be served now always is.
    """
    critical_share: Fraction = 1.0
    """The share of the load that is served in an outage. The rest is off, and is not unserved."""
    broken_block_cost: Amount | None = None
    """With futures, the cost of a broken block. The default is 55 kWh for each MW of PV.

    A block is broken if grid power moves by over 1 % of the PV rating. With prices, this default
    and the next two are multiplied by the mean price of the day ahead.
    """
    ramp_violation_cost: Amount | None = None
    """With futures, the cost of a minute beyond the ramp limit. The default is 30 kWh for each MW.

    If the plant has no limit, a step between blocks of over 10 % of the PV rating costs 0.6 kWh for
    each MW.
    """
    movement_cost_per_kw: Amount | None = None
    """With futures, the cost of changing battery power by 1 kW. The default is 0.002 kWh."""


def with_objective(options: Options, priced: bool, asks_for_the_bill: bool, remedy: str) -> Options:
    """`options` with the objective decided. Every path that fills in a request decides it here.

    One that is named stands. Else prices make it `cost` where the caller `asks_for_the_bill`. Where
    prices then go unheeded, each plan warns of it. `remedy` says how the caller gives prices.
    """
    if priced and asks_for_the_bill and "objective" not in options.model_fields_set:
        return options.model_copy(update={"objective": "cost"})
    if options.objective == "cost" and not priced:
        raise InputError(f"the objective cost needs {remedy}")
    return options
