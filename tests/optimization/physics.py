"""The plant's physics in plain loops, sharing no code with the product."""

from datetime import datetime

import numpy as np

STORE = {
    "capacity_kwh": 1464,
    "max_charge_kw": 250,
    "max_discharge_kw": 250,
    "charge_efficiency": 0.85,
    "discharge_efficiency": 1,
    "converter_efficiency": 0.85,
    "min_soc": 0.5,
    "max_soc": 0.9,
    "wear_cost_per_kwh": 0,
}
TABLE_1 = {
    "pv": {"rated_kw": 1000, "converter_efficiency": 0.9},
    "battery": STORE,
    "supercap": STORE
    | {"capacity_kwh": 5.74, "max_charge_kw": 4857, "max_discharge_kw": 4857}
    | {"charge_efficiency": 0.8, "min_soc": 0.25, "max_soc": 1},
    "grid": {"max_import_kw": 1200, "max_export_kw": 1200, "inverter_efficiency": 0.95},
}


def plant_of(request):
    return {name: keys | request.get("plant", {}).get(name, {}) for name, keys in TABLE_1.items()}


def inputs(request, name):
    """Available PV, demand, and hours for each step that is not past."""
    plant, layer = plant_of(request), request[name]
    step_s = layer.get("step_s", 1800 if name == "upper" else 10)
    available = np.maximum(layer["pv_kw"], 0.0) * plant["pv"]["converter_efficiency"]
    demand = np.zeros(len(available)) + layer["load_kw"]
    demand += np.divide(layer.get("ac_load_kw", 0), plant["grid"]["inverter_efficiency"])
    start, lists_start = (
        datetime.fromisoformat(t) for t in (request["start"], layer.get("start", request["start"]))
    )
    ends_s = step_s * np.arange(1, len(available) + 1) - (start - lists_start).total_seconds()
    now = ends_s > 0
    return available[now], demand[now], np.minimum(ends_s[now], step_s) / 3600


def assert_physical(request, plan):
    """Balance, limits and SoC of every layer of a plan."""
    plant = plant_of(request)
    grid = plant["grid"]
    for name in {"upper", "lower"} & request.keys():
        layer = getattr(plan, name).model_dump()
        available, demand, hours = inputs(request, name)
        slack = 1e-5 * max(plant["pv"]["rated_kw"], demand.max())
        assert len(layer["grid_kw"]) == len(hours)
        for step, meter in enumerate(layer["grid_kw"]):
            efficiency = grid["inverter_efficiency"]
            given = meter * efficiency if meter > 0 else meter / efficiency
            given += sum(
                layer[key][step]
                for key in ("pv_supply_kw", "battery_kw", "supercap_kw", "unserved_kw")
                if key in layer
            )
            assert abs(given - demand[step]) <= slack
            assert -grid["max_export_kw"] - slack <= meter <= grid["max_import_kw"] + slack
            assert -slack <= layer["pv_supply_kw"][step] <= available[step] + slack
            assert -slack <= layer["unserved_kw"][step] <= demand[step] + slack
        for store in ("battery", "supercap") if name == "lower" else ("battery",):
            soc = request.get("state", {}).get(f"{store}_soc")
            powers, socs = layer[f"{store}_kw"], layer[f"{store}_soc"]
            _assert_store(plant[store], soc, powers, socs, hours, slack)


def _assert_store(store, soc, powers, socs, hours, slack):
    converter = store["converter_efficiency"]
    if store["capacity_kwh"] == 0:
        assert not any(powers)
        return
    assert max(powers) <= store["max_discharge_kw"] * converter + slack
    assert min(powers) >= -store["max_charge_kw"] / converter - slack
    if soc is None:
        return
    assert socs[0] == soc
    low, high = min(store["min_soc"], soc), max(store["max_soc"], soc)
    for power, duration, reported in zip(powers, hours, socs[1:], strict=True):
        if power > 0:
            soc -= (
                power / converter / store["discharge_efficiency"] * duration / store["capacity_kwh"]
            )
        else:
            soc -= power * converter * store["charge_efficiency"] * duration / store["capacity_kwh"]
        assert abs(soc - reported) <= 1e-5
        assert low - 1e-5 <= soc <= high + 1e-5
