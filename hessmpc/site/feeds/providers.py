"""The table of providers, and those of PV forecasts.

The requests for PV are as the clients open-meteo 1.0 and forecast-solar 6.0 have them.
"""

from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from hessmpc.data.readers.files import tables_in
from hessmpc.data.sources import Source
from hessmpc.site.feeds import markets
from hessmpc.site.feeds.web import Asked, Web
from hessmpc_plant.inputs import PRICE_SERIES
from hessmpc_plant.series import Series
from hessmpc_plant.units import HOUR_S

_AWAIT_S = 600
"""How often to ask for tomorrow's prices once they are due."""


class Provider(NamedTuple):
    title: str
    address: str
    fetch: Callable[[Web, Asked], Series]
    gives: tuple[str, ...] = PRICE_SERIES
    keys: tuple[str, ...] = ()
    """Its own keys in SITE.toml. If it takes `zone`, it needs it."""
    token_env: str | None = None
    publishes: time | None = time(13, tzinfo=markets.MARKET_ZONE)
    """When tomorrow's prices are due."""
    least_s: float = 60.0
    """The shortest time between two fetches."""

    def news_in_s(self, now_s: float, known_until_s: float) -> float:
        """How long it is until prices beyond those that are known may have appeared."""
        if self.publishes is None:
            return float("inf")
        today = datetime.fromtimestamp(now_s, self.publishes.tzinfo).date()
        tomorrow_s = datetime.combine(today + timedelta(1), self.publishes).timestamp()
        if known_until_s > tomorrow_s:
            return tomorrow_s - now_s
        due_in_s = datetime.combine(today, self.publishes).timestamp() - now_s
        return due_in_s if due_in_s > 0 else _AWAIT_S


def open_meteo(web: Web, asked: Asked) -> Series:
    """Its irradiance goes through the same model of the array as a weather file's."""
    from hessmpc.data.irradiance import pv_from_irradiance  # pvlib is slow to import.

    site = asked.plant.site
    params = {"latitude": site.latitude, "longitude": site.longitude, "timezone": "GMT"}
    params |= {"hourly": "shortwave_radiation,direct_normal_irradiance,diffuse_radiation"}
    body = web.ask("/v1/forecast", params=params | {"forecast_days": 3})
    return pv_from_irradiance(tables_in(body), Source(file="the answer"), asked.plant, UTC)[0]


def forecast_solar(web: Web, asked: Asked) -> Series:
    site, pv = asked.plant.site, asked.plant.pv
    equator_deg = 180.0 if site.latitude >= 0 else 0.0
    from_south_deg = (equator_deg if pv.azimuth_deg is None else pv.azimuth_deg) - 180
    plane = site.latitude, site.longitude, pv.tilt_deg, from_south_deg, pv.rated_kw
    key = f"/{web.needed_token()}" if web.token else ""
    path = f"{key}/estimate/" + "/".join(f"{number:g}" for number in plane)
    periods = web.json(path, params={"time": "iso8601"})["result"]["watt_hours_period"]
    # Each stamp has the energy since the one before. Sunrise and sunset have stamps of their own.
    energies_wh = sorted((markets.unix_s(stamp), wh) for stamp, wh in periods.items())
    powers_w = ((a, b, wh * HOUR_S / (b - a)) for (a, _), (b, wh) in pairwise(energies_wh))
    return markets.series_of(powers_w, 1000)


_PV = ("forecast_pv",)
PROVIDERS = {
    "open-meteo": Provider(
        "Open-Meteo", "https://api.open-meteo.com", open_meteo, _PV, publishes=None
    ),
    "forecast-solar": Provider(
        "Forecast.Solar", "https://api.forecast.solar", forecast_solar, _PV,
        token_env="HESSMPC_FORECAST_SOLAR_TOKEN", publishes=None,
        least_s=HOUR_S / 12,  # It allows 12 requests an hour.
    ),
    "energy-charts": Provider(
        "Energy-Charts", "https://api.energy-charts.info", markets.energy_charts, keys=("zone",)
    ),
    "entsoe": Provider(
        "ENTSO-E", "https://web-api.tp.entsoe.eu", markets.entsoe, keys=("zone",),
        token_env="HESSMPC_ENTSOE_TOKEN",
    ),
    "nordpool": Provider(
        "Nord Pool", "https://dataportal-api.nordpoolgroup.com", markets.nord_pool,
        keys=("zone", "currency"),
    ),
    "tibber": Provider(
        "Tibber", "https://api.tibber.com", markets.tibber, keys=("home",),
        token_env="HESSMPC_TIBBER_TOKEN",
    ),
    "octopus": Provider(
        "Octopus", "https://api.octopus.energy", markets.octopus, keys=("zone", "product"),
        publishes=time(16, tzinfo=ZoneInfo("Europe/London")),
    ),
}  # fmt: skip
