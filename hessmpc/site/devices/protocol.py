"""What every device offers the PMU.

Powers are in kW at the site's bus. Generation, discharge and import are positive.
"""

import logging
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Protocol, TypeVar

from pydantic import AfterValidator, Field

from hessmpc_plant.errors import InputError
from hessmpc_plant.validation import Record

QUANTITIES = (
    "grid_kw", "pv_kw", "battery_kw", "battery_soc", "supercap_kw", "supercap_soc", "load_kw",
    "pv_available_kw", "irradiance_w_m2", "ac_kw", "grid_available",
)  # fmt: skip
"""`ac_kw` is a hybrid inverter's AC power: its PV and its battery together."""
SETTINGS = ("battery_kw", "pv_limit_kw", "supercap_kw", "grid_kw")
Quantity = str
"""One of `QUANTITIES`, or a scheduled device's reading."""
Setting = str
"""One of `SETTINGS`, or a scheduled device's power."""
DeviceCommand = Mapping[str, float | None]
"""A value for each setting that a device takes. None lifts a limit, or frees a scheduled device."""

Name = TypeVar("Name", bound=str)

log = logging.getLogger("hessmpc.pmu")
FLASH_WARNING = "first make sure that it keeps no command in flash memory, which would wear out"


def one_line(text: str) -> str:
    """With line ends and other control characters spelt out, so that a name stays a name."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _as_one_line(record: logging.LogRecord) -> bool:
    if not (text := record.getMessage()).isprintable():
        record.msg, record.args = one_line(text), ()
    return True


log.addFilter(_as_one_line)


class DeviceError(Exception):
    """A device cannot be read or written now. Its text is the cause, for a person."""


class AsleepError(DeviceError):
    """A PV inverter answers, but shows no power."""


class StaleError(DeviceError):
    """A device that sends its readings by itself has sent none for too long."""


class UnfitError(DeviceError):
    """The device answers, but is not what SITE.toml says, or may not be controlled."""


class DeviceSettings(Record):
    """The keys that every kind of device has."""

    accept_no_watchdog: bool = False
    """Control the device even though it has no revert timer, so that a command outlives the PMU.
    Such a device may keep commands in flash memory, which wears out.
    """
    min_write_s: float = Field(default=0.0, ge=0, le=60)
    """The least time between two commands. SMA needs 2 s."""
    deadband_kw: float | None = Field(default=None, ge=0)
    """A smaller change waits for the next renewal. The default is 0.2 % of the rating."""


class Device(Protocol):
    """Every method but `close` may raise `DeviceError`."""

    name: str
    gives: frozenset[str]
    """Its quantities."""
    takes: frozenset[str]
    """Its settings."""

    @property
    def settings(self) -> DeviceSettings: ...

    @property
    def watchdog_s(self) -> float | None:
        """After this long with no new command, the device drops the last one."""

    def read(self) -> dict[str, float]:
        """All of `gives`, as they are now. A scheduled device's may be missing."""

    def check_control(self) -> None:
        """Raise `UnfitError` unless it is safe to command the device. This writes nothing."""

    def write(self, order: DeviceCommand) -> list[str]:
        """Send a command. Returns the settings of the previous one that the device did not keep."""

    def release(self) -> None:
        """Hand the device back to its own control."""

    def close(self) -> None: ...


def release_each(settings: Iterable[Name], release: Callable[[Name], None]) -> None:
    """One that fails must not keep the others in force, so its error is raised last."""
    failure = None
    for setting in settings:
        try:
            release(setting)
        except DeviceError as error:
            failure = error
    if failure:
        raise failure


def no_watchdog(cause: str) -> UnfitError:
    return UnfitError(
        f"{cause}, so a command would outlive the PMU; "
        f"set accept_no_watchdog = true to control it all the same, but {FLASH_WARNING}"
    )


def host_and_port(address: str, default_port: int) -> tuple[str, int]:
    """`HOST`, `HOST:PORT` or `[IPV6]:PORT` in its parts."""
    if "@" in address:
        raise InputError("an address holds no user or password; write HOST:PORT")
    found = re.fullmatch(
        r"(?:\[([\w:.%]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::(\d{1,5}))?",
        address.strip(),
        re.ASCII,
    )
    if not found or not 0 < (port := int(found[3] or default_port)) < 2**16:
        raise InputError(f"{address[:80]!r} is not an address; write HOST:PORT")
    return (found[1] or found[2]).lower(), port


def _an_address(address: str) -> str:
    host_and_port(address, 1)
    return address


Address = Annotated[str, AfterValidator(_an_address)]
