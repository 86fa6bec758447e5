"""The connection to an MQTT broker. paho's thread keeps it up, and no failure ends the program."""

import math
import os
import ssl
import time
import uuid
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import AfterValidator, Field

from hessmpc.site.devices.protocol import Address, DeviceSettings, host_and_port, log
from hessmpc_plant.errors import InputError

PASSWORD_VARIABLE = "HESSMPC_MQTT_PASSWORD"
KEEPALIVE_S = 15
MAX_RECONNECT_S = 10
ONLINE_S = 60.0


def _one_topic(topic: str) -> str:
    if not topic.isprintable() or "+" in topic or "#" in topic:
        raise ValueError("should name one topic, with no wildcard")
    return topic


Topic = Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_one_topic)]


class BrokerSettings(DeviceSettings):
    address: Address
    username: str | None = None
    """The user name, whose password is in `HESSMPC_MQTT_PASSWORD`."""
    tls: bool = False
    """Whether to encrypt the connection."""
    ca_file: str | None = None
    """A certificate authority of your own."""
    prefix: Topic = "hessmpc"
    """The first part of the PMU's own topics."""


class Message(NamedTuple):
    payload: bytes
    retained: bool


class Broker:
    """Register the listeners, then `start`. They are called in paho's thread.

    Under the same `identity` a new connection replaces the old one, whose last will cannot then
    come late. Any other `offline` is answered at once, and `online` is repeated each minute.
    """

    def __init__(self, settings: BrokerSettings, identity: str | None = None) -> None:
        tls = settings.tls or settings.ca_file is not None
        self._host, self._port = host_and_port(settings.address, 8883 if tls else 1883)
        self.address = f"{self._host}:{self._port}"
        self.availability_topic = f"{settings.prefix}/availability"
        self.on_connect: list[Callable[[], None]] = []
        self._listeners: dict[str, list[Callable[[Message], None]]] = {}
        self._trouble: str | None = None
        self._announces = self._closing = False
        self._online_s = -math.inf
        own = uuid.uuid5(uuid.NAMESPACE_URL, identity) if identity else uuid.uuid4()
        client = self._client = paho.Client(CallbackAPIVersion.VERSION2, f"hessmpc-{own.hex[:12]}")
        if settings.username is not None:
            client.username_pw_set(settings.username, os.environ.get(PASSWORD_VARIABLE))
        if tls:
            try:
                client.tls_set_context(ssl.create_default_context(cafile=settings.ca_file))
            except OSError as error:
                raise InputError(f"mqtt.ca_file: {settings.ca_file}: {error.strerror}") from None
        client.reconnect_delay_set(1, MAX_RECONNECT_S)
        client.enable_logger(log.getChild("mqtt"))
        client.suppress_exceptions = True  # An error in a listener is logged, and the thread lives.
        client.on_connect, client.on_message = self._connected, self._received
        client.on_connect_fail = lambda *_: self._tell(
            "cannot be reached; check its address" + " and its certificate" * tls
        )
        client.on_disconnect = lambda *_: self._tell("has dropped the connection")

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def listen(self, topic: str, listener: Callable[[Message], None]) -> None:
        self._listeners.setdefault(topic, []).append(listener)

    def start(self, announce: bool) -> None:
        """With `announce`, the availability topic says whether we are there."""
        self._announces = announce
        if announce:
            self._client.will_set(self.availability_topic, "offline", qos=1, retain=True)
            self.listen(self.availability_topic, self._heard_of_ourselves)
        self._client.connect_async(self._host, self._port, KEEPALIVE_S)
        self._client.loop_start()

    def publish(self, topic: str, payload: str, retain: bool = False) -> bool:
        """At QoS 0, so that nothing is queued while offline and arrives late."""
        return self.connected and not self._client.publish(topic, payload, 0, retain).rc

    def stay_online(self) -> None:
        """Call it often."""
        if time.monotonic() - self._online_s >= ONLINE_S:
            self._say_online()

    def close(self) -> None:
        self._closing = True
        if self._announces:
            self.publish(self.availability_topic, "offline", retain=True)
        self._client.disconnect()  # It goes out after all that was published.
        self._client.loop_stop()

    def _connected(self, client: paho.Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._tell(f"refused us ({reason}); check mqtt.username and {PASSWORD_VARIABLE}")
            return
        if self._trouble:
            log.info("the MQTT broker at %s is back", self.address)
        self._trouble = None
        for topic in self._listeners:
            client.subscribe(topic)
        if self._announces:
            self._say_online()
            for call in self.on_connect:
                call()

    def _say_online(self) -> None:
        if self._announces and not self._closing:
            self._online_s = time.monotonic()
            self.publish(self.availability_topic, "online", retain=True)

    def _heard_of_ourselves(self, message: Message) -> None:
        if message.payload == b"offline" and not message.retained:
            self._say_online()

    def _received(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        for listener in self._listeners.get(message.topic, ()):
            listener(Message(bytes(message.payload), message.retain))

    def _tell(self, trouble: str) -> None:
        if not (self._trouble or self._closing):
            log.warning("the MQTT broker at %s %s", self.address, trouble)
        self._trouble = trouble
