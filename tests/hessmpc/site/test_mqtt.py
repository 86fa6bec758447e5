"""Readings, commands, prices and Home Assistant's discovery, against a real mosquitto."""

import json
import os
import pwd
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from datetime import datetime

import jinja2
import pytest

from hessmpc import InputError
from tests.hessmpc.site.rig import NOON_S, free_port
from tests.hessmpc.waiting import wait_until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")

PASSWORD = "correct-horse"
READ_METER = 'read.grid_kw = { topic = "meter", key = "phases.0.w", scale = 0.001 }\n'
COMMAND = 'write = ["battery_kw"]\nwatchdog_s = 30\n'
READ_ONLY = {'kind = "battery"': 'kind = "battery"\nread_only = true'}


class Mosquitto:
    """A broker on loopback, with its own command-line clients as the other side."""

    def __init__(self, folder):
        self.folder, self.port, self.processes = folder, free_port(), []
        subprocess.run(
            ["mosquitto_passwd", "-c", "-b", folder / "users", "pmu", PASSWORD], check=True
        )
        (folder / "mosquitto.conf").write_text(
            f"listener {self.port} 127.0.0.1\npassword_file {folder / 'users'}\n"
            f"user {pwd.getpwuid(os.getuid()).pw_name}\n"
        )
        self.login = ["-h", "127.0.0.1", "-p", str(self.port), "-u", "pmu", "-P", PASSWORD]
        self.table = f'[mqtt]\naddress = "127.0.0.1:{self.port}"\nusername = "pmu"\n'

    def start(self):
        def listens():
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return True

        self.processes.append(subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"]))
        wait_until(listens)
        with (self.folder / "heard").open("w") as file:
            listener = ["mosquitto_sub", *self.login, "-t", "#", "-q", "1", "-F", "%t %q %p"]
            self.processes.append(subprocess.Popen(listener, stdout=file))
        self.settle()

    def stop(self):
        while self.processes:
            self.processes[-1].kill()
            self.processes.pop().wait()

    def publish(self, topic, payload, *flags):
        command = ["mosquitto_pub", *self.login, "-q", "1", "-t", topic, "-m", payload, *flags]
        subprocess.run(command, check=True)

    def settle(self):
        mark = os.urandom(8).hex()
        wait_until(lambda: self.publish("mark", mark) or ("1", mark) in self.heard("mark"))

    def heard(self, topic):
        lines = (self.folder / "heard").read_text().split("\n")[:-1]
        return [tuple(line.split(" ", 2)[1:]) for line in lines if line.startswith(f"{topic} ")]

    def commands(self):
        return [json.loads(payload) for _, payload in self.heard("hessmpc/command")]

    def retained(self):
        """What a newcomer gets, up to a last message of our own."""
        self.publish("zzz", "end", "-r")
        command = ["mosquitto_sub", *self.login, "-v", "-t", "hessmpc/#", "-t", "homeassistant/#"]
        found = {}
        with subprocess.Popen([*command, "-t", "zzz"], stdout=subprocess.PIPE, text=True) as sub:
            while (line := sub.stdout.readline().rstrip()) not in ("zzz end", ""):
                found.update([line.split(" ", 1)])
            sub.kill()
        return found


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setenv("HESSMPC_MQTT_PASSWORD", PASSWORD)
    broker = Mosquitto(tmp_path)
    broker.start()
    yield broker
    broker.stop()


def start(site, broker, more, control=True, edit=None):
    """With its meter on MQTT if `more` says so, and subscribed."""
    edit = dict(edit or {})
    if READ_METER in more:
        edit[f'[sunspec.meter]\naddress = "{site.server.address}"\n'] = ""
        edit['kind = "meter"\nunit = 3\nsign = "import_positive"\n'] = ""
    site.start(control, edit=edit, more=broker.table + more, smooth_s=0)
    wait_until(lambda: ("0", "online") in broker.heard("hessmpc/availability"))
    return site


def show_meter(site, broker, power_kw):
    """Returns once the PMU has it. The plant's clock stands still meanwhile."""
    broker.publish("meter", json.dumps({"phases": [{"w": 1000 * power_kw}]}))
    wait_until(lambda: site.program.turn() or site.program.state.get("grid_kw") == power_kw)


def test_a_retained_reading_is_ignored_and_a_stale_one_releases(rig, broker, caplog):
    broker.publish("meter", '{"phases": [{"w": 44000}]}', "-r")
    site = start(rig(), broker, READ_METER)
    broker.settle()
    site.run(12)
    assert site.is_free
    assert "no message on meter for grid_kw within 10 s" in caplog.text
    site.program.turn()  # So the 10 s until control resumes count from now, however soon it hears.
    show_meter(site, broker, 21.0)
    site.run(5)
    show_meter(site, broker, 20.0)
    site.run(6)
    assert site.plant.forced_kw == pytest.approx(20, abs=0.1)
    show_meter(site, broker, 0.0)
    site.run(10)
    assert not site.is_free
    site.run(2)
    assert site.is_free


@pytest.mark.parametrize("payload", ["unavailable", '{"phases": [{"w": NaN}]}', '{"phases": []}'])
def test_a_message_with_no_number_is_no_reading(rig, broker, payload):
    site = start(rig(), broker, READ_METER)
    broker.publish("meter", payload)
    alarms = site.program.alarms.active
    wait_until(lambda: site.program.turn() or "has no number under the key" in alarms["mqtt"])
    assert site.is_free


def test_commands_expire_are_never_retained_and_end_with_a_release(rig, broker, caplog):
    site = start(rig(), broker, COMMAND, edit=READ_ONLY)
    site.run(1)
    site.running.close()
    wait_until(lambda: ("0", "offline") in broker.heard("hessmpc/availability"))
    first, command, last = broker.commands()
    assert (first["mode"], last["mode"], last["battery_kw"]) == ("release", "release", None)
    assert (command["mode"], command["battery_kw"], command["revert_s"]) == ("control", 20, 30)
    assert datetime.fromisoformat(command["valid_until"]).timestamp() == NOON_S + 30
    assert {qos for qos, _ in broker.heard("hessmpc/command")} == {"0"}
    assert "hessmpc/command" not in broker.retained()
    assert PASSWORD not in caplog.text


def test_a_receiver_with_no_stated_watchdog_is_refused(rig, broker):
    with pytest.raises(InputError, match=r"mqtt: watchdog_s .* accept_no_watchdog"):
        rig().start(edit=READ_ONLY, more=broker.table + 'write = ["battery_kw"]')
    broker.settle()
    assert broker.commands() == []


def test_a_dry_run_shows_itself_to_home_assistant_and_sends_no_command(rig, broker):
    site = start(rig(), broker, COMMAND, control=False, edit=READ_ONLY)
    site.run(2)
    state = json.loads(wait_until(lambda: broker.heard("hessmpc/state"))[0][1])
    wait_until(lambda: broker.heard("hessmpc/plan"))
    retained = broker.retained()
    assert retained.pop("hessmpc/availability") == "online"
    assert json.loads(retained.pop("hessmpc/plan"))["plan"]
    sensors = {config["name"]: config for config in map(json.loads, retained.values())}
    assert len({config["unique_id"] for config in sensors.values()}) == len(retained)
    render = jinja2.Environment(undefined=jinja2.StrictUndefined).from_string
    shown = {
        name: (render(c["value_template"]).render(value_json=state), c.get("unit_of_measurement"))
        for name, c in sensors.items()
    }
    assert shown["Battery charge"] == ("80.0", "%")
    assert shown["Battery command"] == shown["Grid import"] == ("20.0", "kW")
    assert (shown["PV limit"][0], shown["Mode"][0]) == ("None", "dry_run")

    topic = "homeassistant/sensor/hessmpc/pv_kw/config"
    broker.publish("homeassistant/status", "online")
    wait_until(lambda: len(broker.heard(topic)) == 2)
    site.running.close()
    wait_until(lambda: ("0", "offline") in broker.heard("hessmpc/availability"))
    assert broker.commands() == []


def test_a_lost_broker_ends_nothing_and_no_old_command_arrives_after_it(rig, broker, caplog):
    site = start(rig(), broker, READ_METER + COMMAND, edit=READ_ONLY)
    show_meter(site, broker, 20.0)
    broker.stop()
    wait_until(lambda: "has dropped the connection" in caplog.text)
    site.run(100)
    assert site.program.state["mode"] == "released"
    broker.start()
    wait_until(lambda: broker.retained().get("hessmpc/availability") == "online")
    for power_kw in range(21, 41):
        show_meter(site, broker, power_kw)
        site.run(5)
    wait_until(lambda: broker.commands() and broker.commands()[-1]["battery_kw"] == 40)
    assert broker.commands()[0]["mode"] == "release"
    assert 20 not in [command["battery_kw"] for command in broker.commands()]


def test_the_last_will_tells_of_a_killed_pmu(rig, broker):
    command = [sys.executable, "-m", "hessmpc", "pmu", rig().write_site(more=broker.table)]
    with subprocess.Popen(command) as pmu:
        try:
            wait_until(lambda: broker.heard("hessmpc/availability"))
        finally:
            pmu.kill()
    wait_until(lambda: broker.retained()["hessmpc/availability"] == "offline")


def test_a_dc_bus_with_a_supercapacitor_runs_on_mqtt_alone(rig, broker):
    values = {"pv_kw": 10, "load_kw": 30, "battery_soc": 0.8, "supercap_soc": 0.6}
    reads = "".join(f'read.{k} = {{ topic = "bus", key = "{k}", scale = 1 }}\n' for k in values)
    site = rig()
    own = site.write_site().read_text()
    supercap = (
        "capacity_kwh = 1\nmax_charge_kw = 50\nmax_discharge_kw = 50\nmin_soc = 0.2\nmax_soc = 1"
    )
    edit = {
        own[own.index("[sunspec.") :]: f"[plant.supercap]\n{supercap}\n",
        "inverter_efficiency = 1.0": "inverter_efficiency = 0.9",
    }
    writes = 'write = ["battery_kw", "supercap_kw", "grid_kw", "pv_limit_kw"]\nwatchdog_s = 30'
    start(site, broker, reads + writes, edit=edit)

    def in_control():
        broker.publish("bus", json.dumps(values))
        site.run(1)
        return site.program.state["mode"] == "control"

    wait_until(in_control)
    sent = wait_until(lambda: [c for c in broker.commands() if c["mode"] == "control"])[0]
    assert sent["battery_kw"] + sent["supercap_kw"] + 0.9 * sent["grid_kw"] == pytest.approx(
        20, abs=0.01
    )
    assert site.site.options.block_s == 300


def test_a_wrong_password_is_named_once_and_never_shown(rig, broker, caplog, monkeypatch):
    monkeypatch.setenv("HESSMPC_MQTT_PASSWORD", "wrong-horse")
    site = rig().start(more=broker.table)
    wait_until(lambda: "HESSMPC_MQTT_PASSWORD" in caplog.text)
    assert site.run(2) == pytest.approx([0, 0], abs=0.1)
    assert caplog.text.count("the MQTT broker") == 1
    assert "horse" not in caplog.text


def test_retained_prices_on_a_topic_steer_the_battery(rig, broker):
    hours = [f"2026-06-01T{hour}:00:00Z" for hour in range(12, 24)]
    prices = [{"start": at, "price": 0.01 if at == hours[0] else 0.9} for at in hours]
    broker.publish("prices", json.dumps(prices), "-r")
    tariff = '[tariff]\nimport_price = { topic = "prices", unit = "EUR/kWh" }'
    site = start(rig(soc=0.1), broker, tariff)
    wait_until(lambda: (site.path.parent / "SITE.state/import_price.message").exists())
    site.run(2)
    assert site.plant.battery_kw == pytest.approx(-50, abs=0.1)  # It fills in the cheap hour.


def test_a_car_that_is_away_and_silent_leaves_the_battery_in_control(rig, broker):
    car = (
        "[plant.stores.car]\ncapacity_kwh = 60\nmax_charge_kw = 11\nmax_discharge_kw = 0\n"
        '[[stores.car.trips]]\nleave = "12:30"\nback = "18:00"\nsoc = 0.9\n'
    )
    reads = "".join(
        f'read.car_{n} = {{ topic = "{n}", scale = 1 }}\n' for n in ("kw", "soc", "available")
    )
    site = start(rig(), broker, f'{reads}write = ["car_kw"]\nwatchdog_s = 30\n{car}')

    def show(topic, payload, value):
        broker.publish(topic, payload)
        wait_until(lambda: site.program.turn() or site.program.state.get(f"car_{topic}") == value)

    show("soc", "0.5", 0.5)
    show("kw", "0", 0)
    show("available", "true", 1)
    site.run(1)
    wait_until(lambda: any((each["car_kw"] or 0) < -10 for each in broker.commands()))
    show("available", "off", 0)
    site.run(400)
    assert site.plant.forced_kw == pytest.approx(20, abs=0.1)
    assert "the store car (readings)" not in site.program.alarms.active
    wait_until(lambda: broker.commands()[-1]["car_kw"] is None)


def test_a_late_last_will_is_answered_and_a_restart_keeps_its_client_id(rig, broker):
    site = start(rig(), broker, "")
    broker.publish("hessmpc/availability", "offline", "-r")
    wait_until(lambda: len(broker.heard("hessmpc/availability")) == 3)
    assert broker.retained()["hessmpc/availability"] == "online"
    first = site.program._broker._client._client_id
    site.running.close()
    assert start(site, broker, "").program._broker._client._client_id == first


def test_a_command_that_the_broker_denies_is_an_alarm(rig, broker, monkeypatch):
    monkeypatch.setattr("hessmpc.site.devices.mqtt.ECHO_S", 0.1)
    rules, settings = broker.folder / "rules", broker.folder / "mosquitto.conf"
    rules.write_text("user pmu\ntopic deny hessmpc/command\ntopic readwrite #\n")
    settings.write_text(f"{settings.read_text()}acl_file {rules}\n")
    broker.stop()
    broker.start()
    site = start(rig(), broker, COMMAND, edit=READ_ONLY)
    alarms = site.program.alarms.active
    wait_until(lambda: site.run(1) and "mqtt (delivery)" in alarms)
    rules.write_text("user pmu\ntopic readwrite #\n")
    broker.processes[0].send_signal(signal.SIGHUP)
    wait_until(lambda: site.run(1) and "mqtt (delivery)" not in alarms)
