"""The plan: setpoints for now, both layers' trajectories, and what gave way."""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Literal, Protocol

from pydantic import BaseModel, ConfigDict

from hessmpc_optimization.request import PlanRequest

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "feasible", "relaxed", "fallback"]


class Part(BaseModel):
    # Unknown keys are ignored, so that a client can read the plans of a later service.
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class PlanWarning(Part):
    """Something that gave way or was corrected."""

    code: str
    message: str


class Powers(Part):
    """Mean powers over each step. Discharge and import are positive."""

    start: datetime
    step_s: int
    pv_supply_kw: list[float]
    battery_kw: list[float]
    grid_kw: list[float]
    unserved_kw: list[float]

    def times(self) -> list[datetime]:
        """The start of each step."""
        return [self.start + timedelta(seconds=self.step_s * i) for i in range(len(self.grid_kw))]

    def to_frame(self) -> "pd.DataFrame":
        """One row per step, indexed by its start. Each SoC is that at the step's end."""
        import pandas as pd  # The planner itself runs without pandas.

        steps = len(self.grid_kw)
        columns = {name: values[-steps:] for name, values in self if isinstance(values, list)}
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


class UpperPlan(LayerPlan):
    """The battery's plan."""

    first_step_s: float
    """Less than `step_s` if `start` is inside a slot."""
    battery_soc: list[float]
    """Begins with the state sent."""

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


class Plan(Part):
    """Whatever the status, the powers balance and every device stays within its limits."""

    status: Status
    setpoints: Setpoints
    upper: UpperPlan | None = None
    lower: LowerPlan | None = None
    warnings: list[PlanWarning]


class Planning(Protocol):
    """The in-process planner, or the client of a service."""

    def plan(self, request: PlanRequest) -> Plan: ...
