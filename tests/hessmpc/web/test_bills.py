"""A meter's data give the meter's bill, on the page and from a starter, and plans lower it."""

import json

import pytest

import hessmpc
from hessmpc.starters import write_starter
from tests.hessmpc.web.orders import hourly, upload

NO_STORES = {"battery": {"capacity_kwh": 0}, "supercap": {"capacity_kwh": 0}}
PRICED = {"import_price": {"per_kwh": 0.25}}
BILL = 100 * 24 * 0.25
DARK = upload(hourly("pv_kw", lambda _: 0), "pv.csv")


def steady(header, cells, **settings):
    return upload(hourly(header, lambda _: cells), **settings)


def kpis_of(answer, **order):
    order = {"controllers": ["rules"], "hold": False, "days": 1, "plant": NO_STORES} | order
    line = answer("run", order)
    assert "error" not in line, line
    return json.loads(line["result"]["files"]["kpis.json"])


@pytest.mark.parametrize("kind", ["house", "commercial"])
def test_with_no_sun_and_no_store_a_buildings_starter_imports_just_its_load(kind, tmp_path):
    write_starter(kind, tmp_path)
    pv = {"file": tmp_path / "generated_pv.csv", "scale": 1e-12}
    keys = {"pv": pv, "controller": "rules", "days": 1, "step_s": 1800}
    scenario = hessmpc.load_scenario(tmp_path / "scenario.toml", **keys, plant={"preset": "plain"})
    series = hessmpc.simulate(scenario).series
    assert series["grid_kw"].min() > 0
    assert series["grid_kw"].tolist() == pytest.approx(series["meter_load_kw"].tolist())


@pytest.mark.parametrize(
    "data",
    [
        {"files": {"pv": DARK}, "load_kw": 100},
        {"files": {"pv": DARK, "load": steady("Consumption (kWh)", 100)}},
        {"files": {"pv": DARK, "load": steady("load_kw,forecast_load_kw", "100,7")}},
        {"files": {"data": steady("pv_kw,load_kw", "0,100")}},
        {"files": {"data": steady("pv_kw,meter_load_kw", "0,100")}},
        {"files": {"data": steady("Solar (W),Consumption (W)", "0,100000")}},
        {
            "files": {"data": steady("pv_kw,b", "0,100", unit="kW")},
            "columns": {"load": {"column": "b"}},
        },
        {
            "files": {"data": steady("a,load_kw,import_price", "0,100,0.25", unit="kW")},
            "columns": {"pv": {"column": "a"}},
            "prices": {},
        },
    ],
)
def test_a_steady_100_kw_is_billed_as_that_however_it_reaches_the_page(answer, data):
    kpis = kpis_of(answer, **{"starter": "commercial", "prices": PRICED} | data)
    assert kpis["bill"] == pytest.approx(BILL)


@pytest.mark.parametrize(
    ("starter", "efficiency"),
    [("house", 1), ("farm", 1), ("server", 1), ("paper", 0.95), (None, 0.95)],
)
def test_the_load_is_on_the_dc_bus_only_for_the_paper_or_with_no_kind_of_site(
    answer, starter, efficiency
):
    files = {"data": steady("pv_kw,load_kw", "0,100")}
    kpis = kpis_of(answer, starter=starter, files=files, prices=PRICED)
    assert kpis["bill"] == pytest.approx(BILL / efficiency)


def test_a_data_file_that_names_both_sides_keeps_them(answer):
    files = {"data": steady("pv_kw,load_kw,meter_load_kw", "0,48.5,50")}
    kpis = kpis_of(answer, starter="commercial", files=files, prices=PRICED)
    assert kpis["bill"] == pytest.approx(BILL)  # 48.5 kW through an inverter of 97 % take 50.


LOSSLESS = dict.fromkeys(("charge_efficiency", "discharge_efficiency", "converter_efficiency"), 1)
CHEAP_NIGHTS = {
    "starter": "house",
    "files": {"pv": DARK},
    "load_kw": 1,
    "plant": {
        "battery": {"capacity_kwh": 5, "min_soc": 0, "wear_cost_per_kwh": 0, **LOSSLESS},
        "grid": {"inverter_efficiency": 1},
    },
    "prices": {
        "import_price": {
            "rates": [{"from_hour": 0, "per_kwh": 0.1}, {"from_hour": 5, "per_kwh": 0.3}]
        }
    },
}


@pytest.mark.parametrize(
    "controller",
    ["stochastic", "hierarchical", "battery_only", "paper_baseline"],
)
def test_a_controller_that_plans_fills_the_battery_in_the_cheap_hours(answer, controller):
    kpis = kpis_of(answer, **CHEAP_NIGHTS, controllers=[controller])
    # Five hours and the battery's 5 kWh are bought cheaply, and 19 hours less those 5 kWh dearly.
    assert kpis["bill"] == pytest.approx(10 * 0.1 + 14 * 0.3, rel=0.01)


@pytest.mark.slow
def test_the_search_for_a_size_plans_for_the_bill_too(answer):
    costs = {"battery": {"price_per_kwh": 100, "life_years": 10, "max_kwh": 5}}
    search = {"controller": "battery_only", "days": 1, "costs": costs}
    files = answer("size", CHEAP_NIGHTS | {"hold": False, "search": search})["result"]["files"]
    assert json.loads(files["sizing.json"])["saving_per_year"] == pytest.approx(365 * 5 * 0.2)


def test_a_load_on_any_side_replaces_a_starters_generated_one(tmp_path):
    write_starter("house", tmp_path)
    for key in ("load", "meter_load"):
        run = hessmpc.simulate(tmp_path / "scenario.toml", days=1, **{key: 1.0})
        assert run.kpis["load_kwh"] == pytest.approx(24)
    scenario = hessmpc.load_scenario(tmp_path / "scenario.toml", days=1)
    added = " ".join(hessmpc.simulate(scenario, load=1.0).notes)
    assert "warning: load is added to the generated meter_load" in added
