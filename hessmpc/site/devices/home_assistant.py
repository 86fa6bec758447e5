"""The PMU's state on MQTT, and the discovery messages that make it entities in Home Assistant."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hessmpc.site.devices.broker import Broker, Message
from hessmpc.site.devices.mqtt import MqttSettings
from hessmpc.site.devices.scheduled_names import power_name, slug, switch_name
from hessmpc_plant.devices.scheduled.device import Device

EXPIRE_S = 60
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}
_CHARGE = {"device_class": "battery", "state_class": "measurement", "unit_of_measurement": "%"}
_SHARE = {"unit_of_measurement": "%"}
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
    "sentence": ("Status", {}),
    "plan_battery_kw": ("Plan", _POWER),
    "import_price": ("Import price", {}),
    "override_until": ("Override ends", {"device_class": "timestamp"}),
    "min_battery_soc": ("Reserve in force", _SHARE),
}
_ON_OFF = {"payload_on": "1.0", "payload_off": "0.0"}
Control = tuple[str, str, Mapping[str, Any]]
"""An entity that can be set: its platform, its name, and its keys for discovery."""


class StatePublisher:
    def __init__(
        self,
        settings: MqttSettings,
        broker: Broker,
        scheduled: Sequence[Device],
        controls: Mapping[str, Control],
    ) -> None:
        """Each of `controls` is shown under its key in the state, and set on PREFIX/KEY/set."""
        self._controls = controls
        self._plan: Sequence[Mapping[str, Any]] | None = None
        self._sensors = dict(SENSORS)
        for device in scheduled:
            name, power = device.name, slug(power_name(device))
            self._sensors[power] = f"{name} {'power' if device.switched else 'discharge'}", _POWER
            self._sensors[f"command_{power}"] = f"{name} command", _POWER
            if device.switched:
                self._sensors[f"command_{slug(switch_name(device))}"] = f"{name} wanted", _ON_OFF
            for part in device.states:
                self._sensors[slug(f"{name}_{part}")] = (
                    f"{name} {part}",
                    _CHARGE if part == "soc" else {},
                )
        self._settings, self._broker = settings, broker
        self._topic = f"{settings.prefix}/state"
        self._plan_topic = f"{settings.prefix}/plan"
        if settings.discovery:
            broker.on_connect.append(self._announce)
            broker.listen(f"{settings.discovery_prefix}/status", self._heard)

    def publish(self, state: Mapping[str, Any], plan: Sequence[Mapping[str, Any]]) -> None:
        """Every sensor has its key, which is null while the value is unknown."""
        values = {
            key: _rounded(value) for key, value in {**dict.fromkeys(self._sensors), **state}.items()
        }
        self._broker.publish(self._topic, json.dumps(values))
        if plan != self._plan and self._settings.discovery:
            text = json.dumps({"plan": plan}, separators=(",", ":"))
            self._plan = plan if self._broker.publish(self._plan_topic, text, retain=True) else None

    def _heard(self, message: Message) -> None:
        if message.payload == b"online" and not message.retained:
            self._announce()

    def _announce(self) -> None:
        prefix = self._settings.prefix
        node = re.sub(r"[^A-Za-z0-9_-]", "_", prefix)
        self._plan = None  # The broker may have lost it.
        sensors: dict[str, Control] = {
            key: ("binary_sensor" if kind is _ON_OFF else "sensor", name, kind)
            for key, (name, kind) in self._sensors.items()
        }
        for key, (platform, name, kind) in (sensors | dict(self._controls)).items():
            value = f"value_json.{key}" if key.isidentifier() else f"value_json[{key!r}]"
            if kind.get("unit_of_measurement") == "%":
                value = f"none if {value} is none else (100 * {value}) | round(1)"
            config: dict[str, Any] = {
                "name": name,
                "unique_id": f"{node}_{key}",
                "state_topic": self._topic,
                "value_template": f"{{{{ {value} }}}}",
                "availability_topic": self._broker.availability_topic,
                "device": {"identifiers": [node], "name": prefix, "manufacturer": "hessmpc"},
                **kind,
            }
            if key in self._controls:
                config["command_topic"] = f"{prefix}/{key}/set"
            else:
                config["expire_after"] = EXPIRE_S
            if key == "plan_battery_kw":
                config["json_attributes_topic"] = self._plan_topic
            topic = f"{self._settings.discovery_prefix}/{platform}/{node}/{key}/config"
            self._broker.publish(topic, json.dumps(config), retain=True)


def _rounded(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else None
    return value
