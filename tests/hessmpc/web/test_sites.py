"""The kinds of site: the plant that is proposed, the days, the prices and the sizing."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.data.readers.value_columns import parse_unit
from hessmpc.runs.sizing import DEFAULT_TARGET
from hessmpc.starters import write_starter
from hessmpc.web.form import describe_form
from hessmpc_plant.devices.parameters import Plant
from tests.hessmpc.web.orders import hourly, sun, upload

FORM = describe_form(Plant())
SITES = {site["name"]: site for site in FORM["sites"]}
BATTERY = {"battery": {"price_per_kwh": 100, "life_years": 10}}


def order_for(kind="house", pv=None, load=None, **more):
    pv, load = pv or hourly("pv_kw", sun(3.7)), load or hourly("load_kw", lambda _: 0.25)
    files = {"pv": upload(pv, "pv.csv"), "load": upload(load, "load.csv")}
    return {"starter": kind, "files": files, "controllers": ["rules"], "hold": False} | more


def series_of(line):
    return pd.read_csv(io.StringIO(line["result"]["files"]["series.csv"]), index_col="time")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weak-grid", "island"])
def test_the_pages_generator_costs_what_it_does_in_the_starter(answer, tmp_path, kind):
    write_starter(kind, tmp_path / kind)
    days = {"day": "2025-05-05", "days": 2}
    expected = hessmpc.simulate(tmp_path / kind / "scenario.toml", controller="rules", **days).kpis
    order = {"starter": kind, "controllers": ["rules"], "hold": False, **days}
    order["prices"] = {role: p for role, p in SITES[kind]["prices"].items() if p["per_kwh"]}
    kpis = json.loads(answer("run", order)["result"]["files"]["kpis.json"])
    assert kpis["operating_cost"] == pytest.approx(expected["operating_cost"])
    order["outage"] = {"hours": "18:00-20:30"}
    assert json.loads(answer("run", order)["result"]["files"]["kpis.json"])["outage_hours"] == 5


@pytest.mark.parametrize("kind", ["house", "commercial", "farm"])
def test_the_pages_example_gives_the_bill_of_the_scenario_that_init_writes(answer, tmp_path, kind):
    write_starter(kind, tmp_path / kind)
    days = {"day": "2025-04-15" if kind == "commercial" else "2025-06-09", "days": 1}
    expected = hessmpc.simulate(tmp_path / kind / "scenario.toml", controller="rules", **days).kpis
    site = SITES[kind]
    order = {"starter": kind, "controllers": ["rules"], "prices": site["prices"], **days}
    order |= {
        key: site["values"][key]
        for key in ("hold", "peak_price_per_kw")
        if site["values"][key] is not None
    }
    kpis = json.loads(answer("run", order)["result"]["files"]["kpis.json"])
    assert kpis["bill"] == pytest.approx(expected["bill"])
    assert kpis["data"].startswith("generated")


def test_the_servers_own_plant_is_offered_only_if_it_has_one_and_is_not_refitted(answer):
    assert list(SITES) == ["house", "commercial", "farm", "weak-grid", "island", "paper"]
    own = Plant().updated({"pv": {"rated_kw": 7}})
    first = describe_form(own)["sites"][0]
    assert (first["name"], first["values"]["plant.pv.rated_kw"]) == ("server", 7)
    assert answer("propose", order_for("server"), own)["result"]["plant"] == {}


def test_the_lists_hold_only_what_the_readers_take_and_the_target_is_that_of_size():
    for kind, quantity in (("power", "pv"), ("irradiance", "ghi"), ("price", "price")):
        assert len({parse_unit(unit, quantity) for unit in FORM["units"][kind]}) >= 3
    for zone in FORM["zones"]:
        hessmpc.Scenario(timezone=zone)
    values = SITES["paper"]["values"]
    assert {key: values[f"search.target.{key}"] for key in DEFAULT_TARGET} == DEFAULT_TARGET


def test_a_commercial_site_with_no_spare_pv_gets_a_connection_that_carries_its_load(answer):
    order = order_for("commercial", hourly("pv_kw", sun(29)), hourly("load_kw", lambda _: 400))
    found = answer("propose", order)["result"]
    assert found["plant"] == {  # A fifth of the example.
        "pv": {"rated_kw": 30},
        "battery": {"capacity_kwh": 40, "max_charge_kw": 20, "max_discharge_kw": 20},
        "grid": {"max_import_kw": 500, "max_export_kw": 30},
    }
    assert "Little spare PV" in found["reasons"][1]


def test_a_building_without_pv_gets_a_battery_for_its_peaks_and_runs(answer):
    order = order_for("commercial", load=hourly("load_kw", lambda _: 400))
    del order["files"]["pv"]
    plant = answer("propose", order)["result"]["plant"]
    assert plant["battery"] == {"capacity_kwh": 200, "max_charge_kw": 100, "max_discharge_kw": 100}
    order["plant"] = plant
    series = series_of(answer("run", order))
    assert (series["pv_kw"].max(), series["meter_load_kw"].max()) == (0, 400)


def test_a_load_that_only_runs_in_the_sun_gets_no_battery_larger_than_its_day(answer):
    order = order_for(pv=hourly("pv_kw", sun(9)), load=hourly("load_kw", sun(0.45)))
    assert answer("propose", order)["result"]["plant"]["battery"]["capacity_kwh"] == 2


def test_a_farm_is_scaled_to_its_array_and_a_house_of_that_size_is_doubted(answer):
    order = order_for("farm", hourly("pv_kw", sun(950)), load_kw=2)
    del order["files"]["load"]
    plant = answer("propose", order)["result"]["plant"]
    assert (plant["supercap"]["capacity_kwh"], plant["grid"]["max_ramp_kw_per_min"]) == (2, 100)
    reasons = answer("propose", order | {"starter": "house"})["result"]["reasons"]
    assert "Check the unit" in reasons[1]


@pytest.mark.parametrize(
    ("first", "remark", "peak_kw"),
    [
        ("2023-02-27", "by month and day", [2, 3]),
        ("2023-07-05", "2023-07-05 stands for 2026-03-02", [5, 6]),
    ],
)
def test_files_of_different_dates_are_paired_with_a_word(answer, first, remark, peak_kw):
    pv = hourly("pv_kw", lambda time: sun(min(time.day, 9))(time), first, days=6)
    line = answer("run", order_for(pv=pv))
    assert " ".join([*line["result"]["remarks"], line["result"]["html"]]).count(remark) == 1
    assert remark in answer("propose", order_for(pv=pv))["result"]["remarks"][0]
    series = series_of(line)
    assert series.groupby(series.index.str[:10])["pv_kw"].max().to_dict() == dict(
        zip(["2026-03-02", "2026-03-03"], peak_kw, strict=True)
    )


def test_a_file_in_utc_from_another_longitude_has_its_noon_on_the_loads_noon(answer):
    pv = hourly("pv_kw", lambda time: 3 * (16 <= time.hour < 20), "2023-03-02", days=5)
    load = hourly("load_kw", lambda _: 1, days=5, zone="Europe/Vienna")
    pv_kw = series_of(answer("run", order_for(pv=pv, load=load)))["pv_kw"].to_numpy()
    noons_h = [np.average(np.arange(0.25, 24, 0.5), weights=day) for day in pv_kw.reshape(5, 48)]
    assert noons_h == pytest.approx([12] * 5)


def test_the_days_chosen_follow_a_week_of_history_in_the_longest_stretch(answer):
    rows = hourly("load_kw", lambda _: 1, days=18).splitlines(keepends=True)
    load = "".join(rows[: 1 + 3 * 24] + rows[1 + 4 * 24 :])  # 5 March is missing.
    series = series_of(answer("run", order_for(pv=hourly("pv_kw", sun(3), days=18), load=load)))
    assert (series.index[0][:10], series.index[-1][:10]) == ("2026-03-13", "2026-03-19")


def test_rates_follow_the_sites_clock_over_its_change_and_the_weekend_has_its_own(answer):
    rates = [{"from_hour": 22, "per_kwh": 0.1}, {"from_hour": 6.5, "per_kwh": 0.3}]
    data = (hourly(name, sun(1), "2026-03-26", days=6) for name in ("pv_kw", "load_kw"))
    prices = {"import_price": {"rates": rates, "weekend_per_kwh": 0.2}}
    order = order_for("house", *data, prices=prices, timezone="Europe/Vienna")
    price = series_of(answer("run", order))["import_price"]
    expected = {
        "27T06:00:00+01:00": 0.1,
        "27T06:30:00+01:00": 0.3,
        "27T22:00:00+01:00": 0.1,
        "29T12:00:00+02:00": 0.2,
        "30T06:00:00+02:00": 0.1,
        "30T06:30:00+02:00": 0.3,
    }
    assert {time: price[f"2026-03-{time}"] for time in expected} == expected


def test_prices_come_from_a_file_or_a_column_and_the_peak_is_charged(answer):
    site = hourly("a,b,c", lambda _: "0,2000,30", days=1)
    order = order_for(plant={"battery": {"capacity_kwh": 0}}, peak_price_per_kw=10)
    order["files"] = {
        "data": upload(site, unit="W"),
        "export_price": upload(hourly("EUR/MWh", lambda _: 50)),
    }
    order["columns"] = {
        "pv": {"column": "a"},
        "load": {"column": "b"},
        "import_price": {"column": "c", "unit": "ct/kWh"},
    }
    line = answer("run", order)
    assert set(series_of(line)["export_price"]) == {0.05}
    bill = json.loads(line["result"]["files"]["kpis.json"])["bill"]
    assert bill == pytest.approx(2 * (24 * 0.3 + 10))


def test_a_reading_lists_sheets_and_labels_though_it_fails_for_want_of_a_choice(answer):
    def rows(kw):
        times = [f"2026-03-02T{hour:02}:00Z" for hour in range(24)]
        return [
            {"time": t, "sensor": s, "load_kw": kw * n}
            for t in times
            for n, s in ((1, "a"), (2, "b"))
        ]

    load = upload(json.dumps({"shed": rows(1), "barn": rows(5)}))
    found = answer("read", {"files": {"load": load}})["error"]["choices"]
    assert (found["sheets"], found["labels"]) == (["shed", "barn"], {"sensor": ["a", "b"]})
    load["where"] = {"table": ["barn"], "sensor": ["a", "b"]}
    assert "360 kWh a day" in answer("read", {"files": {"load": load}})["result"]["summary"][0]


def test_a_supercapacitor_is_sized_for_a_target_on_a_plant_that_has_none(answer):
    search = {"goal": "target", "controller": "filter", "days": 1, "max_kwh": 0.001}
    search["target"] = {"min_held_pct": 100, "max_dumped_pct": 0, "max_ramp_violations": 0}
    plant = {"battery": {"capacity_kwh": 0}, "grid": {"max_ramp_kw_per_min": 0.001}}
    result = answer("size", order_for(search=search, plant=plant))["result"]
    assert "No size up to 0.001 kWh" in result["html"]
    assert "hides the clouds" in result["html"]
    assert json.loads(result["files"]["sizing.json"])["capacity_kwh"] is None


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"search": {"costs": BATTERY, "days": 29}}, "search.days", "at most 28"),
        ({"search": {"goal": "target", "days": 2}}, "search.days", "at most 1"),
        ({"search": {}}, "search.costs", "choose a store"),
        ({"search": {"costs": BATTERY}}, "", "give “Import price” or “Export price”"),
        (
            {"search": {"costs": {"battery": {"life_years": 9}}}},
            "search.costs.battery.price_per_kwh",
            "required",
        ),
        ({"starter": "../house"}, "starter", "should be"),
        ({"load_kw": 1}, "", "the load is given twice"),
        (
            {"columns": {"import_price": {"of": "data"}}},
            "columns.import_price.column",
            "choose a file",
        ),
        (
            {"prices": {"import_price": {"rates": [{"from_hour": 1, "per_kwh": 1}] * 2}}},
            "prices.import_price",
            "same time",
        ),
        (
            {"prices": {"import_price": {"rates": [{"from_hour": 1, "per_kwh": 1}] * 49}}},
            "prices.import_price.rates",
            "at most 48",
        ),
    ],
)
def test_each_fault_of_a_search_is_tied_to_its_field(answer, change, field, cause):
    (problem,) = answer("size", order_for() | change)["error"]["problems"]
    assert problem["field"] == field
    assert cause in problem["cause"]
