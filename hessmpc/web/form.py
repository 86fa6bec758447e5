"""What the page's form offers: the server's plant, the controllers and the limits."""

from typing import Any

from hessmpc.web.limits import MAX_DAYS, MAX_HORIZON_MIN, MAX_UPLOAD_MB
from hessmpc_plant.parameters import Plant

TABLES = {
    "pv": "PV array",
    "battery": "Battery",
    "supercap": "Supercapacitor",
    "grid": "Grid link",
    "site": "Site",
}
# Key: label and hint. The page offers these keys of each table.
FIELDS = {
    "rated_kw": ("Rated power (kW)", ""),
    "capacity_kwh": ("Capacity (kWh)", "0 for none"),
    "max_charge_kw": ("Charge limit (kW)", ""),
    "max_discharge_kw": ("Discharge limit (kW)", ""),
    "min_soc": ("Lowest charge", "0 to 1"),
    "max_soc": ("Highest charge", "0 to 1"),
    "charge_efficiency": ("Charge efficiency", "0 to 1"),
    "discharge_efficiency": ("Discharge efficiency", "0 to 1"),
    "converter_efficiency": ("Converter efficiency", "0 to 1"),
    "tilt_deg": ("Tilt (degrees)", "0 is flat"),
    "azimuth_deg": ("Azimuth (degrees)", "180 is south; empty faces the equator"),
    "albedo": ("Ground albedo", "0 to 1"),
    "max_import_kw": ("Import limit (kW)", ""),
    "max_export_kw": ("Export limit (kW)", ""),
    "inverter_efficiency": ("Inverter efficiency", "0 to 1"),
    "max_ramp_kw_per_min": ("Ramp limit (kW/min)", "Empty for none"),
    "latitude": ("Latitude", "North is positive; irradiance needs it"),
    "longitude": ("Longitude", "East is positive"),
    "timezone": ("Time zone", "Such as Europe/Vienna"),
}
PERIOD: dict[str, dict[str, Any]] = {
    "day": {"label": "First day", "type": "date", "hint": "Empty: the first whole day"},
    "days": {"label": "Days", "value": 1, "hint": f"1 to {MAX_DAYS}"},
    "max_gap_min": {
        "label": "Longest gap to fill (min)",
        "value": 60,
        "hint": "In your files",
    },
}
FILE_SETTINGS: dict[str, dict[str, Any]] = {
    "column": {"label": "Column", "hint": "Its name, or its number from 1"},
    "unit": {"label": "Unit", "hint": "Such as W, kW or kWh"},
    "timezone": {"label": "Time zone", "hint": "Such as Europe/Vienna"},
    "stamp": {"label": "Time stamps mark", "options": ["start", "end", "instant"]},
    "day": {"label": "Day to replay", "type": "date", "hint": "If the files' dates differ"},
    "scale": {"label": "Scale", "hint": "Multiplies every value"},
    "where": {"label": "Only rows where", "hint": "COLUMN=A,B"},
    "time_column": {"label": "Time column"},
    "date_order": {"label": "Date order", "options": ["dmy", "mdy", "ymd"]},
    "decimal": {"label": "Decimal mark", "options": ["point", "comma"]},
    "energy": {"label": "Energy readings", "options": ["interval", "counter"]},
    "duplicates": {"label": "Repeated times", "options": ["first", "last", "mean", "sum"]},
}
HORIZON = {
    "name": "horizon_min",
    "label": "Horizon (min)",
    "value": 30,
    "hint": f"Of the lower layer; up to {MAX_HORIZON_MIN}",
}
CONTROLLERS = {
    "hierarchical": "Two-layer MPC: the battery by the day, the supercapacitor by the second.",
    "stochastic": "MPC over several futures, with a policy for surprises. It sees only the past.",
    "battery_only": "The upper layer alone; the grid takes every fluctuation.",
    "unified": "One MPC for both stores over 24 h. Slow: minutes for a day.",
    "filter": "A low-pass filter splits power between the stores.",
    "rules": "Fixed cases, with a filter and a rate limiter.",
    "ramp_rate": "Limits how fast grid power changes.",
    "fuzzy": "Fuzzy rules share power between the stores.",
    "paper_baseline": "The upper layer alone; sun above its plan is dumped, as in the paper.",
}


def describe_form(plant: Plant) -> dict[str, Any]:
    # The default site is the paper's; shown as a value, it would pass for the user's own.
    values = plant.model_dump() | {
        "site": dict.fromkeys(plant.site.model_dump()) | plant.site.model_dump(exclude_unset=True)
    }
    tables = [
        {
            "name": f"plant.{table}",
            "title": title,
            "fields": [
                {
                    "name": f"plant.{table}.{key}",
                    "label": label,
                    "hint": hint,
                    "value": values[table][key],
                }
                for key, (label, hint) in FIELDS.items()
                if key in values[table]
            ],
        }
        for table, title in TABLES.items()
    ]
    return {
        "plant": tables,
        "controllers": CONTROLLERS,
        "period": PERIOD,
        "file_settings": FILE_SETTINGS,
        "horizon": HORIZON,
        "max_upload_mb": MAX_UPLOAD_MB,
    }
