"""The table of inputs: every series that a site is told, stated once.

A row gives its input a scenario key, a flag, a column in a data file and a line in the manual. One
that is known ahead also becomes a list in a request's layers, and passes from a simulation or a
PMU to the model's parts, which find it in `Problem.rules`.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from hessmpc_plant.units import Array

Values = Literal["pv", "load", "price", "temperature", "fraction", "flag"]
"""What an input's values are. PV and load are in kW, and prices are per kWh."""
GRID_AVAILABLE = "grid_available"
RANGES: dict[Values, tuple[float, float, str]] = {
    "load": (0.0, math.inf, "is never negative"),
    "fraction": (0.0, 1.0, "is a fraction from 0 to 1"),
    "flag": (0.0, 1.0, "is 1 for yes and 0 for no"),
}
"""The lowest and the highest value, and the same in words."""


class Input(NamedTuple):
    key: str
    """In a scenario, and as a flag."""
    name: str
    """In a request, in a forecast and in the header of a data file."""
    values: Values
    use: Literal["measured", "recorded", "known", "announced", "simulation", "own_forecast"]
    """A controller forecasts what is measured, and is told ahead what is known. What a meter
    recorded only serves to work out the load. What can be announced is known only if it has been.
    """
    meaning: str
    default: float | None = None
    limit: Literal["floor", "ceiling"] | None = None
    """A limit takes its strictest value over a longer step. Any other input takes its mean."""
    headers: str = ""
    """A pattern for other headers that stand for it, in lower-case words."""


_LIMITS = """Limits that may change by the step, and are tighter than the plant's.

Where a file has no value, the plant's limit holds. A lower layer inherits the upper's."""
_FLOOR = """A floor for the battery at each step's end, approached as closely as possible.

A lower layer inherits the upper's. That floor is due at the end of its upper step, so until then
the lower layer need only keep up with the upper plan."""
_PRICES = """Prices per kWh. Export earns 0 by default.

A lower layer inherits the upper's."""
_SPOT = "The market's price per kWh, for a tariff that follows it."
_METER = "PV and load on the meter's side of the inverter, such as a building's meter data."
_RECORD = """A meter's record of a site with no battery. With the PV, the two give the load."""
_GRID = "0 where the grid is down, so that nothing is imported or exported. By default it is 1."
_OWN = "Your own forecasts and the edges of their band, for the forecast `replay`."

INPUTS = (
    Input("pv", "pv_kw", "pv", "measured", "What the array can generate, before its converter."),
    Input("load", "load_kw", "load", "measured", "The load on the DC bus."),
    Input(
        "ac_load", "ac_load_kw", "load", "measured",
        "Load that the DC bus feeds through the inverter, as in the paper.", 0.0,
    ),
    Input("meter_pv", "meter_pv_kw", "pv", "measured", _METER),
    Input("meter_load", "meter_load_kw", "load", "measured", _METER),
    Input("grid_import", "grid_import_kw", "load", "recorded", _RECORD, headers="grid kw"),
    Input("grid_export", "grid_export_kw", "load", "recorded", _RECORD),
    Input("import_price", "import_price", "price", "known", _PRICES),
    Input("export_price", "export_price", "price", "known", _PRICES),
    Input("spot_price", "spot_price", "price", "known", _SPOT),
    Input("max_import_kw", "max_import_kw", "load", "known", _LIMITS, limit="ceiling"),
    Input("max_export_kw", "max_export_kw", "load", "known", _LIMITS, limit="ceiling"),
    Input("min_battery_soc", "min_battery_soc", "fraction", "known", _FLOOR, limit="floor"),
    Input(GRID_AVAILABLE, GRID_AVAILABLE, "flag", "announced", _GRID, limit="ceiling"),
    Input(
        "temperature", "air_temperature_c", "temperature", "simulation",
        "The air temperature, for the electrical plant. By default it is a weather file's, or "
        "20 °C.",
    ),
    Input("forecast_pv", "forecast_pv_kw", "pv", "own_forecast", _OWN),
    Input(
        "forecast_pv_low", "forecast_pv_low_kw", "pv", "own_forecast", _OWN,
        headers="pv low kw|pv estimate10",
    ),
    Input(
        "forecast_pv_high", "forecast_pv_high_kw", "pv", "own_forecast", _OWN,
        headers="pv high kw|pv estimate90",
    ),
    Input("forecast_load", "forecast_load_kw", "load", "own_forecast", _OWN),
)  # fmt: skip

MEASURED = tuple(row for row in INPUTS if row.use == "measured")
RECORDED = tuple(row for row in INPUTS if row.use == "recorded")
KNOWN = {row.name: row for row in INPUTS if row.use in ("known", "announced")}
PRICES = ("import_price", "export_price")
PRICE_SERIES = tuple(name for name, row in KNOWN.items() if row.values == "price")
"""Those two, and any other series that a tariff can follow."""
RULES = tuple(name for name in KNOWN if name not in PRICE_SERIES)
"""What a site's rules ask step by step."""
LIMITS = {row.key: row for row in KNOWN.values() if row.limit}
"""Those of them that are floors or ceilings, by key."""
POWERS = ("pv_kw", "load_kw", "meter_pv_kw", "meter_load_kw")
"""The measured powers that tracking sees. `wired` has shared `ac_load_kw` out among them."""


def number_in_range(row: Input, value: object) -> object:
    """For a validator of an input that may be one number. A flag may be true or false."""
    if row.values == "flag" and isinstance(value, bool):
        return float(value)
    low, high, rule = RANGES.get(row.values, (-math.inf, math.inf, ""))
    if isinstance(value, int | float) and (value < low or value > high):
        raise ValueError(f"{row.key} {rule}")
    return value


def wired(
    powers_kw: Mapping[str, Array], inverter_efficiency: float, inverter_kw: float | None
) -> dict[str, Array]:
    """`powers_kw` with its `ac_load_kw` as load on the bus (Masaki eq. 28).

    That load takes up some of the inverter's rating, and `max_inverter_out_kw` is what it leaves.
    What the inverter is too small for is fed from the meter's side.
    """
    found = dict(powers_kw)
    if (ac_kw := found.pop("ac_load_kw", None)) is None or not ac_kw.any():
        return found
    fed_kw = ac_kw
    if inverter_kw is not None:
        fed_kw = np.minimum(ac_kw, inverter_kw)
        found["max_inverter_out_kw"] = inverter_kw - fed_kw
        if (ac_kw > fed_kw).any():
            found["meter_load_kw"] = found.get("meter_load_kw", 0.0) + (ac_kw - fed_kw)
    found["load_kw"] = found["load_kw"] + fed_kw / inverter_efficiency
    return found
