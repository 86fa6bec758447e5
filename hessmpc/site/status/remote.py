"""The site's status on MQTT, and what may be set from there, as from Home Assistant.

A retained order is ignored, or it would come back with every new connection.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import get_args

from pydantic import Field

from hessmpc.site.devices.broker import Broker, Message
from hessmpc.site.devices.home_assistant import Control, StatePublisher
from hessmpc.site.devices.mqtt import MqttSettings
from hessmpc.site.devices.protocol import log
from hessmpc.site.overriding import Order
from hessmpc.site.program.settings import SiteSettings
from hessmpc.site.status.board import Board
from hessmpc.site.status.kept import keep, recall
from hessmpc.site.status.override import DEFAULT_MINUTES, MAX_MINUTES, Request, request_in
from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import Record, validate

_LONGEST_STATE = 255
"""Home Assistant takes no longer text as a state."""


class Choices(Record):
    override_minutes: float = Field(default=DEFAULT_MINUTES, ge=1, le=MAX_MINUTES)
    """How long the next override lasts, if it is given as one word."""
    reserve: float = Field(default=0.0, ge=0, le=1)
    """A floor for the battery's charge, beside those of SITE.toml."""


class Remote:
    def __init__(
        self, site: SiteSettings, settings: MqttSettings, broker: Broker, board: Board
    ) -> None:
        self._board, self._path = board, Path(site.state_dir) / "choices.json"
        self._max_soc, self.choices = site.plant.battery.max_soc, Choices()
        controls: dict[str, Control] = {}
        if settings.discovery and site.plant.battery.present:
            self.choices = recall(self._path, Choices) or self.choices
            minutes = {"min": 1, "max": MAX_MINUTES, "mode": "box", "unit_of_measurement": "min"}
            percent = {"min": 0, "max": round(100 * self._max_soc, 1), "unit_of_measurement": "%"}
            controls = {
                "override": ("select", "Override", {"options": get_args(Order)}),
                "override_minutes": ("number", "Override length", minutes),
                "reserve": ("number", "Reserve", percent),
            }
            setters = self._set_override, self._set_minutes, self._set_reserve
            for key, setter in zip(controls, setters, strict=True):
                topic = f"{settings.prefix}/{key}/set"
                broker.listen(topic, partial(_heard, topic, setter))
        self._publisher = StatePublisher(settings, broker, site.plant.devices, controls)

    @property
    def reserve_soc(self) -> float:
        """The battery's window may have shrunk since it was set."""
        return min(self.choices.reserve, self._max_soc)

    def publish(self) -> None:
        turn, summary = self._board.turn, self._board.summary()
        override, plan = summary["override"] or {}, summary["plan"]
        shown = {
            "sentence": summary["sentence"][:_LONGEST_STATE],
            "plan_battery_kw": plan[0]["battery_kw"] if plan else None,
            "import_price": plan[0]["import_price"] if plan else None,
            "override": override.get("battery", "auto"),
            "override_until": override.get("until"),
            "override_minutes": self.choices.override_minutes,
            "reserve": self.reserve_soc,
            "min_battery_soc": turn.limits.min_battery_soc,
        }
        self._publisher.publish({**turn.state, **shown}, plan)

    def _set_override(self, payload: bytes) -> None:
        if payload.startswith(b"{"):
            request = request_in(payload)
        else:
            word = payload[:80].decode(errors="replace")
            request = validate(Request, {"battery": word, "minutes": self.choices.override_minutes})
        self._board.override.set(request)

    def _set_minutes(self, payload: bytes) -> None:
        self._choose(override_minutes=_number(payload, 1, MAX_MINUTES))

    def _set_reserve(self, payload: bytes) -> None:
        self._choose(reserve=_number(payload, 0, round(100 * self._max_soc, 1)) / 100)
        log.info("reserve: %g %%", 100 * self.choices.reserve)

    def _choose(self, **changes: float) -> None:
        self.choices = self.choices.model_copy(update=changes)
        keep(self._path, self.choices)


def _heard(topic: str, setter: Callable[[bytes], None], message: Message) -> None:
    try:
        if not message.retained:
            setter(message.payload.strip())
    except InputError as error:
        log.warning("a message on %s is ignored: %s", topic, error)


def _number(payload: bytes, lowest: float, highest: float) -> float:
    try:
        if lowest <= (value := float(payload)) <= highest:
            return value
    except ValueError:
        pass
    raise InputError(f"it should be a number from {lowest:g} to {highest:g}")
