"""A real service on a free loopback port, for as long as a `with` block lasts."""

import contextlib
import subprocess
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from hessmpc.processes import Worker, WorkerLostError
from hessmpc_plant.errors import InputError, PlannerUnavailableError

_START_S = 180.0
"""The first start after an installation also compiles code, on a machine that may be busy."""
_STOP_S = 0.5


@contextlib.contextmanager
def local_service(plant: str | Path | None = None, workers: int | None = None) -> Iterator[str]:
    """Yield the URL of a service that can plan. `plant` is a plant file."""
    child = Worker(stderr=subprocess.DEVNULL)
    try:
        yield _started(child, plant, workers)
    finally:
        child.close(_STOP_S)


def _started(child: Worker, plant: str | Path | None, workers: int | None) -> str:
    watchdog = threading.Timer(_START_S, child.kill)
    watchdog.start()
    try:
        answer: str | Exception = child.start(_serve, plant, workers)
    except WorkerLostError as error:
        answer = WorkerLostError(f"{error}; run `hessmpc serve` to see why")
    finally:
        watchdog.cancel()
    if not isinstance(answer, str):
        raise PlannerUnavailableError(f"the local service did not start: {answer}")
    return answer


def _serve(
    plant: str | Path | None, workers: int | None, on_listening: Callable[[str], None]
) -> Exception:
    """In the child. It returns only if the service cannot start, with the cause."""
    try:
        from hessmpc.scenario import load_plant
        from hessmpc_plant.devices.parameters import Plant
        from hessmpc_service.limits import QUEUE_LIMIT
        from hessmpc_service.server import serve

        default_plant = load_plant(plant) if plant else Plant()
        serve(default_plant, "127.0.0.1", 0, workers, QUEUE_LIMIT, on_listening=on_listening)
    except Exception as error:  # Its standard error goes nowhere, so the parent must tell.
        return RuntimeError(str(error) if isinstance(error, InputError) else repr(error))
    return RuntimeError("run `hessmpc serve` to see why")
