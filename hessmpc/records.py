"""What runs find, as plain data. `runs` makes these records and saves them; `report` shows them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import pandas as pd
from pydantic import Field

from hessmpc.scenario import Scenario
from hessmpc_plant.validation import Record


@dataclass(frozen=True)
class RunRecord:
    """The figures of one closed-loop run."""

    scenario: Scenario
    series: pd.DataFrame
    """One row per step: the columns of series.csv, indexed by `time`."""
    kpis: dict[str, float]
    data_label: str
    """Which data were replayed."""
    forecast_label: str
    """The forecast that the controller had; 'none' for one that acts on measurements alone."""
    notes: tuple[str, ...] = ()
    references: dict[str, Self] = field(default_factory=dict)
    """Runs to set beside this one: 'battery only', and the case study's paper columns."""


class Target(Record):
    """What a size must reach. Every figure that is given counts."""

    min_held_pct: float | None = Field(default=None, ge=0, le=100)
    max_dumped_pct: float | None = Field(default=None, ge=0, le=100)
    max_ramp_violations: int | None = Field(default=None, ge=0)

    @property
    def limits(self) -> dict[str, float]:
        """By the KPI that each one bounds."""
        limits = {
            "grid_held_pct": self.min_held_pct,
            "pv_dumped_pct": self.max_dumped_pct,
            "ramp_violations": self.max_ramp_violations,
        }
        return {key: limit for key, limit in limits.items() if limit is not None}

    def shortfall(self, kpis: Mapping[str, float]) -> float:
        """How far a run misses, summed over the limits as shares of them; 0 if it meets all."""
        return sum(
            max(limit - kpis[key] if key == "grid_held_pct" else kpis[key] - limit, 0) / (limit + 1)
            for key, limit in self.limits.items()
        )


@dataclass(frozen=True)
class SizingRecord:
    """The figures of a search for the supercapacitor's size."""

    target: Target
    capacity_kwh: float | None
    """The smallest size tried that reaches the target; None if none does."""
    result: RunRecord
    """The run at that size, or else the one that came nearest."""
    curve: pd.DataFrame
    """One row per size tried, indexed by `capacity_kwh`: `reached`, then the KPIs."""
    estimates_kwh: dict[str, float]
    """The papers' quick estimates, by method."""
