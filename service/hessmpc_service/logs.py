"""The log: one JSON object a line, on standard error.

If nothing reads it, lines are dropped and planning goes on. The key is never logged. The events
are:

- `plan`, `refused`: A request was answered with a plan, or turned down.
- `client_left`: A client closed its connection before its plan was ready.
- `listening`, `stopped`: The service started, at `url`, or ended.
- `no_api_key`: Others can reach the service, and it has no key.
- `worker_overran`, `worker_died`, `worker_not_started`: A worker was replaced, or could not be.
- `solver_failed`: A request got a `fallback` because the planner raised an error or two workers
  died on it.
"""

import contextlib
import logging
import os
import threading
from collections import deque
from datetime import UTC, datetime

import orjson

_BACKLOG_LINES = 10_000
_WRITE_EVERY_S = 0.05

_logger = logging.getLogger("hessmpc.service")


def log(event: str, level: int = logging.INFO, **fields: object) -> None:
    _logger.log(level, event, extra={"fields": fields})


class JsonLines(logging.Handler):
    """Writes from a thread of its own: a log that nobody reads loses lines, but stops no plan."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: deque[bytes] = deque(maxlen=_BACKLOG_LINES)
        self._pid = os.getpid()
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
        }
        if hasattr(record, "fields"):
            line |= {"event": record.msg, **record.fields}
        else:
            text = self.format(record).encode(errors="replace").decode()
            line |= {"event": record.name, "message": text}
        encoded = orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE)
        if os.getpid() == self._pid:
            self._lines.append(encoded)
        else:
            _write(encoded)  # A forked worker has no such thread.

    def close(self) -> None:
        self._closing.set()
        self._writer.join(timeout=1.0)
        super().close()

    def _keep_writing(self) -> None:
        last = False
        while not last:
            last = self._closing.wait(_WRITE_EVERY_S)
            _write(b"".join(self._lines.popleft() for _ in range(len(self._lines))))


def _write(text: bytes) -> None:
    # Not through sys.stderr, whose lock a fork could copy while it is held.
    with contextlib.suppress(OSError):
        while text:
            text = text[os.write(2, text) :]
