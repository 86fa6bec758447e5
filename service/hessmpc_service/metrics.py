"""The Prometheus metrics of one service."""

import contextlib
from typing import get_args

import psutil
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from hessmpc_optimization.messages.answer import Status

_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, label: str, values: tuple[object, ...]) -> Counter:
            made = Counter(f"hessmpc_{name}", text, [label], registry=registry)
            for value in values:  # An alert on a rate needs the series before its first event.
                made.labels(value)
            return made

        def gauge(name: str, text: str) -> Gauge:
            return Gauge(f"hessmpc_{name}", text, registry=registry)

        self.latency = Histogram(
            "hessmpc_plan_seconds",
            "The time from a request's arrival to its plan.",
            buckets=_BUCKETS_S,
            registry=registry,
        )
        self.plans = counter("plans", "Plans, by status.", "status", get_args(Status))
        self.refusals = counter("refusals", "Errors, by code.", "code", (401, 403, 413, 422, 503))
        causes = "died", "overran", "abandoned"
        self.restarts = counter("worker_restarts", "Workers lost, by cause.", "cause", causes)
        self.queue = gauge("queue_length", "Requests that wait for a worker.")
        self.workers = gauge("workers", "Worker processes on duty.")
        self.busy = gauge("busy_workers", "Workers that are solving, on duty or overdue.")
        memory = gauge("resident_memory_bytes", "Memory of all the service's processes, summed.")
        memory.set_function(_resident_bytes)


def _resident_bytes() -> float:
    server, total = psutil.Process(), 0
    for process in [server, *server.children(recursive=True)]:
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total
