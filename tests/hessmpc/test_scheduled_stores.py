"""A car and a hot-water tank in closed loop. Every bill is worked out by hand."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import hessmpc
from hessmpc.local_service import local_service
from hessmpc_plant.simulation import simulator

approx = pytest.approx
ZONE = "Europe/Berlin"
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "converter_efficiency": 1}
CAR = LOSSLESS | {"capacity_kwh": 60, "max_charge_kw": 11, "max_discharge_kw": 0}
TANK = LOSSLESS | {"capacity_kwh": 15, "max_charge_kw": 2, "cop": 3, "min_soc": 0}
TRIP = {"days": "mon-fri", "leave": "07:30", "back": "18:00", "kwh": 12, "soc": 0.8}
HOURS = pd.date_range("2026-05-04", "2026-06-12", freq="h", tz=ZONE, inclusive="left")
NIGHT_PRICE = pd.Series(np.where(HOURS.hour < 5, 0.1, 0.3), HOURS)
NO_SUN = pd.Series(0.0, HOURS)
SUN = pd.Series(np.where((HOURS.hour >= 10) & (HOURS.hour < 14), 5.0, 0.0), HOURS)
SHOWERS = pd.Series(np.where(HOURS.hour.isin([7, 19]), 6.0, 0.0), HOURS)
HOUSE_DAY = 0.5 * (5 * 0.1 + 19 * 0.3)
"""What the house's own 0.5 kW cost in a day."""


def plant(grid=(), battery=None, **stores):
    return {
        "preset": "plain",
        "site": {"timezone": ZONE},
        "pv": {"rated_kw": 5, "converter_efficiency": 1},
        "grid": {"inverter_efficiency": 1, **dict(grid)},
        "battery": battery or {},
        "stores": stores,
    }


def home(**keys):
    """From Monday, 1 June, with four weeks of history."""
    usual = {
        "plant": plant(car=CAR),
        "stores": {"car": {"trips": [TRIP], "initial_soc": 0.6}},
        "pv": NO_SUN,
        "meter_load": 0.5,
        "import_price": NIGHT_PRICE,
        "day": "2026-06-01",
        "days": 7,
        "step_s": 1800,
        "interpolation": "hold",
        "controller": "stochastic",
    }
    return hessmpc.simulate(**usual | keys)


def at_departure(series):
    """The SoC at the end of each weekday's last step at home."""
    ends = series.index + (series.index[1] - series.index[0])
    return series["car_soc"][
        (ends.hour == 7) & (ends.minute == 30) & (ends.second == 0) & (ends.day_of_week < 5)
    ]


def away(series):
    hour = series.index.hour + series.index.minute / 60
    return (series.index.day_of_week < 5) & (hour >= 7.5) & (hour < 18)


@pytest.mark.parametrize("at", ["bus", "meter"])
@pytest.mark.parametrize(
    "keys", [{}, {"controller": "hierarchical", "objective": "cost", "forecast": "persistence"}]
)
def test_a_car_is_always_ready_and_charged_only_at_night(at, keys):
    run = home(plant=plant(car=CAR | {"at": at}), **keys)
    series = run.series
    assert at_departure(series).tolist() == approx([0.8] * 5)
    assert not series["car_kw"][away(series)].any()
    assert set(series["import_price"][series["car_kw"] < -1e-6]) == {0.1}
    assert run.kpis["bill"] == approx(7 * HOUSE_DAY + 5 * 12 * 0.1)
    assert (run.kpis["car_charged_kwh"], run.kpis["car_floors_missed"]) == (approx(60), 0)
    assert series["grid_kw"].tolist() == approx((0.5 - series["car_kw"]).tolist())
    assert not series["load_kw"].any()


@pytest.mark.parametrize("controller", ["rules", "filter", "ramp_rate", "fuzzy", "peak_shaving"])
def test_a_rule_charges_a_car_as_soon_as_it_is_home(controller):
    run = home(controller=controller)
    evenings = run.series["car_kw"].at_time("18:00").tolist()
    assert evenings == approx([-11] * 5 + [0, 0])
    # Monday's first 12 kWh come at night, and each trip's at 18:00.
    assert run.kpis["bill"] == approx(7 * HOUSE_DAY + 12 * 0.1 + 5 * 12 * 0.3)
    assert run.kpis["bill_without_storage"] == approx(run.kpis["bill"])


