"""Short ways to state a meter's record and a tariff."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from hessmpc_plant.tariff.definition import Tariff
from hessmpc_plant.tariff.ledger import monthly_bills

ZONE = ZoneInfo("Europe/Amsterdam")
FLAT = {"import": [{"per_kwh": 0.3}], "export": [{"per_kwh": 0.1}]}
PEAK = {"per_kwh": 0.2, "hours": "16:00-20:00"}
TIMED = {"import": [{"per_kwh": 0.3}, PEAK], "export": [{"per_kwh": 0.1}]}


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


def meter(start, end, kw=0.0, changes=None, step_s=900):
    """A steady power, but for the steps that begin at the times in `changes`."""
    grid_kw = np.full(round((at(end) - at(start)) / step_s), float(kw))
    for time, own_kw in (changes or {}).items():
        grid_kw[round((at(time) - at(start)) / step_s)] = own_kw
    return grid_kw


def billed(keys, start, end, kw=0.0, changes=None, step_s=900, prices=None):
    grid_kw = meter(start, end, kw, changes, step_s)
    return monthly_bills(Tariff.model_validate(keys), ZONE, at(start), step_s, grid_kw, prices)
