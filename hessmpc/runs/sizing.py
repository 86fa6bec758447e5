"""The smallest supercapacitor that reaches a target, by closed-loop search."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from hessmpc.data.joining import load_profile
from hessmpc.records import SizingRecord, Target
from hessmpc.report.sizing import sizing_report, verdict
from hessmpc.runs.data_adequacy import supercap_doubts
from hessmpc.runs.output import FORMAT_VERSION, safe_csv, write_files
from hessmpc.runs.result import Result
from hessmpc.runs.simulation import as_scenario, run_on
from hessmpc.scenario import Scenario
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.investment.sizing import PULSE_S, filter_capacity_kwh, pulse_capacity_kwh
from hessmpc_plant.simulation.kpis import ramp_limit_kw_per_min
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.simulation.simulator import Progress
from hessmpc_plant.units import HOUR_S
from hessmpc_plant.validation import MAX_KW, Record, validate

FILES = ("curve.csv", "sizing.json", "report.html")
DEFAULT_TARGET = {"min_held_pct": 95.0, "max_dumped_pct": 5.0}
LARGEST_S = 600
"""By default the largest size tried holds this long of the array's rated power."""
RUNGS = 10
RESOLUTION = 0.05
MAX_HALVINGS = 5
FILTER_TIME_CONSTANTS_S = (150, 600, 2400)


class _Search(Record):
    max_kwh: float = Field(ge=1e-6, le=MAX_KW)


@dataclass(frozen=True)
class Sizing(SizingRecord):
    """What `size` found.

    `capacity_kwh` is the smallest supercapacitor that reaches the `target`, or None, and `result`
    is the run at that size. `curve` has the KPIs of each size tried, `estimates_kwh` the papers'
    quick estimates, and `warnings` the reasons why the data may not support the answer.

    >>> sizing = hessmpc.size(controller="rules", max_dumped_pct=100)
    >>> sizing.capacity_kwh
    0.0
    >>> sizing.conclusion.partition(":")[0]
    'The target is reached with no supercapacitor'
    """

    result: Result

    @property
    def conclusion(self) -> str:
        """The two or three sentences with which the report opens."""
        return verdict(self)

    def save(self, folder: str | Path) -> None:
        """Write curve.csv, sizing.json and report.html, all or none."""
        curve = self.curve.reset_index()
        contents = (
            safe_csv(list(curve.columns), curve.to_numpy().tolist()),
            sizing_json(self),
            sizing_report(self).html(),
        )
        write_files(Path(folder), dict(zip(FILES, contents, strict=True)))


def sizing_json(sizing: Sizing) -> str:
    result = sizing.result
    document = {
        "format_version": FORMAT_VERSION,
        "controller": result.scenario.controller,
        "forecast": result.forecast_label,
        "data": result.data_label,
        "target": sizing.target.model_dump(exclude_none=True),
        "capacity_kwh": sizing.capacity_kwh,
        "estimates_kwh": sizing.estimates_kwh,
        "conclusion": sizing.conclusion,
        "warnings": sizing.warnings,
    }
    return json.dumps(document, indent=2) + "\n"


