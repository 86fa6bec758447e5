"""The PMU dies at any moment. No standing limit is passed, and the next stop restores it all."""

import itertools
import json
import os
import random
import signal
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import pytest

from hessmpc.site.devices.ledger import Ledger
from hessmpc.site.devices.protocol import DeviceError
from hessmpc.site.emulator.server import ModbusError
from hessmpc.site.program.settings import load_site
from hessmpc.site.program.wiring import devices_of
from tests.hessmpc.site.rig import Spy, settings_of, stand
from tests.hessmpc.site.victim import TICK_UNIT

SINGLE = {"unit = 1\n": "unit = 1\nsingle_writes = true\ntoggle_enable = true\n"}


@pytest.mark.parametrize("standing", [None, 60])
@pytest.mark.parametrize("wiring", ["der", "hybrid"])
def test_a_death_after_each_single_write(rig, tmp_path, wiring, standing):
    site = rig(sun_kw=90.0, wiring=wiring)
    most_kw = stand(site, standing)
    keys, found, left = load_site(site.write_site(SINGLE)), settings_of(site), [0]

    def while_alive(*_):
        assert site.plant.limit_kw <= most_kw
        left[0] -= 1
        if left[0] < 0:
            raise ModbusError(4)
        return True

    def live(orders):
        for device in devices_of(keys, None, site.clock, site.clock, Ledger(tmp_path)):
            with closing(device):
                for order in orders:
                    device.write({name: order[name] for name in device.takes})
                device.release()

    for unit in site.server.units.keys() - {3}:
        site.server.units[unit] = Spy(site.server.units[unit], while_alive)
    for writes in itertools.count():
        left[0] = writes
        with suppress(DeviceError):
            live([{"pv_limit_kw": 40.0, "battery_kw": -10.0}])
        survived, left[0] = left[0] >= 0, 1000
        site.plant.advance(1 + 40 * (writes % 2))  # With and without the timers running out.
        assert site.plant.limit_kw <= most_kw
        live([])
        assert settings_of(site) == found, writes
        if survived:
            break
    assert writes > 10


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
@pytest.mark.parametrize(("wiring", "kills"), [("ac", 34), ("der", 33), ("hybrid", 33)])
def test_a_hundred_kills_at_random_moments(rig, wiring, kills):
    site, chance = rig(sun_kw=90.0, wiring=wiring), random.Random(wiring)
    most_kw, path = stand(site, 60), str(site.write_site(SINGLE, smooth_s=0))
    found, limits_kw, fuse, answer = settings_of(site), [], [], site.server.answer

    class Ticks:
        def write(self, *_):
            site.sun_kw, site.load_kw = chance.choice([(90, 2), (90, 5), (90, 40), (10, 30)])
            site.plant.advance(1)

    def answer_or_kill(unit, request):
        reply = answer(unit, request)
        limits_kw.append(site.plant.limit_kw)
        if fuse and (request[0] in (6, 16) or chance.random() < 0.1):
            fuse.pop()()
        return reply

    site.server.units[TICK_UNIT], site.server.answer = Ticks(), answer_or_kill
    command = [sys.executable, "-m", "tests.hessmpc.site.victim"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[3], **pipes) as parent:

        def start(turns):
            line = json.dumps([path, site.server.address, site.clock(), turns])
            print(line, file=parent.stdin, flush=True)
            return int(parent.stdout.readline())

        dirty = 0
        for kill in range(kills):
            # The delay lets it die between two requests too, as while it writes a file.
            arguments = start(1000), signal.SIGKILL
            timer = threading.Timer(chance.choice([0, 0.005]) * chance.random(), os.kill, arguments)
            fuse[:] = [timer.start, *[int] * chance.randrange(70)]
            assert int(parent.stdout.readline()) == -signal.SIGKILL
            dirty += settings_of(site) != found
            with site.server.lock:
                site.plant.advance(chance.choice([1, 45]))
            limits_kw.append(site.plant.limit_kw)
            if kill % 4 == 0 or kill == kills - 1:
                start(chance.randrange(5))
                assert int(parent.stdout.readline()) == 0
                assert settings_of(site) == found
    assert max(limits_kw) == pytest.approx(most_kw)
    assert min(limits_kw) < most_kw - 1
    assert dirty > kills / 2
