"""The log: one JSON object a line, on standard error."""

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
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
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
        self._lines.append(orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE))

    def close(self) -> None:
        self._closing.set()
        self._writer.join(timeout=1.0)
        super().close()

    def _write(self) -> None:
        last = False
        while not last:
            last = self._closing.wait(_WRITE_EVERY_S)
            pending = b"".join(self._lines.popleft() for _ in range(len(self._lines)))
            with contextlib.suppress(OSError):
                while pending:
                    pending = pending[os.write(2, pending) :]
