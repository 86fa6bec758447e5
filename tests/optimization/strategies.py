"""Random plants and requests for Hypothesis."""

from datetime import datetime, timedelta

from hypothesis import strategies as st

from tests.optimization.physics import TABLE_1


def share(most=1.0):
    """Multiples of a hundredth, so that feasibility never hangs on a solver's tolerance."""
    return st.integers(0, round(100 * most)).map(lambda n: n / 100)


EFFICIENCY = st.integers(60, 100).map(lambda n: n / 100)


@st.composite
def stores(draw, name, size):
    low, high = sorted([draw(share()), draw(share())])
    table = TABLE_1[name]
    return {
        "capacity_kwh": table["capacity_kwh"] * size * draw(st.sampled_from([1, 0.2, 3, 0])),
        "max_charge_kw": table["max_charge_kw"] * size * draw(st.sampled_from([1, 0.02, 2, 0])),
        "max_discharge_kw": table["max_discharge_kw"] * size * draw(st.sampled_from([1, 0.02, 0])),
        "charge_efficiency": draw(EFFICIENCY),
        "discharge_efficiency": draw(EFFICIENCY),
        "converter_efficiency": draw(EFFICIENCY),
        "min_soc": low,
        "max_soc": high,
        "wear_cost_per_kwh": draw(st.sampled_from([0, 0.05])),
    }


@st.composite
def plants(draw):
    size = draw(st.sampled_from([1, 0.003, 100]))
    limit = st.sampled_from([1200, 1200, 400, 0]).map(lambda kw: kw * size)
    return {
        "pv": {"rated_kw": 1000 * size, "converter_efficiency": draw(EFFICIENCY)},
        "battery": draw(stores("battery", size)),
        "supercap": draw(stores("supercap", size)),
        "grid": {
            "max_import_kw": draw(limit),
            "max_export_kw": draw(limit),
            "inverter_efficiency": draw(EFFICIENCY),
            "max_ramp_kw_per_min": draw(st.sampled_from([None, None, 100 * size])),
        },
    }


@st.composite
def layers(draw, rated_kw, power):
    steps = draw(st.integers(1, 10))

    def series(values):
        return st.lists(values, min_size=steps, max_size=steps)

    kw, price = power.map(lambda x: x * rated_kw), share(0.6).map(lambda x: x - 0.15)
    return {
        "pv_kw": draw(series(kw)),
        "load_kw": draw(kw.map(abs) | series(kw.map(abs))),
        "ac_load_kw": draw(st.sampled_from([0, 0.1 * rated_kw])),
        "import_price": draw(price | series(price)),
        "export_price": draw(price | series(price)),
    }


@st.composite
def requests(draw, names, power=None):
    """A request with the layers `names`, which the reference MILP can also solve."""
    plant = draw(plants())
    rated_kw = plant["pv"]["rated_kw"]
    request = {
        "start": f"2026-06-01T12:00:{draw(st.sampled_from([0, 10, 25])):02d}+02:00",
        "plant": plant,
        "state": {
            "battery_soc": draw(share()),
            "supercap_soc": draw(share()),
            "grid_kw": draw(st.sampled_from([None, None, 0.2 * rated_kw])),
        },
        "options": {
            "objective": draw(st.sampled_from(["self_sufficiency", "paper", "cost"])),
            "block_s": draw(st.sampled_from([300, 10, 30, 45])),
            "deadline_ms": 60_000,
        },
    }
    for name in names:
        request[name] = draw(layers(rated_kw, share(1.2) if power is None else power))
    if "upper" in names and draw(st.booleans()):
        request["upper"]["start"] = "2026-06-01T11:40:00+02:00"
    return request


