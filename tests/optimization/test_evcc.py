"""The test cases of evcc's optimizer (MIT licence), converted to requests.

The bill, less the worth of the energy stored, is compared with that of evcc's own plan. In case
014, what evcc reports as import above the limit is shed load here. evcc's strategies, which choose
among plans of equal cost, are not converted.
"""

import json

import numpy as np
import pytest

from tests.optimization.cases import planned

STATED = [9, 10, 12, 13, 14, 15, 16, 17, 19, 22, 24, 25, 26, 27]


def converted(peer):
    """The peer counts in W and Wh, with energies for each step, and has one AC bus."""
    series, grid = peer["time_series"], peer.get("grid", {})
    hours, step_s = np.array(series["dt"]) / 3600, series["dt"][-1]
    stores, rules, socs = {}, {}, {}
    for number, store in enumerate(peer["batteries"]):
        full, name = store.get("s_capacity", store["s_max"]), str(number)
        if not full:
            continue
        socs[name] = store["s_initial"] / full
        stores[name] = {
            "capacity_kwh": full / 1e3,
            "max_charge_kw": store["c_max"] / 1e3,
            "max_discharge_kw": store["d_max"] / 1e3,
            "charge_efficiency": peer["eta_c"],
            "discharge_efficiency": peer["eta_d"],
            "converter_efficiency": 1,
            "min_soc": store["s_min"] / full,
            "max_soc": store["s_max"] / full,
            "charge_from_grid": store.get("charge_from_grid", False),
            "discharge_to_grid": store.get("discharge_to_grid", False),
        }
        rules[name] = {
            "min_soc": (np.maximum(store.get("s_goal", 0), store["s_min"]) / full).tolist(),
            "min_charge_kw": store["c_min"] / 1e3,
            "stored_energy_value": store["p_a"] * 1e3,
        }
    pv_kw, load_kw = (np.array(series[key]) / hours / 1e3 for key in ("ft", "gt"))
    minutes, seconds = divmod(step_s - series["dt"][0], 60)
    return {
        "start": f"2026-06-01T12:{minutes:02}:{seconds:02}+02:00",
        "state": {"store_soc": socs},
        "upper": {
            "start": "2026-06-01T12:00:00+02:00",
            "step_s": step_s,
            "pv_kw": pv_kw.tolist(),
            "load_kw": load_kw.tolist(),
            "import_price": [1e3 * price for price in series["p_N"]],
            "export_price": [1e3 * price for price in series["p_E"]],
            "stores": rules,
        },
        "plant": {
            "pv": {"rated_kw": max(float(pv_kw.max()), 1), "converter_efficiency": 1},
            "battery": {"capacity_kwh": 0},
            "supercap": {"capacity_kwh": 0},
            "grid": {
                "inverter_efficiency": 1,
                "max_import_kw": grid.get("p_max_imp", 1e6) / 1e3,
                "max_export_kw": grid.get("p_max_exp", 1e6) / 1e3,
            },
            "stores": stores,
        },
        "options": {"objective": "cost"},
    }


def cost_of(peer, answer):
    """The bill of the peer's own plan, less the worth of what its stores gain."""
    series = peer["time_series"]
    bill = np.dot(series["p_N"], answer["grid_import"]) - np.dot(
        series["p_E"], answer["grid_export"]
    )
    return bill - sum(
        store["p_a"] * (plan["state_of_charge"][-1] - store["s_initial"])
        for store, plan in zip(peer["batteries"], answer["batteries"], strict=True)
    )


@pytest.mark.parametrize("number", STATED)
def test_the_cost_is_that_of_the_peers_plan(measured, number):
    (path,) = (measured / "peers/evcc").glob(f"{number:03}-*.json")
    case = json.loads(path.read_text())
    cost = cost_of(case["request"], case["expected_response"])
    assert planned(converted(case["request"])).upper.objective == pytest.approx(cost, rel=1e-3)
