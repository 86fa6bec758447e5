"""One plan from Python, with pandas in."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hessmpc.scenario import load_plant
from hessmpc_optimization.messages.answer import Plan
from hessmpc_optimization.messages.request import PlanRequest
from hessmpc_optimization.planner import Planner
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError


def plan(request: PlanRequest | Mapping[str, Any] | None = None, /, **fields: Any) -> Plan:
    """Make one plan in this process, as `POST /plan` would.

    Args:
        request: A `PlanRequest`, or a dictionary of its fields.
        **fields: Fields of a `PlanRequest`, which replace those of `request`. Powers are in kW,
            and states of charge are fractions. A list may be an array or a Series. A layer may
            be a DataFrame with a regular time index, which gives its step and, if it is not
            stated, the start. `plant` may be a `Plant` or a file.

    Example:
        After dark, a charged battery serves the load in both half hours.

        >>> plan = hessmpc.plan(
        ...     start="2026-06-01T20:00:00+02:00",
        ...     state={"battery_soc": 0.8},
        ...     upper={"pv_kw": [0, 0], "load_kw": [95, 60]},
        ...     options={"deadline_ms": 10_000},
        ... )
        >>> [round(kw) for kw in plan.upper.battery_kw]
        [95, 60]
    """
    if isinstance(request, PlanRequest):
        request = request.model_dump(exclude_unset=True) if fields else request
    if isinstance(request, PlanRequest):
        return Planner().plan(request)
    fields = {**(request or {}), **fields}
    if isinstance(fields.get("plant"), str | Path):
        fields["plant"] = load_plant(fields["plant"])
    plant = fields.pop("plant") if isinstance(fields.get("plant"), Plant) else None
    for name in ("lower", "upper"):
        if isinstance(frame := fields.get(name), pd.DataFrame):
            fields[name] = _layer(name, frame, fields)
    return Planner(plant).plan(_plain(fields))


def _layer(name: str, frame: pd.DataFrame, fields: dict[str, Any]) -> dict[str, Any]:
    layer: dict[str, Any] = {str(column): frame[column] for column in frame}
    times = frame.index
    if isinstance(times, pd.DatetimeIndex) and len(times):
        steps_s = (times[1:] - times[:-1]).total_seconds().unique()
        if len(steps_s) > 1:
            raise InputError(f"{name}: the time index has unequal steps; resample it first")
        if len(steps_s):
            layer["step_s"] = steps_s[0]
        start = fields.setdefault("start", times[0])
        if name == "upper":
            layer["start"] = times[0]
        elif pd.Timestamp(start) != times[0]:
            raise InputError(f"lower: the time index begins at {times[0]}, not at start")
    return layer


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return value.tolist()
    if isinstance(value, datetime):
        return value.isoformat()
    return list(value) if isinstance(value, tuple) else value
