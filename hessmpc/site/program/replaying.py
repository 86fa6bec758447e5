"""A SITE.toml as a scenario, whose data are the site's own daily logs."""

from pathlib import Path
from typing import Any

from hessmpc.scenario import Scenario
from hessmpc.site.feeds.settings import FeedSettings
from hessmpc.site.program.settings import load_site
from hessmpc_plant.errors import InputError


def scenario_keys(path: Path, has_data: bool = False) -> dict[str, Any]:
    """Numbers and timetables are the file's. What came from a feed or a reading is the log's, as is
    a price or a limit by the time of day.
    """
    site = load_site(path)
    logs = Path(site.state_dir, "log")
    if not (has_data or any(logs.glob("*.csv"))):
        raise InputError(f"{path}: there is no daily log in {logs}; name its folder with --data")
    options = site.options.model_dump(exclude_unset=True, exclude={"deadline_ms"})
    if unknown := options.keys() - Scenario.model_fields.keys():
        raise InputError(f"{path}: options.{min(unknown)} cannot be simulated")
    keys = {"data": logs, "plant": site.plant, "controller": "stochastic", "forecast": "ensemble"}
    keys |= options
    keys |= {key: limit for key, limit in site.limits if isinstance(limit, float)}
    if site.tariff:
        keys.setdefault("objective", "cost")
        keys["tariff"] = site.tariff.rates
        keys |= {
            key: price for key, price in site.tariff.prices.items() if isinstance(price, float)
        }
    for device in site.plant.devices:
        table = site.of_device(device)
        fed = {key for key, value in table if isinstance(value, FeedSettings)}
        device.enter(keys, table.model_dump(mode="json", exclude_unset=True, exclude=fed))
    return keys