def test_a_trip_that_begins_within_a_slot_is_prepared_for_at_night():
    trip = TRIP | {"leave": "07:15", "back": "17:45"}
    run = home(stores={"car": {"trips": [trip], "initial_soc": 0.6}}, step_s=900, days=2)
    assert run.series["car_soc"].at_time("07:00").min() >= 0.8 - 1e-6
    assert set(run.series["import_price"][run.series["car_kw"] < -1e-6]) == {0.1}


def test_a_slow_charger_uses_the_cheap_hours_of_the_weekend_too():
    # Monday needs 42 kWh more, and three nights of 3.7 kW give 55.
    stores = {"car": {"trips": [TRIP | {"days": "mon"}], "initial_soc": 0.1}}
    run = home(
        plant=plant(car=CAR | {"max_charge_kw": 3.7}), stores=stores, day="2026-06-06", days=3
    )
    assert run.kpis["bill"] == approx(3 * HOUSE_DAY + 42 * 0.1)


def test_a_tank_makes_three_kwh_of_heat_from_each_cheap_one():
    run = home(plant=plant(tank=TANK), stores={"tank": {"draw_kw": SHOWERS}})
    series = run.series
    assert set(series["import_price"][series["tank_kw"] < -1e-6]) == {0.1}
    assert series["tank_kw"].between(-2 - 1e-9, 0).all()
    assert run.kpis["tank_unmet_draw_kwh"] == 0
    assert run.kpis["bill"] == approx(7 * (HOUSE_DAY + 12 / 3 * 0.1))
    assert run.kpis["bill_without_storage"] == approx(7 * (HOUSE_DAY + 12 / 3 * 0.3))


def test_a_car_at_home_takes_the_sun_rather_than_the_grid():
    stores = {"car": {"trips": [TRIP], "initial_soc": 0.3}}
    run = home(pv=SUN, stores=stores, day="2026-06-06", days=2, export_price=0.02)
    assert run.kpis["car_charged_kwh"] == approx(2 * 4 * 4.5)
    assert run.kpis["export_kwh"] == approx(0, abs=1e-6)


def test_a_car_is_ready_although_the_sun_fails_and_the_connection_is_small():
    # It needs 18 kWh by 15:00. The usual sun would give them, but the grid only 2.5 kW.
    dark = SUN.where(HOURS < "2026-06-01", 0.0)
    stores = {"car": {"trips": [TRIP | {"leave": "15:00"}], "initial_soc": 0.5}}
    run = home(pv=dark, plant=plant({"max_import_kw": 3}, car=CAR), stores=stores, days=1)
    assert run.series["car_soc"].at_time("14:30").item() >= 0.8 - 1e-6
    assert run.kpis["unserved_kwh"] == 0


@pytest.mark.parametrize("controller", ["stochastic", "hierarchical", "rules"])
@pytest.mark.parametrize("at", ["bus", "meter"])
@pytest.mark.slow
def test_a_car_gives_way_to_the_load_and_its_shortfall_is_named(controller, at):
    # 1 kW is left for 7.5 h, so 4.5 of the 12 kWh are missing.
    limited = plant({"max_import_kw": 1.5}, car=CAR | {"at": at})
    run = home(plant=limited, controller=controller, days=1)
    assert run.kpis["unserved_kwh"] == approx(0, abs=1e-6)
    assert run.kpis["car_shortfall_kwh"] == approx(4.5)
    assert any("The store car" in note and "4.5 kWh" in note for note in run.notes)


@pytest.mark.slow
def test_a_tank_that_runs_empty_is_named():
    run = home(
        plant=plant(tank=TANK | {"max_charge_kw": 0.1}), stores={"tank": {"draw_kw": 1}}, days=1
    )
    assert run.kpis["tank_unmet_draw_kwh"] == approx(24 * 0.7)
    assert any("draw_unmet: The store tank" in note for note in run.notes)


def test_a_car_does_not_take_the_batterys_reserve():
    battery = LOSSLESS | {"capacity_kwh": 10, "min_soc": 0}
    run = home(
        plant=plant({"max_import_kw": 1.5}, battery, car=CAR),
        min_battery_soc=0.5, initial_battery_soc=0.5, controller="rules", days=1,
    )  # fmt: skip
    assert run.series["battery_soc"].min() == approx(0.5)
    assert run.series["car_kw"].min() == approx(-1)


