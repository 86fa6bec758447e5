"""What the page's form offers: its fields, their lists, and their values for each kind of site."""

import re
from functools import cache
from typing import Any, get_args
from zoneinfo import available_timezones

from hessmpc.data.readers.units import CHOICES
from hessmpc.starters import SiteKind, starter_keys, starter_load
from hessmpc.starters.examples import EXAMPLES
from hessmpc.web import fields
from hessmpc.web.limits import MAX_RATES, MAX_SIZING_DAYS, MAX_TRIPS, MAX_UPLOAD_MB
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.presets import NO_LIMIT_KW
from hessmpc_plant.devices.scheduled.generator import Generator

_PLACE = re.compile(r"(Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/")
_PART_HOURS = "-09:30 -03:30 +03:30 +04:30 +05:30 +05:45 +06:30 +08:45 +09:30 +10:30 +12:45"
_SIZING_LIMITS = (
    "A search replays the days some twenty times or more. With a quick controller, such as rules, "
    f"the page sizes over up to {MAX_SIZING_DAYS['rule', 'coarse']} days. One that plans, such as "
    "stochastic, can save more under changing prices, but gets only "
    f"{MAX_SIZING_DAYS['planner', 'coarse']}. With a supercapacitor, a ramp limit or steady "
    f"blocks, the limits are {MAX_SIZING_DAYS['rule', 'fine']} days and "
    f"{MAX_SIZING_DAYS['planner', 'fine']}."
)


def describe_form(plant: Plant) -> dict[str, Any]:
    values = _plant_values(plant)
    tables = [
        {
            "name": f"plant.{table}",
            "title": title,
            "fields": [
                {"name": name, "label": label, "hint": hint, "value": values[name]}
                | ({"options": fields.PLANT_OPTIONS[key]} if key in fields.PLANT_OPTIONS else {})
                for key, (label, hint) in fields.PLANT.items()
                if (name := f"plant.{table}.{key}") in values
            ],
        }
        for table, title in fields.TABLES.items()
    ]
    sites = [_site(kind, starter_keys(kind)) for kind in get_args(SiteKind)]
    if plant.model_fields_set:
        own = {"plant": plant, "controller": "stochastic"}
        sites.insert(0, _site("server", own))
    return {
        "plant": tables,
        "controllers": fields.CONTROLLERS,
        "period": fields.PERIOD,
        "file_settings": fields.FILE_SETTINGS,
        "horizon": fields.HORIZON,
        "max_upload_mb": MAX_UPLOAD_MB,
        "sites": sites,
        "places": fields.PLACES,
        "labels": fields.LABELS,
        "main_plant": list(fields.MAIN_PLANT),
        "option_words": fields.OPTION_WORDS,
        "units": {
            kind: re.split(", | or ", text.partition(", in any")[0])
            for kind, text in CHOICES.items()
        },
        "zones": _zones(),
        "sizing_limits": _SIZING_LIMITS,
        "max_rates": MAX_RATES,
        "trip": fields.TRIP,
        "later_trip": fields.LATER_TRIP,
        "max_trips": MAX_TRIPS,
        "no_limit_kw": NO_LIMIT_KW,
    }


def _plant_values(plant: Plant) -> dict[str, Any]:
    # The default site is the paper's; shown as a value, it would pass for the user's own.
    site = dict.fromkeys(plant.site.model_dump()) | plant.site.model_dump(exclude_unset=True)
    tables = plant.model_dump(include=set(fields.TABLES)) | {"site": site}
    del tables["supercap"]["chemistry"]  # Only a battery has one.
    tables["generator"] = (plant.generator or Generator(rated_kw=0)).model_dump()
    return _flat(tables, "plant")


def _site(kind: str, keys: dict[str, Any]) -> dict[str, Any]:
    """The values with which a scenario's `keys` fill the form, by the fields' names."""
    plant = Plant.model_validate(keys["plant"])
    values = {n: None if v == NO_LIMIT_KW else v for n, v in _plant_values(plant).items()}
    if plant.preset == "plain" and not plant.supercap.present:  # They follow the capacity.
        values |= {f"plant.supercap.max_{way}_kw": None for way in ("charge", "discharge")}
    costs, step_s = keys.get("costs", {}), keys.get("step_s", 0)
    values |= _flat(costs, "search.costs")
    values |= {key: keys.get(key) for key in ("peak_price_per_kw", "ramp_violation_cost")}
    values["unserved_cost_per_kwh"] = keys.get("unserved_cost_per_kwh")
    load = starter_load(keys)
    values |= {
        "load_kw": None if isinstance(load, str) else load,
        "hold": keys.get("block_s", 300) > max(step_s, 10),
        "search.controller": keys["controller"],
        "search.goal": "money" if costs else "target",
        "size-battery": "battery" in costs or not costs,
        **{f"size-{name}": name in costs for name in ("supercap", "pv", "generator")},
    }
    if plant.grid.max_ramp_kw_per_min is None:
        values |= {"search.target.min_held_pct": 95, "search.target.max_dumped_pct": 5}
    else:
        values |= {"search.target.max_ramp_violations": 0, "search.target.max_dumped_pct": 5}
    title, about = fields.SITES[kind]
    prices = {role: _price(kind, keys.get(role)) for role in ("import_price", "export_price")}
    return {"name": kind, "title": title, "about": about, "values": values, "prices": prices}


def _price(kind: str, price: object) -> dict[str, Any]:
    """As an order has it. A starter's file of prices is generated from rates."""
    if not isinstance(price, str):
        return {"per_kwh": price}
    rates = EXAMPLES[kind].price or {}
    return {"rates": [{"from_hour": hour, "per_kwh": rate} for hour, rate in rates.items()]}


def _flat(tables: dict[str, Any], path: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in tables.items():
        name = f"{path}.{key}"
        found |= _flat(value, name) if isinstance(value, dict) else {name: value}
    return found


@cache
def _zones() -> list[str]:
    """Places, then the fixed offsets of loggers that keep no summer time."""
    offsets = [*(f"{hours:+03}:00" for hours in range(-12, 15) if hours), *_PART_HOURS.split()]
    offsets.sort(key=lambda offset: int(offset.replace(":", "")))
    places = sorted(filter(_PLACE.match, available_timezones()))
    return [*places, "UTC", *(f"UTC{offset}" for offset in offsets)]
