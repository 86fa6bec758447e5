"""What a run gives back."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hessmpc.records import RunRecord
from hessmpc_plant import wear


@dataclass(frozen=True)
class Result(RunRecord):
    """One closed-loop run: its `scenario`, `series`, `kpis`, labels, `notes` and `references`."""

    def transients_by_month(self) -> pd.DataFrame:
        """A row for each month: its `fast` and `slow` PV transients, and `fast_pct` of all."""
        return wear.transients_by_month(self.series, self.scenario.plant)

    def save(self, folder: str | Path) -> None:
        """Write series.csv, kpis.json and report.html, all or none."""
        from hessmpc.runs.output import save_result  # Plotly is slow to import.

        save_result(self, Path(folder))
