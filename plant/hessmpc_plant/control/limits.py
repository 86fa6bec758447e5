"""What a site's rules allow in one step. The model's parts state it, and tracking obeys it."""

import math
from typing import NamedTuple

from hessmpc_plant.units import Array


class Limits(NamedTuple):
    """Every field is a float, so that a run's limits are one array with a row for each step.

    Two rules combine by the larger value of a field named `min_`, and the smaller of any other.
    """

    max_import_kw: float = math.inf
    max_export_kw: float = math.inf
    max_inverter_kw: float = math.inf
    """Either way, at the inverter's AC side."""
    max_pv_kw: float = math.inf
    """At the bus."""
    max_charge_kw: float = math.inf
    """Of the battery, at the bus."""
    max_discharge_kw: float = math.inf
    min_battery_soc: float = 0.0
    """A floor for the step's end. The battery goes below it only to spare load."""
    charge_from_grid: float = 1.0
    """0 if the battery may not charge while the meter imports."""
    discharge_to_grid: float = 1.0
    """0 if it may not discharge while the meter exports."""
    max_inverter_out_kw: float = math.inf
    """Toward the meter: what the inverter's rating leaves beside the AC load that it feeds."""
    grid_available: float = 1.0
    """0 in an outage, in which the limits of import and export are 0 too."""


def limits_at(rows: Array, step: int) -> Limits:
    """For compiled code, where a view of the row would take longer than the step itself."""
    return Limits(
        rows[step, 0], rows[step, 1], rows[step, 2], rows[step, 3], rows[step, 4],
        rows[step, 5], rows[step, 6], rows[step, 7], rows[step, 8], rows[step, 9],
        rows[step, 10],
    )  # fmt: skip
