"""What a run gives back."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hessmpc.records import RunRecord
from hessmpc_plant.network.whole import whole_plant
from hessmpc_plant.simulation import wear


@dataclass(frozen=True)
class Result(RunRecord):
    """One closed-loop run, as `simulate` returns it. `save` writes its files and its report.

    Attributes:
        scenario: The `Scenario` that was run.
        series: A row for each step, indexed by `time`, with powers in kW and states of charge as
            fractions. Discharge and import are positive.
        kpis: The run's figures, such as `import_kwh` and `grid_held_pct`. Names carry the units.
        data_label: Which data were replayed.
        forecast_label: The controller's forecast, or 'none' if it acts on measurements alone.
        notes: How the data were read, what gave way, and any warnings.
        references: Runs of other controllers to set beside this one, by name. For a rule on your
            own data they are made when this is first read.
        stand_ins: The runs that such a rule's report shows instead; otherwise None.
        bills: A row for each `month`, with its `days`, and its `energy`, `demand`, `fixed` and
            `total`, also as `total_without_storage` and so on. None if no price is known.
        billed: The same `months` line by line, as `bill` gives them, and those `without_storage`.
        device_inputs: By scheduled device, what was asked of it and from when.

    Example:
        The generated case study is one day in steps of 10 s.

        >>> result = hessmpc.simulate(controller="battery_only")
        >>> len(result.series["grid_kw"]), result.forecast_label
        (8640, 'perfect')
        >>> result.save("out")
    """

    @property
    def conclusion(self) -> str:
        """The two or three sentences with which the report opens."""
        from hessmpc.report.run_conclusion import run_conclusion

        return run_conclusion(self)

    def transients_by_month(self) -> pd.DataFrame:
        """A row for each month: its `fast` and `slow` PV transients, and `fast_pct` of all."""
        return wear.transients_by_month(self.series, whole_plant(self.scenario.plant, self.series))

    def bus_table(self) -> pd.DataFrame:
        """A row for each local bus: its energies and peaks, and the sizes that it needs."""
        from hessmpc.report.buses import bus_table

        return bus_table(self)

    def save(self, folder: str | Path) -> None:
        """Write series.csv, kpis.json, report.html and with a tariff bills.csv, all or none."""
        from hessmpc.runs.output import save_result  # Plotly is slow to import.

        save_result(self, Path(folder))
