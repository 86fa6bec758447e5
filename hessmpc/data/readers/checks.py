"""Warnings of readings that cannot be right."""

from datetime import tzinfo

import numpy as np

from hessmpc.data.readers.options import Quantity
from hessmpc.data.readers.table import several
from hessmpc.data.readers.units import KINDS
from hessmpc.data.readers.zones import offsets_s
from hessmpc_plant.days import time_text
from hessmpc_plant.series import Series
from hessmpc_plant.units import DAY_S, HOUR_S, Array

_SOLAR_CONSTANT_W_M2 = 1412.0  # at its January high
_NIGHT_HEIGHT = np.sin(np.radians(-8))
_NIGHT_W_M2 = 20.0
_NOON_TOLERANCE_H = 1.5


def implausible(
    series: Series, quantity: Quantity, zone: tzinfo, position_deg: tuple[float, float] | None
) -> list[str]:
    values = series.values
    faults: dict[tuple[str, str], np.ndarray] = {}
    warnings = []
    if quantity == "load":
        faults["negative load", ""] = values < 0
    if KINDS[quantity] == "power" and np.count_nonzero(values > 0) > 20:
        faults["spikes of over 50 times the usual peak", ""] = values > 50 * np.quantile(
            values[values > 0], 0.95
        )
    is_irradiance = KINDS[quantity] == "irradiance"
    if (is_irradiance or quantity == "pv") and values.max() > 0:
        noon_s = peak_time_s(series)
        if position_deg is None:
            height = np.ones(len(series))
            night = _apart_s(series.centre_s, noon_s) > 10.5 * HOUR_S + series.duration_s / 2
        else:
            times_s = (series.start_s, series.centre_s, series.end_s)
            height = np.max([_sun_height(time_s, *position_deg) for time_s in times_s], axis=0)
            night = height < _NIGHT_HEIGHT
        lit = values > (_NIGHT_W_M2 if is_irradiance else 0.03 * values.max())
        faults["sun at night", "; check the sensor, --timezone and the site"] = night & lit
        if is_irradiance:
            # The "physically possible" limit of the Baseline Surface Radiation Network.
            limit = 1.5 * _SOLAR_CONSTANT_W_M2 * np.clip(height + 0.1, 0, 1) ** 1.2 + 100
            limit = limit if quantity in ("ghi", "dhi") else np.full(len(series), 2000.0)
            faults["beyond the physical limit", "; check the sensor and --unit"] = values > limit
        warnings += _noon_warning(series, noon_s, zone, position_deg)
    for (fault, advice), rows in faults.items():
        if rows.any():
            first, last = (time_text(t, zone) for t in series.start_s[rows][[0, -1]])
            warnings.append(
                f"{fault}: {several(rows.sum(), 'value')} from {first} to {last}, "
                f"up to {max(values[rows], key=abs):,.4g}{advice}"
            )
    return [f"warning: {warning}" for warning in warnings]


def peak_time_s(series: Series) -> float:
    """The time of day, in UTC, around which the energy is centred."""
    turns = np.exp(2j * np.pi * series.centre_s / DAY_S)
    centre = np.sum(series.values * series.duration_s * turns)
    return float(np.angle(centre) / (2 * np.pi) % 1 * DAY_S)


def _apart_s(time_s: Array | float, other_s: float) -> Array:
    """How far apart two times of day are."""
    return np.asarray(np.abs((time_s - other_s + DAY_S / 2) % DAY_S - DAY_S / 2))


def _sun_height(time_s: Array, latitude: float, longitude: float) -> Array:
    """The sine of the sun's altitude to about 4 degrees, which spares importing pvlib."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (time_s / DAY_S + 10) / 365.2422)
    hour_angle = 2 * np.pi * (time_s / DAY_S - 0.5) + np.radians(longitude)
    north = np.radians(latitude)
    return np.asarray(
        np.sin(north) * np.sin(declination)
        + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    )


def _noon_warning(
    series: Series, peak_s: float, zone: tzinfo, position_deg: tuple[float, float] | None
) -> list[str]:
    span_s = series.end_s[-1] - series.start_s[0]
    offset_s = offsets_s(series.start_s[:1], zone)[0]
    if span_s < 12 * HOUR_S or np.median(series.duration_s) > 3 * HOUR_S:
        return []
    # Clouds can shift one day's centre by an hour or two, and so can an array that faces east.
    tolerance_h = _NOON_TOLERANCE_H + (1.0 if span_s < 3 * DAY_S else 0.0)
    if position_deg is not None:
        noon_s = DAY_S / 2 - position_deg[1] / 360 * DAY_S
    elif str(zone) != "UTC":
        noon_s, tolerance_h = 12.5 * HOUR_S - offset_s, tolerance_h + 1
    else:
        return []
    off_h = float(_apart_s(peak_s, noon_s)) / HOUR_S
    if off_h <= tolerance_h:
        return []
    return [
        f"the data peak {off_h:.1f} h from solar noon; check --timezone and the site's longitude"
    ]
