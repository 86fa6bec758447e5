"""The page's fields in words. A field's name is its path in an order."""

from typing import Any

from hessmpc.web.limits import MAX_DAYS, MAX_HORIZON_MIN
from hessmpc.web.stores import CAR_EFFICIENCY, DRAW_HOURS

Fields = dict[str, dict[str, Any]]

TABLES = {
    "pv": "PV array",
    "battery": "Battery",
    "supercap": "Supercapacitor",
    "generator": "Generator",
    "grid": "Grid link",
    "site": "Site",
}
# Key: label and hint. The page offers these keys of each table.
PLANT = {
    "rated_kw": ("Rated power (kW)", ""),
    "capacity_kwh": ("Capacity (kWh)", "0 for none"),
    "max_charge_kw": ("Charge limit (kW)", ""),
    "max_discharge_kw": ("Discharge limit (kW)", ""),
    "min_soc": ("Lowest charge", "0 to 1"),
    "max_soc": ("Highest charge", "0 to 1"),
    "charge_efficiency": ("Charge efficiency", "0 to 1"),
    "discharge_efficiency": ("Discharge efficiency", "0 to 1"),
    "converter_efficiency": ("Converter efficiency", "0 to 1"),
    "chemistry": ("Chemistry", "It gives the fade, the life and the cost of wear"),
    "min_kw": ("Least power (kW)", "While it runs"),
    "cost_per_kwh": ("Cost per kWh", "Fuel; about 0.25 litres of diesel"),
    "cost_per_hour": ("Cost per running hour", "Fuel for idling, and upkeep"),
    "cost_per_start": ("Cost per start", ""),
    "min_run_min": ("Least run time (min)", ""),
    "start_delay_s": ("Start delay (s)", ""),
    "tilt_deg": ("Tilt (degrees)", "0 is flat"),
    "azimuth_deg": ("Azimuth (degrees)", "180 is south; empty faces the equator"),
    "albedo": ("Ground albedo", "0 to 1"),
    "max_import_kw": ("Import limit (kW)", "Empty for none"),
    "max_export_kw": ("Export limit (kW)", "Empty for none"),
    "inverter_efficiency": ("Inverter efficiency", "0 to 1"),
    "max_ramp_kw_per_min": ("Ramp limit (kW/min)", "Empty for none"),
    "latitude": ("Latitude", "North is positive; empty takes the file's"),
    "longitude": ("Longitude", "East is positive"),
    "timezone": ("Time zone", "Such as Europe/Vienna"),
}
PLANT_OPTIONS = {
    "chemistry": [("", "Not known"), ("lfp", "LFP"), ("nmc", "NMC"), ("lead_acid", "Lead-acid")]
}
MAIN_PLANT = {
    "plant.pv.rated_kw": "PV array (kW)",
    "plant.battery.capacity_kwh": "Battery capacity (kWh)",
    "plant.battery.max_charge_kw": "Battery charges at (kW)",
    "plant.battery.max_discharge_kw": "Battery discharges at (kW)",
    "plant.generator.rated_kw": "Generator (kW), or 0",
}
"""The fields that are not folded away, with labels that name their table."""
PERIOD: Fields = {
    "day": {"label": "First day", "type": "date", "hint": "Empty: days of ordinary sun"},
    "days": {"label": "Days", "value": 1, "hint": f"1 to {MAX_DAYS}"},
    "max_gap_min": {"label": "Longest gap to fill (min)", "value": 60, "hint": "In your files"},
}
FILE_SETTINGS: Fields = {
    "column": {"label": "Column"},
    "unit": {"label": "Unit", "hint": "As written in the file"},
    "timezone": {"label": "Time zone of the file"},
    "stamp": {"label": "Time stamps mark", "options": ["start", "end", "instant"]},
    "day": {"label": "Day to replay", "type": "date", "hint": "Stands for the first day"},
    "scale": {"label": "Scale", "hint": "Multiplies every value"},
    "where": {"label": "Only rows where"},
    "time_column": {"label": "Time column"},
    "date_order": {"label": "Date order", "options": ["dmy", "mdy", "ymd"]},
    "decimal": {"label": "Decimal mark", "options": ["point", "comma"]},
    "energy": {"label": "Energy readings", "options": ["interval", "counter"]},
    "duplicates": {"label": "Repeated times", "options": ["first", "last", "mean", "sum"]},
}
OPTION_WORDS = {
    "start": "start of the interval",
    "end": "end of the interval",
    "dmy": "dmy: day first",
    "mdy": "mdy: month first",
    "ymd": "ymd: year first",
    "interval": "interval: used in each",
    "counter": "counter: a running total",
}
FILES = {
    "data": "Data file",
    "pv": "PV file",
    "load": "Load file",
    "import_price": "File of import prices",
    "export_price": "File of export prices",
    "spot_price": "File of spot prices",
}
TRIP: Fields = {
    "days": {"label": "On these days", "value": "mon-fri", "hint": "Such as mon-fri or sat,sun"},
    "leave": {"label": "Leaves at", "value": "07:30", "type": "time"},
    "back": {"label": "Back at", "value": "18:00", "type": "time"},
    "kwh": {"label": "Trip uses (kWh)", "value": 12},
    "soc": {"label": "Leaves with at least", "value": 0.8, "hint": "0 to 1; 0.8 is 80 % full"},
}
LATER_TRIP = {"days": "sat", "leave": "10:00", "back": "14:00"}
"""What a trip that is added begins with."""
COLUMNS = {"pv": "PV column", "load": "Load column"}
HORIZON = {
    "name": "horizon_min",
    "label": "Horizon (min)",
    "value": 30,
    "hint": f"How far hierarchical plans its fast layer; up to {MAX_HORIZON_MIN}",
}
CONTROLLERS = {
    "hierarchical": "The paper's: plans the battery by the day, the supercapacitor by the second.",
    "stochastic": "Plans ahead for the lowest bill, over several futures. It sees only the past.",
    "battery_only": "Plans the battery alone; the grid takes every fluctuation.",
    "unified": "One plan for both stores over 24 h. Slow: minutes for a day.",
    "filter": "A low-pass filter splits power between the stores.",
    "rules": "Stores spare PV and spends it on the load, as most home batteries do.",
    "ramp_rate": "Limits how fast grid power changes.",
    "fuzzy": "Fuzzy rules share power between the stores.",
    "paper_baseline": "Plans the battery alone, and dumps sun above the plan, as in the paper.",
    "peak_shaving": "Keeps import under a cap for each month, as sites with a demand charge do.",
    "load_following": "Runs a generator only for what PV and the battery cannot give.",
    "cycle_charging": "Whenever a generator must run, it also charges the battery.",
}
SITES = {
    "house": ("A house", "Use more of your own PV, and lower the bill."),
    "commercial": ("A commercial site", "Avoid costly hours and a charge on the peak."),
    "farm": ("A solar farm", "Sell at the best hours, within a ramp limit."),
    "weak-grid": ("A weak grid", "Ride through outages on the least fuel."),
    "island": ("No grid", "Run a generator less, with PV and a battery."),
    "paper": ("The paper's plant", "Hold grid power steady, as in Masaki, Zhang and Xia (2019)."),
    "server": ("This server's plant", "The one that the server was started with."),
}


