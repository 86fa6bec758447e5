"""What a run gives back."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from hessmpc.scenario import Scenario


@dataclass(frozen=True)
class Result:
    """One closed-loop run."""

    scenario: Scenario
    series: pd.DataFrame
    """One row per step: the columns of series.csv, indexed by `time`."""
    kpis: dict[str, float]
    data_label: str
    """Which data were replayed."""
    forecast_label: str
    """The forecast that the controller had; 'none' for one that acts on measurements alone."""
    notes: tuple[str, ...] = ()
    references: dict[str, "Result"] = field(default_factory=dict)
    """Runs to set beside this one: 'battery only', and for the case study 'as planned'."""

    def save(self, folder: str | Path) -> None:
        """Write series.csv, kpis.json and report.html, all or none."""
        from hessmpc.runs.output import save_result  # Plotly is slow to import.

        save_result(self, Path(folder))
