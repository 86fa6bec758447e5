"""What a request gives each layer: its forecast, prices and limits, step by step."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from hessmpc_optimization.messages.fields import (
    MAX_STEPS,
    Instant,
    Load,
    Seconds,
    Series,
    Values,
    input_fields,
)
from hessmpc_plant.devices.parameters import MAX_BUSES, BusName
from hessmpc_plant.devices.scheduled import KINDS, kind_fields
from hessmpc_plant.devices.scheduled.device import Device
from hessmpc_plant.inputs import KNOWN, MEASURED
from hessmpc_plant.outages import OutageRisk
from hessmpc_plant.validation import MAX_KW, Amount, Fraction, Record, TabledRecord, with_fields

SCHEDULED = ("scheduled_kw", "meter_scheduled_kw")
"""The scheduled devices' summed power on each side of the inverter."""
MAX_FUTURES = 256
MAX_BUS_STEPS = 3 * MAX_STEPS
"""Of a layer: its steps times its local buses."""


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


def _asked_of(kind: type[Device]) -> type[Record]:
    """What a request asks of one device of a kind in each upper step."""
    name = f"{kind.noun.title()}Rules"
    return with_fields(name, kind.terms_type, input_fields(kind.inputs), __name__)


ASKED_OF = {kind: _asked_of(kind) for kind in KINDS}
if TYPE_CHECKING:

    class _Inputs(TabledRecord): ...

    class _Devices(TabledRecord): ...
else:
    _Inputs = with_fields(
        "_Inputs", TabledRecord, input_fields([*MEASURED, *KNOWN.values()]), __name__
    )
    _TABLES = kind_fields(ASKED_OF.get, "What is asked of each of `plant.{table}`, by name.")
    _Devices = with_fields("_Devices", TabledRecord, _TABLES, __name__)


class Layer(_Inputs):
    """One layer's forecast. Its horizon is the length of `pv_kw`; a bare number fills it."""

    pv_kw: Values
    """What the array can generate, before its converter."""
    load_kw: Load
    """The load on the DC bus."""
    pv_low_kw: Series | None = None
    """The edges of a forecast band. With them the plan keeps a reserve."""
    pv_high_kw: Series | None = None
    """The edges of a forecast band. With them the plan keeps a reserve."""
    scenarios: Annotated[list[Future], Field(min_length=1, max_length=MAX_FUTURES)] | None = None
    """Equally likely futures. With them the plan comes with a `policy`."""
    buses: Annotated[dict[BusName, BusForecast], Field(max_length=MAX_BUSES)] | None = None
    """The forecast of each local bus, by name. The other lists are then the central bus's."""

    @model_validator(mode="after")
    def _lists_fit(self) -> Self:
        steps = len(self.pv_kw)
        if self.buses and steps * len(self.buses) > MAX_BUS_STEPS:
            raise ValueError(f"steps times buses should be at most {MAX_BUS_STEPS}")
        for prefix, record in self._records():
            for name, values in record.__dict__.items():
                if isinstance(values, list) and len(values) != steps and name != "scenarios":
                    raise ValueError(
                        f"{prefix}{name} has {len(values)} values but pv_kw has {steps}"
                    )
        return self

    def _records(self) -> Iterator[tuple[str, Record]]:
        """Each record whose lists have one value per step, after its path in the layer."""
        yield "", self
        for number, future in enumerate(self.scenarios or ()):
            yield f"scenarios[{number}].", future
        for name, forecast in (self.buses or {}).items():
            yield f"buses.{name}.", forecast


class UpperLayer(_Devices, Layer):
    """The long, coarse forecast from which the battery is planned."""

    step_s: Seconds = 1800
    start: Instant | None = None
    """Start of the lists, if before the request's. Past slots are dropped."""
    outage_risk: OutageRisk | None = None
    """With `scenarios`: how the grid fails unannounced.

    The plan then keeps a reserve, and is sure of `grid_available` in its first step only.
    """

    def _records(self) -> Iterator[tuple[str, Record]]:
        yield from super()._records()
        for kind in KINDS:
            for name, asked in kind.named(getattr(self, kind.table)).items():
                yield f"{kind.key_of(kind.table, name)}.", asked


class LowerLayer(Layer):
    """The short, fine forecast from which the supercapacitor and the grid are planned."""

    step_s: Seconds = 10
    battery_kw: Series | None = None
    """The battery's schedule when there is no upper layer; 0 by default."""
    scheduled_kw: Series | None = None
    """With no upper layer: what the scheduled devices give to the bus. Drawing is negative."""
    meter_scheduled_kw: Series | None = None
    """The same on the meter's side."""
    battery_value: BatteryValue | None = None
    """With `scenarios` and no upper layer: the last plan's `upper.battery_value`."""