def _on_off_load(name: str, power_kw: float, run_h: float, hours: str) -> dict[str, Any]:
    return {
        f"{name}.power_kw": {"label": f"{name.title()}'s power (kW)", "value": power_kw},
        f"{name}.run_h": {"label": f"{name.title()}'s running time (h)", "value": run_h},
        f"{name}.hours": {
            "label": "Within the hours",
            "value": hours,
            "hint": "On the site's clock",
        },
        f"{name}.days": {"label": "On the days", "value": "mon-sun", "hint": "Such as mon-fri"},
    }


def _store_costs(store: str, name: str) -> Fields:
    fields = {
        "price_per_kwh": (f"{name} price per kWh", "Of capacity, installed"),
        "price_per_kw": (f"{name} price per kW", "Of power"),
        "fixed_price": (f"{name} fixed price", "Paid for any size"),
        "life_years": (f"{name} life (years)", ""),
        "life_cycles": (f"{name} life (cycles)", "Empty for no limit"),
        "max_kwh": (f"Largest {name.lower()} (kWh)", "Empty: chosen for you"),
    }
    return _cost_fields(store, fields)


def _source_costs(source: str, name: str) -> Fields:
    fields = {
        "price_per_kw": (f"{name} price per kW", "Installed; the whole size is bought anew"),
        "fixed_price": (f"{name} fixed price", "Paid for any size"),
        "life_years": (f"{name} life (years)", "Empty: a usual life"),
        "max_kw": (f"{name} at most (kW)", "Empty: chosen for you"),
    }
    return _cost_fields(source, fields)


def _cost_fields(table: str, fields: dict[str, tuple[str, str]]) -> Fields:
    return {
        f"search.costs.{table}.{key}": {"label": label, "hint": hint}
        for key, (label, hint) in fields.items()
    }


