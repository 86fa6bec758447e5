"""The request: everything that a plan depends on, the time included."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hessmpc_optimization.messages.fields import Instant, Signed, Values
from hessmpc_optimization.messages.layers import SCHEDULED, LowerLayer, UpperLayer
from hessmpc_optimization.messages.options import Options, with_objective
from hessmpc_plant.days import known_zone
from hessmpc_plant.devices.parameters import MAX_BUSES, BusName, Plant
from hessmpc_plant.devices.scheduled import KINDS, by_name
from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.simulation.kpis import RAMP_WINDOW_S
from hessmpc_plant.tariff.definition import MAX_DEMAND_CHARGES, Tariff
from hessmpc_plant.tariff.state import BillingState
from hessmpc_plant.validation import Amount, Fraction, Record, TabledRecord, with_fields

if TYPE_CHECKING:
    _DeviceStates = TabledRecord
else:
    _STATES = {
        f"{kind.noun}_{part}": by_name(
            kind, value, meaning + " `upper` needs it." * kind.needs_state
        )
        for kind in KINDS
        for part, (value, meaning) in kind.states.items()
    }
    _DeviceStates = with_fields("_DeviceStates", TabledRecord, _STATES, __name__)


class State(_DeviceStates):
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
    billing: BillingState | None = None
    """With `tariff`, the billing period so far. By default the period begins at `start`."""
    past_peaks_kw: (
        Annotated[
            list[Annotated[list[Amount], Field(max_length=366)]],
            Field(max_length=MAX_DEMAND_CHARGES),
        ]
        | None
    ) = None
    """For each demand charge, the peaks that the battery could have held on each of the last days.

    With futures, a peak that the month's remaining days will probably pass is then not shaved.
    """
    peak_kw: Amount = 0.0
    """With `peak_price_per_kw`, the peak that is already paid for."""
    slot_import_kwh: Amount = 0.0
    """With `peak_price_per_kw`, the energy imported since the present upper step began."""
    bus_supercap_soc: Annotated[dict[BusName, Fraction], Field(max_length=MAX_BUSES)] | None = None
    """The SoC of each local bus's supercapacitor, by name. `lower` needs it."""

    def of_device(self, device: Device) -> dict[str, float | None]:
        """Each part of its state, by the part's key here; None where it was not sent."""
        keys = (f"{device.noun}_{part}" for part in device.states)
        return {key: device.entry(self, key) for key in keys}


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
        tariff: A `Tariff`, in place of the layers' prices. With it the objective is `cost`,
            unless another is named.
        timezone: Of the tariff's and the loads' hours. By default it is `plant.site.timezone`.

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
    tariff: Tariff | None = None
    timezone: Annotated[str, Field(max_length=64), AfterValidator(known_zone)] | None = None

    @model_validator(mode="after")
    def _layers_fit_together(self) -> Self:
        upper, lower, options = self.upper, self.lower, self.options
        if upper is None and lower is None:
            raise ValueError("send upper, lower or both")
        if options.unified and upper is not None:
            raise ValueError("options.unified plans on lower alone; leave out upper")
        if lower and lower.battery_kw is not None and (upper or options.unified):
            raise ValueError("lower.battery_kw is a given schedule, but this request plans one")
        if lower and upper and (given := [n for n in SCHEDULED if getattr(lower, n) is not None]):
            raise ValueError(f"lower.{given[0]} is a given schedule, but this request plans one")
        if lower and lower.battery_value is not None and (upper or not lower.scenarios):
            raise ValueError("lower.battery_value is for lower.scenarios with no upper layer")
        if options.unified and self.has_futures:
            raise ValueError("options.unified plans for one future; leave out scenarios")
        if self._is_an_island_with_no_prices:  # Its generator's costs are all that there are.
            assert upper is not None
            upper = vars(self)["upper"] = upper.model_copy(update={"import_price": 0.0})
        priced = (
            self.tariff is not None or getattr(upper or lower, "import_price", None) is not None
        )
        remedy = f"{'upper' if upper else 'lower'}.import_price, or a tariff"
        if (decided := with_objective(options, priced, bool(self.tariff), remedy)) is not options:
            vars(self)["options"] = decided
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
    def _is_an_island_with_no_prices(self) -> bool:
        upper, plant = self.upper, self.plant or {}
        if not upper or upper.import_price is not None or self.tariff:
            return False
        grid = plant.get("grid")
        no_import = isinstance(grid, dict) and grid.get("max_import_kw") == 0
        no_grid = upper.grid_available is not None and not np.any(upper.grid_available)
        return self.options.objective == "cost" and (no_import or no_grid)

    @property
    def has_futures(self) -> bool:
        return any(layer and layer.scenarios for layer in (self.upper, self.lower))

    def plant_over(self, default: Plant) -> Plant:
        """The plant that this request is about."""
        return default.updated(self.plant) if self.plant else default
