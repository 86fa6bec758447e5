"""Requests with a tariff, and their plans worked out by hand. Nothing has losses."""

from datetime import datetime

START = "2026-06-11T16:00:00+02:00"
START_S = datetime.fromisoformat(START).timestamp()
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "converter_efficiency": 1}
BATTERY = {"capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50, "min_soc": 0}
PLANT = {
    "preset": "plain",
    "pv": {"rated_kw": 100, "converter_efficiency": 1},
    "battery": BATTERY | LOSSLESS,
    "grid": {"inverter_efficiency": 1},
}
FLAT = {"import": [{"per_kwh": 0.1}]}
TIERS = {"import": [{"per_kwh": 0.1, "tiers": [{"above_kwh": 100, "per_kwh": 0.3}]}]}
PEAK = {"per_kw": 10, "minutes": 60}


def request(tariff, load_kw, stored_kwh=0, worth=0.2, billing=None, **upper):
    """In steps of an hour. `worth` is that of a kWh which is left in the battery."""
    state = {"battery_soc": stored_kwh / 100}
    return {
        "start": START,
        "timezone": "Europe/Amsterdam",
        "plant": PLANT,
        "tariff": tariff,
        "state": state
        | ({"billing": {"time_s": START_S, "days": 10} | billing} if billing else {}),
        "upper": {"step_s": 3600, "pv_kw": [0] * len(load_kw), "load_kw": load_kw} | upper,
        "options": {"stored_energy_value": worth},
    }


def with_demand(*charges):
    return FLAT | {"demand": list(charges)}


# Each is a request, the grid's power, and the bill less the worth of what the battery gains.
CASES = {
    "in the first tier, storing pays": (request(TIERS, [10, 10]), [60, 60], 12 - 20),
    "in the second tier, discharging pays": (
        request(TIERS, [10, 10], 20, billing={"energy": [[150], [0], [0], [0]]}),
        [0, 0],
        4,
    ),
    "the month's peak so far is free": (
        request(with_demand(PEAK), [40, 70], 30, billing={"demand": [{"peak_kw": 50}]}),
        [50, 50],
        10 + 2,
    ),
    "the next month is expected to reach it too": (
        request(with_demand(PEAK), [50, 50], 30, billing={"demand": [{"peak_kw": 50}]})
        | {"start": "2026-06-30T23:00:00+02:00"},
        [50, 50],
        10,
    ),
    "a ratchet's floor is free": (
        request(
            with_demand(PEAK | {"ratchet": 0.8}),
            [70, 100],
            30,
            billing={"demand": [{"earlier_kw": [100]}]},
        ),
        [80, 80],
        16 + 2,
    ),
    "a dear window outweighs the whole day's peak": (
        request(
            with_demand(PEAK | {"per_kw": 5}, PEAK | {"per_kw": 20, "hours": "17:00-18:00"}),
            [60, 60],
            20,
        ),
        [90, 10],
        10 + 5 * 90 + 20 * 10 + 4,
    ),
    "a peak is cut to where its dear tier begins": (
        request(
            with_demand(PEAK | {"per_kw": 1, "tiers": [{"above_kw": 40, "per_kw": 9}]}), [60], 50, 3
        ),
        [40],
        4 + 40 + 3 * 20,
    ),
    "tax is on spot prices too": (
        request({"tax": 0.5, "import": [{"spot": True}]}, [50, 50], worth=0, spot_price=[0.1, 0.3]),
        [100, 0],
        15,
    ),
    "the hour's export so far is taken back at the export price": (
        request(
            {"netting": "hour", "import": [{"per_kwh": 0.3}], "export": [{"per_kwh": 0.05}]},
            [0],
            billing={"interval": [[0], [8], [0], [0]]},
        )
        | {"start": "2026-06-11T16:30:00+02:00"}
        | {"upper": {"start": START, "step_s": 3600, "pv_kw": [0], "load_kw": 0}},
        [16],
        8 * 0.05 - 8 * 0.2,
    ),
}

_PLAIN = request(FLAT, [1])
# Each is a request and the field that its refusal names.
REFUSED = {
    "no zone": (_PLAIN | {"timezone": None}, "timezone"),
    "no spot prices": (request({"import": [{"spot": True}]}, [1]), "upper.spot_price"),
    "unused spot prices": (request(FLAT, [1], spot_price=[0.1]), "upper.spot_price"),
    "two prices": (request(FLAT, [1], import_price=[0.1]), "upper.import_price"),
    "two peak prices": (
        _PLAIN | {"options": {"peak_price_per_kw": 1}},
        "options.peak_price_per_kw",
    ),
    "two peaks": (_PLAIN | {"state": {"battery_soc": 0, "peak_kw": 1}}, "state.peak_kw"),
    "a state alone": (request(None, [1], billing={"days": 1}), "state.billing"),
    "another tariff's state": (request(FLAT, [1], billing={"demand": [{}]}), "state.billing"),
    "a later state": (
        request(FLAT, [1], billing={"time_s": START_S + 30 * 86400}),
        "state.billing.time_s",
    ),
    "a path": (request("tariff.toml", [1]), "tariff"),
    "an hour without a rate": (request({"import": [{"hours": "00:00-23:00"}]}, [1]), "tariff"),
    "cents": (request({"import": [{"per_kwh": 30}]}, [1]), "tariff"),
    "no country": (request(FLAT | {"holidays": "Atlantis"}, [1]), "tariff.holidays"),
    "too many rates": (request({"import": [{}] * 20_000}, [1]), "tariff.imports"),
    "too many charges": (request(with_demand(*[PEAK] * 5000), [1]), "tariff.demand"),
}
