"""A web server on loopback that stands in for a feed's, and feeds that are refreshed by hand."""

import json
import threading
from contextlib import suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.feeds import Feeds
from hessmpc.site.program.settings import load_site
from tests.hessmpc.site.rig import NOON_S
from tests.hessmpc.waiting import wait_until

MIDNIGHT_S = NOON_S - 43_200
PLANT = """
[plant]
site = { timezone = "UTC", latitude = 48.0, longitude = 0.0 }
pv = { rated_kw = 10, tilt_deg = 0, azimuth_deg = 90 }
grid = { max_import_kw = 20, max_export_kw = 20 }
battery = { capacity_kwh = 9, max_charge_kw = 5, max_discharge_kw = 5, min_soc = 0, max_soc = 1 }
"""


class Asked(NamedTuple):
    path: str
    query: dict
    headers: dict
    body: bytes


class FeedServer(ThreadingHTTPServer):
    """`answer(asked)` gives a body, or a status, a body and headers. A body may be a generator."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answer, self.asked, self.closing = lambda _: (404, "", {}), [], threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def serve(self, body, status=200, **headers):
        self.answer = lambda _: (status, body, {k.replace("_", "-"): v for k, v in headers.items()})

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts, sent = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"] or 0))
        asked = Asked(parts.path, dict(parse_qsl(parts.query)), dict(self.headers), sent)
        self.server.asked.append(asked)
        answer = self.server.answer(asked)
        status, body, headers = answer if isinstance(answer, tuple) else (200, answer, {})
        body = json.dumps(body) if isinstance(body, dict) else body
        with suppress(OSError):  # The client may have given up.
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            for part in [body] if isinstance(body, str) else body:
                self.wfile.write(part.encode())

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


class Fed:
    """The feeds of a small site, without its devices."""

    def __init__(self, folder, more, now_s=NOON_S):
        (folder / "SITE.state").mkdir(exist_ok=True)
        (folder / "SITE.toml").write_text(PLANT + more)
        alarms = Alarms()
        self.feeds = Feeds(load_site(folder / "SITE.toml"), None, alarms, now_s)
        self.alarms, self.now_s = alarms.active, now_s

    def after(self, time_s=0):
        """Refresh, and let any fetch end. Gives whether there was news."""
        self.now_s += time_s
        news = self.feeds.refresh(self.now_s)
        wait_until(lambda: not self.feeds.fetching)
        return self.feeds.refresh(self.now_s) or news

    def price(self, after_s=0, key="import_price"):
        return self.feeds.prices_at(self.now_s + after_s)[key]


def stamp(time_s, zone=UTC):
    return datetime.fromtimestamp(time_s, zone).isoformat().replace("+00:00", "Z")


def hourly(values, name="import_price", start_s=MIDNIGHT_S):
    rows = (f"{stamp(start_s + 3600 * hour)},{value}\n" for hour, value in enumerate(values))
    return f"time,{name}\n" + "".join(rows)
