"""The forecasts that see only the past, by name."""

from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.errors import InputError
from hessmpc_plant.forecasting.adaptive import Adaptive
from hessmpc_plant.forecasting.calendar import Calendar
from hessmpc_plant.forecasting.ensemble import Ensemble
from hessmpc_plant.forecasting.history import Method
from hessmpc_plant.forecasting.persistence import persistence


def method_named(
    name: str, plant: Plant, caution: float, assist_kw: float, calendar: Calendar
) -> Method:
    if name not in ("ensemble", "persistence", "adaptive"):
        raise InputError(f"a live forecast is ensemble, persistence or adaptive, not {name!r}")
    if name == "ensemble":
        return Ensemble(plant.pv.rated_kw, calendar)
    if name == "persistence":
        return persistence
    battery = plant.battery
    usable_kw = min(assist_kw, battery.bus_charge_limit_kw, battery.bus_discharge_limit_kw)
    return Adaptive(
        plant.pv.rated_kw, usable_kw, caution, plant.grid.max_ramp_kw_per_min is not None
    )
