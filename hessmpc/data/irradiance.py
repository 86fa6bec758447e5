"""PV power from whichever parts of the irradiance a file has.

The irradiance on the array is the beam, the diffuse part of an isotropic sky and the ground's
reflection (Masaki eq. 1-7), with pvlib's sun position. The direct and diffuse columns are found by
name, or named by `dni_column` and `dhi_column`; an empty name means none.

- With global, direct and diffuse irradiance, all are used. Where a part is missing, global stands
  alone.
- With two of them, global = direct * sin(altitude) + diffuse gives the third. A direct column
  beside global alone is used only if `dni_column` names it.
- Global alone is split by the Erbs model.
- Direct alone gets the paper's estimates, eq. 4-6.
"""

from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from hessmpc.data.readers.options import Quantity
from hessmpc.data.readers.reading import Measured, locate, named_column, read_quantity
from hessmpc.data.readers.table import Table, several
from hessmpc.data.readers.value_columns import is_named
from hessmpc.data.sources import Source
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.solar import RATING_W_M2, Sun, array_power_kw, sun_at
from hessmpc_plant.errors import InputError
from hessmpc_plant.series import Series
from hessmpc_plant.units import DAY_S, Array

_PARTS: tuple[Quantity, ...] = ("ghi", "dni", "dhi", "poa")
_MAX_MISMATCH = 0.2


def pv_from_irradiance(
    tables: list[Table], source: Source, plant: Plant, zone: tzinfo | None
) -> tuple[Series, Measured]:
    """The array's power in kW, and the leading part with the notes on them all."""
    parts = {
        part: read_quantity(tables, part, source.model_copy(update={"column": name}), zone)
        for part, name in _columns(tables, source).items()
    }
    lead, *others = parts.values()
    series, site, pv = lead.series, plant.site, plant.pv
    position = (site.latitude, site.longitude) if site.given else lead.position_deg
    notes = [*lead.notes, *(part.notes[0].partition(";")[0] for part in others)]
    if lead.quantity == "poa":
        pv_kw = series.values * pv.rated_kw / RATING_W_M2
        notes.append(f"PV is that of a {pv.rated_kw:g} kW array in the sensor's plane")
    elif position is None:
        raise InputError("irradiance needs a site; give --latitude and --longitude")
    else:
        sun = sun_at(series.centre_s, *position)
        values = {str(part): each.series.at(series.centre_s) for part, each in parts.items()}
        pv_kw = array_power_kw(pv, sun, **values)
        notes.append(
            f"PV is that of a {pv.rated_kw:g} kW array tilted {pv.tilt_deg:g}° at "
            f"{position[0]:g}, {position[1]:g}, from measured {', '.join(parts)}"
        )
        if (lacking := np.isnan(sum(values.values()))).any():
            alone_kw = array_power_kw(pv, sun, **{lead.quantity: series.values})
            pv_kw = np.where(lacking, alone_kw, pv_kw)
            notes.append(f"from {lead.quantity} alone: {several(lacking.sum(), 'interval')}")
        if len(values) == 3:
            notes += _mismatch(series.centre_s, sun, **values)
    return series.with_values(pv_kw), replace(lead, position_deg=position, notes=tuple(notes))


def _columns(tables: list[Table], source: Source) -> dict[Quantity, str | None]:
    """The columns to read, led by the one that sets the intervals."""
    found = {part: named_column(tables, part, source) for part in _PARTS}
    if len(source.columns) > 1:
        raise InputError("irradiances do not add up; give --column one")
    if source.column is not None:
        _, column = locate(tables, "ghi", source)
        asked: Quantity = next((part for part in _PARTS if is_named(column, part)), "ghi")
        if asked == "poa":
            return {asked: column.name}
        if asked == "dhi":
            raise InputError("diffuse irradiance is not enough; give --column a global one")
        found["ghi"] = None
        found[asked] = column.name
    # Beside a global reading, a lone direct column is as a rule computed and not measured.
    if found["ghi"] and not found["dhi"] and source.dhi_column is None:
        found["dni"] = None
    given: dict[Quantity, str | None] = {"dni": source.dni_column, "dhi": source.dhi_column}
    found |= {part: name for part, name in given.items() if name is not None}
    if not found["ghi"] and not found["dni"]:
        alone: Quantity = "poa" if found["poa"] else "ghi"
        return {alone: found[alone]}
    return {part: found[part] for part in _PARTS[:3] if found[part]}


def _mismatch(time_s: Array, sun: Sun, ghi: Array, dni: Array, dhi: Array) -> list[str]:
    """Direct and diffuse add up to global, unless a tracker has lost the sun."""
    both = pd.DataFrame({"ghi": ghi, "sum": dni * sun.height + dhi}).dropna()
    days = both.groupby(time_s[both.index] // DAY_S).mean()
    off = days.index[(days["sum"] - days["ghi"]).abs() > _MAX_MISMATCH * days["ghi"] + 10]
    if off.empty:
        return []
    return [
        f"warning: direct and diffuse do not add up to global on {several(len(off), 'day')}, from "
        f"{np.datetime64(int(off[0]), 'D')}; for global alone give --dni-column '' --dhi-column ''"
    ]
