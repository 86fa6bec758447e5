"""The page's car, hot-water tank and pump, as a scenario's keys. All are on the meter's side."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hessmpc.web.limits import MAX_TRIPS
from hessmpc_plant.devices.scheduled.load import OnOffLoad
from hessmpc_plant.devices.scheduled.store import Trip
from hessmpc_plant.units import Array
from hessmpc_plant.validation import Record

Size = Annotated[float, Field(gt=0, le=1e6)]
CAR_EFFICIENCY, CAR_MIN_SOC = 0.92, 0.1
DRAW_HOURS = (7, 19)
"""The day's hot water is drawn in equal parts, in the hours that begin then."""
_AT_THE_METER = {"at": "meter", "converter_efficiency": 1.0, "max_soc": 1.0}


class Car(Record):
    capacity_kwh: Size
    charger_kw: Size
    may_discharge: bool = False
    trips: list[Trip] = Field(default_factory=list, max_length=MAX_TRIPS)

    @property
    def keys(self) -> dict[str, Any]:
        return _AT_THE_METER | {
            "capacity_kwh": self.capacity_kwh,
            "max_charge_kw": self.charger_kw,
            "max_discharge_kw": self.charger_kw * self.may_discharge,
            "charge_efficiency": CAR_EFFICIENCY,
            "discharge_efficiency": CAR_EFFICIENCY,
            "min_soc": CAR_MIN_SOC,
        }

    @property
    def settings(self) -> dict[str, Any]:
        """It begins ready to leave, or a first filling would dwarf the bill of a few days."""
        ready_soc = max([CAR_MIN_SOC, *(trip.soc for trip in self.trips)])
        return {"trips": self.trips, "initial_soc": ready_soc}


class Pump(OnOffLoad):
    interruptible: bool = True


class Tank(Record):
    capacity_kwh: Size
    """Of heat, as is the draw."""
    power_kw: Size
    """Electric."""
    cop: float = Field(default=1.0, ge=0.1, le=20)
    draw_kwh_per_day: Size

    @property
    def keys(self) -> dict[str, Any]:
        return _AT_THE_METER | {
            "capacity_kwh": self.capacity_kwh,
            "max_charge_kw": self.power_kw,
            "max_discharge_kw": 0.0,
            "charge_efficiency": 1.0,
            "discharge_efficiency": 1.0,
            "min_soc": 0.0,
            "cop": self.cop,
        }

    def draw_kw(self, hours: Array) -> Array:
        """At these hours of the site's clock."""
        each_kw = self.draw_kwh_per_day / len(DRAW_HOURS)
        return np.where(np.isin(hours // 1, DRAW_HOURS), each_kw, 0.0)
