"""Readings from MQTT topics, and commands to one, as a `Device`."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from hessmpc.site.devices.broker import Broker, BrokerSettings, Message, Topic
from hessmpc.site.devices.protocol import (
    QUANTITIES,
    DeviceCommand,
    DeviceError,
    Quantity,
    Setting,
    StaleError,
    no_watchdog,
)
from hessmpc.site.devices.register_map import as_list
from hessmpc_plant.validation import Record

POWER_AGE_S, SOC_AGE_S = 10.0, 300.0
ECHO_S = 5.0
MAX_READING_BYTES = 100_000
_POWERS = "_kw", "_w_m2"
_FLAGS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


class Subscription(Record):
    topic: Topic
    key: str | None = None
    """For a reading in JSON, the path to the number, such as `emeters.0.power`."""
    scale: float
    """A reading times this is in hessmpc's unit and sign."""
    max_age_s: float | None = Field(default=None, gt=0, le=86_400)
    """When a reading goes stale. The default is 10 s for a power and 300 s for the rest."""
    sleeps: bool = False
    """Whether silent PV counts as 0."""


class MqttSettings(BrokerSettings):
    read: dict[
        Quantity, Annotated[list[Subscription], BeforeValidator(as_list), Field(min_length=1)]
    ] = Field(default_factory=dict)
    """Several topics for one quantity are added up."""
    write: list[Setting] = Field(default_factory=list)
    watchdog_s: float | None = Field(default=None, ge=3)
    """The receiver drops a command after this long."""
    discovery: bool = True
    """Whether to announce the PMU's state to Home Assistant."""
    discovery_prefix: Topic = "homeassistant"
    """The topic under which to announce it."""

    @model_validator(mode="after")
    def _only_pv_sleeps(self) -> Self:
        for quantity, sources in self.read.items():
            is_pv = quantity in QUANTITIES and quantity.startswith(("pv_", "irradiance"))
            if not is_pv and any(s.sleeps for s in sources):
                raise ValueError(f"only PV sleeps: a silent {quantity} is never taken as 0")
        return self


class MqttDevice:
    """`clock` gives Unix time, and `steady` the seconds by which ages are counted."""

    name = "mqtt"

    def __init__(
        self,
        settings: MqttSettings,
        broker: Broker,
        revert_s: int,
        clock: Callable[[], float],
        steady: Callable[[], float],
    ) -> None:
        self.settings, self._broker, self._clock, self._steady = settings, broker, clock, steady
        self.gives: frozenset[str] = frozenset(settings.read)
        self.takes: frozenset[str] = frozenset(settings.write)
        self.watchdog_s = min(settings.watchdog_s or revert_s, revert_s)
        self._latest: dict[Subscription, tuple[float, float | None]] = {}
        self._topic, self._unheard_s = f"{settings.prefix}/command", math.inf
        if settings.write:
            broker.listen(self._topic, self._echoed)
        for quantity, sources in settings.read.items():
            for source in sources:
                broker.listen(source.topic, partial(self._received, quantity, source))

    def read(self) -> dict[str, float]:
        found = {}
        for quantity, sources in self.settings.read.items():
            with suppress(*(() if quantity in QUANTITIES else (StaleError,))):
                found[quantity] = sum(self._value(quantity, source) for source in sources)
        return found

    def check_control(self) -> None:
        if self.settings.watchdog_s is None and not self.settings.accept_no_watchdog:
            raise no_watchdog("watchdog_s does not say that the receiver lets commands expire")

    def write(self, order: DeviceCommand) -> list[str]:
        self.check_control()
        self._send("control", {k: v if v is None else round(v, 4) for k, v in order.items()})
        return []

    def release(self) -> None:
        self._send("release", dict.fromkeys(self.settings.write))

    def close(self) -> None:
        """The broker is closed by its owner."""

    def undelivered(self) -> str | None:
        """A broker drops a denied message in silence, so we listen for our own commands."""
        if time.monotonic() - self._unheard_s < ECHO_S:
            return None
        return (
            f"the broker does not pass on our commands; let our user write and read {self._topic}"
        )

    def _echoed(self, message: Message) -> None:
        if not message.retained:
            self._unheard_s = math.inf

    def _send(self, mode: str, order: DeviceCommand) -> None:
        until = datetime.fromtimestamp(self._clock() + self.watchdog_s, UTC)
        expiry = {"revert_s": self.watchdog_s, "valid_until": until.isoformat(timespec="seconds")}
        payload = json.dumps({"mode": mode, **order, **expiry})
        self._unheard_s = min(self._unheard_s, time.monotonic())
        if not self._broker.publish(self._topic, payload):
            self._unheard_s = math.inf
            raise DeviceError(f"there is no connection to the broker at {self._broker.address}")

    def _received(self, quantity: str, source: Subscription, message: Message) -> None:
        if not message.retained:  # A retained message has no known age.
            may_be_flag = not quantity.endswith((*_POWERS, "_soc"))
            self._latest[source] = self._steady(), _number(message.payload, source.key, may_be_flag)

    def _value(self, quantity: str, source: Subscription) -> float:
        time_s, value = self._latest.get(source, (-math.inf, None))
        age_s = source.max_age_s or (POWER_AGE_S if quantity.endswith(_POWERS) else SOC_AGE_S)
        if self._steady() - time_s > age_s:
            if source.sleeps and self._broker.connected:
                return 0.0
            raise StaleError(f"no message on {source.topic} for {quantity} within {age_s:g} s")
        if value is None:
            where = f"under the key {source.key}" if source.key else "(for JSON, give its key)"
            raise StaleError(f"the message on {source.topic} has no number {where}")
        return value * source.scale


def _number(payload: bytes, key: str | None, may_be_flag: bool) -> float | None:
    try:
        payload = payload[:MAX_READING_BYTES]
        value: Any = json.loads(payload) if key or b'"' in payload else payload
        for part in key.split(".") if key else ():
            value = value[int(part)] if isinstance(value, list) else value[part]
        word = (value.decode() if isinstance(value, bytes) else str(value)).strip().lower()
        if may_be_flag and word in _FLAGS:
            return _FLAGS[word]
        number = float(value)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return None
    return number if math.isfinite(number) and not isinstance(value, bool) else None
