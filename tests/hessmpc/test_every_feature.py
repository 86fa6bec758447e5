"""Every feature on every path: it changes what the path does, or the path says by name why not.

The features are read from the code, so a new one fails here until `FEATURES` has its row.
"""

import re
from typing import NamedTuple

import numpy as np
import pytest

import hessmpc
from hessmpc_plant.devices.scheduled import KINDS
from hessmpc_plant.inputs import INPUTS
from tests.hessmpc.every_path import OUTAGE_KEYS, PATHS, ROWS, Site

STORE = {
    "max_charge_kw": 8, "max_discharge_kw": 8, "min_soc": 0.1, "max_soc": 0.9,
    "charge_efficiency": 1, "discharge_efficiency": 1, "converter_efficiency": 1,
}  # fmt: skip
HOME = {
    "plant.preset": "plain",
    "plant.site.timezone": "UTC",
    "plant.pv": {"rated_kw": 20, "converter_efficiency": 1},
    "plant.grid": {"inverter_efficiency": 1, "max_import_kw": 40, "max_export_kw": 40},
    "plant.battery": STORE | {"capacity_kwh": 6},
    "plant.supercap": STORE | {"capacity_kwh": 0},
    "pv": [0, 0, 20, 20, 20, 0, 0, 0],
    "load": [6, 6, 2, 2, 2, 6, 6, 6],
    "import_price": [0.1, 0.5, 0.2, 0.2, 0.2, 0.5, 0.4, 0.3],
    "export_price": [0.05] * 8,
    "objective": "cost",
    "initial_battery_soc": 0.5,
    "step_s": 1800,
    "block_s": 10,
}
"""Eight half hours, in which the battery fills and empties."""
FINE = {"step_s": 10, "block_s": 300, "horizon_min": 5}
"""Eight minutes instead."""
CAP = FINE | {"plant.supercap.capacity_kwh": 0.1}
CAR = {
    "plant.stores.car": STORE | {"capacity_kwh": 10},
    "stores.car.min_soc": [0, 0, 0, 0, 0.9, 0, 0, 0],
}
KILN = {"plant.loads.kiln": {"power_kw": 3, "run_h": 1, "hours": "00:00-01:00"}}
DRIVEN = {"stores.car.draw_kw": [1] * 8, "stores.car.min_soc": [0, 0, 0, 0, 0.3, 0, 0, 0]}
EXPORTING = {"export_price": [0.05, 0.45, 0, 0, 0, 0.45, 0, 0]}
ENERGY = {"import": [{"per_kwh": 0.7}]}
NO_PRICES = {"import_price": None, "export_price": None}
TARIFF = NO_PRICES | {"tariff": ENERGY}
SPOT = NO_PRICES | {"tariff": {"import": [{"spot": True}]}, "spot_price": HOME["import_price"]}
REPLAY = {"forecast": "replay", "forecast_pv": HOME["pv"], "forecast_load": HOME["load"]}
BAND = REPLAY | CAP | {"pv": [20] * 8, "forecast_pv": [20] * 8}
BAND |= {"battery_assist_kw": 3, "initial_battery_soc": 0.9}
SHED = {"buses.shed": {"pv": [0] * 8, "load": [3] * 8}, "plant.buses.shed.supercap.capacity_kwh": 0}
ENGINE = {
    "plant.generator": {"rated_kw": 10, "min_kw": 1, "cost_per_kwh": 0.6},
    "plant.grid.max_import_kw": 0.5,
    "load": [9, 9, 2, 2, 2, 6, 6, 6],
    "plant.battery.max_discharge_kw": 2,
}
OUTAGE = {"grid_available": [1, 1, 0, 0, 1, 0, 0, 0], "pv": [0] * 8, "initial_battery_soc": 0.1}
OUTAGE |= {"import_price": [0.2] * 8, "plant.battery.charge_efficiency": 0.9}

PLANS, LIVE = {"plan", "fallback"}, {"pmu", "site_file"}
RULES = {"rule", "compare", "study", "size", "money", "page"}


class Row(NamedTuple):
    value: object
    given: dict = {}  # noqa: RUF012
    """What the site needs for the feature to matter."""
    declined: set = frozenset()
    """The paths that may refuse it or warn of it."""
    idle: set = frozenset()
    """The paths on which it has nothing to change. A comment says why."""
    beside: dict = {}  # noqa: RUF012
    """What comes and goes with it."""
    by_rule: dict = {}  # noqa: RUF012
    """What the site also needs where a rule decides."""