@st.composite
def extreme_requests(draw):
    """Every option at once, with any float."""
    names = draw(st.sampled_from([["upper"], ["lower"], ["upper", "lower"]]))
    request = draw(requests(names, st.floats(-0.01, 2.9)))
    rated_kw, options = request["plant"]["pv"]["rated_kw"], request["options"]
    request["state"] |= {
        "battery_soc": draw(st.floats(0, 1)),
        "supercap_soc": draw(st.floats(0, 1)),
    }
    options["battery_assist_kw"] = draw(st.sampled_from([0, 0.2, 50])) * rated_kw
    options["unified"] = names == ["lower"] and draw(st.booleans())
    options["slot_s"] = draw(st.sampled_from([1800, 30]))
    options["battery_ramp_kw"] = draw(st.sampled_from([0, 0.05])) * rated_kw
    if "upper" in names or options["unified"]:
        options["final_battery_soc"] = draw(st.none() | st.floats(0, 1))
    else:
        request["lower"]["battery_kw"] = draw(st.floats(-1, 1)) * rated_kw
        if draw(st.booleans()):
            del request["state"]["battery_soc"]
    for name in names:
        layer = request[name]
        if "start" not in layer:
            layer["step_s"] = draw(st.sampled_from([10, 1, 7, 900, 86_400]))
        if draw(st.booleans()):
            layer["pv_low_kw"] = [min(kw, 0.4 * kw) for kw in layer["pv_kw"]]
            layer["pv_high_kw"] = 2.95 * rated_kw
        if draw(st.integers(0, 9)) == 9:
            layer["load_kw"] = 1000 * rated_kw
    return request


@st.composite
def requests_with_assist_band_or_slots(draw):
    """One layer, with a schedule and assist or as unified MPC, and often with a band."""
    name = draw(st.sampled_from(["lower", "lower", "lower", "upper"]))
    request = draw(requests([name]))
    rated_kw, options, layer = request["plant"]["pv"]["rated_kw"], request["options"], request[name]
    options["battery_assist_kw"] = draw(st.sampled_from([0.2, 0.05, 0])) * rated_kw
    if name == "lower" and draw(st.booleans()):
        layer["battery_kw"] = draw(st.sampled_from([0, 0.03, -0.1])) * rated_kw
    elif name == "lower":
        options["unified"], options["slot_s"] = True, draw(st.sampled_from([30, 1800]))
        options["battery_ramp_kw"] = draw(st.sampled_from([0, 0.05])) * rated_kw
    if name == "upper" or draw(st.booleans()):
        low = draw(share())
        layer["pv_low_kw"] = [low * kw for kw in layer["pv_kw"]]
        layer["pv_high_kw"] = [1.1 * kw for kw in layer["pv_kw"]]
    return request


