"""The PMU's state on MQTT, and the discovery messages that make it sensors in Home Assistant."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hessmpc.site.devices.broker import Broker, Message
from hessmpc.site.devices.mqtt import MqttSettings
from hessmpc.site.devices.scheduled_names import power_name, slug
from hessmpc_plant.devices.scheduled.device import Device

EXPIRE_S = 60
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}
_CHARGE = {"device_class": "battery", "state_class": "measurement", "unit_of_measurement": "%"}
SENSORS: dict[str, tuple[str, dict[str, str]]] = {
    "pv_kw": ("PV power", _POWER),
    "load_kw": ("Load", _POWER),
    "grid_kw": ("Grid import", _POWER),
    "battery_kw": ("Battery discharge", _POWER),
    "battery_soc": ("Battery charge", _CHARGE),
    "command_battery_kw": ("Battery command", _POWER),
    "command_pv_limit_kw": ("PV limit", _POWER),
    "mode": ("Mode", {}),
    "alarms": ("Alarms", {"state_class": "measurement"}),
}


class StatePublisher:
    def __init__(
        self, settings: MqttSettings, broker: Broker, scheduled: Sequence[Device] = ()
    ) -> None:
        self._sensors = dict(SENSORS)
        for device in scheduled:
            name, power = device.name, slug(power_name(device))
            self._sensors[power] = f"{name} {'power' if device.switched else 'discharge'}", _POWER
            self._sensors[f"command_{power}"] = f"{name} command", _POWER
            for part in device.states:
                self._sensors[slug(f"{name}_{part}")] = (
                    f"{name} {part}",
                    _CHARGE if part == "soc" else {},
                )
        self._settings, self._broker = settings, broker
        self._topic = f"{settings.prefix}/state"
        if settings.discovery:
            broker.on_connect.append(self._announce)
            broker.listen(f"{settings.discovery_prefix}/status", self._heard)

    def publish(self, state: Mapping[str, Any]) -> None:
        """Every sensor has its key, which is null while the value is unknown."""
        values = {
            key: _rounded(value) for key, value in {**dict.fromkeys(self._sensors), **state}.items()
        }
        self._broker.publish(self._topic, json.dumps(values))

    def _heard(self, message: Message) -> None:
        if message.payload == b"online" and not message.retained:
            self._announce()

    def _announce(self) -> None:
        prefix = self._settings.prefix
        node = re.sub(r"[^A-Za-z0-9_-]", "_", prefix)
        for key, (name, kind) in self._sensors.items():
            value = f"value_json.{key}" if key.isidentifier() else f"value_json[{key!r}]"
            if kind is _CHARGE:
                value = f"none if {value} is none else (100 * {value}) | round(1)"
            config = {
                "name": name,
                "unique_id": f"{node}_{key}",
                "state_topic": self._topic,
                "value_template": f"{{{{ {value} }}}}",
                "availability_topic": self._broker.availability_topic,
                "expire_after": EXPIRE_S,
                "device": {"identifiers": [node], "name": prefix, "manufacturer": "hessmpc"},
                **kind,
            }
            topic = f"{self._settings.discovery_prefix}/sensor/{node}/{key}/config"
            self._broker.publish(topic, json.dumps(config), retain=True)


def _rounded(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else None
    return value
