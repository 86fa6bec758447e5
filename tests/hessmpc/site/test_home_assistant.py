"""A real Home Assistant, a real mosquitto and a PMU on the emulator.

`.ci/home-assistant` makes the environment, and HOME_ASSISTANT_PYTHON names its Python.
"""

import json
import os
import subprocess
import time
import tomllib
from pathlib import Path

import pytest

from tests.hessmpc.site.rig import PLANT
from tests.hessmpc.site.test_mqtt import PASSWORD, broker, start  # noqa: F401
from tests.hessmpc.waiting import wait_until

PYTHON = os.environ.get("HOME_ASSISTANT_PYTHON")
ROOT = Path(__file__).parents[3]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not PYTHON, reason="`make test-all` installs Home Assistant"),
]
DEVICES = {
    "number/wallbox_current": {"command_topic": "amperes", "state_topic": "amperes", "min": 0},
    "sensor/wallbox_power": {
        "state_topic": "amperes",
        "value_template": "{{ value | float * 690 }}",
    },
    "binary_sensor/wallbox_plugged": {"state_topic": "plugged"},
    "switch/pump": {"command_topic": "pump", "state_topic": "pump"},
}
"""They do at once as they are told."""


class HomeAssistant:
    def __init__(self, process):
        self.process = process

    def states(self, *call):
        print(json.dumps(call or None), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def set(self, entity, service, **data):
        self.states(entity.split(".")[0], service, {"entity_id": entity, **data})

    def shows(self, wanted, meanwhile=lambda: None):
        """Wait for these states. Gives all states, each with its attributes."""
        deadline_s = time.monotonic() + 60
        while True:
            meanwhile()
            states = self.states()
            found = {entity: states.get(entity, [None])[0] for entity in wanted}
            if found == wanted or time.monotonic() > deadline_s:
                assert found == wanted
                return states
            time.sleep(0.1)


@pytest.fixture
def home(broker, tmp_path):  # noqa: F811
    script = Path(__file__).with_name("home_assistant_core.py")
    login = [str(broker.port), "pmu", PASSWORD]
    command = [PYTHON, "-I", script, tmp_path, *login, ROOT / "examples/home_assistant.yaml"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    errors = tmp_path / "home_assistant.log"
    with errors.open("w") as file, subprocess.Popen(command, stderr=file, **pipes) as process:
        try:
            yield HomeAssistant(process)
        finally:
            process.kill()
    text = errors.read_text()
    assert "ERROR" not in text, text
    assert "Traceback" not in text, text
    assert "WARNING:homeassistant.components.mqtt" not in text, text


def test_it_discovers_the_entities_shows_the_plan_and_sets_the_override(rig, broker, home):  # noqa: F811
    tariff = '[tariff]\nimport_price = { "12:00" = 0.4, "13:00" = 0.3 }\n'
    site = start(rig(), broker, tariff)
    turn = site.program.turn
    site.run(2)
    states = home.shows(
        {
            "sensor.hessmpc_mode": "control",
            "sensor.hessmpc_battery_charge": "80.0",
            "sensor.hessmpc_plan": "20.0",
            "sensor.hessmpc_import_price": "0.4",
            "sensor.hessmpc_override_ends": "unknown",
            "select.hessmpc_override": "auto",
        },
        turn,
    )
    assert "discharging at 20.0 kW" in states["sensor.hessmpc_status"][0]
    plan = wait_until(lambda: home.states()["sensor.hessmpc_plan"][1].get("plan"))
    assert (plan[2]["time"], plan[2]["import_price"]) == ("2026-06-01T13:00:00+00:00", 0.3)

    home.set("number.hessmpc_override_length", "set_value", value=1)
    home.set("select.hessmpc_override", "select_option", option="hold")
    ends = "2026-06-01T12:01:02+00:00"
    home.shows({"select.hessmpc_override": "hold", "sensor.hessmpc_override_ends": ends}, turn)
    assert site.run(61)[-2:] == pytest.approx([20, 0], abs=0.1)
    home.shows({"select.hessmpc_override": "auto"}, turn)

    home.set("number.hessmpc_reserve", "set_value", value=85)
    home.shows({"number.hessmpc_reserve": "85.0", "sensor.hessmpc_reserve_in_force": "85.0"}, turn)
    assert site.run(2)[-1] == pytest.approx(70, abs=0.1)
    site.running.close()
    home.shows({"select.hessmpc_override": "unavailable"})


def test_the_manuals_charger_and_pump_are_driven_through_it(rig, broker, home):  # noqa: F811
    for name, keys in DEVICES.items():
        config = json.dumps({"name": name.split("/")[1], **keys})
        broker.publish(f"homeassistant/{name}/config", config, "-r")
    for topic, payload in {"amperes": "0", "plugged": "ON", "pump": "OFF"}.items():
        broker.publish(topic, payload, "-r")
    home.shows({"switch.pump": "off", "binary_sensor.wallbox_plugged": "on"})
    manual = (ROOT / "docs/guides/status.md").read_text().split("```toml\n")[1].split("```")[0]
    assert tomllib.loads(manual)["mqtt"]["watchdog_s"] == 30
    keys = manual.split("\n", 2)[2].replace("watchdog_s = 30", "watchdog_s = 3")
    needs = (  # Both must run at once.
        "[plant.stores.car]\ncapacity_kwh = 60\nmax_charge_kw = 6.9\nmax_discharge_kw = 0\n"
        "[stores.car]\nmin_soc = 0.9\ninitial_soc = 0.2\n"
        "[plant.loads.pump]\npower_kw = 1\nrun_h = 24\ninterruptible = true\n"
    )
    site = rig(plant=PLANT.updated({"battery": {"capacity_kwh": 0.0}}))
    site.plant.time_s = time.time()  # Home Assistant refuses a command that has expired.
    start(site, broker, keys + needs)

    def keep_time():
        site.program.turn()
        with site.server.lock:
            site.plant.advance(time.time() - site.plant.time_s)

    running = {"number.wallbox_current": "10", "switch.pump": "on"}
    seen = {"sensor.hessmpc_car_discharge": "-6.9", "binary_sensor.hessmpc_pump_wanted": "on"}
    home.shows(running | seen, keep_time)
    home.shows({"number.wallbox_current": "16", "switch.pump": "off"})  # The PMU has gone silent.
