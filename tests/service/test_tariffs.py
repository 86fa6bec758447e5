import pandas as pd
import pytest

import hessmpc
from tests.hessmpc.test_runs_with_tariffs import TARIFF, shop
from tests.optimization.tariff_cases import CASES, REFUSED
from tests.service.test_input import problems


@pytest.mark.parametrize("name", CASES)
def test_the_service_gives_the_plan_worked_out_by_hand(service, name):
    asked, grid_kw, cost = CASES[name]
    upper = service.post(asked).json()["upper"]
    assert upper["grid_kw"] == pytest.approx(grid_kw, abs=1e-3)
    assert upper["objective"] == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize("name", REFUSED)
def test_an_unfit_tariff_or_state_is_refused_by_its_field(service, name):
    asked, field = REFUSED[name]
    assert list(problems(service.post(asked))) == [field]


@pytest.mark.slow
def test_a_run_through_the_service_equals_one_in_process(service, monkeypatch):
    monkeypatch.setenv("HESSMPC_API_KEY", "open-sesame")
    demand = [{"per_kw": 4, "minutes": 60, "ratchet": 0.5}]
    tariff = TARIFF | {"netting": "hour", "demand": demand, "export": [{"spot": True}]}
    keys = shop(tariff=tariff, spot_price=0.04, step_s=1800)
    here, there = hessmpc.simulate(**keys), hessmpc.simulate(**keys, url=service.url)
    assert set(there.series["source"]) == {"optimal"}
    pd.testing.assert_frame_equal(here.series, there.series)
    pd.testing.assert_frame_equal(here.bills, there.bills)
