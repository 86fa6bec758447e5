"""A release's SITE.toml files, run as `hessmpc pmu --control` runs them, but on a fast clock.

The release lives through a day and leaves its state folders. The record is what a PMU then does
when it is restarted on them.
"""

import json
import math
import os
import shutil
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import hessmpc
from hessmpc.site.emulator.plant import EmulatedPlant
from hessmpc.site.emulator.server import Server
from hessmpc.site.program.running import Program
from hessmpc.site.program.settings import load_site
from tests.hessmpc.site.test_mqtt import PASSWORD, Mosquitto
from tests.hessmpc.waiting import wait_until

MIDNIGHT_S = 1_780_264_800  # 2026-06-01 in Vienna
STOP_S = MIDNIGHT_S + 25 * 3600
RESTART_S = STOP_S + 600
READINGS = {"roof": [{"w": 0}], "load_w": 2500, "percent": 40}


def weather(time_s):
    """Generated PV and load in kW."""
    hour = (time_s - MIDNIGHT_S) / 3600 % 24
    return 9 * max(math.sin((hour - 6) * math.pi / 14), 0), 2 + math.cos((hour - 19) * math.pi / 12)


@contextmanager
def _program(path, address, clock):
    """The stored file, with nothing changed but the devices' address."""
    text = path.read_text()
    path.write_text(text.replace("127.0.0.1:5020", address).replace("127.0.0.1:1883", address))
    with Program(load_site(path), True, clock, clock) as program:
        yield program


def modbus(site, start_s, stop_s):
    path = site / "modbus.toml"
    plant = EmulatedPlant(load_site(path).plant, weather, start_s, 0.3)
    with Server(plant.units) as server, _program(path, server.address, lambda: plant.time_s) as pmu:
        while plant.time_s < stop_s:
            pmu.turn()
            with server.lock:
                plant.advance(10)
        return {"state": pmu.state}


def mqtt(site, start_s, stop_s, feeds=()):
    """`feeds` are the messages that arrive, by topic."""
    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ, HESSMPC_MQTT_PASSWORD=PASSWORD))
        broker, now_s = Mosquitto(Path(stack.enter_context(tempfile.TemporaryDirectory()))), start_s
        stack.callback(broker.stop)
        broker.start()
        address = f"127.0.0.1:{broker.port}"
        pmu = stack.enter_context(_program(site / "mqtt.toml", address, lambda: now_s))
        wait_until(lambda: ("0", "online") in broker.heard("shop/availability"))
        for topic, message in dict(feeds, readings=READINGS).items():
            broker.publish(topic, json.dumps(message))
        wait_until(lambda: pmu.turn() or pmu.state.get("load_kw"))
        while (now_s := now_s + 10) < stop_s:
            pmu.turn()
        last_s = pd.Timestamp(stop_s - 10 + 30, unit="s", tz="UTC").isoformat()
        wait_until(lambda: any(last_s in payload for _, payload in broker.heard("shop/command")))
        command, state = (
            json.loads(broker.heard(f"shop/{t}")[-1][1]) for t in ("command", "state")
        )
        return {"state": pmu.state, "command": command, "fields": sorted(state)}


SITES = {"modbus": modbus, "mqtt": mqtt}


def workplace(folder, scratch):
    """A copy of the SITE.toml files, with the state folders beside them if there are any yet."""
    site = shutil.copytree(folder / "inputs", scratch / "inputs") / "site"
    for state in folder.glob("site/*.state"):
        shutil.copytree(state, site / state.name)
    return site


def restarted(site, name):
    """What the PMU reads, commands and logs in the two minutes after a restart."""
    found = SITES[name](site, RESTART_S, RESTART_S + 120)
    log = pd.read_csv(site / f"{name}.state/log/2026-06-02.csv").tail(2)
    return found | {"log": json.loads(log.to_json(orient="records"))}


def remembered(site, name):
    """What a `Pmu` of a user's own program finds in the state file."""
    plant, peaks_kw = load_site(site / f"{name}.toml").plant, []

    class Listener:
        def plan(self, request):
            peaks_kw.append(request.state.peak_kw)
            return hessmpc.Planner().plan(request)

    forecasts = hessmpc.LiveForecasts("ensemble", plant)
    options = hessmpc.Options(objective="cost", peak_price_per_kw=2, deadline_ms=5000)
    pmu = hessmpc.Pmu(
        Listener(), plant, options, controller="stochastic", forecast=forecasts,
        prices=lambda _start_s, _step_s, steps: ([0.3] * steps, [0.0] * steps),
        state_file=site / f"{name}.state/pmu.npz", clock=lambda: RESTART_S,
    )  # fmt: skip
    history = forecasts.history
    found = {"end_s": history.end_s, "steps": len(history.pv_kw), "sides": list(forecasts.sides)}
    found |= {key: getattr(history, key)[::360].tolist() for key in ("pv_kw", "load_kw")}
    pmu.step(pv_kw=0, load_kw=0, battery_soc=0.5, supercap_soc=0.5)
    return found | {"peak_kw": peaks_kw[0]}


def capture(folder):
    with tempfile.TemporaryDirectory() as scratch:
        site = workplace(folder, Path(scratch))
        modbus(site, MIDNIGHT_S, STOP_S)
        mqtt(site, STOP_S - 180, STOP_S, json.loads((site / "messages.json").read_text()))
        for state in site.glob("*.state"):
            shutil.copytree(state, folder / "site" / state.name)
    for name in SITES:
        for look in (restarted, remembered):
            with tempfile.TemporaryDirectory() as scratch:
                text = json.dumps(look(workplace(folder, Path(scratch)), name), indent=2)
            (folder / f"site/{name}.{look.__name__}.json").write_text(f"{text}\n")
