"""A car, a tank and a tariff's file reach each of the page's jobs. Bills are worked out by hand."""

import io
import json

import pandas as pd
import pytest

from tests.hessmpc.web.orders import hourly, upload

approx = pytest.approx
TRIP = {"days": "mon-fri", "leave": "07:30", "back": "18:00", "kwh": 9.2, "soc": 0.8}
CAR = {"capacity_kwh": 60, "charger_kw": 11, "trips": [TRIP]}
TANK = {"capacity_kwh": 12, "power_kw": 2, "cop": 3, "draw_kwh_per_day": 9}
NIGHTS = """currency = "EUR"
notes = ["The rates are made up."]
import = [{ per_kwh = 0.3 }, { per_kwh = -0.2, hours = "00:00-05:00" }]
"""
SPOT = "import = [{ spot = true, per_kwh = 0.1 }]"
HOUSE_DAY = 5 * 0.1 + 19 * 0.3
HOME = {
    "starter": "house",
    "files": {"pv": upload(hourly("pv_kw", lambda _: 0, days=4), "pv.csv")},
    "load_kw": 1,
    "plant": {"battery": {"capacity_kwh": 0}},
    "tariff": upload(NIGHTS, "nights.toml"),
    "hold": False,
    "day": "2026-03-02",
    "days": 2,
}


def files_of(line):
    assert "error" not in line, line
    return line["result"]["files"]


def test_a_car_and_a_tank_reach_a_comparison_under_a_tariff(answer):
    order = HOME | {"car": CAR, "tank": TANK, "controllers": ["rules", "battery_only"]}
    table = pd.read_csv(io.StringIO(files_of(answer("run", order))["comparison.csv"]), index_col=0)
    rule, plan = table.loc["rules"], table.loc["battery_only"]
    # A trip takes 10 kWh to put back. The rule does so on both evenings, the plan in the one night.
    assert (rule["car_charged_kwh"], plan["car_charged_kwh"]) == approx((20, 10), abs=1e-3)
    assert plan["tank_charged_kwh"] == approx(2 * 9 / 3, abs=1e-3)
    assert plan["bill"] == approx(2 * HOUSE_DAY + (10 + 6) * 0.1, abs=0.01)
    assert not table[["car_floors_missed", "tank_unmet_draw_kwh"]].to_numpy().any()


def test_an_appliance_and_a_pump_reach_a_run(answer):
    load = {"power_kw": 2, "run_h": 6, "hours": "00:00-12:00"}
    order = HOME | {"appliance": load, "pump": load, "controllers": ["battery_only"]}
    kpis = json.loads(files_of(answer("run", order))["kpis.json"])
    assert kpis["bill"] == approx(2 * HOUSE_DAY + 2 * 2 * 2 * (5 * 0.1 + 0.3), abs=0.01)


@pytest.mark.parametrize("may", [False, True])
def test_a_car_discharges_only_if_it_may(answer, may):
    car = CAR | {"may_discharge": may}
    files = files_of(answer("run", HOME | {"car": car, "controllers": ["battery_only"]}))
    assert (json.loads(files["kpis.json"])["car_discharged_kwh"] > 1) == may


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["money", "target"])
def test_a_car_and_a_tank_reach_both_searches(answer, goal):
    costs = {"battery": {"price_per_kwh": 100, "life_years": 10, "max_kwh": 5}}
    search = {"goal": goal, "controller": "filter", "days": 1, "costs": costs}
    search["target"] = {"max_dumped_pct": 5}
    line = answer("size", HOME | {"car": CAR, "tank": TANK, "search": search})
    assert all(f"The store {name}" in files_of(line)["report.html"] for name in ("car", "tank"))


def test_a_tariff_is_summed_up_with_its_warnings(answer):
    assert answer("read", {"tariff": HOME["tariff"]})["result"] == {
        "summary": ["nights.toml, in EUR: 2 rates for import and none for export."],
        "warnings": ["The rates are made up."],
        "series": [],
    }


def test_a_spot_tariff_asks_for_its_prices_and_follows_them(answer):
    order = HOME | {"tariff": upload(SPOT, "spot.toml"), "controllers": ["rules"]}
    assert answer("run", order)["error"]["problems"][0]["field"] == "files.spot_price"
    spot = upload(hourly("spot_price", lambda time: 0.2 * (time.hour >= 12), days=4))
    files = files_of(answer("run", order | {"files": HOME["files"] | {"spot_price": spot}}))
    assert json.loads(files["kpis.json"])["bill"] == approx(2 * (24 * 0.1 + 12 * 0.2))


def test_no_path_is_taken_for_a_tariff_or_a_draw(answer, tmp_path):
    (path := tmp_path / "own.toml").write_text(NIGHTS)
    for changes, field in (
        ({"tariff": str(path)}, "tariff"),
        ({"tariff": upload(f"tariff = '{path}'", "a.toml")}, "tariff"),
        ({"tariff": upload(json.dumps(str(path)), "a.json")}, "tariff"),
        ({"tank": TANK | {"draw_kw": str(path)}}, "tank.draw_kw"),
    ):
        assert answer("run", HOME | changes)["error"]["problems"][0]["field"] == field


@pytest.mark.slow
def test_an_islands_generator_is_sized_for_its_steady_load(answer):
    order = {"starter": "island", "files": HOME["files"], "load_kw": 40, "hold": False}
    order |= {"plant": {"battery": {"capacity_kwh": 0}}, "unserved_cost_per_kwh": 5}
    costs = {"generator": {"price_per_kw": 500}}
    search = {"goal": "money", "controller": "load_following", "days": 1, "costs": costs}
    line = answer("size", order | {"search": search})
    assert 40 <= line["result"]["plant"]["generator"]["rated_kw"] <= 50
    assert "Cost of each kWh supplied" in files_of(line)["report.html"]
    assert files_of(line)["cash_flow.csv"].startswith("year,cash_flow")
