"""`hessmpc pmu` with feeds and its page, on the emulator and a fast clock.

    python benchmarks/pmu_left_alone.py [DAYS]

The sun, the load and the prices are generated. Prices come from a server on loopback, and the
forecast from one that never answers. The status is read every 5 minutes, and an override is set
each day. It prints the memory after each day, and the slowest turn beside the hanging feed's
time-out. The memory includes the emulator, and the forecasts' four weeks of history fill up in it.
"""

import json
import math
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import psutil

from hessmpc import Plant
from hessmpc.site.emulator.plant import EmulatedPlant
from hessmpc.site.emulator.replay import on_an_ac_busbar
from hessmpc.site.emulator.server import Server
from hessmpc.site.emulator.site_file import site_text
from hessmpc.site.program.running import Program
from hessmpc.site.program.settings import load_site

START_S, DAY_S, INTERVAL_S, LOOK_S, TIMEOUT_S = 1_780_272_000, 86_400, 10, 300, 30


def weather(time_s: float) -> tuple[float, float]:
    turn = 2 * math.pi * time_s / DAY_S
    sun_kw = max(-math.cos(turn), 0.0) * (650 + 250 * math.sin(time_s / 50_000))
    return sun_kw, 200 + 50 * math.sin(2 * turn)


def price_server(emulated: EmulatedPlant) -> HTTPServer:
    class Prices(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            first_s = int(emulated.time_s // DAY_S) * DAY_S
            rows = [
                {
                    "start": datetime.fromtimestamp(at_s, UTC).isoformat(),
                    "price": round(0.25 + 0.1 * math.sin(at_s / 7000), 4),
                }
                for at_s in range(first_s, first_s + 2 * DAY_S, 3600)
            ]
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(rows).encode())

        def log_message(self, *_: object) -> None:
            pass

    return HTTPServer(("127.0.0.1", 0), Prices)


def days_alone(days: int) -> Iterator[tuple[float, float, dict]]:
    """For each day the memory in MB, the slowest turn in seconds, and the last status."""
    emulated = EmulatedPlant(on_an_ac_busbar(Plant()), weather, START_S, 0.6)
    with ExitStack() as stack:
        devices = stack.enter_context(Server(emulated.units))
        prices = stack.enter_context(price_server(emulated))
        threading.Thread(target=prices.serve_forever, daemon=True).start()
        stack.callback(prices.shutdown)
        hanging = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "SITE.toml"
        path.write_text(
            site_text(
                emulated, devices.address, {"": {"interval_s": INTERVAL_S, "status": address}}
            )
            + f'[tariff.import_price]\nurl = "http://127.0.0.1:{prices.server_port}/"\n'
            + 'unit = "EUR/kWh"\n'
            + f'[forecast.pv]\nurl = "http://127.0.0.1:{hanging.getsockname()[1]}/"\n'
            + f"timeout_s = {TIMEOUT_S}\n"
        )

        def clock() -> float:
            return emulated.time_s

        program = stack.enter_context(Program(load_site(path), True, clock, clock))
        page = stack.enter_context(httpx.Client(base_url=f"http://{address}", trust_env=False))
        for _ in range(days):
            page.post("/override", json={"battery": "hold", "minutes": 30}).raise_for_status()
            slowest_s = 0.0
            for _ in range(DAY_S // LOOK_S):
                for _ in range(LOOK_S // INTERVAL_S):
                    began_s = time.perf_counter()
                    program.turn()
                    slowest_s = max(slowest_s, time.perf_counter() - began_s)
                    emulated.advance(INTERVAL_S)
                status = page.get("/status").raise_for_status().json()
            yield psutil.Process().memory_info().rss / 1e6, slowest_s, status


def main(days: str = "30") -> None:
    memory_mb = []
    for day, (now_mb, slowest_s, status) in enumerate(days_alone(int(days)), 1):
        memory_mb.append(now_mb)
        print(
            f"day {day}: {now_mb:.1f} MB; the slowest turn took {slowest_s / TIMEOUT_S:.3f} of the "
            f"time-out; {status['mode']}, saving {status['month']['saving']:.2f}",
            flush=True,
        )
    if len(memory_mb) > 2:
        print(f"The last day's memory is {memory_mb[-1] / memory_mb[1]:.3f} times the second's.")


if __name__ == "__main__":
    main(*sys.argv[1:])
