"""PV power from irradiance: Masaki, Zhang and Xia (2019), eq. 1-7, with pvlib for the sun."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pvlib

from hessmpc_plant.devices.parameters import Pv
from hessmpc_plant.units import DAY_S, Array

RATING_W_M2 = 1000.0
"""The irradiance at which an array gives its rated power, which fixes the paper's eta_pv A_c."""
_SUN_STEP_S = 600


@dataclass(frozen=True)
class Sun:
    """Where the sun stands, seen from one site at a series of times."""

    latitude: float
    zenith_deg: Array
    azimuth_deg: Array
    day_of_year: Array

    @property
    def height(self) -> Array:
        """The sine of its altitude; 0 at night."""
        return np.maximum(np.cos(np.radians(self.zenith_deg)), 0.0)


def sun_at(time_s: Array, latitude: float, longitude: float) -> Sun:
    """The sun at each Unix time.

    Its direction is worked out every ten minutes and interpolated, which is right to 0.01
    degrees and keeps a year of fine data quick.
    """
    slots = np.unique(time_s // _SUN_STEP_S)
    knots_s = np.union1d(slots, slots + 1) * _SUN_STEP_S
    times = pd.to_datetime(knots_s, unit="s", utc=True)
    position = pvlib.solarposition.get_solarposition(times, latitude, longitude)
    zenith, azimuth = np.radians(position[["zenith", "azimuth"]].to_numpy().T)
    east, north, up = (
        np.interp(time_s, knots_s, part)
        for part in (
            np.sin(zenith) * np.sin(azimuth),
            np.sin(zenith) * np.cos(azimuth),
            np.cos(zenith),
        )
    )
    days = (time_s // DAY_S).astype("datetime64[D]")
    return Sun(
        latitude=latitude,
        zenith_deg=np.degrees(np.arctan2(np.hypot(east, north), up)),
        azimuth_deg=np.degrees(np.arctan2(east, north)) % 360,
        day_of_year=(days - days.astype("datetime64[Y]")).astype(float) + 1,
    )


def sky_diffuse_factor(day_of_year: Array) -> Array:
    """Diffuse horizontal over beam irradiance under a clear sky (Masaki eq. 5)."""
    return 0.095 + 0.04 * np.sin(2 * np.pi * (day_of_year - 100) / 365)


def irradiance_parts(
    sun: Sun, ghi: Array | None = None, dni: Array | None = None, dhi: Array | None = None
) -> tuple[Array, Array, Array]:
    """Global horizontal, direct normal and diffuse horizontal irradiance in W/m², from any of them.

    Two give the third by ghi = dni sin(altitude) + dhi. Global alone is split by the Erbs model.
    With beam alone the diffuse part is the paper's estimate, as in its eq. 4-6.
    """
    if dni is not None:
        if dhi is None and ghi is None:
            dhi = sky_diffuse_factor(sun.day_of_year) * dni * (sun.height > 0)
        elif dhi is None and ghi is not None:
            dhi = np.maximum(ghi - dni * sun.height, 0.0)
        assert dhi is not None
        return dni * sun.height + dhi if ghi is None else ghi, dni, dhi
    if ghi is None:
        raise ValueError("needs global or direct irradiance")
    if dhi is None:
        split = pvlib.irradiance.erbs(ghi, sun.zenith_deg, sun.day_of_year)
        dni, dhi = np.asarray(split["dni"]), np.asarray(split["dhi"])
    else:
        # Near the horizon the division would turn a sensor's offset into a beam.
        dni = np.maximum(ghi - dhi, 0.0) / np.maximum(sun.height, 0.065)
    return ghi, dni, dhi


def array_power_kw(
    pv: Pv, sun: Sun, ghi: Array | None = None, dni: Array | None = None, dhi: Array | None = None
) -> Array:
    """What the array generates: its beam (eq. 1-3), diffuse (4) and reflected (6) parts (7)."""
    ghi, dni, dhi = irradiance_parts(sun, ghi, dni, dhi)
    towards_equator_deg = 180.0 if sun.latitude >= 0 else 0.0
    on_array = pvlib.irradiance.get_total_irradiance(
        surface_tilt=pv.tilt_deg,
        surface_azimuth=towards_equator_deg if pv.azimuth_deg is None else pv.azimuth_deg,
        solar_zenith=sun.zenith_deg,
        solar_azimuth=sun.azimuth_deg,
        dni=dni * (sun.height > 0),
        ghi=ghi,
        dhi=dhi,
        albedo=pv.albedo,
        model="isotropic",
    )
    return np.asarray(on_array["poa_global"] * pv.rated_kw / RATING_W_M2, dtype=float)
