"""A PMU wired to a plant's meters and converters: `python examples/pmu.py URL [SECONDS]`.

Start `hessmpc serve` first. `Bench` stands in for the hardware, with generated values; replace
its two methods with your own reads and writes (Modbus, MQTT, OPC UA).
"""

import logging
import math
import sys
import time

from hessmpc import Client, Command, InputError, Options, Plant, Pmu


class Bench:
    def __init__(self) -> None:
        self.grid_kw: float | None = None

    def read(self) -> dict[str, float | None]:
        return {
            "pv_kw": 700 + 100 * math.sin(time.time() / 5),  # What the array could generate.
            "load_kw": 450.0,
            "battery_soc": 0.7,
            "supercap_soc": 0.6,
            "grid_kw": self.grid_kw,
        }

    def write(self, command: Command) -> None:
        # Send a fixed watchdog time, such as 30 s, with each write, in case this program stops.
        self.grid_kw = command.grid_kw
        print(
            f"{command.source}: PV {command.pv_supply_kw:.0f} kW, battery {command.battery_kw:.0f},"
            f" supercap {command.supercap_kw:.0f}, grid {command.grid_kw:.0f}"
        )


def main(url: str, duration_s: float = math.inf) -> None:
    hardware, end_s = Bench(), time.monotonic() + duration_s
    with Client(url) as client:
        pmu = Pmu(client, Plant(), Options(battery_assist_kw=100))
        while time.monotonic() < end_s:
            try:
                hardware.write(pmu.step(**hardware.read()))
            except InputError as error:
                logging.warning("bad reading: %s", error)
            time.sleep(1 - time.time() % 1)


if __name__ == "__main__":
    main(sys.argv[1], *map(float, sys.argv[2:]))
