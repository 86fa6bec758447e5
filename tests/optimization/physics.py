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
    "standby_kw": 0,
    "taper_soc": 1,
    "full_charge_kw": 0,
    "charge_from_grid": True,
    "discharge_to_grid": True,
}
SCHEDULED_STORE = STORE | {"at": "bus", "cop": 1, "min_charge_kw": 0}
TABLE_1 = {
    "pv": {"rated_kw": 1000, "converter_efficiency": 0.9},
    "battery": STORE,
    "supercap": STORE
    | {"capacity_kwh": 5.74, "max_charge_kw": 4857, "max_discharge_kw": 4857}
    | {"charge_efficiency": 0.8, "min_soc": 0.25, "max_soc": 1},
    "grid": {"max_import_kw": 1200, "max_export_kw": 1200, "inverter_efficiency": 0.95},
}


def plant_of(request):
    """Its tables, with those of `stores` among them."""
    named = request.get("plant", {})
    plant = {name: keys | named.get(name, {}) for name, keys in TABLE_1.items()}
    return plant | {name: SCHEDULED_STORE | keys for name, keys in named.get("stores", {}).items()}


def series(request, name, key, default=0.0):
    """A layer's key for each step that is not past."""
    steps = len(inputs(request, name)[0])
    return np.broadcast_to(request[name].get(key, default), len(request[name]["pv_kw"]))[-steps:]


def wiring(request, name):
    """AC load through the inverter, and load and PV on the meter's side."""
    ac, rating = series(request, name, "ac_load_kw"), inverter_rating(request)
    load = series(request, name, "meter_load_kw") + np.maximum(ac - rating, 0)
    return np.minimum(ac, rating), load, np.maximum(series(request, name, "meter_pv_kw"), 0)


def inverter_rating(request):
    return request.get("plant", {}).get("grid", {}).get("inverter_kw", np.inf)


def inputs(request, name):
    """Available PV, demand, and hours for each step that is not past."""
    plant, layer = plant_of(request), request[name]
    step_s = layer.get("step_s", 1800 if name == "upper" else 10)
    available = np.maximum(layer["pv_kw"], 0.0) * plant["pv"]["converter_efficiency"]
    demand = np.zeros(len(available)) + layer["load_kw"]
    demand += (
        np.minimum(layer.get("ac_load_kw", 0), inverter_rating(request))
        / plant["grid"]["inverter_efficiency"]
    )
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
        ac_load, meter_load, meter_pv = wiring(request, name)
        meter_supply = layer["meter_pv_supply_kw"] or 0 * hours
        meter_shed = layer["meter_unserved_kw"] or 0 * hours
        layer["unserved_kw"] = np.subtract(layer["unserved_kw"], meter_shed)
        most_in, most_out = (
            series(request, name, f"max_{way}port_kw", np.inf) for way in ("im", "ex")
        )
        on_bus, at_meter = _devices_kw(request, name, plan)
        for step, meter in enumerate(layer["grid_kw"]):
            efficiency, rating = grid["inverter_efficiency"], inverter_rating(request)
            inverter = meter + meter_supply[step] + meter_shed[step] - meter_load[step]
            inverter += at_meter[step]
            assert ac_load[step] - rating - slack <= inverter <= rating + slack
            assert -most_out[step] - slack <= meter <= most_in[step] + slack
            assert -slack <= meter_supply[step] <= meter_pv[step] + slack
            assert -slack <= meter_shed[step] <= meter_load[step] + slack
            given = inverter * efficiency if inverter > 0 else inverter / efficiency
            given += on_bus[step] + sum(
                layer[key][step]
                for key in ("pv_supply_kw", "battery_kw", "supercap_kw", "unserved_kw")
                if layer.get(key) is not None
            )
            given -= sum(bus["link_kw"][step] for bus in (layer["buses"] or {}).values())
            assert abs(given - demand[step]) <= slack
            assert -grid["max_export_kw"] - slack <= meter <= grid["max_import_kw"] + slack
            assert -slack <= layer["pv_supply_kw"][step] <= available[step] + slack
            assert -slack <= layer["unserved_kw"][step] <= demand[step] + slack
        for store in ("battery", "supercap") if name == "lower" else ("battery",):
            soc = request.get("state", {}).get(f"{store}_soc")
            powers, socs = layer[f"{store}_kw"], layer[f"{store}_soc"]
            _assert_store(plant[store], soc, powers, socs, hours, slack, layer["grid_kw"])
            if store == "battery" and socs and plant[store]["capacity_kwh"]:
                _assert_floor(plan, socs, series(request, name, "min_battery_soc"))
        for bus, keys in request.get("plant", {}).get("buses", {}).items():
            _assert_bus(request, name, bus, keys, layer["buses"][bus], hours, slack)
        for store, own in (layer.get("stores") or {}).items():
            soc, rules = request["state"]["store_soc"][store], request[name].get("stores", {})
            rules, steps = rules.get(store, {}), len(request[name]["pv_kw"])
            draws = np.broadcast_to(rules.get("draw_kw", 0), steps)[-len(hours) :]
            course = own["power_kw"], own["soc"], hours, slack, layer["grid_kw"], draws
            if _assert_store(plant[store], soc, *course):
                assert "draw_unmet" in [warning.code for warning in plan.warnings]
            there = np.broadcast_to(rules.get("available", True), steps)[-len(hours) :]
            least = max(rules.get("min_charge_kw", 0), plant[store]["min_charge_kw"])
            least /= plant[store]["converter_efficiency"]
            for power, present in zip(own["power_kw"], there, strict=True):
                assert present or abs(power) <= slack
                assert not slack < -power < least - slack
            if plant[store]["capacity_kwh"]:
                floors = np.broadcast_to(rules.get("min_soc", 0), steps)[-len(hours) :]
                _assert_floor(plan, own["soc"], floors)