def size(
    scenario: Scenario | str | Path | None = None,
    /,
    *,
    min_held_pct: float | None = None,
    max_dumped_pct: float | None = None,
    max_ramp_violations: int | None = None,
    max_kwh: float | None = None,
    progress: Progress | None = None,
    **keys: Any,
) -> Sizing:
    """Find the smallest supercapacitor that reaches a target. Only its capacity varies.

    With no target given, it is 95 % of blocks held, with at most 5 % of PV dumped.

    Args:
        scenario: A `Scenario` or its file. By default, the generated case study.
        min_held_pct: The least share of daylight 5-minute blocks with flat grid power, in %.
        max_dumped_pct: The greatest share of the PV's energy that may be curtailed, in %.
        max_ramp_violations: The most steps beyond the ramp limit, over the whole run.
        max_kwh: The largest capacity to try. By default, 10 minutes of the PV's rated power.
        progress: Called with the work done and the work in all.
        **keys: Replace the scenario's keys.

    >>> sizing = hessmpc.size(controller="filter", min_held_pct=80)
    >>> sizing.result.kpis["grid_held_pct"] >= 80
    True
    """
    base = as_scenario(scenario, keys)
    wanted = min_held_pct, max_dumped_pct, max_ramp_violations
    target = validate(Target, dict(zip(Target.model_fields, wanted, strict=True)))
    target = target if target.limits else Target.model_validate(DEFAULT_TARGET)
    plant = base.plant
    if not base.has_pv:
        if target.min_held_pct is not None:
            raise InputError(
                "blocks are held in daylight, and this site has no PV; give the stores' prices to "
                "size by money, or give max_ramp_violations"
            )
        plant = base.scaled_to(load_profile(base, base.sited_plant)).plant
    if max_kwh is None:
        max_kwh = _rounded(plant.pv.rated_kw * LARGEST_S / HOUR_S)
    max_kwh = validate(_Search, {"max_kwh": max_kwh}).max_kwh
    _check_sizable(base)
    if target.max_ramp_violations is not None:  # The MPC heeds only a limit that the plant states.
        limit = {"max_ramp_kw_per_min": ramp_limit_kw_per_min(plant)}
        base = base.updated({"plant": {"grid": limit}})
    profile = load_profile(base, base.sited_plant)
    rows: dict[float, dict[str, float]] = {}
    best: dict[tuple[float, float], Result] = {}

    def advance(done: int, total: int) -> None:
        if progress:
            progress(len(rows) * total + done, (1 + RUNGS + MAX_HALVINGS) * total)

    def reaches(capacity_kwh: float) -> bool:
        sized = base.updated({"plant": {"supercap": {"capacity_kwh": capacity_kwh}}})
        result = run_on(sized, profile, advance)
        shortfall = target.shortfall(result.kpis)
        rows[capacity_kwh] = {"reached": not shortfall, **result.kpis}
        best[shortfall, capacity_kwh] = result
        if len(best) > 1:  # A long run's series is large, so only the best one is kept.
            del best[max(best)]
        return not shortfall

    capacity_kwh = smallest(reaches, max_kwh)
    curve = pd.DataFrame(list(rows.values()), pd.Index(rows, name="capacity_kwh")).sort_index()
    estimates, warnings = estimates_kwh(base.plant, profile), tuple(supercap_doubts(base))
    return Sizing(target, capacity_kwh, best[min(best)], curve, estimates, warnings=warnings)


def smallest(reaches: Callable[[float], bool], max_kwh: float) -> float | None:
    """The first of 0 and a doubling ladder up to `max_kwh` that reaches, refined by halving.

    Larger is not always better in closed loop, so the ladder is climbed from below, and one rung
    further to show how the curve goes on.
    """
    ladder = [0.0, *(_rounded(max_kwh / 2**rung) for rung in range(RUNGS - 1, 0, -1)), max_kwh]
    rung = next((rung for rung, kwh in enumerate(ladder) if reaches(kwh)), None)
    if rung is None:
        return None
    if rung + 1 < len(ladder):
        reaches(ladder[rung + 1])
    low, high = ladder[max(rung - 1, 0)], ladder[rung]
    for _ in range(MAX_HALVINGS):
        if high <= low * (1 + RESOLUTION):
            break
        middle = _rounded(math.sqrt(low * high) or high / 2)
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return high


def estimates_kwh(plant: Plant, profile: Profile) -> dict[str, float]:
    """The quick estimates for the days of a run, from load less PV as the DC bus sees it."""
    load_kw, pv_kw = (
        0.0 if kw is None else kw for kw in (profile.meter_load_kw, profile.meter_pv_kw)
    )
    # The stores reach the meter's side through the inverter, which loses a share either way.
    meter_kw, efficiency = load_kw - pv_kw, plant.grid.inverter_efficiency
    deficit_kw = profile.load_kw - profile.pv_kw * plant.pv.converter_efficiency
    deficit_kw += np.maximum(meter_kw / efficiency, meter_kw * efficiency)
    given = plant.supercap, deficit_kw[profile.first : profile.stop], profile.step_s
    return {
        f"Argyrou, {PULSE_S} s pulse": pulse_capacity_kwh(*given),
        **{f"Ye, {s} s filter": filter_capacity_kwh(*given, s) for s in FILTER_TIME_CONSTANTS_S},
    }


def _check_sizable(scenario: Scenario) -> None:
    supercap = scenario.plant.supercap
    if scenario.plant.buses:
        raise InputError("`size` is for one bus; the report of `simulate` sizes each of several")
    if (name := scenario.controller) in ("battery_only", "paper_baseline"):
        raise InputError(f"{name} never uses the supercapacitor; choose another controller")
    if supercap.min_soc == supercap.max_soc:
        raise InputError("plant.supercap has min_soc equal to max_soc, so no size can be used")
    if not (supercap.max_charge_kw and supercap.max_discharge_kw):
        raise InputError("plant.supercap needs max_charge_kw and max_discharge_kw above 0")


def _rounded(kwh: float) -> float:
    """Three digits, so that the size printed is the size that was run."""
    return float(f"{kwh:.3g}")
