"""A car and a tank under `hessmpc pmu`, in closed loop with the emulator."""

import csv
from datetime import UTC

import pytest

import hessmpc
from hessmpc import InputError
from hessmpc.site.emulator.running import Emulation, emulate
from hessmpc.site.program.checking import check
from hessmpc.site.program.settings import load_site
from hessmpc_plant.control.schedule import Agenda
from hessmpc_plant.devices.scheduled.store import StoreSettings
from tests.hessmpc.site.rig import NOON_S, PLANT, Sparse, warnings

LOSSLESS = dict.fromkeys(["converter_efficiency", "charge_efficiency", "discharge_efficiency"], 1.0)
WINDOW = {"min_soc": 0.0, "max_soc": 1.0, "at": "meter", "charge_from_grid": True, **LOSSLESS}
CAR = {"capacity_kwh": 60.0, "max_charge_kw": 12.0, "max_discharge_kw": 0.0, **WINDOW}
TANK = {"capacity_kwh": 12.0, "max_charge_kw": 2.0, "max_discharge_kw": 0.0, "cop": 3.0, **WINDOW}
CHARGER = 11


def with_a_car(rig, leave="12:30", soc=0.6, back="18:00", plant=PLANT, **keys):
    """It holds 30 kWh at noon. Gives the site, and the car's table for SITE.toml."""
    plant = plant.updated({"stores": {"car": CAR}})
    settings = StoreSettings(initial_soc=0.5, trips=[{"leave": leave, "back": back, "soc": soc}])
    site = rig(plant=plant, agendas=[Agenda(plant.devices[0], settings, {}, UTC)], **keys)
    site.car = site.plant.scheduled[CHARGER]
    return site, f'[[stores.car.trips]]\nleave = "{leave}"\nback = "{back}"\nsoc = {soc}\n'


@pytest.mark.slow
def test_a_car_charges_in_the_cheap_minutes_and_is_no_part_of_the_load(rig, caplog):
    plant = PLANT.updated({"battery": {"capacity_kwh": 0.0}})
    site, trips = with_a_car(rig, leave="13:00", soc=0.55, plant=plant)
    tariff = '[tariff]\nimport_price = { "12:00" = 0.3, "12:30" = 0.1, "13:00" = 0.3 }\n'
    site.start(more=trips + tariff, interval_s=10)
    assert site.run(1800) == pytest.approx([20] * 180, abs=0.01)
    for _ in range(180):
        site.run(10)
        assert site.program.state["load_kw"] == pytest.approx(20, abs=0.05)
    assert 0.55 - 1e-4 <= site.car.state[0] <= 0.6 + 1e-4  # Half an hour gives at most 6 kWh.
    assert warnings(caplog) == []
    assert "the store car takes 12.00 kW and is 5" in caplog.text


def test_a_car_is_released_on_leaving_and_reverts_when_we_hang(rig):
    site, trips = with_a_car(rig)
    site.start(more=trips).run(5)
    state = site.program.state
    assert (state["car_kw"], state["command_car_kw"]) == pytest.approx((-12, -12), abs=0.01)
    assert (state["car_soc"], state["car_available"]) == pytest.approx((0.5, 1), abs=0.001)
    site.plant.advance(31)
    assert site.car.forced_kw is None
    site.run(2)
    assert site.car.forced_kw is not None
    site.running.close()
    assert site.car.forced_kw is None


@pytest.mark.parametrize("away", [True, False])
def test_a_silent_charger_does_not_release_the_battery(rig, away):
    site, trips = with_a_car(rig, leave="11:00" if away else "12:30")
    site.start(more=trips).run(5)
    del site.server.units[CHARGER]
    for _ in range(70):
        site.run(1)
        assert site.program.state["mode"] == "control"
    # At home it charges by its own rule, which the battery meets as load.
    assert site.plant.forced_kw == pytest.approx(20 if away else 32, abs=0.2)
    assert ("the store car (readings)" in site.program.alarms.active) != away


def test_the_battery_stops_feeding_a_car_that_does_not_follow(rig):
    site, trips = with_a_car(rig)
    site.car.power_kw, site.car.settle = 0.0, lambda _: 0.0
    site.start(more=trips).run(45)
    assert (
        "does not follow the command of -12.00"
        in site.program.alarms.active["the store car (power)"]
    )
    assert site.car.forced_kw is None
    assert site.run(5) == pytest.approx([0] * 5, abs=0.15)


@pytest.mark.parametrize(
    ("words", "told"), [({0: [0x4300, 0]}, "car_kw = 128"), ({2: [0x4248, 0]}, "car_soc = 50")]
)
def test_an_absurd_reading_of_a_car_releases_everything(rig, words, told):
    site, trips = with_a_car(rig)
    site.start(more=trips).run(3)
    site.server.units[CHARGER] = Sparse({0: site.car.read(0, 6)})
    site.server.units[CHARGER].words |= Sparse(words).words
    site.run(1)
    assert site.is_free
    assert told in site.program.alarms.active["a reading"]


