"""All devices of a site: reading through failures, writing sparingly, and always releasing.

A lost device is logged once, and tried again at least every 30 s.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from hessmpc.site.devices.ledger import Ledger
from hessmpc.site.devices.mqtt import MqttDevice
from hessmpc.site.devices.protocol import (
    QUANTITIES,
    SETTINGS,
    Device,
    DeviceCommand,
    DeviceError,
    StaleError,
    UnfitError,
)
from hessmpc.site.devices.scheduled_names import power_name
from hessmpc.site.devices.toml import quoted
from hessmpc.site.program.alarms import Alarms
from hessmpc.site.program.settings import SiteSettings
from hessmpc_plant.errors import InputError

MAX_READ_PAUSE_S, MAX_WRITE_PAUSE_S = 30.0, 60.0
DEADBAND_SHARE = 0.002
LAST_TRIES = 3
LEFT_OVER = "a command of an earlier run"

Readings = dict[str, dict[str, float]]
"""Each device's quantities, by its name."""


class Backoff:
    """The first retry comes at once, and each later pause is twice the one before."""

    def __init__(self, longest_s: float) -> None:
        self._longest_s, self._pause_s, self.until_s = longest_s, 0.0, -math.inf

    def failed(self, now_s: float) -> None:
        self.until_s = now_s + self._pause_s
        self._pause_s = min(max(2 * self._pause_s, 1.0), self._longest_s)

    def succeeded(self) -> None:
        self._pause_s, self.until_s = 0.0, -math.inf