STORE_KEYS = {
    "capacity_kwh": Row(3),
    "max_charge_kw": Row(0.5),
    "max_discharge_kw": Row(0.1),
    "charge_efficiency": Row(0.5),
    "discharge_efficiency": Row(0.5),
    "converter_efficiency": Row(0.5),
    "min_soc": Row(0.45),
    "max_soc": Row(0.55),
    "wear_cost_per_kwh": Row(5, idle=RULES),  # No rule weighs a cost, and wear is not billed.
    "chemistry": Row("nmc", idle=PLANS | LIVE),  # These know no price, and state no life.
    "standby_kw": Row(1),
    "taper_soc": Row(0.1),
    "full_charge_kw": Row(8, {"{}.taper_soc": 0.1}),
    "charge_from_grid": Row(False, {"pv": [0] * 8}, by_rule={"min_battery_soc": [0.8] * 8}),
    "discharge_to_grid": Row(False, EXPORTING, by_rule=FINE),
}


def store_rows(table, given, **changes):
    """`STORE_KEYS` for one store. `changes` replace fields of some rows."""
    for key, row in STORE_KEYS.items():
        row = row._replace(**changes.get(key, {}))
        needs = {name.format(table): value for name, value in row.given.items()}
        yield f"{table}.{key}", row._replace(given=given | needs)


SIZED = {"idle": {"money"}}  # The search sets these itself.
FOR_BATTERIES = {"declined": set(PATHS)}
NEVER_GIVES = {"idle": RULES | {"fallback"}}  # A store's plain rule does not discharge it.
ROOMY, SLOW = {"plant.supercap.capacity_kwh": 1}, {"plant.supercap.max_charge_kw": 0.5}
SCARCE = {"plant.grid.max_import_kw": 2, "plant.stores.car.capacity_kwh": 2}
LOOSE_RAMP = FINE | {"block_s": 10, "plant.grid.max_ramp_kw_per_min": 99}

FEATURES = {
    **dict(store_rows(
        "plant.battery", {}, capacity_kwh=SIZED, max_charge_kw=SIZED, max_discharge_kw=SIZED,
        # The fallback's battery follows the load, and so has nothing to export.
        discharge_to_grid={"idle": {"fallback"}},
    )),
    **dict(store_rows(
        "plant.supercap", CAP, capacity_kwh={"idle": {"size"}},
        taper_soc={"given": ROOMY, "by_rule": SLOW},
        full_charge_kw={"given": ROOMY | {"{}.taper_soc": 0.1}, "by_rule": SLOW},
        charge_from_grid=FOR_BATTERIES, discharge_to_grid=FOR_BATTERIES,
        chemistry=FOR_BATTERIES | {"idle": set()},
    )),
    **dict(store_rows(
        "plant.stores.car", CAR, min_soc={"given": DRIVEN},
        max_discharge_kw=NEVER_GIVES, discharge_efficiency=NEVER_GIVES,
        wear_cost_per_kwh=NEVER_GIVES, discharge_to_grid=NEVER_GIVES,
        chemistry=FOR_BATTERIES | {"idle": set()},
    )),
    "plant.stores.car.at": Row("meter", CAR | {"plant.grid.inverter_efficiency": 0.8}),
    "plant.stores.car.cop": Row(3, CAR),
    "plant.stores.car.min_charge_kw": Row(8, CAR | SCARCE),
    "stores.car.draw_kw": Row([2] * 8, CAR),
    "stores.car.available": Row([0] * 8, CAR),
    "stores.car.min_soc": Row([0.6] * 8, CAR),
    "stores.car.initial_soc": Row(0.8, CAR, {"page"}),
    "stores.car.trips": Row([{"leave": "00:00", "back": "02:00", "kwh": 1}], CAR, PLANS | {"page"}),
    "plant.loads.kiln.power_kw": Row(5, KILN),
    "plant.loads.kiln.run_h": Row(0.01, KILN),
    "plant.loads.kiln.hours": Row("12:00-14:00", KILN),
    "plant.loads.kiln.days": Row("sun", KILN),
    "plant.loads.kiln.interruptible": Row(True, KILN | {"loads.kiln.available": [1, 0] * 4}),
    "loads.kiln.available": Row([0] * 8, KILN),
    "loads.kiln.initial_ran_h": Row(1, KILN, {"page"}),
    "plant.generator.rated_kw": Row(2, ENGINE),
    "plant.generator.min_kw": Row(9, ENGINE),
    "plant.generator.cost_per_kwh": Row(2, ENGINE),
    "plant.generator.cost_per_hour": Row(2, ENGINE),
    "plant.generator.cost_per_start": Row(2, ENGINE),
    "plant.generator.min_run_min": Row(240, ENGINE),
    # A plan takes a start to be instant.
    "plant.generator.start_delay_s": Row(1800, ENGINE, idle=PLANS),
    "generator.available": Row([0] * 8, ENGINE, {"page"}),
    "grid_available": Row([0] * 8),
    "outages": Row([{"hours": "00:00-02:00"}], {}, PLANS | {"site_file", "page"}),
    # Elsewhere, all that is given ahead is thereby announced. No rule looks ahead.
    "outages_announced": Row(True, OUTAGE, PLANS | LIVE, RULES),
    "critical_share": Row(0.5, OUTAGE, {"site_file", "page"}),
    "unserved_cost_per_kwh": Row(9, {"plant.grid.max_import_kw": 0.5}, {"page"}),
    "plant.pv.converter_efficiency": Row(0.5),
    "plant.grid.max_import_kw": Row(0.5),
    "plant.grid.max_export_kw": Row(0.5),
    "plant.grid.inverter_efficiency": Row(0.8),
    "plant.grid.inverter_kw": Row(0.5),
    "plant.grid.max_ramp_kw_per_min": Row(0.5, LOOSE_RAMP),
    "plant.buses": Row({}, {}, LIVE | {"stochastic", "size", "page"}, beside=SHED),
    "pv": Row([5] * 8),
    "load": Row([9] * 8),
    "ac_load": Row([3] * 8, {}, LIVE),
    "meter_pv": Row([3] * 8),
    "meter_load": Row([3] * 8),
    "import_price": Row([0.7] * 8),
    "export_price": Row([0.01] * 8),
    "spot_price": Row([0.7] * 8, SPOT),
    "max_import_kw": Row([0.5] * 8),
    "max_export_kw": Row([0.5] * 8),
    "min_battery_soc": Row([0.8] * 8),
    "temperature": Row([45] * 8, {"plant_model": "electrical"}, PLANS | LIVE | {"page"}),
    # A rule uses no forecast, and its result says so.
    "forecast_pv": Row([0] * 8, REPLAY, PLANS | LIVE, RULES),
    "forecast_load": Row([0] * 8, REPLAY, PLANS | LIVE, RULES),
    "forecast_pv_low": Row([0] * 8, BAND, PLANS | LIVE | {"stochastic"}, RULES),
    "forecast_pv_high": Row([40] * 8, BAND, PLANS | LIVE | {"stochastic"}, RULES),
    "peak_price_per_kw": Row(9),
    "tariff": Row(ENERGY, beside=NO_PRICES),
    "tariff.demand": Row([{"per_kw": 9}], TARIFF),
}  # fmt: skip
DESCRIPTIVE = r"plant\.(preset|site\..*|pv\.(rated_kw|tilt_deg|azimuth_deg|albedo))|grid_..port"
"""These fill in other keys, or turn irradiance, local times and a meter's record into the data that
a path gets.
"""
DEVICES = {"loads": "kiln", "stores": "car"}


