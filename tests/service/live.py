"""A real service on loopback, and ways to look at it."""

import json
import subprocess
import threading
from collections import deque
from contextlib import closing
from http.client import HTTPConnection

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from hessmpc.bench.loadtest.traffic import generated
from hessmpc.processes import Worker
from hessmpc_optimization.messages.options import Options
from tests.hessmpc.waiting import has_ended, wait_until
from tests.service.child import run_command

# At night with no stores in use, 95 kW at the bus is 100 kW at the meter.
NIGHT = {
    "start": "2026-06-01T00:00:00+02:00",
    "state": {"battery_soc": 0.5},
    "upper": {"pv_kw": [0, 0], "load_kw": 95},
    "options": {"deadline_ms": 20_000},
}


class Live:
    """`hessmpc serve --port 0 OPTIONS`, ready on return. It never outlives the tests."""

    def __init__(self, *options, key="", environment=None):
        environment = {"HESSMPC_API_KEY": key, **(environment or {})}
        self._child = Worker(environment=environment, stderr=subprocess.PIPE)
        self.process, self.log = self._child.process, deque(maxlen=1000)
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()
        self._child.start(run_command, "serve", "--port", "0", *options)
        wait_until(lambda: self.process.poll() is not None or self.events("listening"))
        assert self.process.poll() is None, self.log
        self.url = self.events("listening")[0]["url"]
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._child.close(grace_s=15)
        self._reader.join(15)
        self.http.close()

    def _read_log(self):
        with self.process.stderr as lines:
            for line in lines:
                self.log.append(line.decode(errors="replace").rstrip())

    def post(self, request, **options):
        if options:
            request = request | {"options": request.get("options", {}) | options}
        return self.http.post("/plan", content=json.dumps(request))

    def status(self, request, **options):
        return self.post(request, **options).raise_for_status().json()["status"]

    def posted(self, request):
        """The open connection of a request whose answer nobody reads. Closing it is leaving."""
        link = HTTPConnection("127.0.0.1", httpx.URL(self.url).port)
        link.request("POST", "/plan", json.dumps(request), dict(self.http.headers))
        return closing(link)

    def workers(self):
        return [
            child for child in psutil.Process(self.process.pid).children() if not has_ended(child)
        ]

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        return next(s.value for s in samples if s.name == f"hessmpc_{name}" and s.labels == labels)

    def events(self, name):
        return [json.loads(line) for line in list(self.log) if f'"event":"{name}"' in line]

    def solving(self, threads, request):
        """Post `request` from a thread. Gives the future answer once a worker is deep in it."""
        before = {worker: worker.cpu_times().user for worker in self.workers()}
        answer = threads.submit(self.post, request)
        busy = wait_until(
            lambda: [w for w, cpu in before.items() if w.cpu_times().user > cpu + 0.15]
        )
        assert not answer.done()
        return answer, busy[0]


def cloudy(horizon_min, **options):
    return json.loads(next(generated(horizon_min, Options(**options))))


def endless(deadline_ms=60_000.0):
    """A MILP that no solver proves optimal in a test's time."""
    request = cloudy(120, objective="paper", solver="milp", deadline_ms=deadline_ms)
    # With a surplus and no export, `paper` looks for the best way to burn energy.
    lower = request["lower"] | {"load_kw": [0.7 * kw for kw in request["lower"]["load_kw"]]}
    return request | {"upper": None, "lower": lower, "plant": {"grid": {"max_export_kw": 0}}}


def untimed(plan):
    return {k: v | {"solve_ms": 0} if k in ("upper", "lower") and v else v for k, v in plan.items()}
