"""What a run gives back."""

from dataclasses import dataclass
from pathlib import Path

from hessmpc.records import RunRecord


@dataclass(frozen=True)
class Result(RunRecord):
    """One closed-loop run: its `scenario`, `series`, `kpis`, labels, `notes` and `references`."""

    def save(self, folder: str | Path) -> None:
        """Write series.csv, kpis.json and report.html, all or none."""
        from hessmpc.runs.output import save_result  # Plotly is slow to import.

        save_result(self, Path(folder))