def test_a_need_that_cannot_be_met_is_an_alarm_by_name(rig):
    site, trips = with_a_car(rig, soc=0.9)  # It lacks 24 kWh, and half an hour gives 6.
    site.start(more=trips).run(3)
    alarm = site.program.alarms.active["the store car (need)"]
    assert "min_soc_missed: The store car" in alarm
    assert "17.4 kWh" in alarm  # Less the percent by which its reading may be off.
    assert site.car.forced_kw == pytest.approx(-12, abs=0.01)


@pytest.mark.slow
def test_a_tank_s_draw_comes_from_a_file_and_the_log_replays(rig, tmp_path):
    plant = PLANT.updated({"stores": {"hot water": TANK}})
    agenda = Agenda(plant.devices[0], StoreSettings(initial_soc=0.5), {"draw_kw": 3.0}, UTC)
    rows = "".join(f"2026-06-01T{hour:02}:00Z,3\n" for hour in range(24))
    (tmp_path / "draw.csv").write_text(f"time,draw kW\n{rows}")
    site = rig(plant=plant, agendas=[agenda], sun_kw=5.0)
    site.start(more='[stores."hot water"]\ndraw_kw = "draw.csv"\nmin_soc = 0.5\n').run(4)
    # 3 kW of heat take 1 kW at least.
    assert -2.001 <= site.program.state["hot_water_kw"] <= -0.999
    site.running.close()
    site.start(control=False, more='[stores."hot water"]\ndraw_kw = "draw.csv"\n', smooth_s=0)
    for minute in (*range(0, 1440, 60), 1439):
        site.plant.time_s = NOON_S + 43_200 + 60 * minute
        site.run(1)
    site.running.close()
    path = tmp_path / "SITE.state/log/2026-06-02.csv"
    assert "measured_hot water_soc" in next(csv.reader(path.read_text().splitlines()))
    stores = {"hot water": {"min_soc": 0.5}}
    result = hessmpc.simulate(data=path, plant=plant, stores=stores, controller="rules", step_s=60)
    assert result.kpis["load_kwh"] == pytest.approx(24 * 20, rel=0.001)
    assert result.series["hot water_kw"].mean() == pytest.approx(-1, rel=0.01)


@pytest.mark.parametrize(
    ("edit", "more", "message"),
    [
        ({"car_soc": "car_sco"}, "", "read: 'car_sco' is unknown; did you mean 'car_soc'"),
        ({"read = { car_kw": "read = { car_draw_kw"}, "", "no device gives car_kw"),
        ({"write = { car_kw": "# { car_kw"}, "", "needs a device that takes car_kw"),
        ({"stores.car]": "stores.grid]"}, "", "grid_kw means something else"),
        ({"max_charge_kw = 12.0\n": ""}, "", "add plant.stores.car.max_charge_kw"),
        ({}, "[stores.van]", r"add a table \[plant.stores.van\]"),
        ({}, "[stores.car]\nmin_soc = 80", "min_soc is a fraction"),
        ({}, "[stores.car]\navailable = { topic = 'a' }", r"there is no table \[mqtt\]"),
    ],
)
def test_a_mistake_about_a_store_is_named(rig, edit, more, message):
    with pytest.raises(InputError, match=message):
        with_a_car(rig)[0].start(edit=edit, more=more)


def test_check_shows_a_car_that_is_away(rig):
    site, trips = with_a_car(rig, leave="11:00")
    assert "The store car gives 0.00 kW and is away." in check(
        load_site(site.write_site(more=trips))
    )


def test_the_emulator_takes_a_scenario_s_car_tank_and_tariff(tmp_path, caplog):
    caplog.set_level("INFO", "hessmpc.pmu")
    draw = "".join(f"2026-06-01T{hour:02}:00Z,{hour % 2}\n" for hour in range(24))
    (tmp_path / "draw.csv").write_text(f"time,tank_draw_kw\n{draw}")
    (tmp_path / "pv.csv").write_text(f"time,pv_kw\n{draw}")
    trips = [{"leave": "12:30", "back": "18:00", "soc": 0.6}]
    scenario = hessmpc.Scenario(
        plant=PLANT.updated({"stores": {"car": CAR | {"at": "bus"}, "tank": TANK}}),
        pv=tmp_path / "pv.csv",
        load=20.0,
        stores={
            "car": {"initial_soc": 0.5, "trips": trips},
            "tank": {"draw_kw": tmp_path / "draw.csv"},
        },
        tariff={"import": [{"spot": True, "per_kwh": 0.1}], "demand": [{"per_kw": 10}]},
        spot_price=0.05,
    )
    emulate(scenario, Emulation(tmp_path / "out", 0, "ac", 0.0, "12:00", True, 1e4, 3), print)
    site = load_site(tmp_path / "out/SITE.toml")
    assert (site.tariff.rates, site.tariff.prices) == (scenario.tariff, {"spot_price": 0.05})
    assert list(site.feeds) == ["stores.tank.draw_kw"]
    assert "Commanded" in caplog.text
    assert "the store car takes 12.00 kW, the store tank" in caplog.text
