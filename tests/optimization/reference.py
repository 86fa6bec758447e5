"""The paper's MILP with all its binaries, written apart from the product, for one layer."""

from datetime import datetime

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.optimization.physics import inputs, plant_of

NAMES = ("pv", "charge", "discharge", "imported", "exported", "charging", "importing")


def optimum(request):
    """The least objective of a request with one layer; None if it cannot be met in full."""
    name = "upper" if "upper" in request else "lower"
    plant, layer, options = plant_of(request), request[name], request.get("options", {})
    available, demand, hours = inputs(request, name)
    n, unit = len(hours), plant["pv"]["rated_kw"] / 1000
    store_name = "battery" if name == "upper" else "supercap"
    store, grid, soc = plant[store_name], plant["grid"], request["state"][f"{store_name}_soc"]
    kept = store["converter_efficiency"] * store["charge_efficiency"]
    delivered = store["converter_efficiency"] * store["discharge_efficiency"]
    inverter, present = grid["inverter_efficiency"], store["capacity_kwh"] > 0
    most = {
        "pv": available / unit,
        "charge": present * store["max_charge_kw"] / store["converter_efficiency"] / unit,
        "discharge": present * store["max_discharge_kw"] * store["converter_efficiency"] / unit,
        "imported": grid["max_import_kw"] / unit,
        "exported": grid["max_export_kw"] / unit,
    }
    pv, charge, discharge, imported, exported, charging, importing = np.split(np.eye(7 * n), 7)
    need = (demand - layer.get("battery_kw", 0)) / unit
    stored = np.cumsum(hours[:, None] * (kept * charge - discharge / delivered), axis=0)
    window = np.array([min(store["min_soc"], soc), max(store["max_soc"], soc)]) - soc
    rows = [
        (pv + discharge - charge + inverter * imported - exported / inverter, need, need),
        (360 * stored, *(360 * window * store["capacity_kwh"] / unit)),
        (charge - most["charge"] * charging, -np.inf, 0),
        (discharge + most["discharge"] * charging, -np.inf, most["discharge"]),
        (imported - most["imported"] * importing, -np.inf, 0),
        (exported + most["exported"] * importing, -np.inf, most["exported"]),
    ]
    if name == "lower":
        rows += _grid_rows(request, imported - exported, grid.get("max_ramp_kw_per_min"), unit)

    objective, constant = options.get("objective", "self_sufficiency"), 0.0
    if objective == "cost":
        buy, sell = (
            np.broadcast_to(layer.get(f"{k}_price", 0), len(layer["pv_kw"]))[-n:]
            for k in ("import", "export")
        )
        cost = (hours * buy) @ imported - (hours * sell) @ exported
        cost += store["wear_cost_per_kwh"] * hours @ discharge
    else:
        cost, constant = hours @ (imported - pv), hours @ available
        if objective == "self_sufficiency":
            cost += hours @ ((1 - kept) * charge + (1 / delivered - 1) * discharge)
    result = milp(
        1e4 * cost,
        constraints=[LinearConstraint(*row) for row in rows],
        integrality=np.repeat([0, 0, 0, 0, 0, 1, 1], n),
        bounds=Bounds(0, np.concatenate([np.broadcast_to(most.get(k, 1), n) for k in NAMES])),
        options={"mip_rel_gap": 1e-7, "presolve": False},
    )
    return result.fun / 1e4 * unit + constant if result.success else None


def _grid_rows(request, meter, ramp_kw, unit):
    step_s, block_s = request["lower"].get("step_s", 10), request["options"].get("block_s", 300)
    start_s = datetime.fromisoformat(request["start"]).timestamp()
    now_kw = request["state"].get("grid_kw")
    if now_kw is not None and start_s % block_s and block_s > step_s:
        yield meter[0], now_kw / unit, now_kw / unit
    for step in range(len(meter)):
        time_s = start_s + step * step_s
        if step and time_s // block_s == (time_s - step_s) // block_s:
            yield meter[step] - meter[step - 1], 0, 0
        for earlier in range(step - int(np.ceil(60 / step_s)), step) if ramp_kw is not None else ():
            if earlier >= 0:
                yield meter[step] - meter[earlier], -ramp_kw / unit, ramp_kw / unit
            elif now_kw is not None:
                yield meter[step], (now_kw - ramp_kw) / unit, (now_kw + ramp_kw) / unit