def test_a_charger_gives_its_least_power_or_nothing():
    car = CAR | {"min_charge_kw": 1.4}
    assert (
        not home(plant=plant({"max_import_kw": 1.5}, car=car), controller="rules", days=1)
        .series["car_kw"]
        .any()
    )
    run = home(plant=plant(car=car), days=2)
    assert run.series["car_kw"][run.series["car_kw"] < 0].max() <= -1.4 + 1e-9
    assert run.kpis["car_floors_missed"] == 0


@pytest.mark.parametrize("controller", ["stochastic", "rules"])
def test_a_car_that_may_not_charge_from_the_grid_takes_the_surplus_only(controller):
    solar = plant(car=CAR | {"charge_from_grid": False})
    stores = {"car": {"min_soc": 0.9, "initial_soc": 0.1}}
    run = home(pv=SUN, plant=solar, stores=stores, controller=controller, days=1)
    assert run.kpis["car_charged_kwh"] == approx(4 * 4.5)
    assert run.kpis["import_kwh"] == approx(20 * 0.5)


@pytest.mark.parametrize(
    ("price", "efficiency", "pays"),
    [(NIGHT_PRICE, 1, True), (0.3, 1, False), (0.3, 0.9, False), (NIGHT_PRICE, 0.5, False)],
)
@pytest.mark.slow
def test_a_car_discharges_only_where_that_pays(price, efficiency, pays):
    car = CAR | {"max_discharge_kw": 11, "converter_efficiency": efficiency}
    run = home(plant=plant(car=car), import_price=price, day="2026-06-05", days=4)
    assert (run.kpis["car_discharged_kwh"] > 1e-6) == pays
    assert (run.kpis["export_kwh"], run.kpis["car_floors_missed"]) == (approx(0, abs=1e-6), 0)
    if pays:  # All that the house uses while the car is home comes at 0.10.
        assert (
            run.series["grid_kw"][(run.series["import_price"] > 0.2) & ~away(run.series)].max()
            < 1e-6
        )


@pytest.mark.parametrize("controller", ["stochastic", "filter"])
@pytest.mark.parametrize("import_kw", [30, 4])
@pytest.mark.slow
def test_a_compiled_run_with_a_car_equals_the_plain_one(controller, import_kw, monkeypatch):
    battery = {"capacity_kwh": 5}
    keys = {"pv": SUN, "step_s": 60, "days": 1, "controller": controller}
    keys["plant"] = plant({"max_import_kw": import_kw}, battery, car=CAR)
    plain = home(**keys).series.drop(columns="source")
    monkeypatch.setattr(simulator, "COMPILED_FROM_STEPS", 0)
    pd.testing.assert_frame_equal(home(**keys).series.drop(columns="source"), plain, atol=1e-9)


