"""Starts PMUs to be killed, by forking, so that each start is quick.

Each line of input is `[SITE.toml, address, start_s, turns]`. The output is the PMU's process ID,
and then its exit code. After each turn it writes to `TICK_UNIT`, which moves the plant's clock.
"""

import json
import os
import sys
import traceback
from pathlib import Path

from hessmpc import Planner
from hessmpc.site.devices.modbus import Connection, Unit
from hessmpc.site.devices.protocol import host_and_port
from hessmpc.site.program.running import Program
from hessmpc.site.program.settings import load_site
from tests.hessmpc.site.rig import PLANT

TICK_UNIT = 99


def live(path, address, start_s, turns):
    ticks, turn = Unit(Connection(*host_and_port(address, 1), timeout_s=60), TICK_UNIT), 0

    def clock():
        return start_s + turn

    with Program(load_site(Path(path)), True, clock, clock) as program:
        while turn < turns:
            program.turn()
            ticks.write(0, [1])
            turn += 1


if __name__ == "__main__":
    Planner(PLANT).warm()
    for line in sys.stdin:
        if not (pid := os.fork()):
            try:
                print(os.getpid(), flush=True)
                live(*json.loads(line))
                os._exit(0)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
