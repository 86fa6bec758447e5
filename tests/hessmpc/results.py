"""Made-up results, for the tests of what shows and saves them."""

import numpy as np
import pandas as pd

from hessmpc.runs.output import SERIES_COLUMNS
from hessmpc.runs.result import Result
from hessmpc.scenario import Scenario

MARKUP = "</script><img src=x onerror=alert(1)><a href='x'>[red]R&D[/]</a>"


def made_up_series(steps=360, start="2026-06-01", zone="Africa/Johannesburg"):
    times = pd.date_range(start, periods=steps, freq="10s", tz=zone, name="time")
    values = np.random.default_rng(0).random((steps, len(SERIES_COLUMNS)))
    return pd.DataFrame(values, times, SERIES_COLUMNS).assign(source="optimal")


def made_up_result(series=None, **changes):
    fields = {
        "scenario": Scenario(),
        "series": made_up_series() if series is None else series,
        "kpis": {"import_kwh": 1234.5678, "ramp_violations": 3},
        "data_label": "made-up data",
        "forecast_label": "persistence",
    }
    return Result(**fields | changes)


HOUSE = Scenario(block_s=10, plant={"preset": "plain", "battery": {"capacity_kwh": 5}})
USUAL_KPIS = {
    **{"pv_generated_kwh": 90, "pv_dumped_pct": 0, "load_kwh": 100, "unserved_kwh": 0},
    **{"import_kwh": 25, "export_kwh": 10, "self_sufficiency_pct": 75, "stored_change_kwh": 0},
    **{"grid_held_pct": 100, "ramp_violations": 0, "battery_life_years": 10},
}


def made_up_run(scenario=None, series=None, **kpis):
    """An hour at the paper's plant, or at `scenario`'s, with round figures."""
    return made_up_result(series, scenario=scenario or Scenario(), kpis=USUAL_KPIS | kpis)
