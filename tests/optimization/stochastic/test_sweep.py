"""The sweep is held to the LPs of the upper model itself, solved for each future."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import hessmpc
from hessmpc_optimization.compile import instance
from hessmpc_optimization.stochastic import handover, value


def random_request(seed, futures=3, steps=12):
    random = np.random.default_rng(seed)
    pick = lambda *values: values[random.integers(len(values))]  # noqa: E731
    names = ["pv_kw", "load_kw", *pick([], ["meter_load_kw"], ["meter_load_kw", "meter_pv_kw"])]
    rows = [
        {n: random.gamma(1, 2, steps).clip(0, 9).tolist() for n in names} for _ in range(futures)
    ]
    buy = random.choice(random.uniform(0.05, 0.5, pick(1, 2, 12)), steps)
    upper = rows[0] | {"step_s": 3600, "scenarios": rows, "import_price": buy.tolist()}
    upper["export_price"] = (buy * pick(0, 0.4, 1)).tolist()
    upper |= pick(
        {}, {}, {"ac_load_kw": 0.7}, {"max_export_kw": random.uniform(0, 3, steps).tolist()}
    )
    battery = {"capacity_kwh": 12, "min_soc": pick(0, 0.2), "max_soc": pick(0.9, 1)}
    battery |= {"max_charge_kw": pick(2, 9), "max_discharge_kw": pick(3, 9)}
    battery |= {"charge_efficiency": pick(0.9, 1), "wear_cost_per_kwh": pick(0, 0.04)}
    grid = {"inverter_efficiency": pick(0.93, 1), "max_import_kw": 30}
    grid |= {"max_export_kw": pick(0, 2, 30), "inverter_kw": pick(None, 12)}
    return {
        "start": "2026-06-01T00:00:00Z",
        "state": {"battery_soc": 0.5},
        "plant": {"pv": {"rated_kw": 10}, "battery": battery, "grid": grid},
        "options": {"objective": "cost", "deadline_ms": 20_000},
        "upper": upper,
    }


def value_of(request):
    found = hessmpc.Planner().plan(request).upper.battery_value
    return np.interp(np.linspace(found.soc[0], found.soc[-1], 30), found.soc, found.value)


@pytest.mark.parametrize("seed", range(40))
def test_it_gives_what_the_model_gives(seed, monkeypatch):
    request = random_request(seed)
    if seed % 4 == 0:  # Load is shed in some futures.
        request["plant"]["grid"] |= {"max_import_kw": 2.5, "inverter_efficiency": 1}
        monkeypatch.setattr(instance, "EARLY_SLACK_PREMIUM", 0)
    with monkeypatch.context() as patch:
        patch.setattr(handover, "_groups", None)
        swept = value_of(request)
    monkeypatch.setattr(handover, "swept_value", lambda *_: None)
    monkeypatch.setattr(value, "MAX_SOLVES", 60)
    monkeypatch.setattr(value, "TOLERANCE", 1e-6)
    assert swept == approx(value_of(request), rel=1e-3, abs=2e-3)


def test_a_rule_that_it_does_not_know_still_shapes_the_value():
    """What must stay in the battery cannot be sold, but need not be bought."""
    request = random_request(0)
    request["plant"] = {"pv": {"rated_kw": 10}, "battery": request["plant"]["battery"]}
    request["upper"] = {"step_s": 3600, "pv_kw": [0] * 6, "load_kw": [0] * 6, "scenarios": [{}]}
    request["upper"] |= {"import_price": 0.3, "export_price": 0.0}
    request["options"]["stored_energy_value"] = 0
    assert value_of(request) == approx(0, abs=1e-6)
    request["options"]["final_battery_soc"] = 0.9
    assert value_of(request)[-1] > 0.3
