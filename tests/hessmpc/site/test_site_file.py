"""Mistakes in a SITE.toml, register maps, several inverters, prices and forecasts."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hessmpc import InputError
from hessmpc.site.emulator.server import Server
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.curtailment import Curtailment
from hessmpc.site.program.feeds import Feeds
from hessmpc.site.program.settings import SiteSettings, load_site
from hessmpc_plant.validation import merged
from tests.hessmpc.site.rig import NOON_S, Sparse, free_port

ROOT = Path(__file__).parents[3]
BATTERY, HOUR_S = 'kind = "battery"', 3600


@pytest.mark.parametrize(
    ("edit", "more", "message"),
    [
        ({"min_soc = 0.1\n": ""}, "", "named whole; add plant.battery.min_soc$"),
        ({'timezone = "UTC"': ""}, "[plant.supercap]\ncapacity_kwh = 1", "add plant.site.timezone"),
        ({"[plant.pv]": '[plant]\npreset = "paper"\n[plant.pv]'}, "", "inherits nothing"),
        ({'sign = "import_positive"': ""}, "", "sunspec.meter: a meter needs sign"),
        ({'sign = "discharge_positive"': ""}, "", "battery: .* leave the battery's sign open"),
        ({"unit = 3": "unti = 3"}, "", "sunspec.meter.unti: unknown key; did you mean 'unit'"),
        ({"unit = 3": "unit = 1"}, "", r"unit 1 has no meter \(model 201.*only models 1, 103"),
        ({BATTERY: BATTERY + "\nread_only = true"}, "", "needs a device that takes battery_kw"),
        ({BATTERY: BATTERY + "\nmin_write_s = 20"}, "", "battery: its watchdog of 30 s should"),
        ({'kind = "inverter"': 'kind = "hybrid"'}, "", "inverter and battery each give battery_kw"),
        ({"inverter_efficiency = 1.0": "inverter_efficiency = 0.9"}, "", "share an AC busbar"),
        ({"[plant.pv]": "revert_s = 0\n[plant.pv]"}, "", "revert_s: input should be greater"),
        ({}, '[mqtt]\naddress = "127.0.0.1"\npassword = "x"', "set HESSMPC_MQTT_PASSWORD"),
        ({}, '[mqtt]\naddress = "me:secret@127.0.0.1"', "holds no user or password"),
        ({}, '[tariff]\nimport_price = { "25:00" = 0.3 }', "'25:00' is not a time of day"),
        ({}, '[tariff]\nimport_price = { topic = "p" }', r"there is no table \[mqtt\]"),
        ({}, "[options]\nobjective = 'cost'", "needs prices"),
    ],
)
def test_a_mistake_gets_one_message_that_names_it(rig, edit, more, message):
    site = rig()
    with pytest.raises(InputError, match=message) as refusal:
        site.start(edit=edit, more=more)
    assert "secret" not in str(refusal.value)
    assert site.is_free


def test_unnamed_keys_are_those_of_an_ac_site_and_not_the_paper_s():
    site = load_site(ROOT / "examples/site.toml")
    plant = site.plant
    assert not plant.supercap.present
    assert plant.pv.converter_efficiency == plant.battery.converter_efficiency == 1
    assert (plant.grid.inverter_efficiency, site.options.block_s) == (1, 10)
    assert "block_s" in site.options.model_fields_set  # Or a service would not be told.


def test_the_manual_s_tables_are_valid():
    plant = {"preset": "plain", "grid": {"inverter_efficiency": 1.0}}
    page = (ROOT / "docs/reference/site-file.md").read_text()
    blocks = re.findall(r"```toml\n(.*?)```", page, re.S)
    site = SiteSettings.model_validate(merged({"plant": plant}, tomllib.loads("\n".join(blocks))))
    assert site.stores["car"].trips
    assert site.registers
    assert site.mqtt.read
    assert site.limits.max_import_kw


def test_a_service_that_is_down_at_the_start_stops_nothing(rig):
    site = rig().start(url=f"http://127.0.0.1:{free_port()}")
    assert site.run(2) == pytest.approx([0, 0], abs=0.1)
    assert site.program.state["source"] == "local_rule"


def register_map(server, kind="int32", watchdog="watchdog_s = 600"):
    return f"""
        [registers.maker]
        address = "{server.address}"
        {watchdog}
        [registers.maker.write.battery_kw]
        at = 40149
        type = "{kind}"
        scale = 0.001
        enable = [{{ at = 40151, type = "uint32", value = 802 }}]
        release = [{{ at = 40151, type = "uint32", value = 803 }}]
    """


def test_a_register_map_commands_a_battery_that_sunspec_only_reads(rig):
    read_only = {BATTERY: BATTERY + "\nread_only = true"}
    with Server({1: (maker := Sparse({}))}) as server:
        site = rig(sun_kw=60.0)
        with pytest.raises(InputError, match=r"maker: watchdog_s .* accept_no_watchdog"):
            site.start(edit=read_only, more=register_map(server, watchdog=""))
        site.start(edit=read_only, more=register_map(server)).run(1)
        site.running.close()
        off, on, power = (40151, [0, 803]), (40151, [0, 802]), (40149, [0xFFFF, 2**16 - 40_000])
        assert maker.written == [power, on, power, off]

        maker.written.clear()  # In 16 bits, -40 kW would wrap around to a discharge.
        site.start(edit=read_only, more=register_map(server, "int16")).run(1)
        assert "-40000 does not fit in int16" in site.program.alarms.active["maker (commands)"]
        assert maker.written == []
        site.running.close()


def test_an_irradiance_sensor_lets_curtailed_pv_rise_at_once(rig):
    with Server({1: Sparse({7: [800]})}) as server:
        sensor = f"""[registers.sensor]\naddress = "{server.address}"
            read.irradiance_w_m2 = {{ at = 7, type = "uint16", scale = 1 }}"""
        site = rig(sun_kw=80.0, load_kw=10.0, soc=0.9).start(more=sensor, smooth_s=0)
        site.run(3)
        site.load_kw = 60.0
        assert site.run(3) == pytest.approx([50, 0, 0], abs=0.2)
        assert site.plant.pv_kw == pytest.approx(60, abs=0.2)


def test_a_limit_is_shared_around_a_shaded_inverter_and_one_that_takes_none():
    sun_kw, group = {"east": 3.0, "west": 60.0, "old": 10.0}, Curtailment(["east", "west"], 100)
    outputs_kw = dict(sun_kw)
    for second in range(8):
        group.update(40.0, True, outputs_kw, second)
        outputs_kw = {n: min(kw, group.limits_kw.get(n, kw)) for n, kw in sun_kw.items()}
        assert 39.5 <= sum(outputs_kw.values()) <= 41


def feeds_of(rig, more):
    alarms = Alarms()
    site = load_site(rig().write_site({'"UTC"': '"Europe/Vienna"'}, more))
    return Feeds(site, None, alarms), alarms.active


def test_a_daily_tariff_follows_the_local_clock_through_its_change(rig):
    feeds, _ = feeds_of(rig, '[tariff]\nimport_price = { "6:30" = 0.3, "22:00" = 0.1 }')
    summer_s, winter_s = NOON_S - 9 * HOUR_S, NOON_S + 200 * 86_400 - 8 * HOUR_S  # 05:00 local.
    for start_s in (summer_s, winter_s):
        buy, sell = feeds.prices(start_s, HOUR_S, 20)
        assert buy == pytest.approx([0.1, 0.2, *[0.3] * 15, 0.1, 0.1, 0.1])
        assert not sell.any()


def hourly(name, values):
    return f"time,{name}\n" + "".join(f"2026-06-01T{h:02}:00Z,{v}\n" for h, v in enumerate(values))


def test_a_price_file_is_read_again_and_a_broken_one_keeps_the_old_prices(rig, tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text(hourly("price EUR/MWh", range(0, 240, 10)))
    feeds, alarms = feeds_of(rig, '[tariff]\nimport_price = "prices.csv"')
    # Past the file's end, its last day repeats.
    expected = np.tile(np.roll(np.arange(24) / 100, -12), 2)
    assert feeds.prices(NOON_S, HOUR_S, 48)[0] == pytest.approx(expected)
    for text, price in (("<html>", 0.12), (hourly("import_price", [0.5] * 24), 0.5), ("0.7", 0.7)):
        path.write_text(text)
        feeds.refresh(NOON_S)
        assert feeds.prices_at(NOON_S)["import_price"] == pytest.approx(price)
        assert bool(alarms) == (text == "<html>")


def test_tomorrow_s_prices_leave_today_s_in_force_and_absurd_ones_are_refused(rig, tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text(hourly("import_price", [0.2] * 24))
    feeds, alarms = feeds_of(rig, '[tariff]\nimport_price = "prices.csv"')
    for text in (hourly("import_price", [0.75] * 24).replace("06-01", "06-02"), "1e30"):
        path.write_text(text)
        feeds.refresh(NOON_S)
        assert feeds.prices(NOON_S, 12 * HOUR_S, 2)[0] == pytest.approx([0.2, 0.75])
    assert "check its unit" in alarms["import_price"]


def test_a_forecast_is_used_until_it_runs_out(rig, tmp_path):
    (tmp_path / "sun.csv").write_text(hourly("pv_kw", [0] * 13 + [90] * 5 + [0] * 6))
    more = '[forecast]\npv = { file = "sun.csv", unit = "kW" }\n'
    feeds, _ = feeds_of(rig, more)
    assert feeds.forecast(NOON_S, 1800, 4, "load_kw").pv_kw.tolist() == [0, 0, 90, 90]
    assert feeds.forecast(NOON_S + 12 * HOUR_S, 1800, 4, "load_kw") is None

    def bought_kw(forecast):
        tariff = '[tariff]\nimport_price = { "12:00" = 0.1, "13:00" = 0.5 }\n'
        site = rig(soc=0.1, load_kw=5.0).start(more=tariff + forecast, state_dir=str(len(forecast)))
        site.run(2)
        return -site.plant.battery_kw

    assert bought_kw(more) < bought_kw("") - 20  # With sun to come, less is bought for later.


SPOT = "[[import]]\nspot = true\nper_kwh = 0.1\n"


@pytest.mark.parametrize(
    ("keys", "more"),
    [
        ({"tariff": "own.toml", "spot_price": "spot.csv"}, ""),
        ({}, '[tariff]\nfile = "own.toml"\nspot_price = "spot.csv"'),
        ({}, f'[tariff]\nspot_price = "spot.csv"\n{SPOT.replace("import", "tariff.import")}'),
    ],
)
def test_a_tariff_is_a_file_or_a_table_and_follows_spot_prices(rig, tmp_path, keys, more):
    (tmp_path / "own.toml").write_text(SPOT)
    (tmp_path / "spot.csv").write_text(hourly("price EUR/MWh", [400] * 12 + [0] + [400] * 11))
    site = rig(soc=0.1).start(more=more, **keys)
    site.run(2)
    assert site.plant.battery_kw == pytest.approx(-50, abs=0.1)  # Noon is the one cheap hour.


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('file = "own.toml"', "spot_price is missing"),
        ('file = "own.toml"\nspot_price = 0.1\nimport_price = 0.3', "no rate follows import_price"),
        ('file = "own.toml"\ntax = 0.2', "file or its keys, not both"),
        ('file = "absent.toml"', "absent.toml: no such file"),
        ("import_prise = 0.3", "did you mean 'import_price'"),
        ("export_price = 0.1", "import_price is missing"),
    ],
)
def test_a_mistake_in_the_tariff_is_named(rig, tmp_path, keys, message):
    (tmp_path / "own.toml").write_text(SPOT)
    with pytest.raises(InputError, match=message):
        rig().start(more=f"[tariff]\n{keys}")
