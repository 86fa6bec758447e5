"""Plans under a tariff, against hand calculation and the exact bill."""

from datetime import UTC, datetime

import numpy as np
import pytest

import hessmpc
from hessmpc_plant.tariff.ledger import Ledger
from tests.optimization.tariff_cases import CASES, PLANT, START, START_S, request

NETTED = {
    "tax": 0.2,
    "import": [{"spot": True, "per_kwh": 0.15}],
    "export": [{"spot": True, "spot_factor": 0.5}],
}


@pytest.mark.parametrize("name", CASES)
def test_a_plan_is_the_one_worked_out_by_hand(name):
    asked, grid_kw, cost = CASES[name]
    plan = hessmpc.Planner().plan(asked)
    assert plan.status == "optimal"
    assert plan.upper.grid_kw == pytest.approx(grid_kw, abs=1e-3)
    assert plan.upper.objective == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize(("netting", "step_s"), [("hour", 900), ("quarter_hour", 300)])
@pytest.mark.parametrize("seed", range(6))
def test_with_netting_the_objective_is_what_the_plan_adds_to_the_exact_bill(netting, step_s, seed):
    random, tariff = np.random.default_rng(seed), hessmpc.load_tariff(NETTED | {"netting": netting})
    pv_kw, load_kw = random.uniform(0, 90, (2, 24))
    spot = random.uniform(0, 0.2, 6).repeat(3600 // step_s)[:24]
    ledger, past_s = Ledger(tariff, UTC), 0.3 * seed * step_s
    ledger.add(START_S, past_s or 1, (-1) ** seed * 30.0, {"spot_price": spot[0]})
    now_s, before = ledger.time_s, ledger.bills()[0].total
    lists = {"pv_kw": list(pv_kw), "spot_price": list(spot), "step_s": step_s, "start": START}
    plant = PLANT | {"battery": PLANT["battery"] | {"charge_efficiency": 0.8}}
    plan = hessmpc.Planner().plan(
        request(tariff, list(load_kw), worth=0, **lists)
        | {"start": datetime.fromtimestamp(now_s, UTC), "timezone": "UTC", "plant": plant}
        | {"state": {"battery_soc": 0.1, "billing": ledger.state()}}
    )
    steps = len(plan.upper.grid_kw)
    edges_s = np.maximum(START_S + step_s * np.arange(24 - steps, 25), now_s)
    ledger.add_intervals(edges_s, np.array(plan.upper.grid_kw), {"spot_price": spot[-steps:]})
    assert plan.status == "optimal"
    assert plan.upper.objective == pytest.approx(ledger.bills()[0].total - before, abs=1e-6)


@pytest.mark.parametrize(
    ("netting", "export_price", "battery_kw", "cost"),
    [("hour", 0, [0, 0], 0), ("none", 0, [-20, 10], 1.5), ("hour", 0.5, [0, 0], -5 + 3)],
)
def test_a_lossy_battery_rests_where_the_meter_nets(netting, export_price, battery_kw, cost):
    """Where export earns more than import costs, the hour is planned as if it were not netted."""
    tariff = {"import": [{"per_kwh": 0.3}], "export": [{"per_kwh": export_price}]}
    asked = request(tariff | {"netting": netting}, [0, 20], worth=0, pv_kw=[20, 0], step_s=1800)
    asked["plant"] = PLANT | {"battery": PLANT["battery"] | {"charge_efficiency": 0.5}}
    upper = hessmpc.Planner().plan(asked).upper
    assert upper.battery_kw == pytest.approx(battery_kw, abs=1e-3)
    assert upper.objective == pytest.approx(cost, abs=1e-3)