def _devices_kw(request, name, plan):
    """The scheduled devices' power on the bus and at the meter.

    A lower plan has only their sum, so there they must all be on one side.
    """
    layer, plant = getattr(plan, name), plant_of(request)
    sides = {"bus": np.zeros(len(layer.grid_kw)), "meter": np.zeros(len(layer.grid_kw))}
    total = layer.stores_kw or 0 * sides["bus"]
    if name == "upper":
        for store, own in (layer.stores or {}).items():
            sides[plant[store]["at"]] += own.power_kw
    elif "upper" in request:
        (side,) = {plant[store]["at"] for store in plan.upper.stores or ()} or {"bus"}
        sides[side] += total
    else:
        sides["meter" if "meter_scheduled_kw" in request[name] else "bus"] += total
        given = series(request, name, "scheduled_kw") + series(request, name, "meter_scheduled_kw")
        slack = 1e-5 * max(plant["pv"]["rated_kw"], inputs(request, name)[1].max())
        assert (np.minimum(given, 0) - slack <= total).all()
        assert (np.maximum(given, 0) + slack >= total).all()
        cut = "stores_overridden" in [warning.code for warning in plan.warnings]
        assert cut or np.allclose(given, total, atol=slack)
    assert np.allclose(sides["bus"] + sides["meter"], total)
    return sides["bus"], sides["meter"]


def _assert_bus(request, name, bus, keys, own, hours, slack):
    steps, link = len(request[name]["pv_kw"]), keys["link"]
    pv, load = (
        np.broadcast_to(request[name]["buses"][bus][key], steps)[-len(hours) :]
        for key in ("pv_kw", "load_kw")
    )
    for step, sent in enumerate(own["link_kw"]):
        arrived = sent * link["efficiency"] if sent > 0 else sent / link["efficiency"]
        local = sum(own[key][step] for key in ("pv_supply_kw", "supercap_kw", "unserved_kw"))
        assert abs(arrived + local - load[step]) <= slack
        assert abs(sent) <= link["rated_kw"] + slack
        available = pv[step] * keys["pv"]["converter_efficiency"]
        assert -slack <= own["pv_supply_kw"][step] <= available + slack
        assert -slack <= own["unserved_kw"][step] <= load[step] + slack
    if name == "upper":
        assert not any(own["supercap_kw"])
    else:
        store = plant_of(request)["supercap"] | keys["supercap"]
        soc, powers = request["state"]["bus_supercap_soc"][bus], own["supercap_kw"]
        _assert_store(store, soc, powers, own["supercap_soc"], hours, slack, 0 * hours)


def _assert_floor(plan, socs, floors):
    kept = all(soc >= floor - 1e-5 for soc, floor in zip(socs[1:], floors, strict=True))
    assert kept or "min_soc_missed" in [warning.code for warning in plan.warnings]


def _assert_store(store, soc, powers, socs, hours, slack, meters, draws=0):
    """Gives whether the store was too empty for its draw."""
    converter = store["converter_efficiency"]
    if store["capacity_kwh"] == 0:
        assert not any(powers)
        return False
    assert store.get("cop", 1) == 1 or max(powers) <= slack
    assert max(powers) <= store["max_discharge_kw"] * converter + slack
    assert min(powers) >= -store["max_charge_kw"] / converter - slack
    for power, meter in zip(powers, meters, strict=True):
        assert store["charge_from_grid"] or min(-power, meter) <= slack
        assert store["discharge_to_grid"] or min(power, -meter) <= slack
    if soc is None:
        return False
    assert socs[0] == soc
    low, high = min(store["min_soc"], soc), max(store["max_soc"], soc)
    unmet = False
    for power, duration, reported, draw in np.broadcast(powers, hours, socs[1:], draws):
        if power > 0:
            soc -= (
                power / converter / store["discharge_efficiency"] * duration / store["capacity_kwh"]
            )
        else:
            kept = converter * store["charge_efficiency"] * store.get("cop", 1)
            soc -= power * kept * duration / store["capacity_kwh"]
        unmet |= soc - draw * duration / store["capacity_kwh"] < -1e-3
        drained = (store["standby_kw"] + draw) * duration / store["capacity_kwh"]
        soc, low = max(soc - drained, 0), low - drained
        assert power <= slack or soc >= store["min_soc"] - 1e-5
        assert power >= -slack or soc <= store["max_soc"] + 1e-5
        if soc > store["taper_soc"] < 1:
            ends = store["max_charge_kw"], min(store["full_charge_kw"], store["max_charge_kw"])
            assert (
                -power * converter <= np.interp(soc - 1e-5, [store["taper_soc"], 1], ends) + slack
            )
        assert abs(soc - reported) <= 1e-5
        assert low - 1e-5 <= soc <= high + 1e-5
    return unmet