class Member:
    """A device, and what has passed between us and it."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.values: dict[str, float] = {}
        self.answers = self.lost = False
        self.label = quoted(device.name)
        self.subject = "mqtt" if isinstance(device, MqttDevice) else f"the device {self.label}"
        """Of the alarm for its loss. No name can make it that of another alarm."""
        self.read_s = self.written_s = -math.inf
        self.reading, self.writing = Backoff(MAX_READ_PAUSE_S), Backoff(MAX_WRITE_PAUSE_S)
        self.approved = False
        """Whether it has been found safe to control. Until then nothing is written to it."""
        self.owes_release = bool(device.takes)
        """True at first, as a command may be left over from a run that crashed."""
        self.order: DeviceCommand | None = None
        """The command in force."""
        self.commands = 0

    @property
    def may_sleep(self) -> bool:
        """The site goes on without one that has only PV and scheduled devices."""
        gives, takes = self.device.gives & {*QUANTITIES}, self.device.takes & {*SETTINGS}
        return gives <= {"pv_kw"} and takes <= {"pv_limit_kw"}


class Fleet:
    """With `control` false, no method writes to a device."""

    def __init__(
        self,
        devices: Sequence[Device],
        site: SiteSettings,
        control: bool,
        alarms: Alarms,
        steady: Callable[[], float],
        ledger: Ledger,
    ) -> None:
        self._ledger = ledger
        self.members = {device.name: Member(device) for device in devices}
        self._site, self._control, self._alarms, self._steady = site, control, alarms, steady
        plant = site.plant
        self._ratings_kw = {
            "battery_kw": plant.battery.max_discharge_kw,
            "pv_limit_kw": plant.pv.rated_kw,
            **{power_name(each): max(map(abs, each.range_kw)) for each in plant.devices},
        }

    @property
    def lost(self) -> list[str]:
        """The devices whose last read failed."""
        return [name for name, member in self.members.items() if member.lost]

    def recover(self) -> None:
        """Release what the ledger says an earlier run has left, whether or not all else is well."""
        for member in sorted(self.members.values(), key=lambda member: member.may_sleep):
            if self._control and self._has_left_over(member):
                self._attempt(member, self._release)
        self._watch()

    def start(self) -> None:
        """Refuse devices that are not what the file says. One that is away is no error."""
        refusals = []
        for member in self.members.values():
            try:
                if self._control and member.device.takes:
                    member.device.check_control()
                    member.approved = True
                member.device.read()
            except UnfitError as error:
                refusals.append(f"{member.label}: {error}")
            except StaleError:
                continue
            except DeviceError as error:
                self._lost(member, error)
        self.release()
        if refusals:
            raise InputError(refusals[0])

    def read(self) -> Readings | None:
        """None if a device that the PMU cannot do without gave nothing."""
        self._watch()
        # A silent device costs a whole time-out. So only one sleeping inverter is tried in a turn,
        # and before the others, whose readings are then fresh and of one moment.
        asleep = [m for m in self.members.values() if m.may_sleep and m.lost]
        awake = [member for member in self.members.values() if member not in asleep]
        for member in sorted(asleep, key=lambda member: member.reading.until_s)[:1] + awake:
            self._poll(member)
        now_s, readings = self._steady(), {}
        for name, member in self.members.items():
            recent = now_s - member.read_s <= self._site.stale_s
            if member.answers or (member.may_sleep and recent):
                readings[name] = member.values
            elif member.may_sleep:
                readings[name] = dict.fromkeys(member.device.gives & {"pv_kw"}, 0.0)
            else:
                return None
        return readings

    def stale(self) -> list[str]:
        """The needed devices that have been silent for longer than `stale_s`."""
        oldest_s = self._steady() - self._site.stale_s
        return [
            name
            for name, member in self.members.items()
            if not (member.answers or member.may_sleep or member.read_s >= oldest_s)
        ]

    def write(self, orders: Mapping[str, DeviceCommand]) -> bool:
        """Returns False if a store or the grid link could not be commanded."""
        if not self._control:
            return True
        for member in sorted(self.members.values(), key=lambda member: member.may_sleep):
            order = orders.get(member.device.name)
            if order is not None and not self._command(member, order) and not member.may_sleep:
                return False
        return True

    def release(self, last_chance: bool = False) -> None:
        """Each device is released once. One that is away is tried again in later calls."""
        by_urgency = sorted(self.members.values(), key=lambda m: (m.lost, m.may_sleep))
        for member in by_urgency if self._control else ():
            member.order = None
            # A battery that cannot be read is still tried: our polling may keep its timer alive.
            asleep = member.may_sleep and member.lost
            reachable = not asleep and self._steady() >= member.writing.until_s
            is_first_try = member.written_s > -math.inf
            if member.owes_release and (reachable or is_first_try or last_chance):
                member.written_s = -math.inf
                for _ in range(LAST_TRIES if last_chance and not member.lost else 1):
                    if self._attempt(member, self._release):
                        break

    def _has_left_over(self, member: Member) -> bool:
        place = getattr(member.device.settings, "place", None)
        return any(key.startswith(f"{place},") for key in self._ledger.inherited)

    def _watch(self) -> None:
        texts = {LEFT_OVER: left_over_words(self._ledger)}
        for member in self.members.values():
            if isinstance(member.device, MqttDevice):
                texts[f"{member.label} (delivery)"] = member.device.undelivered()
        for subject, text in texts.items():
            self._alarms.lasting(subject, text, 0.0, 0.0)

    def _poll(self, member: Member) -> None:
        member.answers = False
        if self._steady() < member.reading.until_s:
            return
        try:
            member.values = member.device.read()
        except DeviceError as error:
            self._lost(member, error)
            return
        member.answers, member.read_s = True, self._steady()
        member.reading.succeeded()
        if member.lost:
            member.writing.succeeded()
        member.lost = False
        self._alarms.clear(member.subject)

    def _lost(self, member: Member, error: DeviceError) -> None:
        asleep = member.may_sleep and "pv_kw" in member.device.gives
        member.lost = True
        self._alarms.sound(member.subject, f"{error}" + "; its PV is taken as 0" * bool(asleep))
        if isinstance(error, StaleError):
            member.read_s = -math.inf  # Its own age limit has passed already.
        else:
            member.reading.failed(self._steady())

    def _command(self, member: Member, order: DeviceCommand) -> bool:
        if not member.answers or self._steady() < member.writing.until_s:
            return False
        if (
            member.order is None
            and member.owes_release
            and not self._attempt(member, self._release)
        ):
            return False
        return not self._is_due(member, order) or self._attempt(
            member, lambda m: self._write(m, order)
        )

    def _is_due(self, member: Member, order: DeviceCommand) -> bool:
        device, last, age_s = member.device, member.order, self._steady() - member.written_s
        if last is None:
            return True
        if age_s < device.settings.min_write_s:
            return False
        # The next chance is an interval away, and must still be within a third of the watchdog.
        watchdog_s = device.watchdog_s or self._site.revert_s
        if age_s + self._site.interval_s > watchdog_s / 3:
            return True
        return any(self._differs(device, name, last[name], order[name]) for name in order)

    def _differs(self, device: Device, name: str, old: float | None, new: float | None) -> bool:
        if old is None or new is None or new == 0 or name.endswith("_on"):
            return old != new
        band_kw = device.settings.deadband_kw
        if band_kw is None:
            band_kw = DEADBAND_SHARE * self._ratings_kw.get(name, self._site.plant.pv.rated_kw)
        return abs(new - old) > band_kw

    def _write(self, member: Member, order: DeviceCommand) -> None:
        member.owes_release, member.order, member.written_s = True, None, self._steady()
        dropped = member.device.write(order)
        member.order, subject = order, f"{member.label} (read-back)"
        if not (isinstance(member.device, MqttDevice) and member.device.undelivered()):
            member.commands += any(value is not None for value in order.values())
        member.writing.succeeded()
        self._alarms.clear(f"{member.label} (commands)")
        if dropped:
            self._alarms.sound(subject, f"it accepted {' and '.join(dropped)}, but did not keep it")
        else:
            self._alarms.clear(subject)

    def _release(self, member: Member) -> None:
        member.device.release()
        member.owes_release = False
        self._alarms.clear(f"{member.label} (release)")

    def _attempt(self, member: Member, action: Callable[[Member], None]) -> bool:
        try:
            if not (member.approved or self._has_left_over(member)):
                member.device.check_control()
                member.approved = True
            action(member)
        except DeviceError as error:
            member.writing.failed(self._steady())
            if not member.lost:  # Its loss is told already.
                what = "release" if action == self._release else "commands"
                self._alarms.sound(f"{member.label} ({what})", str(error))
            return False
        return True


def left_over_words(ledger: Ledger) -> str | None:
    if not ledger.inherited:
        return None
    return (
        f"it may still be in force at {'; '.join(sorted(ledger.inherited))}, and reading a device "
        f"can keep it alive; --control or --release ends it, "
        f"and for a device that is gone, delete {ledger.path}"
    )