def test_inputs_come_from_the_columns_of_a_data_file(tmp_path):
    at_home = ~HOURS.hour.isin(range(8, 18))
    columns = {"car_available": at_home * 1, "car_draw_kw": ~at_home * 1.2}
    columns |= {"car_min_soc": (HOURS.hour == 7) * 0.8, "pv_kw": 0.0, "meter_load_kw": 0.5}
    pd.DataFrame(columns, HOURS.rename("time")).to_csv(tmp_path / "home.csv")
    keys = {"data": tmp_path / "home.csv", "pv": None, "meter_load": None, "timezone": ZONE}
    run = home(**keys, stores={"car": {"initial_soc": 0.6}}, days=2)
    assert run.kpis["bill"] == approx(2 * (HOUSE_DAY + 12 * 0.1))
    as_series = {name: pd.Series(columns[f"car_{name}"], HOURS) for name in ("draw_kw", "min_soc")}
    as_series |= {"available": pd.Series(at_home, HOURS), "initial_soc": 0.6}
    assert home(stores={"car": as_series}, days=2).kpis["bill"] == approx(run.kpis["bill"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stores": {"cart": {}}}, r"stores.cart has no table \[plant.stores.cart\]"),
        ({"stores": {"car": {"trips": [TRIP | {"days": "weekdays"}]}}}, "'weekdays' is not a day"),
        ({"stores": {"car": {"trips": [TRIP | {"leave": "7.30"}]}}}, "not a time of day"),
        ({"stores": {"car": {"trips": [TRIP | {"soc": 80}]}}}, "looks like percent"),
        ({"stores": {"car": {"draw_kw": -1}}}, "draw_kw is never negative"),
        ({"stores": {}, "plant": plant(grid=(), load=CAR)}, "'load' cannot head a column"),
        ({"stores": {}, "plant": plant(**{"=1+1": CAR})}, "cannot head a column"),
        ({"controller": "unified", "step_s": 60}, "unified MPC cannot plan the store car"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(keys, message):
    with pytest.raises(hessmpc.InputError, match=message):
        home(**keys)


def prices(start_s, step_s, steps):
    starts = pd.to_datetime(start_s + step_s * np.arange(steps), unit="s", utc=True)
    return np.where(starts.tz_convert(ZONE).hour < 5, 0.1, 0.3), 0.0


def live_home(days, controller, readings=lambda time, soc: {"store_soc": {"car": soc}}, **keys):
    """The bill of a `Pmu` whose car is counted here, and each departure's SoC."""
    start_s = time_s = datetime(2026, 6, 1, tzinfo=ZoneInfo(ZONE)).timestamp()
    pmu = hessmpc.Pmu(
        hessmpc.Planner(), hessmpc.Plant(**plant(car=CAR)),
        hessmpc.Options(block_s=10, deadline_ms=5000),
        controller=controller, prices=prices, clock=lambda: time_s,
        stores={"car": {"trips": [TRIP], "initial_soc": 0.6}}, **keys,
    )  # fmt: skip
    soc, bill, departures = 0.6, 0.0, []
    for step in range(round(days * 8640)):
        time_s, hour, weekday = start_s + 10 * step, step % 8640 / 360, step // 8640 < 5
        departures += [soc] * (weekday and hour == 7.5)
        soc -= 0.2 * (weekday and hour == 18)
        command = pmu.step(
            pv_kw=0,
            load_kw=0,
            meter_load_kw=0.5,
            battery_soc=0,
            supercap_soc=0,
            **readings(hour, soc),
        )
        assert command.grid_kw == approx(0.5 - pmu.scheduled_kw["car"])
        soc -= pmu.scheduled_kw["car"] / 360 / 60
        bill += command.grid_kw / 360 * (0.1 if hour < 5 else 0.3)
    return bill, departures


@pytest.mark.parametrize("days", [1, pytest.param(7, marks=pytest.mark.slow)])
def test_a_home_has_one_bill_in_process_through_a_service_and_in_a_pmu(days):
    by_hand = days * HOUSE_DAY + min(days, 5) * 12 * 0.1
    with local_service(workers=1) as url:
        served = home(days=days, url=url)
    pd.testing.assert_frame_equal(served.series, home(days=days).series)
    bill, departures = live_home(days, "stochastic")
    assert (served.kpis["bill"], bill) == (approx(by_hand), approx(by_hand))
    assert departures == approx([0.8] * min(days, 5))


def test_a_pmu_counts_the_soc_of_a_car_that_gives_none():
    assert live_home(1 / 3, "stochastic", lambda hour, soc: {})[1] == approx([0.8])


def test_a_pmu_waits_for_a_car_that_is_plugged_in_late():
    def readings(hour, soc):
        return {"store_soc": {"car": soc}, "store_available": {"car": hour >= 6}}

    bill, departures = live_home(1 / 3, "stochastic", readings)
    assert (bill, departures) == (approx(0.5 * (0.5 + 0.9) + 12 * 0.3), approx([0.8]))


@pytest.mark.slow
def test_a_pmu_charges_a_car_at_night_under_the_papers_controller():
    assert live_home(1 / 3, "hierarchical", horizon_min=5) == (approx(0.7 + 1.2), approx([0.8]))


def test_a_pmu_keeps_a_cars_state_across_a_restart(tmp_path):
    def pmu():
        return hessmpc.Pmu(
            hessmpc.Planner(), hessmpc.Plant(**plant(car=CAR)), state_file=tmp_path / "state",
            stores={"car": {"min_soc": 0.8, "initial_soc": 0.1}},
        )  # fmt: skip

    readings = {"pv_kw": 0, "load_kw": 0.5, "battery_soc": 0, "supercap_soc": 0}
    first, fresh = pmu(), pmu()
    first.step(**readings, store_soc={"car": 0.9})
    first.save()
    (second := pmu()).step(**readings)
    fresh.step(**readings)
    assert (second.scheduled_kw, fresh.scheduled_kw) == ({"car": 0}, {"car": approx(-11)})
    with pytest.raises(hessmpc.InputError, match=r"store_soc\.cat: .*did you mean 'car'"):
        second.step(**readings, store_soc={"cat": 0.9})
