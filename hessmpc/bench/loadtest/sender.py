"""Send at a fixed rate, whether or not answers come, and time each from when it was due."""

import contextlib
import gc
import queue
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import get_args

import httpx
import numpy as np
import orjson
from prometheus_client.parser import text_string_to_metric_families

from hessmpc.site.client import connection
from hessmpc_optimization.messages.answer import Status

STATUSES = get_args(Status)
MAX_IN_FLIGHT = 256


@dataclass(frozen=True)
class Round:
    """What came of one round. Refusals and failures are timed like plans."""

    outcomes: Counter[str]
    """By a plan's status, an HTTP code, or a failure's name."""
    plans_per_s: float
    p50_ms: float
    p99_ms: float
    worst_ms: float
    memory_mb: float | None
    """Of the service and its workers at the round's end, if its /metrics can be read."""


@contextlib.contextmanager
def _short_collections() -> Iterator[None]:
    """Search for garbage often, and only among new objects.

    A long search stops every sender, and its 100 ms would count as the service's latency.
    """
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(700)  # Python 3.11's default, which the command line raises to start sooner.
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()


@_short_collections()
def send_round(
    url: str, bodies: Iterator[bytes], rate_per_s: float, duration_s: float, timeout_s: float
) -> Round:
    """Ends within `duration_s` plus twice `timeout_s`."""
    free: queue.LifoQueue[httpx.Client] = queue.LifoQueue()
    free.put(connection(url))

    def send(body: bytes, due: float) -> tuple[str, float]:
        if time.perf_counter() > due + timeout_s:
            return "not sent", time.perf_counter() - due
        try:
            http = free.get_nowait()
        except queue.Empty:
            http = connection(url)
        try:
            response = http.post("plan", content=body, timeout=timeout_s)
        except httpx.HTTPError as error:
            return type(error).__name__, time.perf_counter() - due
        finally:
            free.put(http)
        took_s = time.perf_counter() - due
        return _outcome(response), took_s

    begin = time.perf_counter()
    sent = []
    with ThreadPoolExecutor(MAX_IN_FLIGHT) as threads:
        for number in range(max(round(rate_per_s * duration_s), 1)):
            body, due = next(bodies), begin + number / rate_per_s
            time.sleep(max(due - time.perf_counter(), 0))
            if time.perf_counter() > begin + duration_s + timeout_s:
                break
            sent.append(threads.submit(send, body, due))
    took_s = max(time.perf_counter() - begin, duration_s)
    outcomes, latencies_s = zip(*(future.result() for future in sent), strict=True)
    p50_ms, p99_ms, worst_ms = 1000 * np.percentile(latencies_s, [50, 99, 100])
    memory_mb = _memory_mb(free.queue[-1])
    for http in free.queue:
        http.close()
    plans = sum(outcome in STATUSES for outcome in outcomes)
    return Round(Counter(outcomes), plans / took_s, p50_ms, p99_ms, worst_ms, memory_mb)


def _outcome(response: httpx.Response) -> str:
    if response.status_code != 200:
        return str(response.status_code)
    with contextlib.suppress(ValueError, KeyError, TypeError):
        return str(orjson.loads(response.content)["status"])
    return "not a plan"


def _memory_mb(http: httpx.Client) -> float | None:
    with contextlib.suppress(httpx.HTTPError, ValueError):
        for family in text_string_to_metric_families(http.get("metrics").text):
            if family.name == "hessmpc_resident_memory_bytes":
                return float(family.samples[0].value) / 1e6
    return None
