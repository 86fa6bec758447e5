"""A person's order to the battery, which ends by itself.

It ends as soon as either the clock or the steady count of seconds says so, and so no jump of the
clock makes it longer. It outlives a restart, unless the clock then reads earlier than it last did.
"""

import json
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pydantic import Field

from hessmpc.site.devices.protocol import log
from hessmpc.site.overriding import Order
from hessmpc.site.status.kept import keep, recall
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import Record, validate

DEFAULT_MINUTES, MAX_MINUTES = 60, 1440
MAX_REQUEST_BYTES = 1000
SAVE_S = 60.0
EXAMPLE = '{"battery": "hold", "minutes": 60}'


class Request(Record):
    battery: Order
    minutes: float = Field(default=DEFAULT_MINUTES, gt=0, le=MAX_MINUTES, strict=True)


def request_in(body: bytes) -> Request:
    """Raises `InputError`."""
    try:
        keys = json.loads(body) if len(body) <= MAX_REQUEST_BYTES else None
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict):
        raise InputError(f"an override is a short JSON object, such as {EXAMPLE}")
    if keys.get("battery") == "auto":  # It has no length, so a client may send 0.
        keys.pop("minutes", None)
    return validate(Request, keys)


class _Kept(Record):
    battery: Order
    saved_s: float
    left_s: float = Field(ge=0, le=60 * MAX_MINUTES)


class _Standing(NamedTuple):
    battery: Order = "auto"
    until_s: float = 0.0
    steady_until_s: float = 0.0

    @property
    def is_order(self) -> bool:
        return self.battery != "auto"


class Override:
    """Any thread may set it or read it, and the control loop never waits for one that does."""

    def __init__(
        self, path: Path, has_battery: bool, clock: Callable[[], float], steady: Callable[[], float]
    ) -> None:
        self._path, self._has_battery, self._clock, self._steady = path, has_battery, clock, steady
        self._lock, self._standing, self._saved_s = threading.Lock(), _Standing(), steady()
        if kept := recall(path, _Kept):
            down_s = clock() - kept.saved_s
            self._stand(kept.battery, kept.left_s - down_s if down_s >= 0 else 0.0)

    def set(self, request: Request) -> None:
        if request.battery != "auto" and not self._has_battery:
            raise InputError("this site has no battery")
        with self._lock:
            self._stand(request.battery, 60 * request.minutes)
        if request.battery == "auto":
            log.info("override: none, so the battery follows the plan")
        else:
            log.info("override: %s for %g minutes", request.battery, request.minutes)

    def now(self) -> tuple[Order, float]:
        """The order, and the seconds that it has left."""
        battery, until_s, steady_until_s = self._standing
        left_s = min(until_s - self._clock(), steady_until_s - self._steady())
        return (battery, left_s) if battery != "auto" and left_s > 0 else ("auto", 0.0)

    def turn(self) -> Order:
        """For the control loop, which also keeps the file up to date."""
        if self._standing.is_order and self._lock.acquire(blocking=False):
            try:
                battery, left_s = self.now()
                if not left_s and self._standing.is_order:
                    log.info("the override has ended")
                set_back = self._standing.until_s - self._clock() > left_s + 1
                if not left_s or set_back or self._steady() - self._saved_s >= SAVE_S:
                    self._stand(battery, left_s)
            finally:
                self._lock.release()
        return self.now()[0]

    def _stand(self, battery: Order, left_s: float) -> None:
        if left_s <= 0 or battery == "auto":
            battery, left_s = "auto", 0.0
        now_s, self._saved_s = self._clock(), self._steady()
        self._standing = _Standing(battery, now_s + left_s, self._saved_s + left_s)
        keep(
            self._path, _Kept(battery=battery, saved_s=now_s, left_s=min(left_s, 60 * MAX_MINUTES))
        )
