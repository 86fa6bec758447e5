"""What a run gives back."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hessmpc.records import RunRecord
from hessmpc_plant import wear
from hessmpc_plant.network.whole import whole_plant


@dataclass(frozen=True)
class Result(RunRecord):
    """One closed-loop run: its `scenario`, `series`, `kpis`, labels, `notes` and `references`."""

    def transients_by_month(self) -> pd.DataFrame:
        """A row for each month: its `fast` and `slow` PV transients, and `fast_pct` of all."""
        return wear.transients_by_month(self.series, whole_plant(self.scenario.plant, self.series))

    def bus_table(self) -> pd.DataFrame:
        """A row for each local bus: its energies and peaks, and the sizes that it needs."""
        from hessmpc.report.buses import bus_table

        return bus_table(self)

    def save(self, folder: str | Path) -> None:
        """Write series.csv, kpis.json and report.html, all or none."""
        from hessmpc.runs.output import save_result  # Plotly is slow to import.

        save_result(self, Path(folder))