# By the place in index.html where they stand.
PLACES: dict[str, Fields] = {
    "zone": {
        "timezone": {
            "label": "Time zone of the site",
            "hint": "For its days and tariff hours, and for files that name no zone",
            "list": "zones",
        }
    },
    "steady": {"load_kw": {"label": "Or a steady load (kW)", "hint": "If you have no load file"}},
    "gaps": {"max_gap_min": PERIOD["max_gap_min"]},
    "car": {
        "car.capacity_kwh": {"label": "Car's battery (kWh)", "value": 60},
        "car.charger_kw": {
            "label": "Charger (kW)",
            "value": 11,
            "hint": f"{100 * CAR_EFFICIENCY:g} % of it is stored",
        },
    },
    "tank": {
        "tank.capacity_kwh": {
            "label": "Heat that it holds (kWh)",
            "value": 12,
            "hint": "250 litres heated by 40 °C hold 12",
        },
        "tank.power_kw": {"label": "Electric power (kW)", "value": 1},
        "tank.cop": {
            "label": "Heat per kWh of electricity",
            "value": 3,
            "hint": "The COP: 1 for a heating rod, about 3 for a heat pump",
        },
        "tank.draw_kwh_per_day": {
            "label": "Hot water a day (kWh)",
            "value": 8,
            "hint": f"Half at {DRAW_HOURS[0]:02}:00, and half at {DRAW_HOURS[1]:02}:00",
        },
    },
    "appliance": _on_off_load("appliance", 1.2, 2, "20:00-07:00"),
    "pump": _on_off_load("pump", 1, 4, "06:00-20:00"),
    "outage": {
        "outage.hours": {
            "label": "Grid is down",
            "value": "18:00-20:30",
            "hint": "On the site's clock",
        },
        "outage.days": {"label": "On the days", "value": "mon-sun", "hint": "Such as mon-fri"},
    },
    "shedding": {
        "unserved_cost_per_kwh": {"label": "Cost of shed load per kWh", "hint": "Empty for none"},
        "critical_share": {"label": "Load served in an outage", "hint": "0 to 1; empty for all"},
    },
    "charges": {
        "peak_price_per_kw": {
            "label": "Peak charge per kW",
            "hint": "Each month, on the highest half hour of import; empty for none",
        },
        "ramp_violation_cost": {
            "label": "Ramp penalty per minute",
            "hint": "For each minute beyond the ramp limit",
        },
    },
    "period": {
        "day": PERIOD["day"],
        "days": {
            **PERIOD["days"],
            "value": None,
            "hint": f"Up to {MAX_DAYS}; empty: chosen for you",
        },
    },
    "tuning": {"horizon_min": HORIZON},
    "battery-costs": _store_costs("battery", "Battery"),
    "supercap-costs": _store_costs("supercap", "Supercapacitor"),
    "pv-costs": _source_costs("pv", "PV"),
    "generator-costs": _source_costs("generator", "Generator"),
    "interest": {
        "search.costs.discount_rate": {
            "label": "Discount rate",
            "hint": "Interest less inflation; 0.03 is 3 % a year",
        },
        "search.costs.years": {
            "label": "Study's length (years)",
            "hint": "Empty: the store's life",
        },
        "search.costs.escalation": {
            "label": "Yearly rise of the bill",
            "hint": "Above inflation; 0.02 is 2 % a year",
        },
        "search.costs.incentive_share": {
            "label": "Incentive",
            "hint": "Paid back at once; 0.3 is 30 % of the price",
        },
        "search.costs.upkeep_share": {
            "label": "Yearly upkeep",
            "hint": "0.01 is 1 % of the price",
        },
    },
    "target": {
        "search.target.min_held_pct": {
            "label": "Steady blocks, at least (%)",
            "hint": "Of the 5-minute blocks in daylight",
        },
        "search.target.max_dumped_pct": {"label": "PV dumped, at most (%)"},
        "search.target.max_ramp_violations": {
            "label": "Ramp violations, at most",
            "hint": "10-second steps beyond the ramp limit",
        },
        "search.max_kwh": {"label": "Largest size to try (kWh)", "hint": "Empty: chosen for you"},
    },
    "search": {
        "search.controller": {"label": "Controller for sizing", "list": "controllers"},
        "search.days": {"label": "Days to size over", "hint": "Empty: as many as the page can"},
    },
}
LABELS = {
    **{f"plant.{table}.{key}": label for table in TABLES for key, (label, _) in PLANT.items()},
    **MAIN_PLANT,
    **{name: field["label"] for fields in PLACES.values() for name, field in fields.items()},
    **{f"files.{role}": label for role, label in FILES.items()},
    **{f"files.{role}.{key}": f["label"] for role in FILES for key, f in FILE_SETTINGS.items()},
    **{f"columns.{role}.column": COLUMNS.get(role, "Column of prices") for role in FILES},
    **{f"columns.{role}.unit": "Unit" for role in FILES},
    "files.pv.parts": "Parts of irradiance",
    "tariff": "Tariff file",
    "prices.import_price": "Import price",
    "prices.export_price": "Export price",
}
"""What a message calls each field."""
