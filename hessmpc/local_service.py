"""A real `hessmpc serve` on a free loopback port, for as long as a `with` block lasts."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Self

from hessmpc_plant.errors import PlannerUnavailableError

_START_S = 120.0
_STOP_S = 15.0
_KEPT_LINES = 1000


@contextlib.contextmanager
def local_service(plant: str | Path | None = None, workers: int | None = None) -> Iterator[str]:
    """Yield the URL of a service that can plan. `plant` is a plant file."""
    options = ["--no-page"]
    options += ["--plant", str(plant)] if plant else []
    options += ["--workers", str(workers)] if workers else []
    with ServiceProcess(*options) as service:
        yield service.url


class ServiceProcess:
    """`hessmpc serve --port 0 OPTIONS`, ready on return. It never outlives this process."""

    def __init__(self, *options: str, environment: Mapping[str, str] | None = None) -> None:
        self.url = ""
        self.log: deque[str] = deque(maxlen=_KEPT_LINES)
        # -P keeps a user's own files in the working directory from being imported.
        python = [sys.executable, "-P", "-c", f"import {__name__} as module; module._serve()"]
        self.process = subprocess.Popen(
            [*python, "serve", "--port", "0", *options],
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, **(environment or {})},
        )
        self._settled = threading.Event()
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()
        self._settled.wait(_START_S)
        if not self.url:
            self.stop()
            cause = self.log[-1].removeprefix("error: ") if self.log else "it gave no sign of life"
            raise PlannerUnavailableError(f"the local service did not start: {cause}")

    def stop(self) -> None:
        with self.process as process:
            process.terminate()
            try:
                process.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()
            self._reader.join(_STOP_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _read_log(self) -> None:
        for line in self.process.stderr or ():
            self.log.append(line.decode(errors="replace").rstrip())
            if not self.url and b'"event":"listening"' in line:
                self.url = json.loads(line)["url"]
                self._settled.set()
        self._settled.set()


def _serve() -> None:
    from hessmpc.cli import main

    def exit_with_parent() -> None:
        os.read(0, 1)  # Returns when the parent's end of the pipe closes, however it ended.
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    main()
