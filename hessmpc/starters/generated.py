"""Plausible PV, load and tariffs for the starting scenarios. Nothing here was measured."""

import numpy as np
import pandas as pd

from hessmpc.starters.examples import EXAMPLES, Example, Hours
from hessmpc_plant.units import DAY_S, HOUR_S, Array

LATITUDE = np.radians(48.0)
TILT = np.radians(30.0)
CLOUD_S = 600
"""How long a passing cloud lasts."""


def data_files(kind: str) -> dict[str, str]:
    """CSV text by file name. The paper's plant has none, as the simulator generates its data."""
    if (site := EXAMPLES.get(kind)) is None:
        return {}
    random = np.random.default_rng(0)
    steps = site.days * DAY_S // site.step_s
    times = pd.date_range(site.first_day, periods=steps, freq=f"{site.step_s}s", tz="UTC")
    hours = (np.arange(steps) + 0.5) * site.step_s % DAY_S / HOUR_S
    sun = _clear_sky(times.day_of_year.to_numpy(), hours) * _clouds(site, random)
    columns = {"pv": ("pv_kw", site.rated_kw * sun)}
    if site.load_kw:
        usual_kw = np.interp(hours, list(site.load_kw), list(site.load_kw.values()), period=24)
        usual_kw *= np.where(times.day_of_week >= 5, site.weekend_share, 1.0)
        scatter = random.lognormal(-(site.load_scatter**2) / 2, site.load_scatter, steps)
        columns["load"] = "load_kw", usual_kw * scatter
    if site.price:
        columns["tariff"] = "price (EUR/kWh)", prices_at(site.price, hours)
    if site.grid_spells_h:
        ends_h = random.exponential(site.grid_spells_h, (steps, 2)).cumsum()
        spell = ends_h.searchsorted(np.arange(steps) * site.step_s / HOUR_S)
        columns["grid"] = "grid_available", np.where(spell % 2, 0.0, 1.0)
    stamps = times.strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        f"generated_{name}.csv": f"time,{header}\n"
        + "".join(f"{stamp},{value:.3f}\n" for stamp, value in zip(stamps, values, strict=True))
        for name, (header, values) in columns.items()
    }


def prices_at(rates: Hours, hours: Array) -> Array:
    """Each rate holds from its hour until the next, and the day's last one on past midnight."""
    starts, prices = zip(*sorted(rates.items()), strict=True)
    return np.asarray(np.array(prices)[np.searchsorted(starts, hours, side="right") - 1])


def _clear_sky(day_of_year: Array, hours: Array) -> Array:
    """The share of its rating that an array facing south gives, with Meinel's air-mass law."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + day_of_year) / 365)
    turn = np.cos(np.radians(15 * (hours - 12))) * np.cos(declination)
    height, facing = (
        np.maximum(np.sin(angle) * np.sin(declination) + np.cos(angle) * turn, 0.0)
        for angle in (LATITUDE, LATITUDE - TILT)
    )
    beam = 1.353 * 0.7 ** (np.maximum(height, 1e-3) ** -0.678)
    return np.asarray(0.9 * beam * (facing + 0.1))


def _clouds(site: Example, random: np.random.Generator) -> Array:
    """The share of the light that gets through: each day has its cover, and clouds pass."""
    per_day, width = DAY_S // site.step_s, max(CLOUD_S // site.step_s, 1)
    cover = np.repeat(random.normal(0.0, 1.2, site.days), per_day)
    passing = np.convolve(random.normal(size=len(cover)), np.ones(width) / width**0.5, "same")
    return np.asarray(0.6 - 0.4 * np.tanh(2 * (cover + passing)))
