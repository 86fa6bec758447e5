"""The paper's case study with generated weather and load; its own data are not published.

The sky is pvlib's clear sky over Pretoria on 2026-06-01, or any other day, with clouds drawn from
the seed: about 6 MWh of PV. The load is a commercial day of about 10 MWh. The upper layer sees
these series. The plant and the lower layer get the paper's white noise on top, which is 25 dB on
daylight irradiance every 10 s and 35 dB on load every 5 minutes.
"""

from datetime import date, timedelta, tzinfo

import numpy as np
import pvlib

from hessmpc_plant.days import HISTORY_DAYS, LOOKAHEAD_DAYS, days_text, midnight_s, site_zone
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.solar import Sun, array_power_kw, sun_at
from hessmpc_plant.series import Series, resample
from hessmpc_plant.simulation.profile import Profile
from hessmpc_plant.units import HOUR_S, Array

DEFAULT_DAY = date(2026, 6, 1)
IRRADIANCE_SNR_DB = 25.0
LOAD_SNR_DB = 35.0

_WEATHER_STEP_S, _NOISE_STEP_S, _LOAD_STEP_S = 60, 10, 300
_PRETORIA_ALTITUDE_M = 1340.0
_LINKE_TURBIDITY = 3.5
# An office and retail building, hour by hour from midnight.
_LOAD_KW = np.array([
    250, 245, 240, 240, 245, 270, 340, 450, 540, 580, 600, 610,
    605, 600, 595, 580, 540, 480, 410, 360, 330, 300, 275, 260,
], dtype=float)  # fmt: skip


def case_study(
    plant: Plant, day: date, days: int, step_s: int, seed: int, noise: bool = True
) -> Profile:
    """Generate a run. A date's weather depends on the seed alone, not on the days around it."""
    site, zone = plant.site, site_zone(plant.site)
    dates = [day + timedelta(n) for n in range(-HISTORY_DAYS, days + LOOKAHEAD_DAYS)]
    pv_kw, upper_pv_kw, load_kw, upper_load_kw = np.hstack(
        [_one_day(plant, zone, each, step_s, seed) for each in dates]
    )
    start_s = midnight_s(dates[0], zone)
    place = f"{site.latitude:g}, {site.longitude:g}" if site.given else "Pretoria"
    variant = f"seed {seed}" if noise else f"seed {seed}, no noise"
    return Profile(
        start_s=start_s,
        step_s=step_s,
        zone=zone,
        first=(midnight_s(day, zone) - start_s) // step_s,
        stop=(midnight_s(day + timedelta(days), zone) - start_s) // step_s,
        pv_kw=pv_kw if noise else upper_pv_kw,
        load_kw=load_kw if noise else upper_load_kw,
        label=f"Generated case study ({place}, {variant}), {days_text(day, days)}",
        upper_pv_kw=upper_pv_kw,
        upper_load_kw=upper_load_kw,
    )


def _one_day(plant: Plant, zone: tzinfo, day: date, step_s: int, seed: int) -> Array:
    """PV with and without the paper's noise, then load with and without it."""
    start_s, end_s = midnight_s(day, zone), midnight_s(day + timedelta(1), zone)
    random = np.random.default_rng([seed, day.toordinal()])

    def centres_s(width_s: int) -> Array:
        return np.arange(start_s + width_s / 2, end_s, width_s, dtype=float)

    def onto(width_s: int, values: Array) -> Array:
        edges_s = np.linspace(start_s, end_s, len(values) + 1)
        series = Series(edges_s[:-1], edges_s[1:], values)
        return resample(series, start_s, width_s, (end_s - start_s) // width_s)

    sun = sun_at(centres_s(_NOISE_STEP_S), plant.site.latitude, plant.site.longitude)
    clouds = _cloud_transmittance(len(centres_s(_WEATHER_STEP_S)), random)
    dni = _clear_sky_dni(sun) * onto(_NOISE_STEP_S, clouds)
    load_kw = np.interp(
        (centres_s(_LOAD_STEP_S) - start_s) / HOUR_S, np.arange(24) + 0.5, _LOAD_KW, period=24
    )
    noisy_dni = _with_noise(dni, IRRADIANCE_SNR_DB, random)
    parts = (
        array_power_kw(plant.pv, sun, dni=noisy_dni),
        array_power_kw(plant.pv, sun, dni=dni),
        _with_noise(load_kw, LOAD_SNR_DB, random),
        load_kw,
    )
    return np.array([onto(step_s, part) for part in parts])


def _clear_sky_dni(sun: Sun) -> Array:
    airmass = pvlib.atmosphere.get_absolute_airmass(
        pvlib.atmosphere.get_relative_airmass(sun.zenith_deg),
        pvlib.atmosphere.alt2pres(_PRETORIA_ALTITUDE_M),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        sky = pvlib.clearsky.ineichen(
            sun.zenith_deg,
            airmass,
            _LINKE_TURBIDITY,
            _PRETORIA_ALTITUDE_M,
            pvlib.irradiance.get_extra_radiation(sun.day_of_year),
        )
    return np.asarray(np.nan_to_num(sky["dni"]), dtype=float)


def _cloud_transmittance(minutes: int, random: np.random.Generator) -> Array:
    """Scattered clouds, about one an hour, each a smooth dip of some minutes."""
    count = random.poisson(24)
    centre_min = random.uniform(0, minutes, (count, 1))
    width_min = random.uniform(2, 10, (count, 1))
    depth = random.uniform(0.1, 0.6, (count, 1))
    shade = depth * np.exp(-0.5 * ((np.arange(minutes) - centre_min) / width_min) ** 2)
    return np.asarray(np.prod(1 - shade, axis=0))


def _with_noise(signal: Array, snr_db: float, random: np.random.Generator) -> Array:
    """Add white Gaussian noise wherever there is a signal, `snr_db` below its mean power there."""
    present = signal > 0
    power = np.mean(signal[present] ** 2) if present.any() else 0.0
    noise = random.normal(0, np.sqrt(power / 10 ** (snr_db / 10)), len(signal))
    return np.maximum(signal + noise * present, 0.0)