def features_in_the_code():
    found = {"tariff", "tariff.demand", "peak_price_per_kw", *OUTAGE_KEYS}
    found |= {row.key for row in INPUTS}
    kinds = {kind.table: kind for kind in KINDS}
    for table, field in hessmpc.Plant.model_fields.items():
        if kind := kinds.get(table):
            device = kind.key_of(table, DEVICES.get(table))
            found |= {f"plant.{device}.{key}" for key in kind.keys_type.model_fields}
            found |= {f"{device}.{key}" for key in kind.settings_type.model_fields}
            found |= {f"{device}.{row.key}" for row in kind.inputs}
        else:
            keys = getattr(field.annotation, "model_fields", ())
            found |= {f"plant.{table}.{key}" for key in keys} or {f"plant.{table}"}
    return {feature for feature in found if not re.fullmatch(DESCRIPTIVE, feature)}


def test_every_feature_has_a_row():
    assert features_in_the_code() == FEATURES.keys()


def cell(path, feature, row, before):
    """What the path makes of the feature. `before` remembers the runs without it."""
    if path in RULES | {"fallback"}:
        row = row._replace(given=row.given | row.by_rule)
    names = {feature.rpartition(".")[2], ROWS[feature].name if feature in ROWS else feature}
    names |= {feature.split(".")[0]} - {"plant"} | set(re.findall("stores|bus", feature))
    try:
        after = PATHS[path](Site.of(HOME | row.given | {feature: row.value} | row.beside))
    except hessmpc.InputError as error:
        # Without these it cannot be given.
        names |= row.given.keys() & {"tariff", "plant_model", "grid_available"}
        return "declined" if any(name in str(error) for name in names) else f"refused: {error}"
    if (given := repr(row.given)) not in before:
        before[given] = PATHS[path](Site.of(HOME | row.given))
    old, new = (np.hstack([n for n in s.numbers if n is not None]) for s in (before[given], after))
    warned = any(name in after.warnings and name not in before[given].warnings for name in names)
    if warned and path in row.declined:
        return "declined"
    return "works" if old.shape != new.shape or not np.allclose(old, new, atol=1e-4) else "idle"


@pytest.mark.parametrize(
    "path", [p if p in PLANS else pytest.param(p, marks=pytest.mark.slow) for p in PATHS]
)
def test_no_path_drops_a_feature_in_silence(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Or else any feature would seem to change something.
    assert cell(path, "load", Row(HOME["load"]), {}) == "idle"
    wrong, before = {}, {}
    for feature, row in FEATURES.items():
        if path not in row.idle:
            found = cell(path, feature, row, before)
            if found != "works" and not (found == "declined" and path in row.declined):
                wrong[feature] = found
    assert not wrong