@st.composite
def with_site_rules(draw, base):
    """A request from `base`, with each site rule added one time in three."""
    request = draw(base)
    plant, state, options = request["plant"], request["state"], request["options"]
    rated_kw = plant["pv"]["rated_kw"]

    def maybe(table, key, values):
        if draw(st.integers(0, 2)) == 2:
            table[key] = draw(values)

    def kw(most):
        return share(most).map(lambda x: x * rated_kw)

    def by_step(layer, values):
        steps = len(layer["pv_kw"])
        return values | st.lists(values, min_size=steps, max_size=steps)

    maybe(plant["grid"], "inverter_kw", st.sampled_from([0.6, 1, 0.05]).map(lambda x: x * rated_kw))
    maybe(options, "peak_price_per_kw", st.sampled_from([0.1, 4]))
    maybe(options, "stored_energy_value", st.sampled_from([0.2, 0.05]))
    maybe(state, "peak_kw", kw(1))
    maybe(state, "slot_import_kwh", kw(0.2))
    for layer in (request[name] for name in ("upper", "lower") if name in request):
        maybe(layer, "meter_load_kw", by_step(layer, kw(0.5)))
        maybe(layer, "meter_pv_kw", by_step(layer, kw(1)))
        maybe(layer, "max_import_kw", by_step(layer, kw(1).map(lambda x: 1.2 * rated_kw - x)))
        maybe(layer, "max_export_kw", by_step(layer, kw(1)))
        maybe(layer, "min_battery_soc", by_step(layer, share(0.6)))
    batteries = [plant["battery"]]
    if "upper" in request and draw(st.booleans()):
        plant["stores"] = {"a car": draw(stores("battery", rated_kw / 1000))}
        state["store_soc"], rules = {"a car": draw(share())}, {}
        request["upper"]["stores"] = {"a car": rules}
        maybe(rules, "available", by_step(request["upper"], st.booleans()))
        maybe(rules, "min_soc", by_step(request["upper"], share(0.6)))
        maybe(rules, "min_charge_kw", kw(0.2))
        maybe(rules, "stored_energy_value", share(0.4))
        maybe(rules, "draw_kw", by_step(request["upper"], kw(0.1)))
        car = plant["stores"]["a car"]
        maybe(car, "at", st.just("meter"))
        maybe(car, "cop", st.sampled_from([3, 0.9]))
        maybe(car, "min_charge_kw", share().map(lambda x: x * car["max_charge_kw"]))
        batteries.append(car)
    if "upper" not in request:
        side = draw(st.sampled_from(["scheduled_kw", "meter_scheduled_kw"]))
        signed = kw(0.6).map(lambda x: x - 0.4 * rated_kw)
        maybe(request["lower"], side, by_step(request["lower"], signed))
    for store in batteries:
        maybe(store, "charge_from_grid", st.just(False))
        maybe(store, "discharge_to_grid", st.just(False))
    for store in (*batteries, plant["supercap"]):
        maybe(store, "standby_kw", kw(0.02))
        maybe(store, "taper_soc", share(0.9))
        maybe(store, "full_charge_kw", kw(0.1))
    return request


@st.composite
def with_tariff(draw, base):
    """A request from `base` with one layer, in quarter hours around a month's end."""
    request = draw(base)
    layer, options = request.get("upper") or request["lower"], request["options"]
    kw = share().map(lambda x: x * request["plant"]["pv"]["rated_kw"])
    start = datetime.fromisoformat("2026-06-30T22:30+02:00")
    start += timedelta(minutes=15 * draw(st.integers(0, 6)))
    for key in ("import_price", "export_price", "start"):
        layer.pop(key, None)
    if "upper" in request:
        layer["start"] = start.isoformat()
        start += timedelta(minutes=draw(st.sampled_from([0, 5])))
    options.pop("peak_price_per_kw", None)
    options |= {"objective": "cost", "unified": "lower" in request, "slot_s": 900}
    tiers_at = st.lists(kw.filter(bool), max_size=1)
    charges, so_far, layer["step_s"] = [], [], 900
    for minutes in draw(st.lists(st.sampled_from([5, 15, 30, 60]), min_size=1, max_size=3)):
        windows = ["00:00-24:00", "23:00-24:00", "23:00-01:00", "00:00-23:00"]
        charges.append({
            "minutes": minutes,
            "hours": draw(st.sampled_from(windows + ["23:25-00:05"] * (minutes == 5))),
            "per_kw": draw(st.sampled_from([0.05, 2, 0])),
            "tiers": [{"above_kw": at, "per_kw": 3} for at in draw(tiers_at)],
            "contract_kw": draw(st.just(0) | kw),
        })  # fmt: skip
        so_far.append(
            {"peak_kw": draw(kw), "interval_kwh": draw(kw) * (start.minute % minutes) / 60}
        )
    request["state"]["billing"] = {"time_s": start.timestamp(), "demand": so_far}
    request["state"] |= {"peak_kw": 0, "slot_import_kwh": 0}
    tariff = {
        "tax": draw(st.sampled_from([0, 0.2])),
        "imports": [{"per_kwh": 0.1}, {"per_kwh": draw(share(0.3)), "hours": "23:00-00:15"}],
        "exports": [{"per_kwh": draw(share(0.15))}],
        "demand": charges,
    }
    return request | {"start": start.isoformat(), "timezone": "Europe/Berlin", "tariff": tariff}
