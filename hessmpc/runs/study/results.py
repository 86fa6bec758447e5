"""What a study gives back."""

from dataclasses import dataclass

import pandas as pd

from hessmpc.report.kpis import ordered
from hessmpc.runs.study.conclusion import study_conclusion
from hessmpc.runs.study.definition import Run
from hessmpc.runs.study.task import Outcome

LABELS = ("data_label", "forecast_label", "error")


@dataclass(frozen=True)
class StudyResult:
    """What `run_study` gives.

    `table` has a row for each run: its swept values, then its KPIs, whose names carry their units.
    `failed` lists the runs that failed, and `conclusion` says which design is best. `name` is the
    study's, `runs` pairs each run with its outcome, and `reused` counts those that were already in
    the folder.

    >>> from pathlib import Path
    >>> _ = Path("rule.toml").write_text('sweep.controller = ["rules"]')
    >>> study = hessmpc.run_study("rule.toml", "rule", workers=1)
    >>> study.table["controller"].tolist(), study.failed
    (['rules'], [])
    """

    name: str
    runs: list[tuple[Run, Outcome]]
    reused: int

    @property
    def conclusion(self) -> str:
        """The two or three sentences with which the report opens."""
        return study_conclusion(self.runs)

    @property
    def table(self) -> pd.DataFrame:
        """The rows of results.csv."""
        header, rows = self.rows()
        return pd.DataFrame(rows, columns=header)

    @property
    def swept_keys(self) -> list[str]:
        return list(self.runs[0][0].swept)

    @property
    def kpi_keys(self) -> list[str]:
        """A KPI that only repeats a swept key, such as `initial_battery_soc`, is left out."""
        keys = ordered(key for _, outcome in self.runs for key in outcome.kpis)
        return [key for key in keys if key not in self.swept_keys]

    @property
    def failed(self) -> list[tuple[Run, Outcome]]:
        return [(run, outcome) for run, outcome in self.runs if outcome.error]

    def rows(self) -> tuple[list[str], list[list[object]]]:
        """A header and a row per run: the swept keys, the KPIs, then the labels and any error."""
        kpis = self.kpi_keys
        return [*self.swept_keys, *kpis, *LABELS], [
            [
                *run.swept.values(),
                *(outcome.kpis.get(key) for key in kpis),
                *(getattr(outcome, label) for label in LABELS),
            ]
            for run, outcome in self.runs
        ]
