"""Drives a controller through given powers, at any step, and checks nothing by itself."""

import pandas as pd

from hessmpc.baselines import BaselineSettings, rule_controller
from hessmpc_plant.control.limits import Limits
from hessmpc_plant.control.signals import Observation
from hessmpc_plant.control.tracking import track
from hessmpc_plant.devices.equipment import equipment_of
from hessmpc_plant.devices.parameters import Plant
from hessmpc_plant.devices.storage import IdealStore

LOSSLESS = {"charge_efficiency": 1.0, "converter_efficiency": 1.0}


def lossless(**changes):
    """1 MW with no losses, and stores too large to fill in a short test."""
    store = LOSSLESS | {"min_soc": 0.0, "max_soc": 1.0}
    store |= {"capacity_kwh": 1000.0, "max_charge_kw": 1000.0, "max_discharge_kw": 1000.0}
    tables = {"pv": {"converter_efficiency": 1.0}, "grid": {"inverter_efficiency": 1.0}}
    return Plant().updated(tables | {"battery": store, "supercap": store}).updated(changes)


def drive(name, plant, pv_kw, load_kw, socs=(0.5, 0.5), step_s=10, battery=None, **settings):
    """One row per step: what was delivered, each SoC at its end, and what was asked for."""
    controller = rule_controller(name, BaselineSettings(**{name: settings}), plant)
    battery = battery or IdealStore(plant.battery, socs[0])
    supercap = IdealStore(plant.supercap, socs[1])
    inputs = pd.DataFrame({"pv": pv_kw, "load": load_kw}, dtype=float).to_numpy().tolist()
    rows, before = [], (0.0, float("nan"))
    equipment, limits = (
        equipment_of(plant),
        Limits(plant.grid.max_import_kw, plant.grid.max_export_kw),
    )
    for step, (pv, load) in enumerate(inputs):
        now = Observation(
            step * step_s, step_s, pv, load, battery.soc, supercap.soc, *before, limits
        )
        controller.advance(now)
        setpoint = controller.setpoint(now)
        flows = track(equipment, setpoint, now, battery.range_kw(step_s), supercap.range_kw(step_s))
        battery.apply(flows.battery_kw, step_s)
        supercap.apply(flows.supercap_kw, step_s)
        before = flows.battery_kw, flows.grid_kw
        state = {"battery_soc": battery.soc, "supercap_soc": supercap.soc}
        asked = {"setpoint": setpoint, "source": controller.source, "seen": now}
        rows.append(flows._asdict() | state | asked)
    return pd.DataFrame(rows)
